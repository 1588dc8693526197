import json
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pytest
from oracle import CASES, MARGINS, WEEKLY_RISES, biggest_margins, expected, games, triples, weekly_rises

import durtop
from durtop._spark_source import DurtopSource


@pytest.fixture
def read(spark, cluster):
    return lambda name, **options: spark.read.format("durtop").options(url=cluster.url, **options).load(name)


def test_rows_equal_duckdb_on_the_snapshot_of_the_plan(read, client, name):
    client.load(name, games(), shard_rows=200)
    frame = read(name, **CASES[1] | {"by": "team"}, lowest=False, partitions=3)
    client.delete(name, where="points > 20")
    assert triples(frame.toArrow()) == expected(**CASES[1])
    parts = frame.selectExpr("spark_partition_id() as part", "_row").collect()
    assert [row._row for row in parts] == [row for row, *_ in expected(**CASES[1])]
    assert {row.part for row in parts} == {0, 1, 2}


def test_a_sorted_answer_is_read_whole(read):
    table = read("games", **MARGINS, rival=True).toArrow()
    assert table.select(["_row", "_margin"]).to_pylist() == biggest_margins()


def test_the_partitions_of_periods_add_up(read):
    assert triples(read("games", **WEEKLY_RISES, partitions=3).toArrow()) == weekly_rises()


def test_a_list_of_queries_equals_duckdb(read):
    table = read("games", queries="\n".join(map(json.dumps, CASES)), select="team").toArrow()
    assert table.column_names == ["team", "_row", "_score", "_rank", "_complete", "_query"]
    assert triples(table.sort_by("_query")) == [row for case in CASES for row in expected(**case)]


def test_every_type_arrives_whole(read, client, name):
    table = pa.table(
        {
            "at": pa.array([1_700_000_000_000_001_000, 1_700_000_000_000_001_001], pa.timestamp("ns", "UTC")),
            "day": [date(1500, 1, 1), None],
            "price": [Decimal("12345678901234567890.000000001"), None],
            "text": ["né", None],
            "ok": [True, None],
            "big": [2**63 - 1, None],
        }
    )
    client.load(name, table, time="at", tz="Asia/Tokyo")
    asked = {"score": "0", "back": "0"}
    exact = read(name, **asked, nanos="long").toArrow().select(table.column_names)
    assert exact.to_pylist() == table.set_column(0, "at", table["at"].cast(pa.int64())).to_pylist()
    micros = read(name, **asked, where="ok = true").selectExpr("unix_micros(`at`)").collect()
    assert [row[0] for row in micros] == [1_700_000_000_000_001]
    with pytest.raises(Exception, match='column "at" has nanoseconds'):
        read(name, **asked).collect()


def test_a_bad_query_fails_the_plan_by_its_number(read):
    with pytest.raises(Exception, match='query 2: .*"pionts"'):
        read("games", queries=json.dumps([CASES[0], {"score": "pionts", "back": "1d"}]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bakc": "1d"}, "no option 'bakc'"),
        ({"lowest": "yes"}, "option lowest: expected true or false"),
        ({"partitions": "0"}, "partitions must be from 1"),
        ({"partitions": "2", "limit": "5"}, "read in one partition"),
        ({"queries": "{}\n{"}, "line 2 is not JSON"),
        ({"queries": "[]"}, "each query gives its own score, back"),
        ({"path": "games"}, "name the dataset once"),
    ],
)
def test_a_wrong_option_is_named(cluster, options, words):
    with pytest.raises(durtop.InvalidError, match=words):
        DurtopSource({"url": cluster.url, "dataset": "games", "score": "points", "back": "1d"} | options).schema()
