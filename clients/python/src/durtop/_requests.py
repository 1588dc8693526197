"""The requests of queries, batches and loads, from keyword arguments."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from . import _arguments as check
from ._errors import InvalidError
from ._proto import Message, message

_Fields = dict[str, Callable[[str, Any], object]]


def _select(argument: str, value: object) -> list[str]:
    # On the wire, no names means every column. `_row` is in every answer, so naming it alone selects none.
    return [] if value is None else check.names(argument, value) or ["_row"]


def _sort(argument: str, value: object) -> str:
    return ", ".join(check.names(argument, value))


# What each query of a batch gives for itself.
QUESTION: _Fields = {
    "score": check.text,
    "k": partial(check.whole, bits=32),
    "back": check.span,
    "ahead": check.span,
    "start": check.time,
    "end": check.time,
    "where": check.text,
    "by": check.names,
    "lowest": check.flag,
    "ties": partial(check.choice, enum="Ties"),
    "complete": check.flag,
    "algorithm": partial(check.choice, enum="Algorithm"),
    "having": check.text,
    "min_history": check.span,
    "last": check.span,
    "per": check.span,
    "per_offset": check.span,
    "sort": _sort,
    "limit": partial(check.whole, least=0, bits=32),
}
# What holds for a whole batch.
SHARED: _Fields = {
    "select": _select,
    "tz": check.zone,
    "durability": check.flag,
    "claims": check.flag,
    "snapshot": check.whole,
    "rival": check.flag,
}


def _checked(arguments: Mapping[str, object], fields: _Fields) -> dict[str, object]:
    return {name: fields[name](name, value) for name, value in arguments.items()}


def query(name: str, arguments: Mapping[str, object]) -> Message:
    fields = _checked(arguments, QUESTION | SHARED)
    return message("QueryRequest", dataset=check.text("name", name), encoding="ENCODING_ARROW", **fields)


def batch(name: str, queries: object, shared: Mapping[str, object]) -> tuple[Message, dict[int, str]]:
    """The request, and by number the faults of the queries that it leaves out."""
    if not isinstance(queries, Iterable) or isinstance(queries, str | bytes | Mapping):
        raise check.wrong_type("queries", "a list of dicts", queries)
    fields = _checked(shared, SHARED)
    request = message("BatchRequest", dataset=check.text("name", name), encoding="ENCODING_ARROW", **fields)
    failures = {}
    for number, question in enumerate(queries, 1):
        try:
            request.queries.append(_question(question))
        except (TypeError, ValueError) as error:
            failures[number] = str(error)
        else:
            request.numbers.append(number)
    return request, failures


def _question(question: object) -> Message:
    if not isinstance(question, Mapping):
        raise check.wrong_type("a query", "a dict", question)
    # Protobuf's JSON form, in which files of queries are written, has a second spelling of some names.
    spellings = {"minHistory": "min_history", "perOffset": "per_offset"}
    question = {spellings.get(key) or key: value for key, value in question.items()}
    for key in question:
        if key in SHARED:
            raise InvalidError(f"{key} holds for the whole batch, so one query cannot set it")
        if key not in QUESTION:
            raise InvalidError(f"a query has no field {key!r}; it takes {', '.join(QUESTION)}")
    return message("QueryRequest", **_checked(question, QUESTION))


def load(name: str, arguments: Mapping[str, object]) -> Message:
    """The first message of a load, from the arguments of `Client.load`."""
    append, replace = check.flag("append", arguments.get("append")), check.flag("replace", arguments.get("replace"))
    if append and replace:
        raise InvalidError("a load can append or replace, but not both")
    return message(
        "LoadBegin",
        dataset=check.text("name", name),
        mode="LOAD_MODE_APPEND" if append else "LOAD_MODE_REPLACE" if replace else None,
        time=check.text("time", arguments.get("time")),
        tz=check.zone("tz", arguments.get("tz")),
        shard_rows=check.whole("shard_rows", arguments.get("shard_rows")),
        overlap=check.span("overlap", arguments.get("overlap")),
        indexes=check.names("index", arguments.get("index")),
        load_id=check.text("load_id", arguments.get("load_id")),
        retain=check.span("retain", arguments.get("retain")),
    )
