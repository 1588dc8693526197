"""Times a large answer reaching Python as an Arrow table, against the same bytes over a bare gRPC stream.

    python bench/python_stream.py [--durtop target/release/durtop] [--rows 5M] [--runs 7]

The baseline is another process that holds the answer's own messages in memory and sends them over loopback to a grpcio
client, which neither parses nor keeps them. It is run with each of grpcio's two ways to read a stream, and the faster
counts. All take turns on warm connections, and the ratio is of medians. A missed target gives exit code 1.

The package also reads that replay, which tells its own cost from the cluster's.
"""

import argparse
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import durtop
import grpc
from durtop import _requests

TARGET = 3.0
# Each shape of data, with a window under which all or nearly all of its rows are answers.
CASES = [("ind", 1, 0), ("rising", 100, 1000)]
QUERY = "/durtop.v1.QueryService/Query"
ANY_SIZE = [("grpc.max_receive_message_length", -1)]
READERS = [ANY_SIZE, [*ANY_SIZE, ("SingleThreadedUnaryStream", 1)]]


@contextmanager
def cluster(binary: Path, store: Path, workers: int) -> Iterator[str]:
    command = [str(binary), "up", "--store", str(store), "--listen", "127.0.0.1:0", "--workers", str(workers)]
    with subprocess.Popen([*command, "--log", "error"], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout is not None
            yield process.stdout.readline().split()[1]
        finally:
            process.terminate()


def serve_bare(address: str, request: bytes, parent: Connection) -> None:
    """Records the cluster's answer, and replays it to each caller until the parent says to stop."""
    with grpc.insecure_channel(address, ANY_SIZE) as channel:
        messages = list(channel.unary_stream(QUERY)(request))
    handlers = {"Query": grpc.unary_stream_rpc_method_handler(lambda *_: iter(messages))}
    server = grpc.server(
        ThreadPoolExecutor(1), [grpc.method_handlers_generic_handler("durtop.v1.QueryService", handlers)]
    )
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    parent.send((port, len(messages), sum(map(len, messages))))
    parent.recv()
    server.stop(None).wait()


@contextmanager
def bare_server(address: str, request: bytes) -> Iterator[tuple[int, int, int]]:
    """Its port, and the count and bytes of its messages."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=serve_bare, args=(address, request, theirs), daemon=True)
    process.start()
    theirs.close()
    yield ours.recv()
    ours.send(None)
    process.join(30)


def read_bare(channel: grpc.Channel) -> int:
    return sum(map(len, channel.unary_stream(QUERY)(b"")))


def medians(works: list[tuple[Callable[[], int], int]], runs: int) -> list[float]:
    """The seconds of each work, which must give the count beside it. The first two rounds are not timed."""
    seconds: list[list[float]] = [[] for _ in works]
    for _ in range(2 + runs):
        for (work, expected), taken in zip(works, seconds, strict=True):
            start = time.perf_counter()
            count = work()
            taken.append(time.perf_counter() - start)
            assert count == expected, (count, expected)
    return [statistics.median(taken[2:]) for taken in seconds]


def measure(address: str, name: str, k: int, back: int, runs: int) -> float:
    request = _requests.query(name, {"score": "x1", "k": k, "back": back}).SerializeToString()
    with ExitStack() as stack:
        client = stack.enter_context(durtop.connect(address))
        port, messages, size = stack.enter_context(bare_server(address, request))
        channels = [stack.enter_context(grpc.insecure_channel(f"127.0.0.1:{port}", options)) for options in READERS]

        replayed = stack.enter_context(durtop.connect(f"127.0.0.1:{port}"))

        def query(source: durtop.Client) -> int:
            return int(source.query(name, score="x1", k=k, back=back).num_rows)

        rows = query(client)
        queries = [(partial(query, source), rows) for source in (client, replayed)]
        ours, package, *bare = medians([*queries, *((partial(read_bare, channel), size) for channel in channels)], runs)
    ratio = ours / min(bare)
    print(
        f"{name}, k {k}, back {back}: {rows:,} rows, {size / 1e6:.0f} MB in {messages} messages; "
        f"durtop {ours * 1e3:.0f} ms, bare gRPC {min(bare) * 1e3:.0f} ms, ratio {ratio:.2f} (target {TARGET:g}); "
        f"the package alone {package * 1e3:.0f} ms",
        flush=True,
    )
    return ratio


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    default = os.environ.get("DURTOP", Path(__file__).resolve().parents[1] / "target/release/durtop")
    parser.add_argument("--durtop", type=Path, default=default)
    parser.add_argument("--rows", default="5M")
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--workers", type=int, default=3)
    options = parser.parse_args()
    ratios = []
    with (
        tempfile.TemporaryDirectory() as folder,
        cluster(options.durtop, Path(folder, "store"), options.workers) as address,
    ):
        for shape, k, back in CASES:
            file = Path(folder, f"{shape}.parquet")
            subprocess.run([options.durtop, "gen", shape, "--rows", options.rows, "--output", file], check=True)
            load = [options.durtop, "load", file, "--dataset", shape, "--time", "t", "--server", f"http://{address}"]
            subprocess.run(load, check=True, capture_output=True)
            ratios.append(measure(address, shape, k, back, options.runs))
    return int(max(ratios) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
