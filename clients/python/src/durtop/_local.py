"""Queries on frames and files, in this process. They need the distribution `durtop-engine`."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, final

import pyarrow as pa
import pyarrow.compute as pc

from . import _requests
from ._answers import Restorer
from ._arguments import Names
from ._errors import BatchError, Error, InvalidError
from ._holders import holder_of
from ._keywords import in_keywords
from ._plot import Plot
from ._proto import Message
from ._reading import READING, Question, QuestionAndReading, Reading, reading, refuse_unknown
from ._stream import without_queries

if TYPE_CHECKING:
    from typing_extensions import Unpack

_QUESTION = (*_requests.QUESTION, *_requests.SHARED)


def query(data: object, *, score: str, **keywords: Unpack[QuestionAndReading]) -> Any:
    """The records that were among the k best of the window around their own time.

    For more than one question on the same rows, `open` is faster.

    Args:
        data: A pandas or Polars frame, anything with `__arrow_c_stream__`, or a path or list of paths of files,
            folders or globs.
        score: What to rank by, such as `"2*points + assists"`.
        keywords: Those of `Client.query`, such as `back="5y"` and `by="team"`, and those of `open`.

    Returns:
        A pandas frame for a pandas frame, a Polars frame for a Polars one, or else a pyarrow Table. The source's
        columns keep their types.
    """
    request = _request("query", score, keywords, also=READING)
    return Data(data, keywords, request)._answer(request)


def plot(data: object, *, score: str, **keywords: Unpack[QuestionAndReading]) -> Plot:
    """A picture of the answer that `query` gives for the same arguments."""
    request = _request("plot", score, keywords, also=READING)
    return Data(data, keywords, request)._plot(request)


def open(data: object, *, tz: str | None = None, **keywords: Unpack[Reading]) -> Data:
    """Gets rows ready for many questions, which share the indexes that they build.

    Args:
        data: As for `query`. A later change to a frame or a file is not seen.
        tz: The zone of times without one, and the default of each query. The default is UTC.
        keywords: `time`, the time column or `"_row"`; the default is the only date or timestamp column. And, as the
            command's flags of these names: `time_format`, `time_unit`, `null`, `skip_bad_rows`, `pad_rows`,
            `decimal`, `delimiter`, `encoding`, `header_line`, `no_header`, `sheet` and `input_format`.
    """
    refuse_unknown("open", keywords, (*READING, "tz"))
    return Data(data, {**keywords, "tz": tz}, None)


@final
class Data:
    """Rows in this process, with their indexes. Threads may share it. `open` makes one."""

    def __init__(self, data: object, keywords: Mapping[str, object], only_query: Message | None) -> None:
        module, settings, paths = _engine_module(), reading(keywords), _paths(data)
        self._holder = None if paths is not None else holder_of(data, lasting=only_query is None)
        names = module.usable_names(self._holder.names) if self._holder else []
        rows = _for_engine(self._holder.arrow(_finder_of_names(names, settings, only_query))) if self._holder else paths
        with _translated_errors():
            self._engine = module.Engine(rows, settings, only_query and self._encode(only_query))
        self._restorer = Restorer(self._engine, self._holder, names)
        self._warned: set[str] = set()
        self._lock = threading.Lock()
        if only_query is None:
            self._warn(stacklevel=4)

    def query(self, *, score: str, **keywords: Unpack[Question]) -> Any:
        """As `durtop.query`, without the keywords for reading."""
        return self._answer(_request("query", score, keywords))

    def plot(self, *, score: str, **keywords: Unpack[Question]) -> Plot:
        """A picture of the answer that `query` gives for the same arguments."""
        return self._plot(_request("plot", score, keywords))

    def batch(
        self,
        queries: Iterable[Mapping[str, object]],
        *,
        select: Names | None = None,
        tz: str | None = None,
        durability: bool = False,
        claims: bool = False,
        rival: bool = False,
    ) -> Any:
        """Runs many queries, as `Client.batch` does. The column `_query` numbers them from 1.

        Raises:
            BatchError: Some queries were wrong. The rest have run, and the error holds their rows.
        """
        shared = {"select": select, "tz": tz, "durability": durability, "claims": claims, "rival": rival}
        request, unsent = _requests.batch("", queries, shared)
        with _translated_errors():
            table, causes = self._engine.batch(self._encode(request))
        self._warn(stacklevel=3)
        failures = {number: in_keywords(cause) for number, cause in causes.items()} | unsent
        right = [query for number, query in zip(request.numbers, request.queries, strict=True) if number not in causes]
        answer = self._restorer.restore(
            without_queries(table, failures) if failures else table,
            shows_all=not request.select,
            of_periods=any(query.per.strip() for query in right),
        )
        if failures:
            raise BatchError(failures, answer)
        return answer

    def _answer(self, request: Message) -> Any:
        with _translated_errors():
            table = self._engine.query(self._encode(request))
        self._warn(stacklevel=4)
        return self._restorer.restore(table, shows_all=not request.select, of_periods=bool(request.per.strip()))

    def _plot(self, request: Message) -> Plot:
        with _translated_errors():
            svg, png = self._engine.plot(self._encode(request))
        self._warn(stacklevel=4)
        return Plot(svg, png)

    def _encode(self, request: Message) -> bytes:
        """A frame has its own cells, so the engine is asked for none unless it must sort by them or make them."""
        queries = getattr(request, "queries", [request])
        if self._holder and not request.select and not any(query.sort or query.per for query in queries):
            lean = type(request)(select=["_row"])
            lean.MergeFrom(request)
            request = lean
        return bytes(request.SerializeToString())

    def _warn(self, stacklevel: int) -> None:
        with self._lock:
            new = [warning for warning in self._engine.warnings() if warning not in self._warned]
            self._warned.update(new)
        for warning in new:
            warnings.warn(in_keywords(warning), RuntimeWarning, stacklevel=stacklevel)


def _request(call: str, score: str, keywords: Mapping[str, object], also: Iterable[str] = ()) -> Message:
    refuse_unknown(call, keywords, (*_QUESTION, *also))
    if keywords.get("snapshot") is not None:
        raise InvalidError("snapshot needs a dataset on a cluster")
    return _requests.query("", {"score": score} | {name: keywords[name] for name in _QUESTION if name in keywords})


def _paths(data: object) -> list[str] | None:
    many = data if isinstance(data, list | tuple) else [data]
    if not many or not all(isinstance(path, str | os.PathLike) for path in many):
        return None
    return [os.path.expanduser(path) for path in many if isinstance(path, str | os.PathLike)]


def _for_engine(table: pa.Table) -> pa.Table:
    """The engine would hold a duration as text, which does not sort by its length. It is scored in seconds anyway."""
    for place, field in enumerate(table.schema):
        if pa.types.is_duration(field.type):
            per_second = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[field.type.unit]
            counts = table.column(place).cast(pa.int64()).cast(pa.float64(), safe=False)
            table = table.set_column(place, field.name, pc.divide(counts, per_second))
    return table


def _finder_of_names(names: list[str], settings: Mapping[str, object], query: Message | None) -> Callable[[int], bool]:
    """Says of a column's place whether the query may name it. It errs on the side of yes."""
    if query is None:
        return lambda _: True
    texts = (query.score, query.where, query.having, query.sort, *query.by, *query.select, str(settings["time"]))
    # A quote in a name is doubled.
    all_text = " ".join(texts).casefold().replace('"', "")
    return lambda place: names[place].casefold().replace('"', "") in all_text


def _engine_module() -> Any:
    try:
        import durtop_engine
    except ModuleNotFoundError as missing:
        raise ModuleNotFoundError(
            "queries without a server need the distribution durtop-engine, which is the extra durtop[engine]; "
            "from the repository: pip install ./crates/durtop-python",
            name=missing.name,
        ) from None
    return durtop_engine


@contextmanager
def _translated_errors() -> Iterator[None]:
    try:
        yield
    except _engine_module().Failure as failure:
        is_wrong_call, cause = failure.args
        raise (InvalidError if is_wrong_call else Error)(in_keywords(cause)) from None
