import signal
import sys
import threading
import time

import grpc
import numpy as np
import pyarrow as pa
import pytest
from oracle import CASES, expected, games, triples
from servers import ENV, PACKAGE, Node, relay, run

import durtop
from durtop import _load
from durtop._proto import message


def lose_first_reply(attempt, replies, context):
    replies = list(replies)
    if attempt == 1:
        context.abort(grpc.StatusCode.UNAVAILABLE, "lost")
    return replies


def wide(rows):
    """Its answer is far larger than the buffers between a coordinator and a client."""
    return pa.table({"t": np.arange(rows), **{f"x{n}": np.arange(rows) + n for n in range(8)}})


def test_a_stream_resumes_on_its_snapshot_after_the_coordinator_restarts(tmp_path):
    rows = 600_000
    with (
        Node("worker", tmp_path) as worker,
        Node("coordinator", tmp_path, "--worker", worker.address) as first,
        durtop.connect(first.url, retries=10) as client,
    ):
        client.load("wide", wide(rows), time="t")
        with client.stream("wide", score="x0", back=0) as stream:
            head = next(stream)
            client.delete("wide", start=rows - 10)
            first.kill()
            with Node("coordinator", tmp_path, "--worker", worker.address, listen=first.address):
                table = pa.Table.from_batches([head, *stream])
        assert table.select(range(9)).equals(wide(rows))


def test_closing_a_stream_cancels_its_query(client, name):
    client.load(name, wide(600_000), time="t")
    with client.stream(name, score="x0", back=0) as stream:
        next(stream)
        assert client.status().running_queries == 1
    for _ in range(600):
        if client.status().running_queries == 0:
            break
        time.sleep(0.05)
    assert client.status().running_queries == 0
    with pytest.raises(durtop.Error, match="closed"):
        stream.read_all()
    client.drop(name)


def test_a_retry_skips_the_delivered_rows_however_they_are_cut(cluster, client):
    def cut_inside_a_message(attempt, replies, _):
        header, rows, *rest = replies
        if attempt > 3:
            return [header, rows, *rest]
        response, sink = message("QueryResponse"), pa.BufferOutputStream()
        response.ParseFromString(rows)
        table = pa.ipc.open_stream(response.arrow).read_all()
        assert table.num_rows > 3
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table.slice(0, attempt))
        return [header, message("QueryResponse", arrow=bytes(sink.getvalue())).SerializeToString()]

    # One retry is enough, because each try makes progress.
    with (
        relay(cluster, "QueryService/Query", cut_inside_a_message) as (url, calls),
        durtop.connect(url, retries=1) as relayed,
    ):
        assert triples(relayed.query("games", **CASES[0])) == expected(**CASES[0])
    snapshots = [type(message("QueryRequest")).FromString(request).snapshot for (request,) in calls]
    assert snapshots == [0] + 3 * [client.describe("games").snapshot]


def test_a_stream_without_its_summary_is_a_failure(cluster):
    with (
        relay(cluster, "QueryService/Query", lambda _, replies, __: list(replies)[:-1]) as (url, calls),
        durtop.connect(url, retries=2) as client,
        client.stream("games", **CASES[0]) as stream,
    ):
        for _ in range(2):
            with pytest.raises(durtop.UnavailableError, match="without its summary"):
                stream.read_all()
    assert (len(calls), stream.summary) == (3, None)


def test_a_resumed_batch_drops_the_rows_of_a_query_that_failed_late(cluster):
    def fail_late(attempt, replies, _):
        *body, summary = replies
        failed = message("BatchResponse", finished={"failures": [{"number": 1, "message": "late"}]})
        return [*body, failed.SerializeToString(), *[summary] * (attempt > 1)]

    with (
        relay(cluster, "QueryService/Batch", fail_late) as (url, calls),
        durtop.connect(url) as client,
        pytest.raises(durtop.BatchError) as caught,
    ):
        client.batch("games", CASES[:2])
    assert (len(calls), caught.value.failures) == (2, {1: "late"})
    assert triples(caught.value.table) == expected(**CASES[1])


