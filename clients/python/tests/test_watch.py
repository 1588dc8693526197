import threading

import pyarrow as pa
import pytest
from servers import Node

import durtop


def append(client, name, time, value):
    client.load(name, pa.table({"t": [time], "v": [value]}), time="t", append=True)


def test_a_watch_gives_new_answers_and_can_be_resumed_from_its_last_row(client, name):
    append(client, name, 1, 5)
    with client.watch(name, score="v", back="all", rival=True) as watch:
        assert watch.last_row == 1
        append(client, name, 2, 3)
        append(client, name, 3, 8.5)
        assert next(watch).select(["_row", "_margin"]).to_pylist() == [{"_row": 3, "_margin": 3.5}]
        assert watch.schema.field("v").type == pa.float64()
    append(client, name, 4, 9)
    with client.watch(name, score="v", back="all", after_row=watch.last_row) as resumed:
        assert next(resumed)["_row"].to_pylist() == [4]
        client.drop(name)
        with pytest.raises(durtop.NotFoundError, match="dropped"):
            next(resumed)


def test_a_watch_outlives_its_server_and_its_clients_timeout(tmp_path):
    with Node("up", tmp_path, "--workers", "1") as first, durtop.connect(first.url, timeout=60) as client:
        append(client, "d", 1, 1)
        watch = client.watch("d", score="v", back="all")
        first.kill()
        with Node("up", tmp_path, "--workers", "1") as elsewhere, durtop.connect(elsewhere.url) as writer:
            append(writer, "d", 2, 2)
            # It is late, and would have beaten the row before.
            append(writer, "d", 0, 7)
        with Node("up", tmp_path, "--workers", "1", listen=first.address):
            assert [next(watch)["_row"].to_pylist() for _ in range(2)] == [[2], [3]]


def test_a_watch_gives_up_once_it_has_been_out_of_touch_for_the_timeout(tmp_path):
    with Node("up", tmp_path, "--workers", "1") as node:
        with durtop.connect(node.url) as writer:
            append(writer, "d", 1, 1)
        with durtop.connect(node.url, timeout=3) as client, client.watch("d", score="v", back="all") as watch:
            node.kill()
            with pytest.raises((durtop.UnavailableError, durtop.DeadlineError)):
                next(watch)


def test_closing_from_another_thread_ends_the_iteration(client):
    watch = client.watch("seattle", score="wind", back="1y")
    threading.Timer(0.1, watch.close).start()
    assert list(watch) == []


def test_a_wrong_watch_raises_at_once(client):
    with pytest.raises(durtop.InvalidError, match="wnd"):
        client.watch("seattle", score="wnd", back="1y")


def test_a_load_sets_the_span_to_retain(client, name):
    loaded = client.load(name, pa.table({"t": range(100)}), time="t", retain=9)
    assert (loaded.dataset.rows, loaded.dataset.retain) == (10, "9")
