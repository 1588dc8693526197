"""The stream of an answer, which picks up where it was cut."""

from __future__ import annotations

from typing import Any, final

import grpc
import pyarrow as pa
import pyarrow.compute as pc

from ._connection import Call, Connection
from ._errors import BatchError, Error, UnavailableError
from ._keywords import in_keywords
from ._proto import Message
from ._results import Header, Summary, read


@final
class Stream:
    """The rows of an answer in order, as Arrow record batches. `Client.stream` makes one.

    Iteration ends only when the answer is whole; one that is cut short raises. Closing it cancels the query.
    """

    def __init__(self, connection: Connection, request: Message) -> None:
        self._call, self._request = Call(connection), request
        self._responses: Any = None
        self._error: Error | None = None
        self._summary: Summary | None = None
        # Rows and finished queries, on this try and on the one that got furthest. A snapshot always gives the same
        # rows, so a retry skips the difference.
        self._rows = self._queries = self._most_rows = self._most_queries = 0
        self._failures: dict[int, str] = {}
        header = self._start()
        request.snapshot = header.snapshot
        self._header = read(Header, header)
        self._schema = pa.ipc.open_stream(header.arrow_schema).schema

    @property
    def header(self) -> Header:
        """The snapshot, the query's id, and the time column with its zone."""
        return self._header

    @property
    def snapshot(self) -> int:
        """Pass this as `snapshot` to read the same data again."""
        return self._header.snapshot

    @property
    def schema(self) -> pa.Schema:
        """The schema of every batch."""
        return self._schema

    @property
    def summary(self) -> Summary | None:
        """What the query cost, once iteration has ended."""
        return self._summary

    def read_all(self) -> pa.Table:
        """The remaining rows."""
        return pa.Table.from_batches(list(self), self._schema)

    def close(self) -> None:
        """Cancels the query, unless it is done."""
        self._error = self._error or Error("the stream was closed before its end")
        self._responses.cancel()

    def __enter__(self) -> Stream:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Stream:
        return self

    def __next__(self) -> pa.RecordBatch:
        while self._summary is None:
            if self._error is not None:
                raise self._error
            try:
                batch = self._take(self._receive())
            except BaseException as error:
                # Even an interrupt may have lost a message, so the stream must never go on from here.
                self._error = error if isinstance(error, Error) else Error("the stream was interrupted")
                self._responses.cancel()
                raise
            if batch is not None:
                return batch
        raise StopIteration

    def _start(self) -> Message:
        """Starts the call, and reads its header."""
        name = "QueryService.Batch" if self._request.DESCRIPTOR.name == "BatchRequest" else "QueryService.Query"
        while True:
            self._responses = self._call.method("unary_stream", name)(self._request, **self._call.settings())
            self._rows = self._queries = 0
            first = self._read()
            if not isinstance(first, Error) and first.HasField("header"):
                return first.header
            self._responses.cancel()
            self._retry(first if isinstance(first, Error) else UnavailableError("the answer has no header"))

    def _read(self) -> Message | Error:
        try:
            return next(self._responses)
        except StopIteration:
            return UnavailableError("the answer ended without its summary")
        except grpc.RpcError as failure:
            return self._call.error(failure)

    def _retry(self, error: Error) -> None:
        # Another thread may close the stream while this one reads or pauses.
        self._call.pause_or_raise(self._error or error)
        if self._error is not None:
            raise self._error

    def _receive(self) -> Message:
        while isinstance(response := self._read(), Error):
            self._retry(response)
            self._start()
        return response

    def _take(self, response: Message) -> pa.RecordBatch | None:
        """A message's rows, but for those that were delivered before a retry."""
        part = response.WhichOneof("part")
        if part == "arrow":
            batch = pa.ipc.open_stream(response.arrow).read_next_batch()
            self._rows += batch.num_rows
            if (new := self._rows - self._most_rows) > 0:
                self._most_rows, self._call.failures = self._rows, 0
                return batch.slice(batch.num_rows - new)
        elif part == "finished":
            self._failures |= {failure.number: in_keywords(failure.message) for failure in response.finished.failures}
            self._queries += response.finished.queries
            if self._queries > self._most_queries:
                self._most_queries, self._call.failures = self._queries, 0
        elif part == "summary":
            self._summary = read(Summary, response.summary)
            # Reading to the end closes the stream without a reset. The answer is whole whatever comes of it.
            self._read()
        return None


def check_batch(stream: Stream, table: pa.Table, unsent: dict[int, str]) -> None:
    """Raises if any query of a finished batch failed, whether on the server or before it was sent."""
    if failures := stream._failures | unsent:
        raise BatchError(failures, without_queries(table, failures))


def without_queries(table: pa.Table, failures: dict[int, str]) -> pa.Table:
    """A query can fail after some of its rows were sent."""
    return table.filter(pc.invert(pc.is_in(table["_query"], pa.array(list(failures), pa.int64()))))
