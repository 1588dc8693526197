import pickle
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from oracle import CASES, MARGINS, WEEKLY_RISES, biggest_margins, expected, triples, weekly_rises

import durtop


@pytest.mark.parametrize("case", CASES)
def test_rows_equal_duckdb(client, case):
    assert triples(client.query("games", **case)) == expected(**case)


def test_the_biggest_margins_equal_duckdb(client):
    table = client.query("games", **MARGINS, select="team", rival=True)
    assert table.select(["_row", "_margin"]).to_pylist() == biggest_margins()
    assert table["_rival_team"] == table["team"]
    spelled = {"last": timedelta(days=600), "sort": ["_margin desc"]}
    assert client.batch("games", [MARGINS | spelled], select="team", rival=True).drop_columns("_query") == table
    assert client.query("games", score="points", back="1d", limit=0).num_rows == 0


def test_periods_and_series_equal_duckdb(client):
    assert triples(client.query("games", **WEEKLY_RISES)) == weekly_rises()
    spelled = {"per": timedelta(days=7), "per_offset": timedelta(days=4)}
    assert triples(client.batch("games", [WEEKLY_RISES | spelled])) == weekly_rises()


def test_an_empty_answer_keeps_its_schema(client):
    asked = {"score": "points", "back": "1y", "select": "team", "durability": True, "claims": True}
    empty = client.query("games", **asked, where="points > 99")
    assert empty.num_rows == 0
    assert empty.schema == client.query("games", **asked).schema
    assert empty.column_names == ["team", "_row", "_score", "_rank", "_complete", "_since", "_until", "_claim"]
    assert client.query("games", score="points", back="1y", select=[]).column_names[0] == "_row"


def test_a_stream_has_a_header_and_ends_with_a_summary(client):
    with client.stream("games", **CASES[0], algorithm="t-hop", tz="Asia/Tokyo", complete=True) as stream:
        assert (stream.header.time, stream.header.tz, stream.summary) == ("at", "Asia/Tokyo", None)
        assert stream.snapshot == client.describe("games").snapshot
        table = pa.Table.from_batches(list(stream), stream.schema)
    assert (stream.summary.rows, stream.summary.algorithm) == (table.num_rows, "t-hop")
    assert set(table["_complete"].to_pylist()) == {True}


def test_a_batch_equals_its_queries(client):
    table = client.batch("games", iter(CASES))
    for number, case in enumerate(CASES, 1):
        assert triples(table.filter(np.equal(table["_query"], number))) == expected(**case)
    assert client.batch("games", []).schema == table.schema


def test_bad_queries_of_a_batch_are_reported_and_the_rest_run(client):
    bad = [{"score": "pionts", "back": "1d"}, {"score": "points", "bakc": "1d"}, {"back": [1]}, "points", {"tz": "UTC"}]
    with pytest.raises(durtop.BatchError, match='query 2: .*"pionts"') as caught:
        client.batch("games", [CASES[0], *bad, CASES[1]])
    error = pickle.loads(pickle.dumps(caught.value))
    assert list(error.failures) == [2, 3, 4, 5, 6]
    for cause, word in zip(
        error.failures.values(), ["pionts", "bakc", "back must", "dict", "whole batch"], strict=True
    ):
        assert word in cause
    assert set(error.table["_query"].to_pylist()) == {1, 7}
    assert triples(error.table) == expected(**CASES[0]) + expected(**CASES[1])


def test_times_and_spans_may_be_objects(client):
    def rows(**arguments):
        return triples(client.query("games", **CASES[3] | arguments))

    answer = expected(**CASES[3])
    for span in (timedelta(400), pd.Timedelta(days=400), np.timedelta64(400, "D"), np.timedelta64(960, "10h")):
        assert rows(back=span) == answer
    first = datetime(2021, 3, 1, 9, tzinfo=timezone(timedelta(hours=9)))
    for start in (date(2021, 3, 1), first, pd.Timestamp(first), np.datetime64("2021-03"), pa.scalar(first)):
        assert rows(start=start, k=np.int64(4)) == answer


def test_nanoseconds_are_kept(client, name):
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(range(4), unit="ns")
    client.load(name, pd.DataFrame({"at": times, "x": [4, 3, 2, 1]}))
    for start, back in [(times[1], pd.Timedelta(2, "ns")), (times[1].to_datetime64(), np.timedelta64(2, "ns"))]:
        assert triples(client.query(name, score="x", k=9, start=start, back=back)) == [(2, 3, 2), (3, 2, 3), (4, 1, 3)]


def test_a_timedelta_is_not_a_calendar_day(client, name):
    # The clocks go forward between the two records, which are a calendar day and a half hour, or 23.5 hours, apart.
    times = pd.to_datetime(["2024-03-09 11:30", "2024-03-10 12:00"])
    client.load(name, pd.DataFrame({"at": times, "x": [2, 1]}), tz="America/New_York")
    assert client.query(name, score="x", back="1d").num_rows == 2
    assert client.query(name, score="x", back=timedelta(days=1)).num_rows == 1


def test_numeric_time_takes_numbers(client, name):
    client.load(name, pa.table({"t": [0.1, 0.2, 0.3, 1.0], "x": [4, 3, 2, 1]}), time="t")
    for back in (0.1, Decimal("0.1"), np.float32(0.1)):
        assert client.query(name, score="x", k=2, back=back, start=0, end=0.3)["_rank"].to_pylist() == [1, 2, 2]
    assert client.query(name, score="x", back=0).num_rows == 4
    assert client.query(name, score="x", back=0, end=0).num_rows == 0


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"score": "pionts"}, durtop.InvalidError, 'did you mean "points"'),
        ({"score": 3}, TypeError, "score must be text, not int"),
        ({"k": 0}, durtop.InvalidError, "k must be from 1"),
        ({"k": 2**32}, durtop.InvalidError, "k must be from 1"),
        ({"k": 1.5}, TypeError, "k must be a whole number"),
        ({"k": True}, TypeError, "k must be a whole number"),
        ({"back": None}, durtop.InvalidError, "back"),
        ({"back": date(2020, 1, 1)}, TypeError, "back must be"),
        ({"back": timedelta(-1)}, durtop.InvalidError, "negative"),
        ({"back": np.timedelta64(1, "M")}, durtop.InvalidError, "back needs a unit"),
        ({"start": np.timedelta64(1, "ns")}, TypeError, "start must be"),
        ({"start": pd.NaT}, durtop.InvalidError, "start is a missing value"),
        ({"by": ["team", 1]}, TypeError, "each item of by"),
        ({"lowest": "false"}, TypeError, "lowest must be True or False"),
        ({"ties": "last"}, durtop.InvalidError, "one of share, strict, first"),
        ({"limit": -1}, durtop.InvalidError, "limit must be from 0"),
        ({"having": "_margin > 0"}, durtop.InvalidError, "_margin needs rival"),
        ({"snapshot": 10**9}, durtop.NotFoundError, "no snapshot"),
    ],
)
def test_a_wrong_argument_is_named(client, arguments, error, words):
    with pytest.raises(error, match=words):
        client.query("games", **{"score": "points", "back": "1d"} | arguments)
