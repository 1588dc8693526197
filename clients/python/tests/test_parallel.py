"""Loads in parts: by hand, and from Spark."""

import os
import pickle
import signal
from pathlib import Path

import pyarrow as pa
import pytest
from servers import DURTOP, Node, run

import durtop

ROWS = 60_000


@pytest.fixture
def pair(tmp_path):
    """Two coordinators that each take one load or query at a time, and their store."""
    store = tmp_path / "store"
    with Node("worker", store) as worker:
        flags = ["--worker", worker.address, "--max-loads", "1", "--max-queries", "1"]
        with Node("coordinator", store, *flags) as first, Node("coordinator", store, *flags) as second:
            yield first, second, store


def every_row(client, name):
    return client.query(name, score="0", back=0, sort="_row")


def test_only_the_parts_that_the_commit_names_count(client, name):
    load = durtop.ParallelLoad(name, time="t")
    elsewhere = pickle.loads(pickle.dumps(load))
    late, early = pa.table({"t": [5, 6]}), pa.table({"t": [1]})
    elsewhere.send(client, late)
    tokens = [elsewhere.send(client, late.to_reader()), load.send(client, early)]
    with pytest.raises(durtop.NotFoundError):
        client.describe(name)
    with pytest.raises(durtop.InvalidError, match='part 3 differs .* column 1 is "t"'):
        load.commit(client, [*tokens, load.send(client, pa.table({"t": [1.5]}))])
    assert [load.commit(client, tokens).dataset.rows for _ in range(2)] == [3, 3]
    assert not load.abort(client)
    assert every_row(client, name)["t"].to_pylist() == [5, 6, 1]


def numbers(spark, fault):
    """Six partitions of ids. `fault(partition, attempt)` is called half way through each."""

    def with_fault(batches):
        from pyspark import TaskContext

        task = TaskContext.get()
        for batch in batches:
            yield batch.slice(0, 5000)
            fault(task.partitionId(), task.attemptNumber())
            yield batch.slice(5000)

    return spark.range(0, ROWS, 1, 6).mapInArrow(with_fault, "id long").selectExpr("id", "id % 97 as t")


def test_spark_loads_every_row_once_though_a_task_fails_and_a_coordinator_is_killed(spark, pair, tmp_path):
    first, second, store = pair
    victim, marks = first.process.pid, str(tmp_path)

    def fault(partition, attempt):
        Path(marks, f"try-{partition}-{attempt}").touch()
        if (partition, attempt) == (1, 0):
            raise RuntimeError("the task fails once")
        if (partition, attempt) == (4, 0):
            os.kill(victim, signal.SIGKILL)

    writer = numbers(spark, fault).write.format("durtop")
    writer.options(url=f"{first.url},{second.url}", time="t", shard_rows=10_000).mode("append").save("d")
    assert (tmp_path / "try-1-1").exists() and first.process.wait(10) == -signal.SIGKILL
    with durtop.connect(second.url) as client:
        assert every_row(client, "d")["id"].to_pylist() == list(range(ROWS))
    run(DURTOP, "verify", "--store", store)


def test_a_failed_spark_job_leaves_nothing(spark, pair):
    first, _, store = pair

    def fault(partition, _):
        if partition == 5:
            raise RuntimeError("the task always fails")

    writer = numbers(spark, fault).write.format("durtop").options(url=first.url, time="t").mode("append")
    with pytest.raises(Exception, match="the task always fails"):
        writer.save("d")
    with durtop.connect(first.url) as client:
        assert client.datasets() == []
    # A task that was still sending at the abort leaves its part to collection.
    assert len(list(store.glob("d/segments/*"))) <= 1


def test_spark_creates_appends_and_replaces(spark, cluster, client, name):
    def write(rows, mode, **options):
        frame = spark.range(0, rows, 1, 3).selectExpr("timestamp_seconds(id) as at", "cast(id as string) as label")
        frame.write.format("durtop").options(url=cluster.url, **options).mode(mode).save(name)
        return client.describe(name).rows

    assert [write(2, "append", create=True), write(5, "append"), write(4, "overwrite"), write(0, "append")] == [
        2,
        7,
        4,
        4,
    ]
    with pytest.raises(Exception, match="already exists"):
        write(1, "append", create=True)
    assert write(0, "overwrite") == 0


def test_spark_waits_its_turn_and_reads_through_a_table(spark, pair):
    first, *_ = pair
    with durtop.connect(first.url) as client:
        client.load("d", pa.table({"t": range(400_000)}), time="t", shard_rows=50_000)
    spark.sql(
        f"create table highs using durtop options (url '{first.url}', dataset 'd', score 't', back '1', retries '0')"
    )
    try:
        assert spark.sql("select count(*), max(t) from highs").first() == (400_000, 399_999)
    finally:
        spark.sql("drop table highs")
