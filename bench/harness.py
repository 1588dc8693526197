"""What the benchmarks against other tools share: timing, targets, and running durtop."""

from __future__ import annotations

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

BINARY = os.environ.get("DURTOP", str(Path(__file__).resolve().parents[1] / "target/release/durtop"))
T = TypeVar("T")
misses: list[str] = []


def check(what: str, figure: float, least: float = 0, most: float = float("inf")) -> None:
    met = least <= figure <= most
    print(f"  {'ok  ' if met else 'MISS'} {what}: {figure:,.2f} (target: {f'>= {least}' if least else f'<= {most}'})")
    if not met:
        misses.append(what)


def exit_if_missed() -> None:
    if misses:
        sys.exit("missed: " + "; ".join(misses))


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
