"""One cluster and one dataset for all the tests, each of which leaves three healthy workers behind."""

import uuid

import pytest
import traffic
from base_images import base_images
from commands import DURTOP, run
from compose_cluster import Cluster


@pytest.fixture(scope="session")
def records(tmp_path_factory):
    assert DURTOP.is_file(), "build durtop with `cargo build --release -p durtop`, or set DURTOP"
    path = tmp_path_factory.mktemp("data") / "records.parquet"
    run(DURTOP, "gen", "ind", "--rows", str(traffic.ROWS), "--groups", "5", "--seed", "7", "--output", path)
    return path


@pytest.fixture(scope="session")
def answers(records):
    answers = {query: traffic.on_file(records, query) for query in [*traffic.QUERIES, traffic.LONG_QUERY]}
    assert all(answer.count(b"\n") > 10 for answer in answers.values())
    return answers


@pytest.fixture(scope="session")
def loaded_cluster(records, tmp_path_factory):
    cluster = Cluster(f"durtop-test-{uuid.uuid4().hex[:8]}")
    with base_images(cluster.project, tmp_path_factory.mktemp("images")) as build_arguments:
        try:
            cluster.compose("build", "--force-rm", *build_arguments)
            cluster.compose("up", "--detach", "--no-build")
            cluster.wait_for_workers(3)
            layout = ["--shard-rows", str(traffic.SHARD_ROWS), "--overlap", str(traffic.OVERLAP)]
            cluster.durtop("load", records, "--dataset", traffic.DATASET, "--time", "t", *layout)
            yield cluster
        finally:
            cluster.compose("down", "--volumes")


@pytest.fixture
def cluster(loaded_cluster):
    loaded_cluster.wait_for_workers(3)
    yield loaded_cluster
    # pytest shows this only for a test that failed.
    print(loaded_cluster.compose("logs", "--no-color", "--tail", "40"))
