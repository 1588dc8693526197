"""Ways to lose a node. Each lasts for its `with` block, and is then undone."""

from contextlib import contextmanager

from commands import docker
from compose_cluster import inspect


@contextmanager
def killed(cluster, container):
    docker("kill", container)
    try:
        yield
    finally:
        docker("start", container)


@contextmanager
def terminated(cluster, container):
    docker("stop", container)
    try:
        assert inspect(container)["State"]["ExitCode"] == 0, "SIGTERM did not end in a clean exit"
        yield
    finally:
        docker("start", container)


@contextmanager
def paused(cluster, container):
    docker("pause", container)
    try:
        yield
    finally:
        docker("unpause", container)


@contextmanager
def disconnected(cluster, container):
    docker("network", "disconnect", cluster.network, container)
    try:
        yield
    finally:
        docker("network", "connect", "--alias", "worker", cluster.network, container)
