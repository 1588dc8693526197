import shutil
import subprocess
import sys
import sysconfig

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from oracle import CASES, expected
from servers import ENV, PACKAGE, ROOT, run

BUF = shutil.which("buf", path=sysconfig.get_path("scripts")) or "buf"
PROTO = ROOT / "proto"


def test_the_proto_files_pass_lint():
    run(BUF, "lint", PROTO)


def test_the_proto_files_keep_to_the_baseline():
    run(BUF, "breaking", PROTO, "--against", PROTO / "baseline.binpb")


def test_removing_a_field_breaks_the_baseline(tmp_path):
    copy = shutil.copytree(PROTO, tmp_path / "proto")
    query = copy / "durtop/v1/query.proto"
    query.write_text(query.read_text().replace("bool lowest = 10;", ""))
    command = [BUF, "breaking", copy, "--against", PROTO / "baseline.binpb"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode != 0
    assert '"lowest"' in done.stdout


def test_the_package_holds_the_current_descriptors(tmp_path):
    paths = [f"--path=proto/durtop/v1/{name}.proto" for name in ("query", "dataset")]
    built = tmp_path / "api.binpb"
    run(BUF, "build", "proto", "--exclude-source-info", "--as-file-descriptor-set", *paths, "-o", built, cwd=ROOT)
    parse = descriptor_pb2.FileDescriptorSet.FromString
    shipped = parse((PACKAGE / "src/durtop/api.binpb").read_bytes())
    assert shipped == parse(built.read_bytes()), "rebuild api.binpb as clients/python/README.md says"


def test_a_client_that_knows_only_reflection(cluster):
    with grpc.insecure_channel(cluster.address) as channel:
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=60)
        assert health.status == health_pb2.HealthCheckResponse.SERVING
        database = ProtoReflectionDescriptorDatabase(channel)
        assert {"durtop.v1.QueryService", "durtop.v1.DatasetService"} <= set(database.get_services())
        method = descriptor_pool.DescriptorPool(database).FindServiceByName("durtop.v1.QueryService").methods[0]
        request, response = map(message_factory.GetMessageClass, (method.input_type, method.output_type))
        query = channel.unary_stream("/durtop.v1.QueryService/Query", request.SerializeToString, response.FromString)
        first, *body, last = query(request(dataset="games", select=["team"], **CASES[0]), timeout=60)
    assert [column.name for column in first.header.columns] == ["team", "_row", "_score", "_rank", "_complete"]
    rows = [row.values for part in body for row in part.rows.rows]
    assert [(row[1].integer, row[2].float, row[3].integer) for row in rows] == expected(**CASES[0])
    assert {row[0].text for row in rows} == {"LAL", "BOS", "NYK"}
    assert last.summary.rows == len(rows)


OWN_STUBS = """
import sys, grpc, durtop

sys.path.append(sys.argv[1])
from durtop.v1 import query_pb2, query_pb2_grpc

stub = query_pb2_grpc.QueryServiceStub(grpc.insecure_channel(sys.argv[2]))
*_, last = stub.Query(query_pb2.QueryRequest(dataset="seattle", score="wind", back="1y"))
print(last.summary.rows == len(durtop.connect(sys.argv[2]).query("seattle", score="wind", back="1y")))
"""


def test_a_program_can_use_its_own_stubs_beside_the_package(tmp_path, cluster):
    outputs = [f"--python_out={tmp_path}", f"--grpc_python_out={tmp_path}"]
    run(sys.executable, "-m", "grpc_tools.protoc", "-Iproto", *outputs, "proto/durtop/v1/query.proto", cwd=ROOT)
    environment = ENV | {"PYTHONPATH": str(PACKAGE / "src")}
    assert run(sys.executable, "-c", OWN_STUBS, tmp_path, cluster.address, env=environment) == "True\n"
