"""The frames that the engine reads. Each gives its rows as Arrow, and an answer back as a frame of its own kind.

An answer's source cells are taken from the frame itself, by `_row`, so that every type comes back as it went in.
"""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ._errors import InvalidError
from ._frames import index_columns, is_of, pandas_array, rows_of


@dataclass(frozen=True)
class Shown:
    """One column of an answer."""

    # None to keep the frame's own label.
    name: str | None
    # Its place among the frame's columns, if it is one of them.
    place: int | None = None
    # Its cells, from the engine or from `cells_at`, unless they are the frame's in the answers' rows.
    cells: Any = None


class Holder(ABC):
    names: list[str]

    @abstractmethod
    def arrow(self, is_named: Callable[[int], bool]) -> pa.Table:
        """The rows. A column that is costly to convert may be left empty, unless the question names it."""

    @abstractmethod
    def cells_at(self, place: int, rows: pa.Array) -> Any:
        """One column's cells in some rows, of which some may be missing, in the form that `answer` takes."""

    @abstractmethod
    def answer(self, rows: pa.Array, columns: list[Shown], *, of_periods: bool) -> Any:
        """A frame of these columns. `rows` are places in the frame, counted from 0."""


def holder_of(frame: Any, *, lasting: bool) -> Holder:
    if is_of(frame, "polars", "LazyFrame"):
        frame = frame.collect()
    if is_of(frame, "polars", "DataFrame"):
        return _Polars(frame)
    if is_of(frame, "pandas", "DataFrame"):
        return _Pandas(frame, lasting=lasting)
    rows = rows_of(frame)
    return _Arrow(pa.Table.from_batches(rows.batches, rows.schema))


class _Arrow(Holder):
    def __init__(self, table: pa.Table) -> None:
        self._table, self.names = table, table.column_names

    def arrow(self, is_named: Callable[[int], bool]) -> pa.Table:
        return self._table

    def cells_at(self, place: int, rows: pa.Array) -> pa.ChunkedArray:
        taken = _take(self._table.select([place]), rows.fill_null(0))
        places = pc.if_else(rows.is_valid(), pa.array(range(len(rows)), pa.int64()), None)
        return _take_from_one(taken, places).column(0)

    def answer(self, rows: pa.Array, columns: list[Shown], *, of_periods: bool) -> pa.Table:
        places = [column.place for column in columns if column.cells is None]
        taken = iter(_take(self._table.select(places), rows).columns if places else [])
        cells = [next(taken) if column.cells is None else column.cells for column in columns]
        return pa.table(cells, names=[column.name or self.names[column.place or 0] for column in columns])


def _take(table: pa.Table, rows: pa.Array) -> pa.Table:
    """Arrow's own `take` joins the chunks first, which costs as much for one row as for all."""
    order = pc.sort_indices(rows)
    rising, pieces, start, done = rows.take(order), [], 0, 0
    for batch in table.to_batches():
        end = bisect_left(rising, start + batch.num_rows, lo=done, key=lambda row: row.as_py())
        if end > done:
            pieces.append(_take_from_one(pa.table(batch), pc.subtract(rising[done:end], start)))
        start, done = start + batch.num_rows, end
    taken = pa.concat_tables(pieces) if pieces else table.slice(0, 0)
    return taken if rising.equals(rows) else _take_from_one(taken, pc.sort_indices(order))


def _take_from_one(table: pa.Table, rows: pa.Array) -> pa.Table:
    columns = []
    for field, column in zip(table.schema, table.columns, strict=True):
        try:
            columns.append(column.take(rows))
        except pa.ArrowNotImplementedError:
            # Arrow cannot take from views or runs, but it can join single rows of any type.
            columns.append(_join_rows(column, rows, field.type))
    return pa.table(columns, schema=table.schema)


def _join_rows(column: pa.ChunkedArray, rows: pa.Array, kind: pa.DataType) -> pa.ChunkedArray:
    single_rows = [pa.nulls(1, kind) if row is None else column.slice(row, 1).chunk(0) for row in rows.to_pylist()]
    return pa.chunked_array([pa.concat_arrays(single_rows)] if single_rows else [], kind)


_NOT_IN_ARROW = ("Object", "Int128", "UInt128")


def _coded(column: Any) -> pa.ChunkedArray:
    """Categories as a dictionary, on Polars' own codes. Its own export numbers them anew, which takes far longer."""
    categories: Any = getattr(column.dtype, "categories", None)
    texts = categories.to_series() if hasattr(categories, "to_series") else categories
    # Columns may share their categories, and each chunk would bring them all.
    if texts is None or texts.null_count() or len(texts) * column.n_chunks() > len(column):
        return pa.chunked_array(column)
    dictionary = pa.chunked_array(texts).cast(pa.large_string()).combine_chunks()
    codes = pa.chunked_array(column.to_physical())
    chunks = [pa.DictionaryArray.from_arrays(chunk, dictionary, safe=False) for chunk in codes.chunks]
    return pa.chunked_array(chunks, pa.dictionary(codes.type, dictionary.type))


