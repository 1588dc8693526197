"""Reads the options of a Spark read, which are all text."""

import json
from collections.abc import Callable, Mapping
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
# Spark passes the argument of `load` as `path`.
_KNOWN = (*_CONNECTION, *QUESTION, *SHARED, "dataset", "path", "queries", "partitions", "nanos")
_PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("k", "snapshot", "retries", "partitions", "limit"), int),
    **dict.fromkeys(("lowest", "complete", "durability", "claims", "rival"), _flag),
    "by": _entries,
    "select": _names,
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


def parse(options: Mapping[str, str]) -> Options:
    values = {}
    for name, text in options.items():
        if name not in _KNOWN:
            raise InvalidError(f"there is no option {name!r}; the options are {', '.join(_KNOWN)}")
        try:
            values[name] = _PARSERS.get(name, str)(text)
        except ValueError as error:
            raise InvalidError(f"option {name}: {error}") from None
    connection, question, shared = (
        {name: values[name] for name in names if name in values} for names in (_CONNECTION, QUESTION, SHARED)
    )
    if "url" not in values:
        raise InvalidError("the option url is needed, such as http://127.0.0.1:7070")
    if ("dataset" in values) == ("path" in values):
        raise InvalidError("name the dataset once: in load(), or as the option dataset")
    if "queries" in values and question:
        raise InvalidError(f"with the option queries, each query gives its own {', '.join(question)}")
    return Options(
        connection=connection,
        dataset=values.get("dataset", values.get("path", "")),
        question=question,
        queries=values.get("queries"),
        shared=shared,
        partitions=check.whole("partitions", values.get("partitions"), bits=16),
        nanos_as_long=values.get("nanos") == "long",
    )
