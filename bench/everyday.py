"""Asks everyday questions of durtop and of Polars, and fails if the rows differ or a ratio misses its target.

    python bench/everyday.py [--rows 10000000] [--seed 1] [--runs 5] [--only TEXT]

Warm, three workers are called from Python, and Polars has the table in memory, with its text as categories. Cold,
`durtop query` starts, reads a Parquet file and writes one, and Polars does the same without starting. Both give every
column of every answer. It needs polars, numpy and the package in clients/python.
"""

from __future__ import annotations

import argparse
import os
import tempfile
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import durtop
import polars as pl
import pyarrow as pa
from everyday_data import LAST_TRADING_DAY, in_memory, loaded, scanned
from harness import agree, check, cluster, exit_if_missed, run, timed

WARM_TARGET = 2
COLD_TARGET = 1


@dataclass(frozen=True)
class Question:
    title: str
    table: str
    score: str
    back: str
    k: int = 1
    lowest: bool = False
    by: str | None = None
    # A text column, and the value that it must have.
    only: tuple[str, str] | None = None
    # Only for a window of a year.
    start: date | None = None

    @property
    def where(self) -> str | None:
        return f"{self.only[0]} = '{self.only[1]}'" if self.only else None

    def flags(self) -> list[object]:
        optional = {"--by": self.by, "--where": self.where, "--start": self.start}
        flags: list[object] = ["--score", self.score, "--back", self.back, "-k", self.k]
        flags += [word for flag, value in optional.items() if value for word in (flag, value)]
        return [*flags, "--lowest"] if self.lowest else flags


QUESTIONS = [
    Question("One symbol's highs of a year", "bars", "close", "1y", only=("symbol", "SYM0123")),
    Question("Every symbol's highs of a year", "bars", "close", "1y", by="symbol"),
    Question("The same, for the last day only", "bars", "close", "1y", by="symbol", start=LAST_TRADING_DAY),
    Question("Each station's all-time highs", "climate", "high", "all", by="station"),
    Question("Each station's 3 coldest nights in 20 years", "climate", "low", "20y", k=3, lowest=True, by="station"),
    Question("The largest order in 6 hours", "orders", "amount", "6h"),
    Question("The 5 largest disputed orders of a week", "orders", "amount", "168h", k=5, only=("state", "disputed")),
    Question("Each shop's 10 largest orders in 90 days", "orders", "amount", "2160h", k=10, by="shop"),
    Question("The 5,000 largest orders in 180 days", "orders", "amount", "4320h", k=5000),
    Question("Each customer's largest order in 90 days", "orders", "amount", "2160h", by="customer"),
]


def with_polars(question: Question, rows: pl.LazyFrame, time: str) -> pl.DataFrame:
    """The fastest expression for the question, on only the rows that can matter."""
    if question.only:
        rows = rows.filter(pl.col(question.only[0]) == question.only[1])
    if question.start:
        rows = rows.filter(pl.col(time) >= question.start - timedelta(days=366))
    score = pl.col(question.score)
    if question.k > 1:
        best_first = score if question.lowest else -score
        is_answer = best_first.rolling_rank_by(time, question.back, method="min", closed="both") <= question.k
    else:
        # For the single best, a running maximum is many times faster than a rank.
        best_last = -score if question.lowest else score
        if question.back == "all":
            is_answer = best_last >= best_last.cum_max()
        else:
            is_answer = best_last >= best_last.rolling_max_by(time, question.back, closed="both")
    answers = rows.filter(is_answer.over(question.by) if question.by else is_answer)
    return (answers.filter(pl.col(time) >= question.start) if question.start else answers).collect()


def compare(question: Question, client: durtop.Client, path: Path, runs: int) -> None:
    time = next(iter(pl.read_parquet_schema(path)))
    on_disk = scanned(path)
    frame = in_memory(path)
    output = path.with_name("answer.parquet")

    def ask_cluster() -> pa.Table:
        return client.query(
            question.table,
            score=question.score,
            k=question.k,
            back=question.back,
            lowest=question.lowest,
            by=question.by,
            where=question.where,
            start=question.start,
        )

    first, _ = timed(ask_cluster)
    warm, served = timed(ask_cluster, runs)
    polars_warm, expected = timed(lambda: with_polars(question, frame.lazy(), time), runs)
    polars_cold, _ = timed(lambda: with_polars(question, on_disk, time).write_parquet(output), runs)
    cold, (_, memory) = timed(lambda: run("query", path, *question.flags(), "--output", output), runs)
    agree(expected["_row"].to_list(), served["_row"].to_pylist(), pl.read_parquet(output)["_row"].to_list())

    print(f"{question.title}: {len(expected):,} answers")
    print(f"  warm {warm * 1e3:,.1f} ms, and {first * 1e3:,.0f} the first time; Polars {polars_warm * 1e3:,.1f} ms")
    print(f"  cold {cold * 1e3:,.0f} ms in {memory:.0f} MiB; Polars {polars_cold * 1e3:,.0f} ms")
    check(f"{question.title}, Polars / warm", polars_warm / warm, least=WARM_TARGET)
    check(f"{question.title}, Polars / cold", polars_cold / cold, least=COLD_TARGET)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000, help="of each table")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=5, help="of which each time is the median")
    parser.add_argument("--only", default="", help="asks only the questions whose title has this text")
    options = parser.parse_args()
    questions = [question for question in QUESTIONS if options.only in question.title]
    if not questions:
        parser.error(f"no question's title has {options.only!r}")

    print(f"Polars {pl.__version__}, {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as folder, cluster(Path(folder)) as (url, _), durtop.connect(url) as client:
        for question in questions:
            path = loaded(question.table, Path(folder), url, options.rows, options.seed)
            compare(question, client, path, options.runs)
    exit_if_missed()


if __name__ == "__main__":
    main()
