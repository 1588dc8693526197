"""The keywords of `query` and `open`, and the reader's share of them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any, Literal, TypedDict

from . import _arguments as check
from ._arguments import Algorithm, Names, Span, Ties, Time


class Question(TypedDict, total=False):
    """As for `Client.query`."""

    k: int
    back: Span | None
    ahead: Span | None
    start: Time | None
    end: Time | None
    last: Span | None
    where: str | None
    having: str | None
    by: Names | None
    per: Span | None
    per_offset: Span | None
    lowest: bool
    ties: Ties
    complete: bool
    min_history: Span | None
    sort: Names | None
    limit: int | None
    algorithm: Algorithm
    select: Names | None
    tz: str | None
    durability: bool
    rival: bool
    claims: bool


class Reading(TypedDict, total=False):
    """As the command's flags for reading files."""

    time: Names | None
    time_format: str | None
    time_unit: Literal["s", "ms", "us", "ns"] | None
    null: str | float | Iterable[str | float] | None
    skip_bad_rows: bool
    pad_rows: bool
    decimal: str | None
    delimiter: str | None
    encoding: str | None
    header_line: int | None
    no_header: bool
    sheet: str | None
    input_format: str | None


class QuestionAndReading(Question, Reading, total=False):
    pass


def _marks(argument: str, value: Any) -> list[str]:
    is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    marks = list(value) if is_many else [] if value is None else [value]
    return check.names(argument, [str(mark) if isinstance(mark, Real) else mark for mark in marks])


READING: dict[str, Callable[[str, Any], object]] = {
    "time": lambda argument, value: ",".join(check.names(argument, value)),
    "null": _marks,
    "header_line": check.whole,
    **dict.fromkeys(("skip_bad_rows", "pad_rows", "no_header"), check.flag),
    **dict.fromkeys(("time_format", "time_unit", "decimal", "delimiter", "encoding"), check.text),
    **dict.fromkeys(("sheet", "input_format"), check.text),
}


def reading(keywords: Mapping[str, object]) -> dict[str, object]:
    """Every setting of the reader, as the engine takes them."""
    return {name: read(name, keywords.get(name)) for name, read in (READING | {"tz": check.zone}).items()}


def refuse_unknown(call: str, keywords: Iterable[str], known: Collection[str]) -> None:
    for keyword in keywords:
        if keyword in READING and keyword not in known:
            raise TypeError(f"{keyword} says how the rows are read, so give it to durtop.open()")
        if keyword not in known:
            tip = "".join(f"; did you mean {close!r}?" for close in get_close_matches(keyword, known, 1))
            raise TypeError(f"{call}() has no keyword {keyword!r}{tip}")
