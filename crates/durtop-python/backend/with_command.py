"""Builds the wheel with maturin, after putting the `durtop` command among its scripts.

`durtop up` starts its workers from its own executable, so a Python entry point would not do.
"""

import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

import maturin

_SCRIPTS = Path(__file__).parents[1] / "wheel-data/scripts"


def _build_command() -> Path:
    # Both packages are named, so that the dependencies are built as the extension needs them too.
    packages = ["-p", "durtop", "-p", "durtop-python", "--features", "durtop-python/with-command"]
    command = ["cargo", "build", "--release", "--locked", *packages, "--bin", "durtop"]
    if shutil.which("cargo") is None:
        raise SystemExit("building durtop-engine needs Rust and a C compiler; see https://rustup.rs")
    output = subprocess.run(
        [*command, "--message-format=json-render-diagnostics"], check=True, stdout=subprocess.PIPE, text=True
    ).stdout
    built = (json.loads(line).get("executable") for line in output.splitlines())
    return Path(next(filter(None, built)))


def build_wheel(
    wheel_directory: str, config_settings: dict[str, Any] | None = None, metadata_directory: str | None = None
) -> str:
    _SCRIPTS.mkdir(parents=True, exist_ok=True)
    shutil.copy(_build_command(), _SCRIPTS / "durtop")
    try:
        return str(maturin.build_wheel(wheel_directory, config_settings, metadata_directory))
    finally:
        shutil.rmtree(_SCRIPTS.parent)


def build_sdist(sdist_directory: str, config_settings: dict[str, Any] | None = None) -> str:
    raise SystemExit("durtop-engine is built from a checkout of the whole repository; build a wheel instead")
