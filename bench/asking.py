"""Times what goes beyond a plain score and window, and fails if the rows differ or a ratio misses its target.

    python bench/asking.py {options,calendar,series,all} [--rows 10000000] [--seed 1] [--runs 5]

Three warm workers are called from Python, on the tables of everyday.py. Polars has the table in memory.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import durtop
import polars as pl
from everyday_data import in_memory, loaded
from harness import agree, check, cluster, exit_if_missed, timed

OPTION_TARGET = 2
CALENDAR_TARGET = 3
FIRST_TIME_TARGET = 1
AGAIN_TARGET = 10


@dataclass(frozen=True)
class Bench:
    client: durtop.Client
    # Gives a table's file, once it is in the cluster.
    load: Callable[[str], Path]
    runs: int


# The table, the question, and about as many rows as its window holds.
PLAIN: list[tuple[str, dict[str, Any], str]] = [
    ("bars", {"score": "close", "back": "1y", "by": "symbol"}, "261rows"),
    ("climate", {"score": "low", "lowest": True, "k": 3, "back": "20y", "by": "station"}, "7305rows"),
    ("orders", {"score": "amount", "back": "24h"}, "9132rows"),
]


def options(bench: Bench) -> None:
    """What --rival, --ties first and a span in rows each add to a plain question."""
    for table, plain, rows in PLAIN:
        bench.load(table)
        extras: dict[str, dict[str, Any]] = {
            "plain": {},
            "rival": {"rival": True},
            "ties first": {"ties": "first"},
            "rows": {"back": rows},
        }
        calls = {name: partial(bench.client.query, table, **plain | extra) for name, extra in extras.items()}
        for warm_up in calls.values():
            warm_up()
        # In turns, so that a machine whose speed drifts slows them all alike.
        turns = [{name: timed(call)[0] for name, call in calls.items()} for _ in range(bench.runs)]
        seconds = {name: statistics.median(turn[name] for turn in turns) for name in calls}
        plain_seconds = seconds.pop("plain")
        print(f"{table} {plain}: {plain_seconds * 1e3:,.1f} ms")
        for name, taken in seconds.items():
            check(f"{table}, {name} / plain", taken / plain_seconds, most=OPTION_TARGET)


def calendar(bench: Bench) -> None:
    """Each station's record high for each day of the year, which makes 366 groups a station."""
    frame = in_memory(bench.load("climate"))
    day = pl.col("day").dt
    is_record = (pl.col("high") >= pl.col("high").cum_max()).over("station", day.month(), day.day())
    ask = partial(bench.client.query, "climate", score="high", back="all", by=["station", "month(day)", "day(day)"])
    ask()
    warm, served = timed(ask, bench.runs)
    polars, expected = timed(lambda: frame.lazy().filter(is_record).collect(), bench.runs)
    agree(expected["_row"].to_list(), served["_row"].to_pylist())
    print(f"Calendar-day records: {len(expected):,} answers in {warm * 1e3:,.0f} ms; Polars {polars * 1e3:,.0f} ms")
    check("calendar-day records, Polars / warm", polars / warm, least=CALENDAR_TARGET)


@dataclass(frozen=True)
class SeriesQuestion:
    title: str
    table: str
    column: str
    by: str
    # The rest of the question, but for its window.
    keywords: dict[str, Any]
    # Makes the records that are ranked, with the columns `day` and `score`.
    records: Callable[[pl.LazyFrame], pl.LazyFrame]
    first_window: str
    second_window: str


def falls(bars: pl.LazyFrame) -> pl.LazyFrame:
    return bars.with_columns(score=(pl.col("close").shift() - pl.col("close")).over("symbol")).drop_nulls("score")


def three_day_totals(climate: pl.LazyFrame) -> pl.LazyFrame:
    return climate.with_columns(score=pl.col("rain").rolling_sum_by("day", "3d").over("station"))


def monthly_means(climate: pl.LazyFrame) -> pl.LazyFrame:
    months = climate.group_by("station", pl.col("day").dt.truncate("1mo"))
    # Polars' sums are not exact, so both sides round, to tie in the same way.
    return months.agg(pl.col("_row").min(), score=pl.col("high").mean().round(6)).sort("_row")


SERIES = [
    SeriesQuestion(
        "Each symbol's largest one-day fall",
        "bars",
        "close",
        "symbol",
        {"score": "lag(close) - close"},
        falls,
        "5y",
        "3y",
    ),
    SeriesQuestion(
        "Each station's wettest three days",
        "climate",
        "rain",
        "station",
        {"score": "rolling_sum(rain, '3d')"},
        three_day_totals,
        "20y",
        "10y",
    ),
    SeriesQuestion(
        "Each station's hottest month",
        "climate",
        "high",
        "station",
        {"score": "round(avg(high), 6)", "per": "1mo"},
        monthly_means,
        "20y",
        "10y",
    ),
]


def with_polars(question: SeriesQuestion, frame: pl.DataFrame, back: str) -> pl.DataFrame:
    is_record = pl.col("score") >= pl.col("score").rolling_max_by("day", back, closed="both")
    return question.records(frame.lazy()).filter(is_record.over(question.by)).collect()


def series(bench: Bench) -> None:
    """Scores made from several rows: the first time that each is asked, and then with another window."""
    for question in SERIES:
        frame = in_memory(bench.load(question.table))
        ask = partial(bench.client.query, question.table, by=question.by)
        # This has the workers read the columns, which Polars has in memory too.
        ask(score=question.column, back="all")
        print(question.title)
        for when, back, runs, target in [
            ("the first time", question.first_window, 1, FIRST_TIME_TARGET),
            ("again", question.second_window, bench.runs, AGAIN_TARGET),
        ]:
            ours, served = timed(partial(ask, back=back, **question.keywords), runs)
            polars, expected = timed(partial(with_polars, question, frame, back), bench.runs)
            agree(expected["_row"].to_list(), served["_row"].to_pylist())
            print(f"  {when}: {len(expected):,} answers in {ours * 1e3:,.0f} ms; Polars {polars * 1e3:,.0f} ms")
            check(f"{question.title}, Polars / {when}", polars / ours, least=target)


def main() -> None:
    parts = {"options": options, "calendar": calendar, "series": series}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=[*parts, "all"])
    parser.add_argument("--rows", type=int, default=10_000_000, help="of each table")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=5, help="of which each time but a first is the median")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, cluster(Path(folder)) as (url, _), durtop.connect(url) as client:
        bench = Bench(
            client, partial(loaded, folder=Path(folder), url=url, rows=flags.rows, seed=flags.seed), flags.runs
        )
        for name, part in parts.items():
            if flags.part in (name, "all"):
                part(bench)
    exit_if_missed()


if __name__ == "__main__":
    main()
