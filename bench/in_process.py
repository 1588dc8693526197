"""Asks the questions of everyday.py of one Polars frame, with durtop and with Polars in the same process.

    python bench/in_process.py [--rows 10000000] [--seed 1] [--runs 3]

It needs durtop-engine, and fails if the rows differ or a ratio misses its target.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import Any

import durtop
import polars as pl
from everyday import QUESTIONS, WARM_TARGET, Question, with_polars
from everyday_data import in_memory, written
from harness import agree, check, exit_if_missed, timed

ONE_OFF_TARGET = 1


def compare(question: Question, path: Path, runs: int) -> None:
    numbered = in_memory(path)
    frame = numbered.drop("_row")
    keywords: dict[str, Any] = {
        name: getattr(question, name) for name in ("score", "k", "back", "lowest", "by", "where", "start")
    }
    data = durtop.open(frame)
    data.query(**keywords)
    warm, kept = timed(lambda: data.query(**keywords), runs)
    once, fresh = timed(lambda: durtop.query(frame, **keywords), runs)
    polars, expected = timed(lambda: with_polars(question, numbered.lazy(), frame.columns[0]), runs)
    agree(*(answer["_row"].to_list() for answer in (expected, kept, fresh)))

    print(f"{question.title}: open {warm * 1e3:,.1f} ms; one-off {once * 1e3:,.0f} ms; Polars {polars * 1e3:,.0f} ms")
    check(f"{question.title}, Polars / open", polars / warm, least=WARM_TARGET)
    if not question.where:
        check(f"{question.title}, Polars / one-off", polars / once, least=ONE_OFF_TARGET)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000, help="of each table")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=3, help="of which each time is the median")
    options = parser.parse_args()
    print(f"Polars {pl.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        for question in QUESTIONS:
            compare(question, written(question.table, Path(folder), options.rows, options.seed), options.runs)
    exit_if_missed()


if __name__ == "__main__":
    main()
