"""Queries to the cluster, each compared byte for byte with the answer on the file."""

import itertools
import shlex
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

from commands import DURTOP, ENVIRONMENT, attempt, run, wait_until

DATASET = "records"
ROWS, SHARD_ROWS, OVERLAP = 1_000_000, 80_000, 2_000

QUERIES = [
    "--score x1+x2 -k 3 --back 1500",
    "--score 2*x1-x2 -k 5 --back 200000",
    "--score x1*x2 -k 2 --back 30000 --ahead 30000 --by g",
    "--score x2 --lowest -k 2 --back 10000 --durability",
    "--score x1 -k 20 --back all --where 'x2 > 0.5' --start 100000",
]
# Every row is an answer, so each shard gives several pages, and the whole is far more than buffers on the way hold.
LONG_QUERY = "--score x1 -k 11 --back 10"

CLIENTS = 2
MOST_QUERIES_PER_CLIENT = 5_000


def on_file(path, query):
    return run(DURTOP, "query", path, "--time", "t", "--format", "csv", *shlex.split(query)).encode()


def on_cluster(cluster, query):
    return [DURTOP, "query", DATASET, "--server", cluster.url, "--format", "csv", *shlex.split(query)]


class Stream:
    """Clients that ask QUERIES in turn for the length of a `with` block. A wrong answer fails it."""

    def __init__(self, cluster, answers):
        self.cluster, self.answers = cluster, answers
        self.right, self.wrong, self.failed = [], [], []
        self.stop, self.pool = threading.Event(), ThreadPoolExecutor(CLIENTS)

    def __enter__(self):
        self.clients = [self.pool.submit(self.ask, first) for first in range(CLIENTS)]
        return self

    def __exit__(self, *_):
        self.stop.set()
        self.pool.shutdown()
        for client in self.clients:
            client.result()
        assert not self.wrong, f"wrong answers to {self.wrong}"

    def ask(self, first):
        for query in itertools.islice(itertools.cycle(QUERIES), first, first + MOST_QUERIES_PER_CLIENT):
            if self.stop.is_set():
                return
            done = attempt(*on_cluster(self.cluster, query), timeout=60)
            if done.returncode == 0:
                (self.right if done.stdout == self.answers[query] else self.wrong).append(query)
            else:
                self.failed.append((query, done.returncode, done.stderr.decode()))

    def advance(self):
        """Waits until each query has been answered again, by a call that began after this one."""
        start = len(self.right) + CLIENTS
        wait_until(lambda: self.wrong or set(self.right[start:]) == set(QUERIES), "an answer to each query")
        assert not self.wrong, f"wrong answers to {self.wrong}"


class SlowReader:
    """Sips at most the first tenth of LONG_QUERY's answer, which keeps the query open until `finish`."""

    SIP = 16 << 10

    def __init__(self, cluster, answers):
        self.command, self.expected = on_cluster(cluster, LONG_QUERY), answers[LONG_QUERY]
        self.parts, self.hurry = [], threading.Event()

    def __enter__(self):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
        self.process = subprocess.Popen(self.command, env=ENVIRONMENT, **pipes)
        self.sipping = threading.Thread(target=self.sip)
        self.sipping.start()
        return self

    def __exit__(self, *_):
        self.hurry.set()
        self.process.kill()
        self.sipping.join()
        self.process.wait()

    def sip(self):
        for _ in range(len(self.expected) // 10 // self.SIP):
            self.parts.append(self.process.stdout.read(self.SIP))
            if self.hurry.wait(0.02):
                return

    def wait_for_rows(self):
        wait_until(lambda: sum(map(len, self.parts)) > self.SIP, "the first rows")

    def finish(self):
        """Reads the rest, and gives the exit code and messages. Only a failure may stop short."""
        self.hurry.set()
        self.sipping.join(60)
        rest, messages = self.process.communicate(timeout=60)
        answer, code = b"".join([*self.parts, rest]), self.process.returncode
        is_right = answer == self.expected if code == 0 else self.expected.startswith(answer)
        assert is_right, f"{len(answer)} bytes differ from the {len(self.expected)} expected"
        return code, messages.decode()
