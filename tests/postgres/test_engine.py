"""Both algorithms against `durtop query`. The binary is $DURTOP, or the repository's release build."""

import csv
import os
import subprocess
from datetime import UTC, date, datetime, timedelta

import pytest
from pgtools import ALGORITHMS, ROOT, calls, load, seeded, seeded_queries, to_csv

DURTOP = os.environ.get("DURTOP", ROOT / "target/release/durtop")


def engine(file, weights, k, back, start=None, end=None, flags=()):
    command = [DURTOP, "query", file, "--time", "t", "--score", f"{weights[0]}*a + {weights[1]}*b", "-k", str(k)]
    command += ["--back", str(back), "--format", "csv", *flags]
    command += [f"--{name}={value}" for name, value in [("start", start), ("end", end)] if value is not None]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    rows = csv.DictReader(done.stdout.splitlines())
    return [(int(row["_row"]), float(row["_score"]), int(row["_rank"])) for row in rows]


def load_both(db, folder, records, time_type="bigint"):
    load(db, records, time_type)
    file = folder / "records.csv"
    file.write_text("id,t,a,b\n" + to_csv(records))
    return file


@pytest.mark.parametrize("shape", ["independent", "ties", "rounding", "extremes"])
def test_integer_time(db, tmp_path, shape):
    records = seeded(shape, 1500)
    file = load_both(db, tmp_path, records)
    queries = seeded_queries(shape, records)
    expected = [engine(file, *query) for query in queries]
    assert any(expected)
    for algorithm in ALGORITHMS:
        assert db.answers(calls(algorithm, queries)) == expected


@pytest.mark.parametrize(
    ("time_type", "origin", "step", "span"),
    [
        ("date", date(2000, 1, 1), timedelta(days=1), "30 days"),
        ("timestamp", datetime(2021, 3, 10), timedelta(minutes=30), "36 hours"),
        ("timestamptz", datetime(2021, 3, 10, tzinfo=UTC), timedelta(minutes=30), "2 days"),
    ],
)
def test_dates_and_timestamps(db, tmp_path, time_type, origin, step, span):
    records = [((origin + t * step).isoformat(), a, b) for t, a, b in seeded("ties", 500)]
    file = load_both(db, tmp_path, records, time_type)
    start, end = origin.isoformat(), (origin + 400 * step).isoformat()
    expected = engine(file, (2, 0.5), 3, span, start, end)
    assert expected
    for algorithm in ALGORITHMS:
        assert db.answers(calls(algorithm, [((2, 0.5), 3, f"interval '{span}'", start, end)])) == [expected]


def test_a_table_pipes_into_a_cluster(db, tmp_path):
    origin = datetime(2021, 3, 10, tzinfo=UTC)
    records = [((origin + timedelta(minutes=t)).isoformat(), a, b) for t, a, b in seeded("ties", 500)]
    file = load_both(db, tmp_path, records, "timestamptz")
    table = db.run("copy (select * from records order by id) to stdout with (format csv, header)")
    up = [DURTOP, "up", "--workers", "1", "--store", tmp_path / "store", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(up, stdout=subprocess.PIPE, text=True) as cluster:
        try:
            server = f"--server=http://{cluster.stdout.readline().split()[1]}"
            subprocess.run([DURTOP, "load", "-", "--dataset", "d", server], input=table, text=True, check=True)
            assert engine("d", (2, 0.5), 3, "1h", flags=[server]) == engine(file, (2, 0.5), 3, "1h") != []
        finally:
            cluster.terminate()
