"""The manifests' arguments and environment start a secured cluster that answers."""

import http.client
import subprocess

import grpc
import pytest
from local_pod import DURTOP, running
from manifests import ROLES, container
from pod_secrets import TOKENS, make_secrets

QUERY = ["--score", "x1 + x2", "-k", "3", "--back", "1500", "--format", "csv"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pods")


@pytest.fixture(scope="module")
def nodes(folder):
    secrets = make_secrets(folder)
    with (
        running("worker", secrets, folder, {}) as worker,
        running("coordinator", secrets, folder, {"durtop-worker:7071": f"localhost:{worker.port}"}) as coordinator,
    ):
        yield {"worker": worker, "coordinator": coordinator}


def durtop(*arguments):
    return subprocess.run([DURTOP, *arguments], env={}, capture_output=True, text=True, timeout=60, check=False)


@pytest.fixture
def client(nodes, folder):
    server = ["--server", f"https://localhost:{nodes['coordinator'].port}", "--tls-ca", folder / "ca.crt"]
    return lambda token, *arguments: durtop(*arguments, *server, *(["--token", TOKENS[token]] if token else []))


def test_a_load_and_a_query_give_the_answer_on_the_file(client, folder):
    file = folder / "records.parquet"
    assert durtop("gen", "ind", "--rows", "20k", "--output", file).returncode == 0
    loaded = client("write", "load", file, "--dataset", "records", "--time", "t", "--shard-rows", "5000")
    assert loaded.returncode == 0, loaded.stderr
    answer = client("read", "query", "records", *QUERY)
    assert answer.returncode == 0, answer.stderr
    assert answer.stdout == durtop("query", file, "--time", "t", *QUERY).stdout
    assert answer.stdout.count("\n") > 10


@pytest.mark.parametrize("role", ROLES)
def test_the_probes_succeed(nodes, role):
    for probe in ["startupProbe", "readinessProbe", "livenessProbe"]:
        connection = http.client.HTTPConnection("127.0.0.1", nodes[role].metrics_port, timeout=30)
        connection.request("GET", container(role)[probe]["httpGet"]["path"])
        assert connection.getresponse().status == 200
        connection.close()


def test_the_coordinator_checks_tokens(client):
    assert "a token is needed" in client(None, "datasets").stderr
    assert "the token is wrong" in client("worker", "datasets").stderr
    assert "can read but not write" in client("read", "drop", "records").stderr


@pytest.mark.parametrize(
    ("identity", "token", "code"),
    [
        ("coordinator", "worker", grpc.StatusCode.OK),
        ("coordinator", "write", grpc.StatusCode.UNAUTHENTICATED),
        (None, "worker", grpc.StatusCode.UNAVAILABLE),
        ("worker", "worker", grpc.StatusCode.UNAVAILABLE),
    ],
)
def test_a_worker_needs_the_coordinators_certificate_and_its_own_token(nodes, folder, identity, token, code):
    files = ["ca.crt", *([f"{identity}.key", f"{identity}.crt"] if identity else [])]
    credentials = grpc.ssl_channel_credentials(*((folder / file).read_bytes() for file in files))
    options = [("grpc.enable_http_proxy", 0), ("grpc.ssl_target_name_override", "localhost")]
    with grpc.secure_channel(f"ipv4:127.0.0.1:{nodes['worker'].port}", credentials, options) as channel:
        report = channel.unary_unary("/durtop.v1.WorkerService/Report")
        assert report.future(b"", timeout=30, metadata=[("authorization", f"Bearer {TOKENS[token]}")]).code() == code
