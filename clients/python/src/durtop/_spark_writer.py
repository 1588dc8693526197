"""Spark writes: each task sends one part of a parallel load, and the driver commits those that Spark has chosen."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import types
from pyspark.sql.datasource import DataSourceArrowWriter, WriterCommitMessage

from ._client import Client
from ._connection import Connection
from ._errors import Error, InvalidError
from ._parallel import ParallelLoad
from ._spark_options import WriteOptions


@dataclass
class _Sent(WriterCommitMessage):
    # None for a partition without rows.
    token: str | None


def _arrow_type(kind: types.DataType) -> pa.DataType:
    """A type that durtop stores as it would the column's rows. PySpark's own converter changes with each release."""
    if isinstance(kind, types.DecimalType):
        return pa.decimal128(kind.precision, kind.scale)
    known = {
        types.IntegralType: pa.int64(),
        types.FloatType: pa.float32(),
        types.DoubleType: pa.float64(),
        types.BooleanType: pa.bool_(),
        types.DateType: pa.date32(),
        types.TimestampType: pa.timestamp("us", "UTC"),
        types.TimestampNTZType: pa.timestamp("us"),
        types.NullType: pa.null(),
    }
    return next((arrow for spark, arrow in known.items() if isinstance(kind, spark)), pa.string())


class Writer(DataSourceArrowWriter):
    def __init__(self, options: WriteOptions, schema: types.StructType, overwrite: bool) -> None:
        if overwrite and options.must_create:
            raise InvalidError('the option create goes with mode("append")')
        append = not overwrite and not options.must_create
        self._connection = options.connection
        self._load = ParallelLoad(options.dataset, append=append, replace=overwrite, **options.load)
        self._no_rows = pa.schema([(field.name, _arrow_type(field.dataType)) for field in schema]).empty_table()

    def _client(self, first: int = 0) -> Client:
        return Client(Connection(**self._connection, first=first, waits_its_turn=True))

    def write(self, iterator: Iterator[pa.RecordBatch]) -> _Sent:
        first = next(iterator, None)
        if first is None:
            return _Sent(None)
        task = TaskContext.get()
        rows = pa.RecordBatchReader.from_batches(first.schema, chain([first], iterator))
        with self._client(task.partitionId() + task.attemptNumber() if task else 0) as client:
            return _Sent(self._load.send(client, rows))

    def commit(self, messages: list[WriterCommitMessage | None]) -> None:
        """Spark gives one message for each partition, in their order, however often its task was run."""
        tokens = []
        for sent in messages:
            if not isinstance(sent, _Sent):
                raise Error("a partition did not report its rows, so nothing was loaded")
            tokens += [sent.token] if sent.token else []
        with self._client() as client:
            self._load.commit(client, tokens or [self._load.send(client, self._no_rows)])

    def abort(self, messages: list[WriterCommitMessage | None]) -> None:
        with self._client() as client:
            self._load.abort(client)
