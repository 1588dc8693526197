"""The Spark data source: plans on one snapshot, and reads each partition as one range of time."""

import json
from collections.abc import Iterator, MutableMapping
from contextlib import closing

import pyarrow as pa
from pyspark.sql import types
from pyspark.sql.datasource import DataSource, DataSourceReader, InputPartition

from . import _requests
from ._client import Client
from ._connection import Connection
from ._errors import InvalidError
from ._proto import Message
from ._spark_options import Options, parse, parse_for_write
from ._spark_writer import Writer
from ._stream import Stream, check_batch

# Planning needs a header and each query's verdict, so it asks for the first of this many parts: next to no rows.
_SLIVERS = 2**32 - 1
_TABLE_OPTIONS = "durtop.options"
# Metadata follows a column into whatever is written from it, so these are never put there.
_SECRETS = ("token", "tls_key")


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


def _request(options: Options) -> tuple[Message, list[Message], dict[int, str]]:
    """The request, the queries in it, and the faults of those that it leaves out."""
    if options.queries is None:
        request = _requests.query(options.dataset, options.question | options.shared)
        return request, [request], {}
    request, unsent = _requests.batch(options.dataset, options.queries, options.shared)
    return request, list(request.queries), unsent


def _count_partitions(options: Options, shards: int) -> int:
    _, queries, _ = _request(options)
    if not any(query.sort.strip() or query.HasField("limit") for query in queries):
        return options.partitions or max(1, shards)
    if options.partitions not in (None, 1):
        raise InvalidError("sort and limit apply to the whole answer, so it is read in one partition")
    return 1


def _start(connection: Connection, options: Options, index: int, count: int) -> tuple[Stream, dict[int, str]]:
    """One part of the answer, and the faults of the queries that were not sent."""
    request, queries, unsent = _request(options)
    for query in queries:
        query.partition.index, query.partition.count = index, count
    return Stream(connection, request), unsent


def _plan(connection: Connection, options: Options) -> pa.Schema:
    """The answer's columns. It fails if any query is wrong, and asks for next to no rows."""
    request, queries, unsent = _request(options)
    for query in queries:
        if query.sort.strip() or query.HasField("limit"):
            query.limit = 0
        else:
            query.partition.index, query.partition.count = 0, _SLIVERS
    stream = Stream(connection, request)
    check_batch(stream, stream.read_all(), unsent)
    return stream.schema


class _Reader(DataSourceReader):
    def __init__(self, options: Options) -> None:
        with closing(Connection(**options.connection, waits_its_turn=True)) as connection:
            dataset = Client(connection).describe(options.dataset, snapshot=options.shared.get("snapshot"))
            options.shared["snapshot"] = dataset.snapshot
            schema = _plan(connection, options)
        self._options = options
        self._count = _count_partitions(options, dataset.shards)
        columns = [(field.name, *_types(field.type, options)) for field in schema]
        self.schema = types.StructType([types.StructField(name, kind) for name, kind, _ in columns])
        self._arrow = pa.schema([(name, kind) for name, _, kind in columns])

    def partitions(self) -> list[InputPartition]:
        return [InputPartition(index) for index in range(self._count)]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        connection = Connection(**self._options.connection, first=partition.value, waits_its_turn=True)
        with closing(connection):
            stream, unsent = _start(connection, self._options, partition.value, self._count)
            for batch in stream:
                columns = [_convert(column, field) for column, field in zip(batch.columns, self._arrow, strict=True)]
                yield pa.RecordBatch.from_arrays(columns, schema=self._arrow)
            check_batch(stream, stream.schema.empty_table(), unsent)


def _columns(schema: types.StructType) -> list[tuple[str, types.DataType]]:
    return [(field.name, field.dataType) for field in schema]


class DurtopSource(DataSource):
    def __init__(self, options: MutableMapping[str, str]) -> None:
        super().__init__(dict(options))
        self._planned: _Reader | None = None

    @property
    def _reader(self) -> _Reader:
        # Spark asks for the schema in `load`, and then pickles this object for every later action, so all share the
        # snapshot.
        if self._planned is None:
            self._planned = _Reader(parse(self.options))
        return self._planned

    @classmethod
    def name(cls) -> str:
        return "durtop"

    def schema(self) -> types.StructType:
        schema = self._reader.schema
        if "provider" not in self.options:
            return schema
        # Spark gives a table's options only as it creates the table, but it does keep the schema's metadata.
        kept = {name: text for name, text in self.options.items() if name.removeprefix("option.") not in _SECRETS}
        row = types.StructField("_row", types.LongType(), metadata={_TABLE_OPTIONS: json.dumps(kept)})
        return types.StructType([row if field.name == "_row" else field for field in schema])

    def reader(self, schema: types.StructType) -> DataSourceReader:
        for field in schema:
            if _TABLE_OPTIONS in field.metadata and "url" not in self.options:
                self.options = json.loads(field.metadata[_TABLE_OPTIONS]) | dict(self.options)
        if _columns(schema) != _columns(self._reader.schema):
            raise InvalidError("durtop gives its own schema: use the option select, and cast after reading")
        return self._reader

    def writer(self, schema: types.StructType, overwrite: bool) -> Writer:
        return Writer(parse_for_write(self.options), schema, overwrite)
