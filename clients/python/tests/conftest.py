import os
import sys
import uuid

import pytest
from oracle import games
from servers import DURTOP, ROOT, Node, run

import durtop


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Holds the datasets `games` and `seattle`, which tests must not change."""
    with Node("up", tmp_path_factory.mktemp("store"), "--workers", "2") as node:
        with durtop.connect(node.url) as client:
            client.load("games", games(), shard_rows=200)
        run(DURTOP, "load", ROOT / "examples/seattle-weather.csv", "--dataset", "seattle", "--server", node.url)
        yield node


@pytest.fixture
def client(cluster):
    with durtop.connect(cluster.url, timeout=120) as client:
        yield client


@pytest.fixture
def name():
    return f"d{uuid.uuid4().hex}"


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    import durtop.spark

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("PYTHONPATH", os.path.dirname(durtop.__path__[0]), prepend=os.pathsep)
        settings = {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.shuffle.partitions": "2",
            "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        }
        # Two tasks at once, each of which is tried twice.
        session = SparkSession.builder.master("local[2, 2]").config(map=settings).getOrCreate()
        durtop.spark.register(session)
        yield session
        session.stop()
