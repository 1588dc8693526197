"""Reads the options of a Spark read, which are all text."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from . import _arguments as check
from ._errors import InvalidError
from ._requests import QUESTION, SHARED


def _flag(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError("expected true or false")
    return text.lower() == "true"


def _names(text: str) -> Any:
    return json.loads(text) if text.startswith("[") else [name.strip() for name in text.split(",") if name.strip()]


def _entries(text: str) -> Any:
    # An expression may have commas of its own. The server tells them from those between entries.
    has_expressions = not text.startswith("[") and ("(" in text or "'" in text)
    return [text] if has_expressions else _names(text)


def _queries(text: str) -> Any:
    if text.lstrip().startswith("["):
        return json.loads(text)
    queries = []
    for number, line in enumerate(text.rstrip().split("\n"), 1):
        try:
            queries.append(json.loads(line))
        except json.JSONDecodeError as error:
            raise ValueError(f"line {number} is not JSON: {error.msg}") from None
    return queries


def _nanos(text: str) -> str:
    if text not in ("timestamp", "long"):
        raise ValueError("expected timestamp or long")
    return text


_CONNECTION = ("url", "token", "tls_ca", "tls_cert", "tls_key", "timeout", "retries")
# Spark passes the argument of `load` or `save` as `path`.
_COMMON = (*_CONNECTION, "dataset", "path")
# For a table it adds these, and a copy of each option whose name starts with `option.`.
_OF_TABLES = ("provider", "comment", "external", "location", "owner")
_OF_READS = (*QUESTION, *SHARED, "queries", "partitions", "nanos")
_OF_WRITES = ("time", "tz", "shard_rows", "overlap", "index", "load_id", "retain", "create")
_PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("k", "snapshot", "retries", "partitions", "limit", "shard_rows"), int),
    **dict.fromkeys(("lowest", "complete", "durability", "claims", "rival", "create"), _flag),
    "by": _entries,
    "select": _names,
    "index": lambda text: json.loads(text) if text.startswith("[") else text,
    "timeout": float,
    "queries": _queries,
    "nanos": _nanos,
}


@dataclass(frozen=True, repr=False)
class Options:
    connection: dict[str, Any]
    dataset: str
    # Either one question, or a list of queries.
    question: dict[str, Any]
    queries: list[object] | None
    shared: dict[str, Any]
    partitions: int | None
    nanos_as_long: bool


@dataclass(frozen=True, repr=False)
class WriteOptions:
    connection: dict[str, Any]
    dataset: str
    # Arguments of `ParallelLoad`.
    load: dict[str, Any]
    must_create: bool


def _values(options: Mapping[str, str], own: tuple[str, ...]) -> dict[str, Any]:
    """The options that every use has, and its `own`."""
    values = {}
    for given, text in options.items():
        name = given.removeprefix("option.")
        if name in _OF_TABLES:
            continue
        if name not in (*_COMMON, *own):
            raise InvalidError(f"there is no option {name!r}; the options are {', '.join((*_COMMON, *own))}")
        try:
            values[name] = _PARSERS.get(name, str)(text)
        except ValueError as error:
            raise InvalidError(f"option {name}: {error}") from None
    if "url" not in values:
        raise InvalidError("the option url is needed, such as http://127.0.0.1:7070")
    # Spark gives every table a folder, as a URI. No dataset's name has a colon.
    if "dataset" in values and ":/" in values.get("path", ""):
        del values["path"]
    if ("dataset" in values) == ("path" in values):
        raise InvalidError("name the dataset once: in load() or save(), or as the option dataset")
    return values | {"dataset": values.get("dataset", values.get("path"))}


def _among(values: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: values[name] for name in names if name in values}


def parse_for_write(options: Mapping[str, str]) -> WriteOptions:
    values = _values(options, _OF_WRITES)
    must_create = values.pop("create", False)
    return WriteOptions(_among(values, _CONNECTION), values["dataset"], _among(values, _OF_WRITES), must_create)


def parse(options: Mapping[str, str]) -> Options:
    values = _values(options, _OF_READS)
    connection, question, shared = (_among(values, names) for names in (_CONNECTION, QUESTION, SHARED))
    if "queries" in values and question:
        raise InvalidError(f"with the option queries, each query gives its own {', '.join(question)}")
    return Options(
        connection=connection,
        dataset=values["dataset"],
        question=question,
        queries=values.get("queries"),
        shared=shared,
        partitions=check.whole("partitions", values.get("partitions"), bits=16),
        nanos_as_long=values.get("nanos") == "long",
    )
