"""Brings pandas, Polars and Arrow data to one form: a schema and record batches."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from ._arguments import wrong_type
from ._errors import InvalidError


@dataclass(frozen=True)
class Rows:
    schema: pa.Schema
    batches: Iterable[pa.RecordBatch]
    # Whether iterating again gives every batch again.
    repeatable: bool


def is_of(value: object, package: str, kind: str) -> bool:
    # Neither package is imported here: a program that has one of their frames has already done so.
    module = sys.modules.get(package)
    return module is not None and isinstance(value, getattr(module, kind))


def rows_of(frame: Any) -> Rows:
    if is_of(frame, "polars", "LazyFrame") or is_of(frame, "polars", "DataFrame"):
        for name, kind in frame.collect_schema().items():
            # Arrow has no such types, and an object would be sent as its address.
            if str(kind) in ("Object", "Int128", "UInt128"):
                raise InvalidError(f'column "{name}" is of type {kind}, which Arrow lacks; cast it first')
    if is_of(frame, "polars", "LazyFrame"):
        if hasattr(frame, "collect_batches"):
            schema = sys.modules["polars"].DataFrame(schema=frame.collect_schema()).to_arrow().schema
            return Rows(schema, _collect(frame), repeatable=False)
        frame = frame.collect()
    if is_of(frame, "polars", "DataFrame"):
        frame = pa.table(frame)
    elif is_of(frame, "pandas", "DataFrame"):
        frame = _from_pandas(frame)
    elif isinstance(frame, pa.RecordBatch):
        frame = pa.Table.from_batches([frame])
    if isinstance(frame, pa.Table):
        return Rows(frame.schema, frame.to_batches(), repeatable=True)
    expected = "a pandas or Polars frame, an Arrow table or reader, or an Arrow stream of rows"
    if not hasattr(frame, "__arrow_c_stream__"):
        raise wrong_type("frame", expected, frame)
    try:
        reader = frame if isinstance(frame, pa.RecordBatchReader) else pa.RecordBatchReader.from_stream(frame)
    except pa.ArrowInvalid as error:
        raise wrong_type("frame", expected, frame) from error
    # Asked for a second stream, some objects give only what is left of the first.
    return Rows(reader.schema, reader, repeatable=False)


def _collect(lazy: Any) -> Iterable[pa.RecordBatch]:
    for chunk in lazy.collect_batches():
        yield from chunk.to_arrow().to_batches()


def _from_pandas(frame: Any) -> pa.Table:
    columns = [(name, frame.index.get_level_values(level)) for level, name in index_columns(frame).items()]
    columns += [(str(name), values) for name, values in frame.items()]
    return pa.table([pandas_array(name, values) for name, values in columns], names=[name for name, _ in columns])


def index_columns(frame: Any) -> dict[int, str]:
    """The levels of a pandas index that count as columns, with their names."""
    own = {str(name): values for name, values in frame.items()}
    levels: dict[int, str] = {}
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is None:
            if values.inferred_type not in ("datetime64", "datetime", "date", "period"):
                continue
            taken = {*own, *levels.values(), *frame.index.names}
            name = "time" if "time" not in taken else f"level_{level}"
        # `set_index(drop=False)` leaves the same values in both places.
        if str(name) not in own or not values.equals(sys.modules["pandas"].Index(own[str(name)])):
            levels[level] = str(name)
    return levels


def pandas_array(name: str, values: Any) -> pa.Array:
    kind = values.dtype.categories.dtype if is_of(values.dtype, "pandas", "CategoricalDtype") else values.dtype
    if is_of(kind, "pandas", "PeriodDtype"):
        # Arrow would hold only each period's number.
        values = values.astype(kind).array.to_timestamp()
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError) as error:
        raise InvalidError(f'column "{name}" has no one Arrow type ({error}); convert it with astype') from error
