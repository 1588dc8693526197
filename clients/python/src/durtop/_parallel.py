"""A load in parts, which any processes send through any coordinators."""

from __future__ import annotations

import tempfile
import uuid
from collections.abc import Iterable, Iterator
from typing import IO, final

import grpc

from . import _arguments as check
from . import _requests
from ._arguments import Names, Span
from ._client import Client
from ._connection import Call
from ._frames import rows_of
from ._load import REPLAY_BYTES, load_requests, send
from ._proto import Message, message
from ._results import Loaded, read_dataset


class _Spool:
    """Requests that can be iterated again from the first, however many there are."""

    def __init__(self, requests: Iterator[Message], file: IO[bytes]) -> None:
        self._requests, self._file = requests, file
        self._sizes: list[int] = []

    def __iter__(self) -> Iterator[Message]:
        self._file.seek(0)
        for size in self._sizes:
            yield message("LoadRequest").FromString(self._file.read(size))
        for request in self._requests:
            self._sizes.append(self._file.write(request.SerializeToString()))
            yield request


@final
class ParallelLoad:
    """A load whose parts are sent apart, and made visible by one commit. It can be pickled for other processes.

    The arguments are those of `Client.load`. It serves for one commit.
    """

    def __init__(
        self,
        name: str,
        *,
        time: str | None = None,
        tz: str | None = None,
        shard_rows: int | None = None,
        overlap: Span | None = None,
        index: Names | None = None,
        append: bool = False,
        replace: bool = False,
        load_id: str | None = None,
        retain: Span | None = None,
    ) -> None:
        begin = _requests.load(name, locals())
        begin.upload_id = uuid.uuid4().hex
        # The message classes are made at run time, so pickle could not find them.
        self._encoded: bytes = begin.SerializeToString()

    @property
    def _begin(self) -> Message:
        return message("LoadBegin").FromString(self._encoded)

    def send(self, client: Client, frame: object) -> str:
        """Stores one part, and gives its token. Nothing changes yet. Every part has the same columns and types.

        Rows that can be read only once are also kept in a temporary file, so that they can be sent again.
        """
        rows, call = rows_of(frame), Call(client._connection)
        with tempfile.SpooledTemporaryFile(REPLAY_BYTES) as file:
            spool = None if rows.repeatable else _Spool(load_requests(self._begin, rows), file)
            while True:
                requests = spool or load_requests(self._begin, rows)
                of_part = (message("LoadPartRequest", message=request) for request in requests)
                try:
                    return str(send(call, "DatasetService.LoadPart", of_part).token)
                except grpc.RpcError as failure:
                    error = call.error(failure)
                call.pause_or_raise(error)

    def commit(self, client: Client, tokens: Iterable[str]) -> Loaded:
        """Makes one load of these parts, whose order is that of `_row`, and removes any others. It may be repeated."""
        request = message("CommitLoadRequest", begin=self._begin, tokens=check.names("tokens", tokens))
        done = client._connection.ask("DatasetService.CommitLoad", request, retry=True).loaded
        # Without an id of the caller's, only a retry of this commit can have come first.
        return Loaded(done.rows, done.repeated and bool(self._begin.load_id), read_dataset(done.dataset))

    def abort(self, client: Client) -> bool:
        """Removes the parts. Gives False, and removes none, if a commit has begun."""
        request = message("AbortLoadRequest", dataset=self._begin.dataset, upload_id=self._begin.upload_id)
        return bool(client._connection.ask("DatasetService.AbortLoad", request, retry=True).aborted)
