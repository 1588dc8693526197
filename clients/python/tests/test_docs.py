import json
import re
import textwrap

import grpc
import pytest
from google.protobuf import json_format
from servers import PACKAGE, ROOT

from durtop._proto import message, method

API = ROOT / "docs/api.md"


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)
    assert found
    return found


@pytest.mark.parametrize(
    "page", [API, ROOT / "docs/python.md", ROOT / "README.md", PACKAGE / "README.md"], ids=lambda page: page.name
)
def test_the_python_examples_run(page, cluster, spark, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block.replace("127.0.0.1:7070", cluster.address), page, "exec"), names)  # noqa: S102


def test_the_requests_of_the_grpcurl_examples_are_answered(cluster):
    calls = re.findall(r"-d '(.*?)'[\s\\]+127.0.0.1:7070 durtop.v1.(\S+)", "".join(blocks(API, "sh")), re.DOTALL)
    assert len(calls) == 2
    with grpc.insecure_channel(cluster.address) as channel:
        for body, name in calls:
            request = json_format.ParseDict(json.loads(body), message(f"{name.split('/')[1]}Request"))
            path, response = method(name.replace("/", "."))
            *parts, last = channel.unary_stream(path, None, response.FromString)(request.SerializeToString())
            assert last.summary.rows > 0
            assert not any(part.finished.failures for part in parts if part.WhichOneof("part") == "finished")


def test_the_rust_example_is_the_one_that_rustdoc_compiles():
    source = (ROOT / "crates/durtop-client/src/lib.rs").read_text()
    example = re.search(r"```no_run\n(.*?)//! ```", source, re.DOTALL)[1]
    shown = [line.removeprefix("//!") for line in example.splitlines(keepends=True) if not line.startswith("//! #")]
    assert blocks(API, "rust") == [textwrap.dedent("".join(shown))]
