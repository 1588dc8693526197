"""The Python client of durtop: exact durable top-k queries on a cluster. Start with `connect`."""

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
from ._results import Column, Dataset, Header, Loaded, Status, Summary, Worker
from ._stream import Stream
from ._watch import Watch

__all__ = [
    "AccessError",
    "AlreadyExistsError",
    "BatchError",
    "Client",
    "Column",
    "Dataset",
    "DeadlineError",
    "Error",
    "Header",
    "InvalidError",
    "Loaded",
    "NotFoundError",
    "Status",
    "Stream",
    "Summary",
    "UnavailableError",
    "Watch",
    "Worker",
    "connect",
]

# A traceback should give the name by which an exception is caught.
for _name in __all__:
    if _name.endswith("Error"):
        globals()[_name].__module__ = __name__
