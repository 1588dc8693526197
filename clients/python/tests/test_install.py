"""Installs the package as a user would, which needs a package index."""

import sys
import zipfile

from oracle import CASES, expected
from servers import ENV, PACKAGE, ROOT, run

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
