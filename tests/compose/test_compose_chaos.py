"""Nodes come and go under checked queries.

One worker always stays on the network: without any, Docker would pass the name `worker` on to an outside resolver.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from commands import docker, wait_until
from compose_cluster import inspect, logs
from faults import disconnected, killed, paused, terminated
from traffic import SlowReader, Stream


@contextmanager
def flawless_traffic(cluster, answers):
    """A stream of queries, and one long answer that spans the whole block. None may fail, even once."""
    before = cluster.query_outcomes()
    with SlowReader(cluster, answers) as reader:
        reader.wait_for_rows()
        with Stream(cluster, answers) as stream:
            stream.advance()
            yield stream
            stream.advance()
        assert stream.failed == []
        assert cluster.metrics()["running_queries"] == 1, "the long answer was to be still under way"
        assert reader.finish() == (0, "")
    # The command retries by itself, so only the coordinator's count shows that each query took one call.
    assert cluster.query_outcomes() - before == {"Ok": len(stream.right) + 1}


@pytest.mark.parametrize("fault", [killed, paused, disconnected, terminated])
def test_a_lost_worker_fails_no_query(cluster, answers, fault):
    before = cluster.metrics()
    # A health check may notice the loss before any query does, and then there is nothing to fail over.
    for _ in range(5):
        cluster.wait_for_workers(3)
        # The fault outlasts the traffic, so the long answer has to finish without the worker.
        with ExitStack() as faults, flawless_traffic(cluster, answers):
            faults.enter_context(fault(cluster, cluster.busiest_worker()))
            cluster.wait_for_workers(2)
        after = cluster.metrics()
        if after["failovers_total"] > before["failovers_total"]:
            break
    assert after["failovers_total"] > before["failovers_total"]
    assert after["boundary_rows_total"] > before["boundary_rows_total"]


def test_one_worker_is_enough_and_the_others_rejoin(cluster, answers):
    first, second, third = cluster.workers()
    with flawless_traffic(cluster, answers) as stream:
        with paused(cluster, first), killed(cluster, second):
            cluster.wait_for_workers(1)
            stream.advance()
        cluster.wait_for_workers(3)
        # Now only the two that came back can answer.
        with disconnected(cluster, third):
            cluster.wait_for_workers(2)
            stream.advance()
        cluster.wait_for_workers(3)


def test_scaling_up_and_down_fails_no_query(cluster, answers):
    def scale(count):
        cluster.compose("up", "--detach", "--no-build", "--scale", f"worker={count}")
        cluster.wait_for_workers(count)

    def has_served(worker):
        """Warming a shard counts as a task too, so it takes more tasks than warming explains."""
        metrics = cluster.metrics(worker)
        return metrics["tasks_total"] > metrics["shard_reads_total"] + 50

    old = set(cluster.workers())
    with flawless_traffic(cluster, answers) as stream:
        try:
            scale(5)
            new = set(cluster.workers()) - old
            assert len(new) == 2
            wait_until(lambda: all(map(has_served, new)), "the new workers to answer queries")
            scale(1)
            stream.advance()
        finally:
            scale(3)


def test_a_coordinator_finishes_its_answers_after_sigterm(cluster, answers):
    coordinator = cluster.coordinator()
    with SlowReader(cluster, answers) as reader, ThreadPoolExecutor(1) as pool:
        reader.wait_for_rows()
        assert cluster.metrics()["running_queries"] == 1
        drains = logs(coordinator).count("draining")
        stopping = pool.submit(docker, "stop", coordinator)
        try:
            wait_until(lambda: logs(coordinator).count("draining") > drains, "the drain to begin")
            assert reader.finish() == (0, "")
            stopping.result()
            assert inspect(coordinator)["State"]["ExitCode"] == 0
        finally:
            stopping.result()
            docker("start", coordinator)


def test_a_killed_coordinator_gives_errors_and_no_wrong_answer(cluster, answers):
    with SlowReader(cluster, answers) as reader, Stream(cluster, answers) as stream:
        reader.wait_for_rows()
        stream.advance()
        with killed(cluster, cluster.coordinator()):
            assert reader.finish()[0] == 1, "an answer that was cut short must be an error"
            wait_until(lambda: stream.failed, "a query to fail")
        cluster.wait_for_workers(3)
        stream.advance()
    assert {code for _, code, _ in stream.failed} == {1}
    assert set(cluster.query_outcomes()) == {"Ok"}
    with flawless_traffic(cluster, answers) as stream:
        stream.advance()
