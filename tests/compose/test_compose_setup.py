"""What `docker compose up` gives."""

import re

from base_images import AUTHORITIES
from commands import attempt, docker
from compose_cluster import inspect
from traffic import QUERIES, on_cluster


def test_a_coordinator_and_three_workers_pass_their_health_checks(cluster):
    assert len(cluster.workers()) == 3
    cluster.wait_for_health_checks()


def test_no_node_runs_as_root(cluster):
    for container in [cluster.coordinator(), *cluster.workers()]:
        status = docker("exec", container, "cat", "/proc/1/status")
        assert re.search(r"^Name:\s+durtop$", status, re.MULTILINE)
        assert re.search(r"^Uid:(\s+10001){4}$", status, re.MULTILINE)
        assert inspect(inspect(container)["Image"])["Config"]["User"] == "10001:10001"


def test_the_image_has_ca_certificates(cluster):
    assert "BEGIN CERTIFICATE" in docker("exec", cluster.coordinator(), "cat", AUTHORITIES)


def test_only_the_coordinator_is_published_and_only_on_loopback(cluster):
    assert docker("port", cluster.coordinator()) == f"7070/tcp -> 127.0.0.1:{cluster.port}"
    assert [docker("port", worker) for worker in cluster.workers()] == [""] * 3


def test_data_survives_down_and_up(cluster, answers):
    cluster.compose("down")
    assert not cluster.containers("coordinator") + cluster.workers()
    cluster.compose("up", "--detach", "--no-build")
    cluster.wait_for_workers(3)
    for query in QUERIES:
        done = attempt(*on_cluster(cluster, query))
        assert (done.returncode, done.stdout) == (0, answers[query]), done.stderr
