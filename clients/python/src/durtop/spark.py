"""durtop as a Spark data source. It needs PySpark 4, and this package on the driver and on every executor."""

from pyspark.sql import SparkSession

from ._spark_source import DurtopSource as _DurtopSource

__all__ = ["register"]


def register(spark: SparkSession) -> None:
    """Makes `spark.read.format("durtop")` and `frame.write.format("durtop")` work in this session."""
    spark.dataSource.register(_DurtopSource)
