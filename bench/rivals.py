"""Runs Polars, DuckDB and NumPy beside durtop on the paper's query, and fails if rows differ or a target is missed.

    python bench/rivals.py [rank] [groups] [csv] [load]

It needs polars, duckdb, numpy and the package in clients/python. The rivals run in this process, so they pay for no
start-up or import; durtop on a file pays for its whole process.
"""

from __future__ import annotations

import contextlib
import io
import os
import random
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import durtop
import numpy as np
import polars as pl
from harness import agree, check, cluster, exit_if_missed, run, timed

ROWS = 10_000_000
WINDOW, START = ROWS // 5, ROWS // 2 + 1
SCORE = "0.37*x1 + 0.63*x2"
POLARS_SCORE = 0.37 * pl.col("x1") + 0.63 * pl.col("x2")


def generate(path: Path, rows: int, *flags: object) -> Path:
    run("gen", "ind", "--rows", rows, "--output", path, *flags)
    os.sync()
    return path


def on_file(path: Path, k: int, rows: int = ROWS) -> tuple[list[int], float]:
    flags = ["--score", SCORE, "-k", k, "--back", rows // 5, "--start", rows // 2 + 1]
    output, memory = run("query", path, "--time", "t", *flags, "--format", "csv")
    return pl.read_csv(io.BytesIO(output))["t"].to_list(), memory


def warm(folder: Path, path: Path, by: list[str]) -> tuple[float, list[int]]:
    """The median seconds over new weight vectors, from Python, and the rows for SCORE."""
    with cluster(folder) as (url, _), durtop.connect(url) as client:
        run("load", path, "--time", "t", "--dataset", "d", "--index", "x1,x2", "--server", url)

        def ask(score: str) -> list[int]:
            return list(client.query("d", score=score, k=10, back=WINDOW, start=START, by=by)["t"].to_pylist())

        def ask_any() -> object:
            score = f"{weights.random()}*x1 + {weights.random()}*x2"
            return client.query("d", score=score, k=10, back=WINDOW, start=START, by=by)

        rows, weights = ask(SCORE), random.Random(1)
        return timed(ask_any, 101)[0], rows


def with_duckdb(path: Path, partition: str) -> tuple[float, list[int]]:
    score = "0.37::double*x1 + 0.63::double*x2"
    frame = f"{partition} order by t {'range' if partition else 'rows'} between {WINDOW} preceding and current row"
    sql = f"""select t from (select t, rank(order by {score} desc) over ({frame}) as r from '{path}'
              where t >= {START - WINDOW}) where r <= 10 and t >= {START} order by t"""
    return timed(lambda: [t for (t,) in duckdb.execute(sql).fetchall()])


def with_polars(frame: pl.DataFrame, is_answer: pl.Expr) -> list[int]:
    """Rivals are given only the rows that can matter."""
    return frame.slice(START - WINDOW - 1).filter(is_answer & (pl.col("t") >= START))["t"].to_list()


def with_numpy(frame: pl.DataFrame, k: int) -> list[int]:
    """What an expert would write for this one query, whose times are the row numbers: discard, then count."""
    first = START - WINDOW - 1
    scores = 0.37 * frame["x1"].to_numpy()[first:] + 0.63 * frame["x2"].to_numpy()[first:]
    # The window of a record holds all of the block before its own, so an answer reaches that block's k-th best.
    block = WINDOW // 2
    floor = min(np.partition(scores[start : start + block], -k)[-k] for start in range(0, len(scores) - block, block))
    rows = np.flatnonzero(scores >= floor)
    kept = scores[rows]
    gaps = rows[:, None] - rows[None, :]
    beaten_by = ((gaps > 0) & (gaps <= WINDOW) & (kept[None, :] > kept[:, None])).sum(axis=1)
    return [first + 1 + int(row) for row in rows[(beaten_by < k) & (rows >= WINDOW)]]


def rank(folder: Path) -> None:
    path = generate(folder / "d.parquet", ROWS)
    reading, frame = timed(lambda: pl.read_parquet(path), 5)
    is_top = (-POLARS_SCORE).rolling_rank(WINDOW + 1, method="min", min_samples=1) <= 10
    (polars, polars_rows), (duck, duck_rows) = timed(lambda: with_polars(frame, is_top)), with_duckdb(path, "")
    (cold, (cold_rows, _)), (served, served_rows) = timed(lambda: on_file(path, 10), 9), warm(folder, path, [])
    expert, expert_rows = timed(lambda: with_numpy(frame, 10), 9)
    agree(polars_rows, duck_rows, cold_rows, served_rows, expert_rows)
    print(f"Polars {polars:.1f} s, DuckDB {duck:.1f} s, cold file {cold:.3f} s, warm cluster {served * 1e3:.2f} ms")
    print(f"NumPy in memory {expert * 1e3:.1f} ms, after {reading:.3f} s to read the file")
    check("NumPy in memory / warm cluster", expert / served, least=5)
    check("Polars in memory / warm cluster", polars / served, least=3000)
    check("faster rival from Parquet / cold process", min(reading + polars, duck) / cold, least=50)

    is_best = POLARS_SCORE == POLARS_SCORE.rolling_max(WINDOW + 1, min_samples=1)
    rolling, rolling_rows = timed(lambda: with_polars(pl.read_parquet(path), is_best), 9)
    best, (best_rows, _) = timed(lambda: on_file(path, 1), 9)
    agree(rolling_rows, best_rows)
    print(f"k = 1: Polars read and rolling_max {rolling:.3f} s, cold file {best:.3f} s")
    check("k = 1, cold process / Polars", best / rolling, most=1)


def groups(folder: Path) -> None:
    path = generate(folder / "d.parquet", ROWS, "--groups", 1000)
    frame = pl.read_parquet(path)
    is_top = (-POLARS_SCORE).rolling_rank_by("t", f"{WINDOW}i", method="min", closed="both").over("g") <= 10
    polars, polars_rows = timed(lambda: with_polars(frame, is_top))
    (duck, duck_rows), (served, served_rows) = with_duckdb(path, "partition by g"), warm(folder, path, ["g"])
    agree(polars_rows, duck_rows, served_rows)
    print(f"1,000 groups: Polars {polars:.2f} s, DuckDB {duck:.2f} s, warm cluster {served * 1e3:.1f} ms")
    check("faster rival / warm cluster, by group", min(polars, duck) / served, least=30)


def csv(folder: Path) -> None:
    def measure(rows: int) -> tuple[float, float, float]:
        path = generate(folder / "d.csv", rows)
        (ours, (_, memory)), polars = timed(lambda: on_file(path, 10, rows), 5), timed(lambda: pl.read_csv(path), 5)[0]
        print(f"CSV of {rows:,} rows: query {ours:.3f} s in {memory:.0f} MiB, Polars read {polars:.3f} s")
        return ours, memory, polars

    small, _, large = (measure(rows) for rows in (ROWS // 10, ROWS * 3 // 10, ROWS))
    check("query / Polars read", large[0] / large[2], most=1.5)
    check("time, 10M / 1M rows", large[0] / small[0], most=12)
    check("memory, 10M / 1M rows", large[1] / small[1], most=12)


def load(folder: Path) -> None:
    path = generate(folder / "d.parquet", 10 * ROWS)
    duck = timed(lambda: duckdb.sql(f"copy (from '{path}') to '{folder}/copy.parquet'"))[0]
    duckdb.sql(f"copy (select hash(t) % {10 * ROWS} as t, x1, x2 from '{path}') to '{folder}/copy.parquet'")
    for name, file in [("sorted", path), ("unsorted", folder / "copy.parquet")]:
        os.sync()
        with cluster(folder / name) as (url, pid):
            start = time.perf_counter()
            _, client = run("load", file, "--time", "t", "--dataset", "d", "--server", url)
            ours = time.perf_counter() - start
            children = [child for task in Path(f"/proc/{pid}/task").iterdir() for child in children_of(task)]
            peaks = [client, *(peak(process) for process in [pid, *children])]
        print(f"100M rows, {name}: load {ours:.1f} s, DuckDB rewrite {duck:.1f} s")
        print(f"  peak MiB of the client, the coordinator and the workers: {[round(mib) for mib in peaks]}")
        check(f"{name} load, most MiB in one process", max(peaks), most=1024)
        if name == "sorted":
            check("load / DuckDB rewrite", ours / duck, most=3)


def children_of(task: Path) -> list[int]:
    with contextlib.suppress(FileNotFoundError):
        return [int(child) for child in (task / "children").read_text().split()]
    return []


def peak(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def main() -> None:
    print(f"Polars {pl.__version__}, DuckDB {duckdb.__version__}, {os.cpu_count()} cores")
    duckdb.sql("set enable_progress_bar = false")
    suites = {suite.__name__: suite for suite in (rank, groups, csv, load)}
    for name in sys.argv[1:] or suites:
        with tempfile.TemporaryDirectory() as folder:
            suites[name](Path(folder))
    exit_if_missed()


if __name__ == "__main__":
    main()
