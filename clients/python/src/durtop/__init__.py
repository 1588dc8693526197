"""Exact durable top-k queries: on a frame or on files with `query` and `open`, or on a cluster with `connect`."""

from . import _own_stubs
from ._client import Client, connect
from ._errors import (
    AccessError,
    AlreadyExistsError,
    BatchError,
    DeadlineError,
    Error,
    InvalidError,
    NotFoundError,
    UnavailableError,
)
from ._local import Data, plot, query
from ._local import open as open
from ._parallel import ParallelLoad
from ._plot import Plot
from ._results import Column, Dataset, Header, Loaded, Status, Summary, Worker
from ._stream import Stream
from ._watch import Watch

# `open` is left out, so that `from durtop import *` does not hide the built-in one.
__all__ = [
    "AccessError",
    "AlreadyExistsError",
    "BatchError",
    "Client",
    "Column",
    "Data",
    "Dataset",
    "DeadlineError",
    "Error",
    "Header",
    "InvalidError",
    "Loaded",
    "NotFoundError",
    "ParallelLoad",
    "Plot",
    "Status",
    "Stream",
    "Summary",
    "UnavailableError",
    "Watch",
    "Worker",
    "connect",
    "plot",
    "query",
]

_own_stubs.make_importable()

# A traceback should give the name by which an exception is caught.
for _name in __all__:
    if _name.endswith("Error"):
        globals()[_name].__module__ = __name__
