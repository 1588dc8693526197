"""Gives the engine's answer the types of its source."""

from __future__ import annotations

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ._holders import Holder, Shown

_TIMES = ("_since", "_until", "_rival_time")
_OF_EVERY_RIVAL = ("_rival_row", "_rival_time", "_rival_score")
_NUMBERS = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)


def _like(cells: pa.ChunkedArray, source: pa.DataType | None, zone: str) -> pa.ChunkedArray:
    """The cells in their source's type, if that is of the same family and holds them."""
    own = cells.type
    if source is None or source == own:
        return cells
    try:
        if pa.types.is_timestamp(own) and pa.types.is_timestamp(source):
            if source.tz is None and zone != "UTC":
                cells = pc.local_timestamp(cells.cast(pa.timestamp(own.unit, zone)))
            return cells.cast(source)
        if any(is_a(own) for is_a in _NUMBERS) and any(is_a(source) for is_a in _NUMBERS):
            # Arrow's own cast from a decimal may miss the nearest float.
            from_decimal = pa.types.is_decimal(own) and pa.types.is_floating(source)
            return (cells.cast(pa.string()) if from_decimal else cells).cast(source)
        is_text = pa.types.is_string(source) or pa.types.is_string_view(source)
        if (pa.types.is_date(own) and pa.types.is_date(source)) or (pa.types.is_large_string(own) and is_text):
            return cells.cast(source)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        pass
    return cells


class Restorer:
    """For the answers of one engine. `names` are those by which it knows the columns of the holder, if there is one."""

    def __init__(self, engine: Any, holder: Holder | None, names: list[str]) -> None:
        self._time, self._zone = engine.time, engine.zone
        self._types = {field.name: field.type for field in engine.source_types}
        self._holder = holder
        self._places = {name: place for place, name in enumerate(names)}

    def _typed(self, name: str, cells: pa.ChunkedArray, *, is_added: bool) -> pa.ChunkedArray:
        source = name
        if is_added:
            is_copy = name.startswith("_rival_") and name not in _OF_EVERY_RIVAL
            source = self._time if name in _TIMES else name.removeprefix("_rival_") if is_copy else ""
        return _like(cells, self._types.get(source), self._zone)

    def restore(self, table: pa.Table, *, shows_all: bool, of_periods: bool) -> Any:
        """With `shows_all`, the answer gets every column of the frame, whichever the table has."""
        first_added = table.column_names.index("_row")
        own, added = table.column_names[:first_added], table.column_names[first_added:]
        if self._holder is None:
            cells = [self._typed(name, table[name], is_added=name in added) for name in table.column_names]
            return pa.table(cells, names=table.column_names)

        columns = []
        for name in self._places if shows_all and not of_periods else own:
            place = self._places.get(name)
            if place is None or (of_periods and name in (self._time, "_count")):
                cells = self._typed(name, table[name], is_added=False)
                columns.append(Shown(name if place is None else None, place, cells))
            else:
                columns.append(Shown(self._new_name(name, place, added), place))
        for name in added:
            is_copy = name.startswith("_rival_") and name not in _OF_EVERY_RIVAL and not of_periods
            place = self._places.get(name.removeprefix("_rival_")) if is_copy else None
            if place is None:
                cells = self._typed(name, table[name], is_added=True)
            else:
                cells = self._holder.cells_at(place, pc.subtract(table["_rival_row"], 1).combine_chunks())
            columns.append(Shown(name, cells=cells))
        rows = pc.subtract(table["_row"], 1).combine_chunks()
        return self._holder.answer(rows, columns, of_periods=of_periods)

    def _new_name(self, name: str, place: int, added: list[str]) -> str | None:
        """A source column is renamed only if the answer adds one of its name."""
        if self._holder is None or self._holder.names[place] not in added:
            return None
        new = name if name not in added else f"{name}_1"
        while new != name and (new in added or new in self._places):
            new += "_"
        return new
