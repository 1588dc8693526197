"""Real clusters on loopback, and a relay that puts faults between one and a client."""

import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import grpc

PACKAGE = Path(__file__).resolve().parents[1]
ROOT = PACKAGE.parents[1]
DURTOP = Path(os.environ.get("DURTOP", ROOT / "target/release/durtop")).resolve()
# A developer's own settings must not point a test at another server or store.
ENV = {name: value for name, value in os.environ.items() if not name.startswith("DURTOP_")}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False, **{"env": ENV} | options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Node:
    """`durtop up`, `coordinator` or `worker`, in a process group of its own."""

    def __init__(self, role, store, *flags, listen="127.0.0.1:0", binary=DURTOP):
        command = [binary, role, "--store", store, "--listen", listen, "--log", "error", *flags]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=ENV, start_new_session=True)
        with ThreadPoolExecutor(1) as pool:
            try:
                word, self.address = pool.submit(self.process.stdout.readline).result(60).split()
                assert word == "ready"
            except BaseException:
                self.kill()
                raise
        self.url = f"http://{self.address}"

    def kill(self):
        if self.process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.process.stdout.close()


@contextmanager
def relay(node, method, fault):
    """Yields a URL and the list of each call's requests. A call's replies are `fault(try, replies, context)`."""
    calls = []

    def handle(requests, context):
        calls.append(list(requests))
        yield from fault(len(calls), channel.stream_stream(f"/durtop.v1.{method}")(iter(calls[-1])), context)

    service, name = method.split("/")
    handlers = {name: grpc.stream_stream_rpc_method_handler(handle)}
    with grpc.insecure_channel(node.address) as channel, ThreadPoolExecutor(2) as pool:
        server = grpc.server(pool, [grpc.method_handlers_generic_handler(f"durtop.v1.{service}", handlers)])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield f"http://127.0.0.1:{port}", calls
        finally:
            server.stop(None).wait()
