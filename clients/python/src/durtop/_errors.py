"""Exceptions, told apart by what the caller should do next."""

import pyarrow as pa


class Error(Exception):
    """A call that failed. Raised as itself when no subclass fits, such as for damaged data."""


class InvalidError(Error, ValueError):
    """The request or its rows are wrong, so trying again will not help."""


class NotFoundError(Error, LookupError):
    """There is no such dataset, or the snapshot has expired."""


class AlreadyExistsError(Error):
    """The dataset's name is taken: load with `append` or `replace`."""


class AccessError(Error):
    """The token is missing or wrong, or it cannot write."""


class UnavailableError(Error, ConnectionError):
    """The cluster could not be reached or was busy, also after any retries."""


class DeadlineError(Error, TimeoutError):
    """The client's timeout, or the server's limit on a query, has passed."""


class BatchError(InvalidError):
    """Some queries of a batch were wrong.

    `failures` maps their numbers, counted from 1, to the causes. `table` holds the whole answers of all the others,
    in the form that the call would have returned.
    """

    def __init__(self, failures: dict[int, str], table: pa.Table) -> None:
        super().__init__(failures, table)
        self.failures = dict(sorted(failures.items()))
        self.table = table

    def __str__(self) -> str:
        lines = [f"query {number}: {cause}" for number, cause in self.failures.items()]
        if len(lines) > 10:
            lines[10:] = [f"and {len(lines) - 10} more"]
        return "\n".join(lines)
