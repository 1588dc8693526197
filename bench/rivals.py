"""Runs Polars and DuckDB beside durtop, checks that the rows agree, and fails if a ratio misses its target.

    python bench/rivals.py [rank] [groups] [csv] [load]

It needs polars, duckdb and the package in clients/python. The rivals run in this process, so they pay for no start-up
or import; durtop on a file pays for its whole process.
"""

from __future__ import annotations

import contextlib
import io
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import duckdb
import durtop
import polars as pl

BINARY = os.environ.get("DURTOP", str(Path(__file__).resolve().parents[1] / "target/release/durtop"))
ROWS = 10_000_000
WINDOW, START = ROWS // 5, ROWS // 2 + 1
SCORE = "0.37*x1 + 0.63*x2"
POLARS_SCORE = 0.37 * pl.col("x1") + 0.63 * pl.col("x2")
T = TypeVar("T")
misses: list[str] = []


def check(what: str, figure: float, least: float = 0, most: float = float("inf")) -> None:
    met = least <= figure <= most
    print(f"  {'ok  ' if met else 'MISS'} {what}: {figure:,.2f} (target: {f'>= {least}' if least else f'<= {most}'})")
    if not met:
        misses.append(what)


def timed(work: Callable[[], T], times: int = 1) -> tuple[float, T]:
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def run(*arguments: object) -> tuple[bytes, float]:
    """The output of durtop, and its peak memory in MiB. GNU time measures that, free of this process's own."""
    done = subprocess.run(["time", "-f", "%M", BINARY, *map(str, arguments)], capture_output=True, check=True)
    return done.stdout, int(done.stderr.split()[-1]) / 1024


def generate(path: Path, rows: int, *flags: object) -> Path:
    run("gen", "ind", "--rows", rows, "--output", path, *flags)
    os.sync()
    return path


def on_file(path: Path, k: int, rows: int = ROWS) -> tuple[list[int], float]:
    flags = ["--score", SCORE, "-k", k, "--back", rows // 5, "--start", rows // 2 + 1]
    output, memory = run("query", path, "--time", "t", *flags, "--format", "csv")
    return pl.read_csv(io.BytesIO(output))["t"].to_list(), memory


def agree(*answers: list[int]) -> None:
    if not answers[0] or any(answer != answers[0] for answer in answers):
        sys.exit(f"the rows differ: {[len(answer) for answer in answers]}")


@contextlib.contextmanager
def cluster(folder: Path) -> Iterator[tuple[str, int]]:
    """Three workers. Gives the URL and the coordinator's process id."""
    command = [BINARY, "up", "--store", str(folder / "store"), "--listen", "127.0.0.1:0", "--log", "error"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            yield "http://" + process.stdout.readline().split()[1], process.pid
        finally:
            process.terminate()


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


def rank(folder: Path) -> None:
    path = generate(folder / "d.parquet", ROWS)
    reading, frame = timed(lambda: pl.read_parquet(path), 5)
    is_top = (-POLARS_SCORE).rolling_rank(WINDOW + 1, method="min", min_samples=1) <= 10
    (polars, polars_rows), (duck, duck_rows) = timed(lambda: with_polars(frame, is_top)), with_duckdb(path, "")
    (cold, (cold_rows, _)), (served, served_rows) = timed(lambda: on_file(path, 10), 9), warm(folder, path, [])
    agree(polars_rows, duck_rows, cold_rows, served_rows)
    print(f"Polars {polars:.1f} s, DuckDB {duck:.1f} s, cold file {cold:.3f} s, warm cluster {served * 1e3:.2f} ms")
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
    if misses:
        sys.exit("missed: " + "; ".join(misses))


if __name__ == "__main__":
    main()
