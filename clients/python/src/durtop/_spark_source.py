"""The Spark data source: plans on one snapshot, and reads each partition as one range of time."""

from collections.abc import Iterator, MutableMapping
from contextlib import closing

import pyarrow as pa
from pyspark.sql import types
from pyspark.sql.datasource import DataSource, DataSourceReader, InputPartition

from . import _requests
from ._client import Client
from ._connection import Connection
from ._errors import InvalidError
from ._spark_options import Options, parse
from ._stream import Stream, check_batch

# Planning needs a header and each query's verdict, so it asks for the first of this many parts: next to no rows.
_SLIVERS = 2**32 - 1


def _types(kind: pa.DataType, options: Options) -> tuple[types.DataType, pa.DataType]:
    """A column's type in Spark, and the Arrow type in which Spark takes it."""
    if pa.types.is_timestamp(kind):
        if kind.unit == "ns" and options.nanos_as_long:
            return types.LongType(), pa.int64()
        return types.TimestampType(), pa.timestamp("us", "UTC")
    if pa.types.is_decimal(kind):
        return types.DecimalType(kind.precision, kind.scale), kind
    if pa.types.is_large_string(kind):
        return types.StringType(), pa.string()
    same = {
        pa.bool_(): types.BooleanType(),
        pa.int64(): types.LongType(),
        pa.float64(): types.DoubleType(),
        pa.date32(): types.DateType(),
    }
    return same[kind], kind


def _convert(column: pa.Array, field: pa.Field) -> pa.Array:
    try:
        return column.cast(field.type, safe=True)
    except pa.ArrowInvalid as error:
        if not pa.types.is_timestamp(field.type):
            raise
        raise InvalidError(
            f'column "{field.name}" has nanoseconds, which a Spark timestamp would lose; '
            'set the option nanos to "long" to read nanoseconds since 1970'
        ) from error


def _start(connection: Connection, options: Options, index: int, count: int) -> tuple[Stream, dict[int, str]]:
    """One part of the answer, and the faults of the queries that were not sent."""
    unsent: dict[int, str] = {}
    if options.queries is None:
        request = _requests.query(options.dataset, options.question | options.shared)
    else:
        request, unsent = _requests.batch(options.dataset, options.queries, options.shared)
    for query in [request] if options.queries is None else request.queries:
        query.partition.index, query.partition.count = index, count
    return Stream(connection, request), unsent


class _Reader(DataSourceReader):
    def __init__(self, options: Options) -> None:
        with closing(Connection(**options.connection)) as connection:
            dataset = Client(connection).describe(options.dataset, snapshot=options.shared.get("snapshot"))
            options.shared["snapshot"] = dataset.snapshot
            stream, unsent = _start(connection, options, 0, _SLIVERS)
            check_batch(stream, stream.read_all(), unsent)
        self._options, self._count = options, options.partitions or max(1, dataset.shards)
        columns = [(field.name, *_types(field.type, options)) for field in stream.schema]
        self.schema = types.StructType([types.StructField(name, kind) for name, kind, _ in columns])
        self._arrow = pa.schema([(name, kind) for name, _, kind in columns])

    def partitions(self) -> list[InputPartition]:
        return [InputPartition(index) for index in range(self._count)]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        with closing(Connection(**self._options.connection)) as connection:
            stream, unsent = _start(connection, self._options, partition.value, self._count)
            for batch in stream:
                columns = [_convert(column, field) for column, field in zip(batch.columns, self._arrow, strict=True)]
                yield pa.RecordBatch.from_arrays(columns, schema=self._arrow)
            check_batch(stream, stream.schema.empty_table(), unsent)


class DurtopSource(DataSource):
    def __init__(self, options: MutableMapping[str, str]) -> None:
        super().__init__(dict(options))
        # Spark makes this object in `load` and pickles it for every later action, so all share the snapshot.
        self._reader = _Reader(parse(options))

    @classmethod
    def name(cls) -> str:
        return "durtop"

    def schema(self) -> types.StructType:
        return self._reader.schema

    def reader(self, schema: types.StructType) -> DataSourceReader:
        if schema != self._reader.schema:
            raise InvalidError("durtop gives its own schema: use the option select, and cast after reading")
        return self._reader