class _Polars(Holder):
    def __init__(self, frame: Any) -> None:
        self._frame, self.names = frame.clone(), frame.columns

    def arrow(self, is_named: Callable[[int], bool]) -> pa.Table:
        cells = []
        for place, column in enumerate(self._frame.iter_columns()):
            kind = column.dtype.base_type().__name__
            if kind not in (*_NOT_IN_ARROW, "Categorical", "Enum"):
                cells.append(pa.chunked_array(column))
            elif not is_named(place):
                cells.append(pa.nulls(len(column)))
            elif kind in _NOT_IN_ARROW:
                cells.append(pa.array(_as_text(column), pa.large_string()))
            else:
                cells.append(_coded(column))
        return pa.table(cells, names=self.names)

    def cells_at(self, place: int, rows: pa.Array) -> Any:
        return self._frame.to_series(place).gather(sys.modules["polars"].Series(rows))

    def answer(self, rows: pa.Array, columns: list[Shown], *, of_periods: bool) -> Any:
        polars = sys.modules["polars"]
        own = self._frame.get_columns()
        wanted = polars.DataFrame([own[column.place] for column in columns if column.cells is None])
        taken = iter(wanted[polars.Series(rows)].get_columns() if wanted.width else [])
        cells = [next(taken) if column.cells is None else polars.Series(column.cells) for column in columns]
        return polars.DataFrame(
            [
                own.alias(column.name or self.names[column.place or 0])
                for own, column in zip(cells, columns, strict=True)
            ]
        )


def _as_text(values: Any) -> list[str | None]:
    return [None if value is None else str(value) for value in values]


class _Pandas(Holder):
    """The levels of its index that count as columns come first. An answer keeps them in its index."""

    def __init__(self, frame: Any, *, lasting: bool) -> None:
        # Before pandas 3, a later change to the frame would show in a shallow copy, and make the indexes wrong.
        copies_on_write = int(sys.modules["pandas"].__version__.split(".")[0]) >= 3
        self._frame = frame.copy(deep=lasting and not copies_on_write)
        levels = index_columns(frame)
        self._levels = list(levels)
        self.names = [*levels.values(), *map(str, frame.columns)]

    def _values(self, place: int) -> Any:
        if place < len(self._levels):
            return self._frame.index.get_level_values(self._levels[place])
        return self._frame.iloc[:, place - len(self._levels)]

    def _label(self, place: int) -> Any:
        if place < len(self._levels):
            return self._frame.index.names[self._levels[place]]
        return self._frame.columns[place - len(self._levels)]

    def arrow(self, is_named: Callable[[int], bool]) -> pa.Table:
        columns = [self._values(place) for place in range(len(self.names))]
        has_typed_time = any(values.dtype.kind == "M" for values in columns)

        def convert(place: int, values: Any) -> pa.Array:
            if str(values.dtype) == "object" and has_typed_time and not is_named(place):
                return pa.nulls(len(values))
            if is_of(values.dtype, "pandas", "SparseDtype"):
                values = values.sparse.to_dense()
            try:
                return pandas_array(self.names[place], values)
            except InvalidError:
                # As text, a cell that is no number is reported by its row, and only if it is needed.
                return pa.array(_as_text(values.astype(object).where(values.notna(), None)), pa.large_string())

        return pa.table([convert(place, values) for place, values in enumerate(columns)], names=self.names)

    def cells_at(self, place: int, rows: pa.Array) -> Any:
        values = self._values(place)
        # NumPy's integers and booleans have no missing value, and would become floats or objects.
        if not hasattr(values.dtype, "na_value") and values.dtype.kind in "iub":
            values = sys.modules["pandas"].Series(values).convert_dtypes()
        taken = values.array.take(rows.fill_null(-1).to_numpy(), allow_fill=True)
        return sys.modules["pandas"].Series(taken, dtype=values.dtype)

    def answer(self, rows: pa.Array, columns: list[Shown], *, of_periods: bool) -> Any:
        pandas, places = sys.modules["pandas"], rows.to_numpy()
        labels, cells, by_level = [], [], {}
        for column in columns:
            label = column.name or self._label(column.place or 0)
            if column.cells is None:
                values = self._values(column.place or 0)
                own = pandas.Series(values.array.take(places), dtype=values.dtype, copy=False)
            elif isinstance(column.cells, pandas.Series):
                own = column.cells
            else:
                own = _to_pandas(column.cells, may_be_missing=str(label).startswith(("_rival", "_since", "_until")))
            if column.place is not None and column.place < len(self._levels):
                by_level[column.place] = pandas.Index(own, name=label)
            else:
                labels.append(label)
                cells.append(own)
        answer = pandas.DataFrame(dict(enumerate(cells)), copy=False)
        answer.columns = labels
        # A period is many rows, so it has only those levels that they share.
        if not of_periods:
            answer.index = self._frame.index.take(places)
        elif levels := [by_level[place] for place in sorted(by_level)]:
            answer.index = levels[0] if len(levels) == 1 else pandas.MultiIndex.from_arrays(levels)
        return answer


def _to_pandas(cells: pa.ChunkedArray, *, may_be_missing: bool) -> Any:
    # With a missing cell, integers would become floats, and round.
    if may_be_missing and pa.types.is_integer(cells.type):
        whole = cells.cast(pa.int64()) if cells.type != pa.uint64() else cells
        nullable = sys.modules["pandas"].UInt64Dtype if whole.type == pa.uint64() else sys.modules["pandas"].Int64Dtype
        return whole.to_pandas(types_mapper=lambda _: nullable())
    return cells.to_pandas(date_as_object=False)
