"""Installs the package as a user would, which needs a package index."""

import os
import sys
import zipfile

import pytest
from oracle import CASES, expected
from servers import ENV, PACKAGE, ROOT, Node, run

SCRIPT = f"""
import importlib.util, sys
import durtop, pyarrow

assert durtop.__file__.startswith(sys.prefix)
assert not any(importlib.util.find_spec(extra) for extra in ("pandas", "polars", "pyspark"))
with durtop.connect(sys.argv[1]) as client:
    assert client.load(sys.argv[2], pyarrow.table({{"x": [1, 2]}}), time="_row").rows == 2
    print(client.query("games", **{CASES[0]})["_row"].to_pylist())
"""


def install_and_query(requirement, folder, cluster, name):
    outside = {"cwd": folder, "env": {key: value for key, value in ENV.items() if key != "PYTHONPATH"}}
    python = folder / "venv/bin/python"
    run(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", requirement, **outside)
    rows = run(python, "-c", SCRIPT, cluster.url, name, **outside)
    assert rows.strip() == str([row for row, *_ in expected(**CASES[0])])


def test_the_wheel(tmp_path, cluster, name):
    # By default the wheel is built from the source archive, so that is tested too.
    run(sys.executable, "-m", "build", "--outdir", tmp_path, PACKAGE)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "durtop/py.typed" in archive.namelist()
    install_and_query(wheel, tmp_path, cluster, name)


def test_the_last_commit_by_its_git_url(tmp_path, cluster, name):
    install_and_query(f"git+{ROOT.as_uri()}#subdirectory=clients/python", tmp_path, cluster, name)


WITHOUT_A_SERVER = """
import durtop, pyarrow

print(durtop.query(pyarrow.table({"v": [2, 1, 3]}), time="_row", score="v", back=5)["_row"].to_pylist())
"""


def test_the_engine_answers_and_brings_the_command(tmp_path):
    if "DURTOP_ENGINE" not in os.environ:
        pytest.skip("DURTOP_ENGINE should name a wheel of durtop-engine, or its git URL")
    outside = {"cwd": tmp_path, "env": {key: value for key, value in ENV.items() if key != "PYTHONPATH"}}
    python, command = tmp_path / "venv/bin/python", tmp_path / "venv/bin/durtop"
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    wanted = [f"{PACKAGE}[engine]", os.environ["DURTOP_ENGINE"]]
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", *wanted, **outside)
    assert run(python, "-c", WITHOUT_A_SERVER, **outside) == "[1, 3]\n"
    with Node("up", tmp_path / "store", "--workers", "1", binary=command) as node:
        weather = ROOT / "examples/seattle-weather.csv"
        assert "loaded 1461 rows" in run(command, "load", weather, "--dataset", "d", "--server", node.url)
