"""One Compose project made from the repository's docker-compose.yml."""

import json
import re
import socket
from collections import Counter

from commands import DURTOP, ROOT, attempt, docker, run, wait_until


def inspect(container):
    return json.loads(docker("inspect", container))[0]


def logs(container):
    return attempt("docker", "logs", container).stderr.decode()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, project):
        self.project, self.network, self.port = project, f"{project}_default", free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        has_plugin = attempt("docker", "compose", "version").returncode == 0
        self.tool = ["docker", "compose"] if has_plugin else ["docker-compose"]

    def compose(self, *arguments):
        options = ["--project-name", self.project, "--file", ROOT / "docker-compose.yml"]
        return run(*self.tool, *options, *arguments, env={"DURTOP_PORT": str(self.port)})

    def durtop(self, *arguments):
        return run(DURTOP, *arguments, "--server", self.url)

    def containers(self, service):
        labels = [f"project={self.project}", f"service={service}"]
        return docker("ps", "--quiet", *(f"--filter=label=com.docker.compose.{label}" for label in labels)).split()

    def workers(self):
        return self.containers("worker")

    def coordinator(self):
        (container,) = self.containers("coordinator")
        return container

    def healthy_workers(self):
        """As the coordinator sees them; none while it does not answer."""
        output = attempt(DURTOP, "status", "--json", "--server", self.url).stdout
        return [worker for worker in json.loads(output)["workers"] if worker["healthy"]] if output else []

    def wait_for_workers(self, count):
        wait_until(lambda: len(self.healthy_workers()) == count, f"{count} healthy workers")

    def wait_for_health_checks(self):
        for container in [*self.workers(), self.coordinator()]:
            wait_until(lambda c=container: inspect(c)["State"]["Health"]["Status"] == "healthy", "a health check")

    def busiest_worker(self):
        """The container that answers for the most shards, so that losing it is sure to matter."""
        address = max(self.healthy_workers(), key=lambda worker: worker["shards"])["address"]
        networks = {worker: inspect(worker)["NetworkSettings"]["Networks"] for worker in self.workers()}
        return next(w for w, joined in networks.items() if f"{joined[self.network]['IPAddress']}:7071" == address)

    def metrics(self, container=None):
        text = docker("exec", container or self.coordinator(), "wget", "-qO-", "-Yoff", "http://127.0.0.1:9090/metrics")
        return {name: float(value) for name, value in re.findall(r"^durtop_(\S+) (\S+)$", text, re.MULTILINE)}

    def query_outcomes(self):
        """How many queries the coordinator has ended with each status code, whatever clients retried."""
        pattern = re.compile(r'calls_total\{method="Query",code="(\w+)"\}')
        return Counter({found[1]: int(n) for name, n in self.metrics().items() if (found := pattern.match(name))})
