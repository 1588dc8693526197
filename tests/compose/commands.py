"""Runs docker and durtop, and waits for their effects."""

import os
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DURTOP = Path(os.environ.get("DURTOP", ROOT / "target/release/durtop")).resolve()
# The caller's own settings could point a command at another cluster.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("DURTOP_", "COMPOSE_"))}


def attempt(*command, env=None, timeout=180):
    env = ENVIRONMENT | (env or {})
    return subprocess.run(command, env=env, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout, check=False)


def run(*command, env=None):
    done = attempt(*command, env=env)
    assert done.returncode == 0, f"{command}:\n{done.stdout.decode()}\n{done.stderr.decode()}"
    return done.stdout.decode()


def docker(*arguments):
    return run("docker", *arguments).strip()


def wait_until(condition, what):
    """The limit only ends a hang; it is far above what any step takes."""
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.2)
