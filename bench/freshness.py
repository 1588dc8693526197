"""Times a small query on a store in S3, with and without --max-staleness.

    python bench/freshness.py

The store is moto's mock on loopback, so it needs `moto[server]` and the package in clients/python.
"""

from __future__ import annotations

import logging
import os
import subprocess
import urllib.request

import durtop
import pyarrow as pa
from harness import BINARY, timed
from moto.server import ThreadedMotoServer

RUNS = 201


def latency(endpoint: str, *flags: str) -> float:
    """The median seconds."""
    settings = {"ENDPOINT_URL": endpoint, "ALLOW_HTTP": "true", "REGION": "us-east-1"}
    settings |= {"ACCESS_KEY_ID": "none", "SECRET_ACCESS_KEY": "none"}
    environment = {"PATH": os.environ["PATH"]} | {f"AWS_{name}": value for name, value in settings.items()}
    command = [BINARY, "up", "--store", "s3://durtop/store", "--listen", "127.0.0.1:0", "--log", "error", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as cluster:
        try:
            assert cluster.stdout
            with durtop.connect(cluster.stdout.readline().split()[1]) as client:
                client.load("d", pa.table({"v": range(100_000, 0, -1)}), time="_row", replace=True)
                return timed(lambda: client.query("d", score="v", back=1000), RUNS)[0]
        finally:
            cluster.terminate()


def main() -> None:
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    store = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    store.start()
    endpoint = "http://{}:{}".format(*store.get_host_and_port())
    urllib.request.urlopen(urllib.request.Request(f"{endpoint}/durtop", method="PUT"))
    fresh, stale = latency(endpoint), latency(endpoint, "--max-staleness", "1s")
    store.stop()
    print(f"A query takes {fresh * 1e3:.1f} ms, and {stale * 1e3:.1f} ms with --max-staleness 1s")


if __name__ == "__main__":
    main()
