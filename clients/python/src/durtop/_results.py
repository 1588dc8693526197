"""What calls return, other than rows. Fields are named as in the proto files."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

from ._proto import Message, choices

_T = TypeVar("_T")
_COLUMN_TYPES = {number: name for name, number in choices("ColumnType").items()}


@dataclass(frozen=True)
class Header:
    """What is known of an answer before its rows. `time` names the time column, and `query_id` the call in logs."""

    snapshot: int
    query_id: str
    time: str
    tz: str


@dataclass(frozen=True)
class Summary:
    """What a query cost, as `durtop query --stats` reports it."""

    rows: int
    algorithm: str
    engine_ms: float
    rows_scored: int
    top_k_calls: int
    shards: int
    boundary_rows: int


@dataclass(frozen=True)
class Column:
    """A source column. Its `type` is boolean, integer, float, decimal, text, date or timestamp."""

    name: str
    type: str
    missing: int
    numeric_text: bool
    note: str


@dataclass(frozen=True)
class Dataset:
    """A dataset as of one snapshot. Its first and last time are text, which is empty if there are no rows."""

    name: str
    snapshot: int
    rows: int
    columns: tuple[Column, ...]
    time: str
    tz: str
    first_time: str
    last_time: str
    shards: int
    segments: int
    bytes: int
    shard_rows: int
    overlap: str
    indexes: tuple[str, ...]
    retain: str = ""


@dataclass(frozen=True)
class Loaded:
    """A durable load. It is `repeated` if an earlier call had done it under the same `load_id`."""

    rows: int
    repeated: bool
    dataset: Dataset


@dataclass(frozen=True)
class Worker:
    """One worker. `fault` says why it is not healthy."""

    address: str
    healthy: bool
    fault: str
    shards: int
    rows: int
    memory_bytes: int
    memory_budget: int
    running_calls: int


@dataclass(frozen=True)
class Status:
    """The cluster as one coordinator sees it."""

    version: str
    running_queries: int
    workers: tuple[Worker, ...]


def read(kind: type[_T], message: Message, **converted: object) -> _T:
    """A result from the message's fields of the same names, but for those that are given."""
    shape: Any = kind
    return kind(**{field.name: getattr(message, field.name) for field in fields(shape)} | converted)


def read_dataset(message: Message) -> Dataset:
    columns = tuple(read(Column, column, type=_COLUMN_TYPES.get(column.type, "unknown")) for column in message.columns)
    return read(Dataset, message, columns=columns, indexes=tuple(message.indexes))
