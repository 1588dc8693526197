"""Runs a Deployment's container as a process, with its own arguments, environment and volumes.

Only places change: addresses become loopback, mounts become folders, and the store becomes a directory.
"""

import os
import re
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from manifests import ROOT, container, find, pod

DURTOP = Path(os.environ.get("DURTOP", ROOT / "target/release/durtop")).resolve()


@dataclass
class Node:
    port: int
    metrics_port: int


def environment(role, secrets):
    variables = {}
    for source in container(role)["envFrom"]:
        if "configMapRef" in source:
            variables |= find("ConfigMap", source["configMapRef"]["name"])["data"]
        else:
            variables |= secrets[source["secretRef"]["name"]]
    for variable in container(role)["env"]:
        reference = variable.get("valueFrom", {}).get("secretKeyRef")
        variables[variable["name"]] = secrets[reference["name"]][reference["key"]] if reference else variable["value"]
    return variables


def mount(role, secrets, folder):
    """Fills a folder for each volume, and says which path it stands for."""
    places = {}
    for volume_mount in container(role)["volumeMounts"]:
        (volume,) = [volume for volume in pod(role)["volumes"] if volume["name"] == volume_mount["name"]]
        place = folder / role / volume["name"]
        place.mkdir(parents=True)
        if "secret" in volume:
            for name, text in secrets[volume["secret"]["secretName"]].items():
                (place / name).write_text(text)
        places[volume_mount["mountPath"]] = str(place)
    return places


@contextmanager
def running(role, secrets, folder, services):
    """`services` gives the loopback address for each Service's HOST:PORT."""
    places = mount(role, secrets, folder) | services

    def localise(text):
        if text.startswith("/"):
            place = next((place for place in places if Path(text).is_relative_to(place)), None)
            assert place, f"{text} is on no volume, and the root file system is read-only"
            return text.replace(place, places[place], 1)
        if text.startswith("s3://"):
            return str(folder / "store")
        return "127.0.0.1:0" if text.startswith("0.0.0.0:") else places.get(text, text)

    command, *options = container(role)["args"]
    options = dict(option.split("=", 1) for option in options)
    assert role == "worker" or options["--worker"] in services, "an unknown name would go to an outside resolver"
    arguments = [DURTOP, command, *(f"{flag}={localise(value)}" for flag, value in options.items())]
    env = {name: localise(value) for name, value in environment(role, secrets).items()}
    log = folder / f"{role}.log"
    with log.open("w") as output:
        process = subprocess.Popen(arguments, env=env, stdout=output, stderr=output)
    try:
        yield wait_until_ready(process, log)
    finally:
        process.kill()
        process.wait()


def wait_until_ready(process, log):
    for _ in range(600):
        text = log.read_text()
        if ready := re.search(r"^ready 127.0.0.1:(\d+)\n", text, re.MULTILINE):
            return Node(int(ready[1]), int(re.search(r"metrics at http://127.0.0.1:(\d+)", text)[1]))
        if process.poll() is not None:
            break
        time.sleep(0.1)
    raise AssertionError(f"the node did not start:\n{log.read_text()}")
