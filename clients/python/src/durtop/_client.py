"""The public calls."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import final

import pyarrow as pa

from . import _arguments as check
from . import _load, _requests
from ._arguments import Algorithm, Names, Span, Ties, Time
from ._connection import Connection, Pem
from ._frames import rows_of
from ._proto import message
from ._results import Dataset, Loaded, Status, Worker, read, read_dataset
from ._stream import Stream, check_batch
from ._watch import Watch


def connect(
    url: str,
    *,
    token: str | None = None,
    tls_ca: Pem | None = None,
    tls_cert: Pem | None = None,
    tls_key: Pem | None = None,
    timeout: float | timedelta | None = None,
    retries: int = 5,
) -> Client:
    """A client of the coordinator at `http://HOST:PORT` or `https://HOST:PORT`. It connects on first use.

    Args:
        url: One URL, or several with commas between them. A retry goes to the next.
        token: The read or write token.
        tls_ca: The authority that signed the server's certificate, as a path or PEM bytes. The default is gRPC's
            public authorities.
        tls_cert: A certificate to show, for mutual TLS.
        tls_key: Its key.
        timeout: The seconds that each call may take, with its retries and all of its rows. The default is no limit.
        retries: How often a call is tried again while the cluster is unavailable or busy. Five take 1.5 seconds.
    """
    return Client(
        Connection(
            url, token=token, tls_ca=tls_ca, tls_cert=tls_cert, tls_key=tls_key, timeout=timeout, retries=retries
        )
    )


@final
class Client:
    """A connection to a coordinator, which threads may share. `connect` makes one."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def close(self) -> None:
        """Closes the connection, and cancels the calls that are under way."""
        self._connection.close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def load(
        self,
        name: str,
        frame: object,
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
    ) -> Loaded:
        """Loads rows, in any order of time, as a dataset. Nothing changes unless all of them arrive.

        Args:
            frame: A pandas or Polars frame, a Polars LazyFrame, an Arrow table, batch or reader, or anything with
                `__arrow_c_stream__`. A pandas index becomes a column if it has a name or holds times, and an unnamed
                one is called `time`.
            time: The time column, or `_row`. The default is the only date or timestamp column.
            tz: The dataset's zone, and that of timestamps without one. The default is UTC.
            shard_rows: The rows in each shard.
            overlap: The span that each shard also holds on both sides.
            index: The columns of a tree to build now, such as `"x1,-x2"`, or a list of such trees.
            append: Adds to the dataset if it exists.
            replace: Replaces the dataset if it exists.
            load_id: An id of your own, so that running the same load again does not repeat it.
            retain: From now on, the dataset keeps only this last span of time, such as `"90d"`, or else `"all"`.
        """
        begin = _requests.load(name, locals())
        return _load.load(self._connection, begin, rows_of(frame))

    def query(
        self,
        name: str,
        *,
        score: str,
        k: int = 1,
        back: Span | None = None,
        ahead: Span | None = None,
        start: Time | None = None,
        end: Time | None = None,
        where: str | None = None,
        by: Names | None = None,
        select: Names | None = None,
        tz: str | None = None,
        lowest: bool = False,
        ties: Ties = "share",
        complete: bool = False,
        durability: bool = False,
        claims: bool = False,
        algorithm: Algorithm = "auto",
        snapshot: int | None = None,
        having: str | None = None,
        min_history: Span | None = None,
        last: Span | None = None,
        rival: bool = False,
        sort: Names | None = None,
        limit: int | None = None,
        per: Span | None = None,
        per_offset: Span | None = None,
    ) -> pa.Table:
        """The records that were among the k best of the window around their own time, in order of time and `_row`.

        Args:
            score: What to rank by, such as `"2*points + assists"`.
            k: The worst rank that is still an answer.
            back: How far the window reaches back, such as `"5y"`, `1000`, `"251rows"` or `"all"`. This or `ahead` is
                needed. A timedelta is a fixed length: one of a day is `"24h"`, not the calendar's `"1d"`.
            ahead: How far the window reaches ahead.
            start: The earliest time of an answer. Earlier records are still rivals.
            end: The latest time of an answer. A date covers that whole day.
            where: A condition that answers and rivals must meet.
            by: Columns or expressions. Each record is ranked only against those with the same values in them.
            select: The source column or columns to return. The default is all of them.
            tz: The zone of calendar spans and of times without one. The default is the dataset's.
            lowest: Ranks the smallest score first.
            ties: With `"strict"`, an equal score beats a record. With `"first"`, only an earlier one does.
            complete: Keeps only the records whose window lies within the data.
            durability: Adds the columns `_since` and `_until`.
            claims: Adds the column `_claim`: one true sentence about each answer.
            algorithm: How the answer is found. Every choice gives the same answer.
            snapshot: The snapshot to read. The default is the latest.
            having: A condition that answers must meet, and rivals need not. It may name `_score`, `_rank` and `_margin`.
            min_history: Keeps only the records whose group has one at least this long before.
            last: In place of `start`: only answers within this span of the dataset's last time.
            rival: Adds the best rival in each window, as `_rival_row`, `_rival_time`, `_rival_score` and `_margin`,
                and as `_rival_NAME` for each column of `select`.
            sort: Result columns to order the answer by, such as `"_margin desc"` or `["team", "_score desc"]`.
            limit: Keeps only the first so many rows.
            per: First turns each series into one record per period, such as `"1mo"`. The score then takes aggregates,
                as in `"sum(rain)"`.
            per_offset: Starts every period this much later on the local clock.
        """
        with self._stream(locals()) as stream:
            return stream.read_all()

    def stream(
        self,
        name: str,
        *,
        score: str,
        k: int = 1,
        back: Span | None = None,
        ahead: Span | None = None,
        start: Time | None = None,
        end: Time | None = None,
        where: str | None = None,
        by: Names | None = None,
        select: Names | None = None,
        tz: str | None = None,
        lowest: bool = False,
        ties: Ties = "share",
        complete: bool = False,
        durability: bool = False,
        claims: bool = False,
        algorithm: Algorithm = "auto",
        snapshot: int | None = None,
        having: str | None = None,
        min_history: Span | None = None,
        last: Span | None = None,
        rival: bool = False,
        sort: Names | None = None,
        limit: int | None = None,
        per: Span | None = None,
        per_offset: Span | None = None,
    ) -> Stream:
        """As `query`, but gives the rows as they arrive. Use it in a `with` block, whose end cancels the query."""
        return self._stream(locals())

    def _stream(self, arguments: Mapping[str, object]) -> Stream:
        fields = {field: arguments[field] for field in _requests.QUESTION | _requests.SHARED}
        return Stream(self._connection, _requests.query(check.text("name", arguments["name"]), fields))

    def watch(
        self,
        name: str,
        *,
        score: str,
        k: int = 1,
        back: Span | None = None,
        start: Time | None = None,
        end: Time | None = None,
        where: str | None = None,
        by: Names | None = None,
        select: Names | None = None,
        tz: str | None = None,
        lowest: bool = False,
        ties: Ties = "share",
        complete: bool = False,
        durability: bool = False,
        claims: bool = False,
        algorithm: Algorithm = "auto",
        having: str | None = None,
        min_history: Span | None = None,
        last: Span | None = None,
        rival: bool = False,
        after_row: int | None = None,
    ) -> Watch:
        """The answers among rows as they are appended. It is listening by the time that it returns.

        Each new row is judged once, on the snapshot that added it. The arguments are those of `query` that look back.
        The client's `timeout` limits only how long the watch may be out of touch.

        Args:
            after_row: Judges the rows after this `_row`, such as an earlier watch's `last_row`. The default is the
                last so far.
        """
        arguments = locals()
        fields = {field: arguments[field] for field in _requests.QUESTION | _requests.SHARED if field in arguments}
        request = message(
            "WatchRequest", query=_requests.query(name, fields), after_row=check.whole("after_row", after_row, least=0)
        )
        return Watch(self._connection, request)

    def batch(
        self,
        name: str,
        queries: Iterable[Mapping[str, object]],
        *,
        select: Names | None = None,
        tz: str | None = None,
        durability: bool = False,
        claims: bool = False,
        snapshot: int | None = None,
        rival: bool = False,
    ) -> pa.Table:
        """Runs many queries on one snapshot. The column `_query` numbers them from 1.

        Each query is a dict of the arguments of `query`, other than those here, which hold for all of them.

        Raises:
            BatchError: Some queries were wrong. The rest have run, and the error holds their rows.
        """
        arguments = locals()
        shared = {field: arguments[field] for field in _requests.SHARED}
        request, unsent = _requests.batch(name, queries, shared)
        with Stream(self._connection, request) as stream:
            table = stream.read_all()
        check_batch(stream, table, unsent)
        return table

    def delete(
        self,
        name: str,
        *,
        start: Time | None = None,
        end: Time | None = None,
        where: str | None = None,
        tz: str | None = None,
    ) -> int:
        """Removes the rows from `start` to `end` that meet `where`, and counts them. One of the three is needed.

        It is never retried, since a second try could remove rows that arrived after the first.
        """
        request = message(
            "DeleteRequest",
            dataset=check.text("name", name),
            start=check.time("start", start),
            end=check.time("end", end),
            where=check.text("where", where),
            tz=check.text("tz", tz),
        )
        return int(self._connection.ask("DatasetService.Delete", request, retry=False).rows)

    def drop(self, name: str) -> None:
        """Removes a dataset. It is never retried."""
        request = message("DropRequest", dataset=check.text("name", name))
        self._connection.ask("DatasetService.Drop", request, retry=False)

    def datasets(self) -> list[Dataset]:
        """Every dataset that can be read, in order of name. Each damaged one gives a RuntimeWarning."""
        reply = self._connection.ask("DatasetService.List", message("ListRequest"), retry=True)
        for damaged in reply.damaged:
            warnings.warn(f"{damaged.name} is damaged: {damaged.fault}", RuntimeWarning, stacklevel=2)
        return [read_dataset(dataset) for dataset in reply.datasets]

    def describe(self, name: str, *, snapshot: int | None = None) -> Dataset:
        """A dataset's columns, times and layout."""
        request = message(
            "DescribeRequest", dataset=check.text("name", name), snapshot=check.whole("snapshot", snapshot)
        )
        return read_dataset(self._connection.ask("DatasetService.Describe", request, retry=True).dataset)

    def status(self) -> Status:
        """The state of each worker."""
        reply = self._connection.ask("DatasetService.Status", message("StatusRequest"), retry=True)
        return read(Status, reply, workers=tuple(read(Worker, worker) for worker in reply.workers))
