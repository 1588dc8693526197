"""A watch, which goes on from its last row whenever it is cut."""

from __future__ import annotations

import threading
from typing import Any, final

import grpc
import pyarrow as pa

from ._connection import Call, Connection
from ._errors import Error, UnavailableError
from ._proto import Message


@final
class Watch:
    """The answers among rows as they are appended, as Arrow record batches in order of `_row`.

    `Client.watch` makes one. It outlives any number of faults, with no answer lost or repeated. Iteration ends when it
    is closed, which another thread may do, and raises `NotFoundError` if the dataset is dropped or replaced.
    """

    def __init__(self, connection: Connection, request: Message) -> None:
        self._connection = connection
        # It always asks for the rows that have not been delivered.
        self._request = request
        self._closed = False
        self._responses: Any = None
        self._schema = pa.schema([])
        self._open(Call(connection))

    @property
    def last_row(self) -> int:
        """Every answer up to this `_row` has been delivered. Pass it as `after_row` to resume in another process."""
        return int(self._request.after_row)

    @property
    def schema(self) -> pa.Schema:
        """The schema of the latest batch. It changes if an append widens a column."""
        return self._schema

    def close(self) -> None:
        """Ends the watch."""
        self._closed = True
        self._responses.cancel()

    def __enter__(self) -> Watch:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Watch:
        return self

    def __next__(self) -> pa.RecordBatch:
        while not self._closed:
            try:
                batch = self._take(next(self._responses))
            except (grpc.RpcError, StopIteration) as failure:
                self._resume_after(failure)
            except BaseException:
                # An interrupt may have lost a message, so the next read must start again from the last row.
                self._responses.cancel()
                raise
            else:
                if batch is not None:
                    return batch
        raise StopIteration

    def _resume_after(self, failure: Exception) -> None:
        call = Call(self._connection, patient=True)
        was_cancelled_here = self._responses.cancelled() and not self._connection.closed
        if not was_cancelled_here:
            call.pause_or_raise(_error(call, failure))
        self._open(call)

    def _open(self, call: Call) -> None:
        """Starts the call and reads its header, trying again as far as the call allows."""
        while not self._closed:
            try:
                self._take(self._start(call))
            except (grpc.RpcError, StopIteration) as failure:
                if not self._closed:
                    call.pause_or_raise(_error(call, failure))
            else:
                break
        # Another thread may have closed the watch just before this call began.
        if self._closed:
            self._responses.cancel()

    def _start(self, call: Call) -> Message:
        """The first message. The timeout limits only the wait for that, since the call itself has no end."""
        self._responses = call.method("unary_stream", "QueryService.Watch")(
            self._request, metadata=self._connection.metadata
        )
        seconds = call.seconds_left()
        if seconds is None:
            return next(self._responses)
        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), self._responses.cancel)
        timer.start()
        try:
            return next(self._responses)
        finally:
            timer.cancel()

    def _take(self, response: Message) -> pa.RecordBatch | None:
        batch = None
        if response.HasField("header"):
            self._schema = pa.ipc.open_stream(response.header.arrow_schema).schema
            self._request.identity = response.identity
        elif response.HasField("arrow"):
            batch = pa.ipc.open_stream(response.arrow).read_next_batch()
        self._request.after_row = response.last_row
        return batch


def _error(call: Call, failure: Exception) -> Error:
    if isinstance(failure, grpc.RpcError):
        return call.error(failure)
    return UnavailableError("the server ended the watch")
