"""Checks arguments, and spells times and spans as the server reads them. None means not given."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from datetime import date, timedelta, tzinfo
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import pyarrow as pa

from ._errors import InvalidError
from ._proto import choices

if TYPE_CHECKING:
    import numpy as np

Time: TypeAlias = "str | int | float | Decimal | date | np.datetime64 | np.number[Any]"
Span: TypeAlias = "str | int | float | Decimal | timedelta | np.timedelta64 | np.number[Any]"
Names: TypeAlias = "str | Iterable[str]"
Ties: TypeAlias = Literal["share", "strict", "first"]
Algorithm: TypeAlias = Literal["auto", "t-base", "t-hop", "s-base", "s-band", "s-hop"]

_NANOS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9}
_NANOS |= {"D": 24 * _NANOS["h"], "W": 7 * 24 * _NANOS["h"]}


def wrong_type(argument: str, expected: str, value: object) -> TypeError:
    return TypeError(f"{argument} must be {expected}, not {type(value).__name__}")


def _is_numpy(value: object, kind: str) -> bool:
    # A program that has not imported numpy has none of its values.
    numpy = sys.modules.get("numpy")
    return numpy is not None and isinstance(value, getattr(numpy, kind))


def _is_number(value: object) -> bool:
    # Python counts a bool as an integer, and numpy a timedelta.
    return isinstance(value, Real | Decimal) and not isinstance(value, bool) and not _is_numpy(value, "timedelta64")


def _present(argument: str, value: Any) -> Any:
    """The value, out of its Arrow scalar if it is in one. A missing one must not be read as no limit."""
    plain = value.as_py() if isinstance(value, pa.Scalar) else value
    if plain is None or str(plain) in ("NaT", "nan", "NaN", "<NA>"):
        raise InvalidError(f"{argument} is a missing value ({value})")
    return plain


def text(argument: str, value: object) -> str:
    if value is not None and not isinstance(value, str):
        raise wrong_type(argument, "text", value)
    return value or ""


def zone(argument: str, value: object) -> str:
    """Text, or a `ZoneInfo` or other zone that knows its name."""
    return str(value).replace("UTC+", "+").replace("UTC-", "-") if isinstance(value, tzinfo) else text(argument, value)


def flag(argument: str, value: object) -> bool:
    if value is not None and not isinstance(value, bool) and not _is_numpy(value, "bool_"):
        raise wrong_type(argument, "True or False", value)
    return bool(value)


def whole(argument: str, value: object, least: int = 1, bits: int = 64) -> int | None:
    if value is None:
        return None
    if not (isinstance(value, Integral) and _is_number(value)):
        raise wrong_type(argument, "a whole number", value)
    if not least <= int(value) < 1 << bits:
        raise InvalidError(f"{argument} must be from {least} to {(1 << bits) - 1}, not {value}")
    return int(value)


def seconds(argument: str, value: Any) -> float | None:
    if value is None:
        return None
    if not (isinstance(value, timedelta) or _is_number(value)):
        raise wrong_type(argument, "seconds or a timedelta", value)
    length = value.total_seconds() if isinstance(value, timedelta) else float(value)
    if not length > 0:
        raise InvalidError(f"{argument} must be above zero, or None for no limit")
    return length


def names(argument: str, value: object) -> list[str]:
    if value is None:
        return []
    if isinstance(value, str):
        return [value]
    if not isinstance(value, Iterable) or isinstance(value, bytes | Mapping):
        raise wrong_type(argument, "text or a list of text", value)
    items = list(value)
    for item in items:
        if not isinstance(item, str):
            raise wrong_type(f"each item of {argument}", "text", item)
    return items


def choice(argument: str, value: object, enum: str) -> int:
    """An enum's number, from its spelling on the command line or its name in the proto files."""
    known, name = choices(enum), text(argument, value).lower().replace("_", "-").removeprefix(f"{enum.lower()}-")
    if name not in (*known, "", "unspecified"):
        raise InvalidError(f"{argument} must be one of {', '.join(known)}, not {value!r}")
    return known.get(name, 0)


def time(argument: str, value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    value = _present(argument, value)
    if isinstance(value, date):
        return value.isoformat()
    if _is_numpy(value, "datetime64"):
        unit, _ = sys.modules["numpy"].datetime_data(value.dtype)
        spelled = {"Y": "D", "M": "D", "W": "D", "h": "s", "m": "s"}.get(unit, unit)
        return str(value.astype(f"datetime64[{spelled}]"))
    if _is_number(value):
        return str(value)
    raise wrong_type(argument, "text, a date, a datetime or a number", value)


def span(argument: str, value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    value = _present(argument, value)
    if hasattr(value, "to_timedelta64"):
        # A pandas Timedelta has nanoseconds, which its base class does not show.
        value = value.to_timedelta64()
    if isinstance(value, timedelta):
        return _fixed(value // timedelta(microseconds=1) * 1000)
    if _is_numpy(value, "timedelta64"):
        unit, step = sys.modules["numpy"].datetime_data(value.dtype)
        count = int(value.astype("int64")) * step
        if unit not in _NANOS:
            raise InvalidError(f"{argument} needs a unit from nanoseconds to weeks; or write text such as '6mo'")
        return _fixed(count * _NANOS[unit])
    if _is_number(value):
        return str(value)
    raise wrong_type(argument, "text such as '90d', a timedelta or a number", value)


def _fixed(nanos: int) -> str:
    """Never in days, which the server counts on the calendar."""
    unit = next(unit for unit in ("h", "s", "ms", "us", "ns") if nanos % _NANOS[unit] == 0)
    return f"{nanos // _NANOS[unit]}{unit}"