@pytest.mark.parametrize("form", [lambda table: table, lambda table: table.to_reader(100)], ids=["table", "reader"])
def test_a_retried_load_is_applied_once(cluster, name, form):
    with relay(cluster, "DatasetService/Load", lose_first_reply) as (url, calls), durtop.connect(url) as client:
        loaded = client.load(name, form(pa.table(games())), append=True)
    assert (loaded.rows, loaded.repeated, loaded.dataset.rows) == (1500, False, 1500)
    assert calls == [calls[0]] * 2


def test_a_long_reader_is_not_retried_with_what_is_left_of_it(cluster, name, monkeypatch):
    monkeypatch.setattr(_load, "REPLAY_BYTES", 10_000)
    with (
        relay(cluster, "DatasetService/Load", lose_first_reply) as (url, calls),
        durtop.connect(url) as client,
        pytest.raises(durtop.UnavailableError, match="again with load_id="),
    ):
        client.load(name, pa.table(games()).to_reader(100))
    assert len(calls) == 1


@pytest.mark.parametrize(("method", "options"), [("Delete", {"where": "points > 3"}), ("Drop", {})])
def test_delete_and_drop_are_never_retried(cluster, client, name, method, options):
    client.load(name, games())
    with (
        relay(cluster, f"DatasetService/{method}", lose_first_reply) as (url, calls),
        durtop.connect(url) as relayed,
        pytest.raises(durtop.UnavailableError),
    ):
        getattr(relayed, method.lower())(name, **options)
    assert len(calls) == 1


def test_a_read_is_retried(cluster):
    with relay(cluster, "DatasetService/Status", lose_first_reply) as (url, calls), durtop.connect(url) as client:
        assert [worker.healthy for worker in client.status().workers] == [True, True]
    assert len(calls) == 2


def test_a_silent_server_meets_the_timeout(cluster):
    done = threading.Event()
    with (
        relay(cluster, "QueryService/Query", lambda *_: done.wait(60) and []) as (url, _),
        durtop.connect(url, timeout=0.2) as client,
    ):
        with pytest.raises(durtop.DeadlineError, match="0.2 s"):
            client.query("games", **CASES[0])
        done.set()


def test_a_damaged_dataset_is_a_warning_beside_the_others(tmp_path):
    manifest = tmp_path / "broken/manifests/00000000000000000001.json"
    manifest.parent.mkdir(parents=True)
    manifest.write_text("garbage")
    with Node("up", tmp_path, "--workers", "1") as node, durtop.connect(node.url) as client:
        client.load("games", games())
        with pytest.warns(RuntimeWarning, match=f"broken is damaged: broken/manifests/{manifest.name}"):
            assert [dataset.name for dataset in client.datasets()] == ["games"]


def test_a_frozen_coordinator_is_given_up_for_the_next(cluster, tmp_path):
    # The timeout is less than gRPC's own wait for a ping, so a client that waited for that would fail.
    with (
        Node("up", tmp_path, "--workers", "1") as frozen,
        durtop.connect(f"{frozen.url},{cluster.url}", timeout=55) as client,
    ):
        assert client.datasets() == []
        frozen.process.send_signal(signal.SIGSTOP)
        assert triples(client.query("games", **CASES[0])) == expected(**CASES[0])


FORKED = """
import multiprocessing, sys, threading, durtop

client = durtop.connect(sys.argv[1], timeout=30)
watch = client.watch("seattle", score="wind", back="1y")
threading.Thread(target=list, args=(watch,), daemon=True).start()

def count(_):
    return len(client.query("seattle", score="wind", back="all", ahead="all"))

client.status()
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(count, range(3)).get(60))
"""


def test_a_forked_worker_can_use_a_client_that_its_parent_is_using(cluster):
    environment = ENV | {"PYTHONPATH": str(PACKAGE / "src")}
    assert run(sys.executable, "-c", FORKED, cluster.url, env=environment) == "[1, 1, 1]\n"
