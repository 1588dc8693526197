"""Both algorithms against a count of each record's rivals."""

import json
import random
from datetime import UTC, date, datetime, timedelta

import pytest
from pgtools import ALGORITHMS, SHAPES, array, brute_force, calls, literal, load, seeded, seeded_queries


def check(db, records, queries):
    expected = [brute_force(records, *query) for query in queries]
    assert any(expected)
    for algorithm in ALGORITHMS:
        for query, got, wanted in zip(queries, db.answers(calls(algorithm, queries)), expected, strict=True):
            assert got == wanted, (algorithm, query)


@pytest.mark.parametrize("shape", SHAPES)
def test_seeded_tables(db, shape):
    records = seeded(shape, 1500)
    load(db, records)
    check(db, records, seeded_queries(shape, records))


@pytest.mark.parametrize("columns", [1, 2, 5])
def test_a_tree_of_several_levels(db, columns):
    rng = random.Random(columns)
    records = [(i // 2, *(rng.randrange(1000) / 10 for _ in range(columns))) for i in range(9000)]
    load(db, records)
    weights = [0.1, 0.7, 0.3, 1e-17, 3][:columns]
    check(db, records, [(weights, 10, 900, 2000, None), (weights, 1, 3000, None, None), (weights, 2, 60, None, None)])


def test_a_search_long_enough_to_start_over_from_the_root(db):
    records = seeded("independent", 4000)
    load(db, records)
    check(db, records, [([1, 1], 3, 6, None, None)])


@pytest.mark.parametrize("count", [1, 128, 129, 1024, 1025])
def test_sizes_at_the_edges_of_nodes(db, count):
    records = [(i, float(i * 37 % 101)) for i in range(count)]
    load(db, records)
    check(db, records, [([1], 2, 128, None, None), ([1], 2**31 - 1, 20, count - 30, None), ([1], 1, 5, 9, 3)])


def test_sums_run_from_left_to_right(db):
    load(db, [(1, 1e16, 1.0, 1.0), (2, 1.0, 1.0, 1e16), (3, 1e16, 1.0, 1.0)])
    for got in db.answers(f"{algorithm}('records', '{{1,1,1}}', 2, 5)" for algorithm in ALGORITHMS):
        assert got == [(1, 1e16, 1), (2, 1e16 + 2, 1), (3, 1e16, 2)]


def test_integer_times_at_their_limits(db):
    low, high = -(2**63), 2**63 - 1
    records = [(low, 5.0), (low, 4.0), (low + 1, 3.0), (-1, 4.5), (0, 2.0), (high - 1, 1.5), (high, 1.0)]
    load(db, records)
    bounds = [(None, None), (low, low), (high, high), (low, high)]
    check(db, records, [([1], k, tau, *bound) for k in (1, 2) for tau in (0, 1, high) for bound in bounds])


@pytest.mark.parametrize(
    ("time_type", "origin", "step"),
    [
        ("date", date(1999, 6, 1), timedelta(days=1)),
        ("timestamp", datetime(1999, 12, 31, 23, 59, 59, 999900), timedelta(microseconds=1)),
        ("timestamp", datetime(2021, 3, 10), timedelta(minutes=30)),
        ("timestamptz", datetime(2021, 3, 10, tzinfo=UTC), timedelta(minutes=30)),
    ],
)
def test_dates_and_timestamps_across_a_clock_change(db, time_type, origin, step):
    records = [(origin + t * step, a, b) for t, a, b in seeded("ties", 300)]
    load(db, records, time_type)
    zone = "set timezone = 'America/New_York';"
    for tau in (48 * step, 7.5 * step):
        interval = f"interval '{tau.days} days {tau.seconds} seconds {tau.microseconds} microseconds'"
        for start, end in [(None, None), (origin - 20 * step, origin + 250 * step)]:
            arguments = f"'records', '{{1,2}}', 2, {interval}, {literal(start)}::{time_type}, {literal(end)}"
            got = db.answers([f"{algorithm}({arguments})" for algorithm in ALGORITHMS], zone)
            assert got == [brute_force(records, [1, 2], 2, tau, start, end)] * 2
    same = f"select bool_and(t = (source->>'t')::{time_type}) from durtop.t_hop({arguments})"
    assert db.run(zone + same) == "t"


@pytest.mark.parametrize(
    ("time_type", "times"),
    [
        ("date", ["4714-11-24 BC", "5874897-12-30", "5874897-12-31"]),
        ("timestamp", ["4714-11-24 00:00:00 BC", "294276-12-31 23:59:59.999998", "294276-12-31 23:59:59.999999"]),
    ],
)
def test_dates_and_timestamps_at_their_limits(db, time_type, times):
    load(db, list(zip(times, [3.0, 2.0, 1.0], strict=True)), time_type)
    for algorithm in ALGORITHMS:
        for tau, ranks in [("0", [1, 1, 1]), ("1 day", [1, 1, 2]), ("2147483647 days", [1, 2, 3])]:
            call = f"{algorithm}('records', '{{1}}', 3, interval '{tau}', '-infinity'::{time_type}, 'infinity')"
            rows = db.run(f"select t, rank from durtop.{call}").splitlines()
            assert rows == [f"{t}|{rank}" for t, rank in zip(times, ranks, strict=True)]


def test_bounds_between_two_dates(db):
    load(db, [(date(2020, 1, day), float(day)) for day in (1, 2, 3)], "date")
    call = "t_hop('records', '{1}', 1, interval '1 day', '2020-01-01 00:00:00.000001', '2020-01-02 23:59:59.999999')"
    assert db.answers([call]) == [[(2, 2.0, 1)]]


def test_other_column_types(db):
    db.run("""
        create domain tick as smallint; create domain points as numeric;
        create table records (id int, t tick, a points, b real, c bigint);
        insert into records values (1, -32768, 0.1, 0.5, 1), (2, 0, 1e400, 0, 0), (3, 1, 'NaN', 0, 0),
            (4, 2, 1e-400, 0, 1), (5, 3, 9, 'Infinity', 0), (6, 32767, 0, 0, 9007199254740993);
        select durtop.build_index('records', 't', '{a,b,c}')""")
    assert db.answers(["t_hop('records', '[0:2]={1,1,1}', 2, 40000)"]) == [[(1, 1.6, 1), (4, 1.0, 2), (6, 2.0**53, 1)]]


@pytest.mark.parametrize("rows", ["", "insert into records values (1, null);"])
def test_no_scored_records(db, rows):
    db.run(f"create table records (t int, a int); {rows} select durtop.build_index('records', 't', '{{a}}')")
    assert db.answers(f"{algorithm}('records', '{{1}}', 1, 5)" for algorithm in ALGORITHMS) == [[], []]


def test_odd_names_and_duplicate_rows(db):
    table = '''"My Schema"."x""; drop table y; -- %s $1'"'''
    columns = ['"a,b"', '"%I é"']
    db.run(f"""
        create schema "My Schema";
        create table {table} ("when ""it"" was" int, "a,b" int, "%I é" int, r text, s text, a text, tid text);
        insert into {table} select 1, 2, 3, 'r', 's', 'a', null from generate_series(1, 2);
        select durtop.build_index($n${table}$n$, 'when "it" was', {array(columns)})""")
    source = {'when "it" was': 1, "a,b": 2, "%I é": 3, "r": "r", "s": "s", "a": "a", "tid": None}
    for algorithm in ALGORITHMS:
        rows = db.run(f"select to_jsonb(q) from durtop.{algorithm}($n${table}$n$, '{{1,1}}', 1, 0) q").splitlines()
        assert [json.loads(row) for row in rows] == [{"t": 1, "score": 5, "rank": 1, "source": source}] * 2
    refresh = db.error(f"delete from {table}; select durtop.t_hop($n${table}$n$, '{{1,1}}', 1, 0)").split("run: ")[1]
    assert db.run(f"{refresh}; select count(*) from durtop.t_hop($n${table}$n$, '{{1,1}}', 1, 0)") == "0"
