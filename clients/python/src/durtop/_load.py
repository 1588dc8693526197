"""Sends a load, and sends it again where that is safe."""

import threading
import uuid
from collections import deque
from collections.abc import Iterable, Iterator

import grpc

from ._connection import Call, Connection
from ._cut import messages
from ._errors import UnavailableError
from ._frames import Rows
from ._proto import Message, message
from ._results import Loaded, read_dataset

# Of rows that can be read only once, this much is kept for a retry.
REPLAY_BYTES = 64 << 20


def load_requests(begin: Message, rows: Rows) -> Iterator[Message]:
    yield message("LoadRequest", begin=begin)
    total = 0
    for arrow, count in messages(rows):
        total += count
        yield message("LoadRequest", arrow=arrow)
    yield message("LoadRequest", commit=message("LoadCommit", rows=total))


class _Replay:
    """Requests that can be iterated again from the first, until they outgrow `REPLAY_BYTES`."""

    def __init__(self, requests: Iterator[Message]) -> None:
        self._requests, self._bytes = requests, 0
        self._kept: list[Message] = []

    @property
    def whole(self) -> bool:
        return self._bytes <= REPLAY_BYTES

    def __iter__(self) -> Iterator[Message]:
        yield from self._kept
        for request in self._requests:
            self._bytes += len(request.arrow)
            self._kept.append(request)
            if not self.whole:
                self._kept.clear()
            yield request


class _Handover:
    """Passes requests to gRPC's sending thread.

    The rows are read in the caller's thread, because gRPC would swallow their exceptions, and would still be reading
    them when a retry begins.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: deque[Message] = deque()
        self._open = True

    def put(self, request: Message) -> bool:
        """False once the call has ended."""
        with self._changed:
            self._changed.wait_for(lambda: len(self._waiting) < 2 or not self._open)
            self._waiting.append(request)
            self._changed.notify_all()
            return self._open

    def close(self) -> None:
        with self._changed:
            self._open = False
            self._changed.notify_all()

    def __iter__(self) -> Iterator[Message]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or not self._open)
                if not self._waiting:
                    return
                request = self._waiting.popleft()
                self._changed.notify_all()
            yield request


def send(call: Call, method: str, requests: Iterable[Message]) -> Message:
    handover = _Handover()
    reply = call.method("stream_unary", method).future(iter(handover), **call.settings())
    try:
        reply.add_done_callback(lambda _: handover.close())
        for request in requests:
            if not handover.put(request):
                break
        handover.close()
        return reply.result()
    finally:
        # If the rows raised, no commit was sent, so nothing changes.
        reply.cancel()
        handover.close()


def load(connection: Connection, begin: Message, rows: Rows) -> Loaded:
    own_id = not begin.load_id
    if own_id:
        begin.load_id = uuid.uuid4().hex
    call, replay = Call(connection), None if rows.repeatable else _Replay(load_requests(begin, rows))
    while True:
        try:
            done = send(call, "DatasetService.Load", replay or load_requests(begin, rows))
        except grpc.RpcError as failure:
            error = call.error(failure)
        else:
            # If only a retry of this call could have had the id, the caller's load was not a repeat.
            return Loaded(done.rows, done.repeated and not own_id, read_dataset(done.dataset))
        if replay and not replay.whole and isinstance(error, UnavailableError):
            raise UnavailableError(
                f"{error}; the rows can be read only once, so load them again with load_id={begin.load_id!r}"
            )
        call.pause_or_raise(error)
