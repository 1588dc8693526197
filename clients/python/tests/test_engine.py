"""Queries without a server. They need durtop-engine, which `.ci/run` builds as a wheel."""

import os
import subprocess
import sys
import threading
from datetime import date, datetime
from decimal import Decimal
from random import Random
from zoneinfo import ZoneInfo

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from oracle import CASES, MARGINS, WEEKLY_RISES, biggest_margins, expected, games, triples, weekly_rises
from servers import ROOT

import durtop
from durtop._keywords import in_keywords

pytestmark = pytest.mark.filterwarnings("error")
WEATHER = ROOT / "examples/seattle-weather.csv"
GAMES = pa.Table.from_pandas(games())
FORMS = {
    "arrow": lambda table: table,
    "chunks": lambda table: pa.Table.from_batches(table.to_batches(37)),
    "reader": lambda table: table.to_reader(),
    "pandas": lambda table: table.to_pandas(),
    "polars": pl.from_arrow,
    "categorical": lambda table: pl.from_arrow(table).with_columns(pl.col(pl.String).cast(pl.Categorical)),
    "lazy": lambda table: pl.from_arrow(table).lazy(),
}


def as_table(answer):
    return pa.Table.from_pandas(answer) if isinstance(answer, pd.DataFrame) else pa.table(answer)


def both_ways(make, reading=(), **question):
    yield durtop.query(make(), **dict(reading), **question)
    yield durtop.open(make(), **dict(reading)).query(**question)


@pytest.mark.parametrize("form", FORMS)
def test_rows_equal_duckdb(form):
    def make():
        return FORMS[form](GAMES)

    for case in CASES:
        for answer in both_ways(make, **case):
            table = as_table(answer)
            assert triples(table) == expected(**case)
            assert table["team"].to_pylist() == [GAMES["team"][row - 1].as_py() for row in table["_row"].to_pylist()]
    for answer in both_ways(make, **MARGINS, rival=True):
        assert as_table(answer).select(["_row", "_margin"]).to_pylist() == biggest_margins()
    for answer in both_ways(make, **WEEKLY_RISES):
        assert triples(as_table(answer)) == weekly_rises()


@pytest.mark.parametrize("seed", range(8))
def test_random_frames_in_any_order_equal_the_brute_force(seed):
    random = Random(seed)
    times = [random.randrange(60) for _ in range(200)]
    times = sorted(times, reverse=seed % 4 == 1) if seed % 2 else times
    rows = [{"t": t, "g": random.choice(["a", "b", None]), "v": random.randrange(9)} for t in times]
    whole = pa.Table.from_pylist(rows)
    pieces = [pa.table(piece) for piece in whole.to_batches(random.randrange(1, 90))]
    table = pa.concat_tables(piece.set_column(1, "g", piece["g"].dictionary_encode()) for piece in pieces)
    for k, back, start, least in [(1, 5, 0, 0), (3, 20, 40, 0), (2, 9, 10, 6)]:
        kept = [(number, row) for number, row in enumerate(rows, 1) if row["v"] >= least]
        answers = []
        for number, row in kept:
            rivals = [other for _, other in kept if other["g"] == row["g"] and 0 <= row["t"] - other["t"] <= back]
            if row["t"] >= start and sum(other["v"] > row["v"] for other in rivals) < k:
                answers.append({**row, "_row": number})
        question = {"score": "v", "k": k, "back": back, "start": start, "by": "g", "where": f"v >= {least}"}
        for answer in both_ways(lambda table=table: table, {"time": "t"}, **question):
            assert answer.select(["t", "g", "v", "_row"]).to_pylist() == sorted(answers, key=lambda row: row["t"])


def test_a_pandas_frame_comes_back_as_it_went_in():
    frame = pd.DataFrame(
        {
            "v": pd.array([1, 3, 2, 4], "int16"),
            "kind": pd.Categorical(list("abab"), ordered=True),
            "maybe": pd.array([None, 2**62 + 1, 3, 4], "Int64"),
            "mixed": [1, "two", None, {}],
            "_score": list("wxyz"),
            7: [date(2020, 1, 1)] * 4,
        },
        index=pd.date_range("2024-03-30 12:00", periods=4, name="at", unit="s"),
    )
    for answer in both_ways(lambda: frame, {"time": "at", "tz": "Europe/Paris"}, score="v", back="all", rival=True):
        own = frame.iloc[[0, 1, 3]].rename(columns={"_score": "_score_1"})
        pd.testing.assert_frame_equal(answer.iloc[:, :6], own, check_freq=False)
        assert answer["_rival_time"].dtype == frame.index.dtype
        assert answer["_rival_time"].tolist() == [pd.NaT, *frame.index[:2]]
        assert answer["_rival_row"].tolist() == [pd.NA, 1, 2]
    months = durtop.query(frame, time="at", score="sum(v)", per="1mo", back="all", by="kind")
    assert months.index.tolist() == [pd.Timestamp(2024, month, 1) for month in (3, 3, 4, 4)]
    assert months["kind"].dtype == frame["kind"].dtype


def test_polars_and_arrow_keep_every_type():
    frame = pl.DataFrame(
        {
            "at": pl.Series([datetime.fromisoformat(f"2024-01-0{day}") for day in (3, 1, 2)], dtype=pl.Datetime("ms")),
            "v": pl.Series([3.5, 1.5, 0.5], dtype=pl.Float32),
            "level": pl.Series(["low", "high", None], dtype=pl.Enum(["low", "high"])),
            "tags": [["a"], [], None],
            "price": [Decimal("1.25")] * 3,
            "text": ["a text that is too long to lie in its view", "b", "c"],
        }
    )
    for answer in both_ways(lambda: frame, score="v", back="all", durability=True):
        assert answer[:, :6].equals(frame[[1, 0]]) and answer[:, :6].schema == frame.schema
        assert answer["_since"].dtype == frame["at"].dtype
    table = pa.table(frame)
    for answer in both_ways(lambda: table, score="v", back="all"):
        assert answer.select(range(6)).schema == table.schema
        assert answer.select(range(6)).to_pylist() == frame[[1, 0]].to_dicts()
    assert durtop.query(frame, score="v", back="all", where="v > 9").schema["level"] == frame.schema["level"]
    assert durtop.open(frame.clear()).query(score="v", back="1d").is_empty()


@pytest.mark.parametrize("form", [lambda frame: frame, pl.from_pandas, lambda frame: pa.table(pl.from_pandas(frame))])
def test_a_rival_keeps_its_types_and_durations_sort_by_length(form):
    frame = form(
        pd.DataFrame({"wait": pd.to_timedelta([9, 100, 10], "s"), "kind": pd.Categorical(list("aba")), "id": [1, 2, 3]})
    )
    question = {
        "score": "wait",
        "k": 3,
        "back": 9,
        "rival": True,
        "select": ["wait", "kind", "id"],
        "sort": "wait desc",
    }
    for answer in both_ways(lambda: frame, {"time": "_row"}, **question):
        table = as_table(answer)
        assert table["id"].to_pylist() == [2, 3, 1]
        for name in question["select"]:
            assert table[f"_rival_{name}"].type == table[name].type
            assert table[f"_rival_{name}"].to_pylist() == [table[name][2].as_py(), table[name][0].as_py(), None]


def test_a_frame_without_columns_is_refused():
    with pytest.raises(durtop.InvalidError, match="no columns"):
        durtop.query(pd.DataFrame(), score="v", back=1)


def test_text_is_read_as_in_a_file_and_stays_text():
    frame = pd.DataFrame({"at": ["2024-01-02T10:00", "2024-01-01T10:00"], "size": ["2.5M", "900K"]})
    for answer in both_ways(lambda: frame, score="size", back="1w", rival=True):
        assert answer["at"].tolist() == frame["at"].tolist()[::-1]
        assert answer["_score"].tolist() == [9e5, 2.5e6]
        assert answer["_rival_time"].iloc[1] == pd.Timestamp("2024-01-01 10:00")


def test_files_give_the_rows_of_a_cluster_and_keep_their_types(client, tmp_path):
    question = {"score": "temp_max", "k": 2, "back": "1y", "claims": True, "durability": True}
    for answer in both_ways(lambda: WEATHER, **question):
        assert answer.equals(client.query("seattle", **question))
    table = pa.table({"at": pa.array([1, 2], pa.timestamp("ms")), "v": pa.array([1, 2], pa.int8())})
    pq.write_table(table, tmp_path / "a.parquet")
    for answer in both_ways(
        lambda: [str(tmp_path / "*.parquet")], {"tz": ZoneInfo("Asia/Tokyo")}, score="v", back="1d"
    ):
        assert answer.select(["at", "v"]).equals(table)


def test_a_batch_numbers_its_queries_and_keeps_the_right_ones():
    data = durtop.open(pl.from_arrow(GAMES))
    assert triples(pa.table(data.batch(CASES))) == [row for case in CASES for row in expected(**case)]
    with pytest.raises(durtop.BatchError, match='query 1: .*"pionts"') as raised:
        data.batch([{"score": "pionts", "back": "1d"}, CASES[0]], select="team")
    assert raised.value.table.columns[:2] == ["team", "_row"]
    assert triples(pa.table(raised.value.table)) == expected(**CASES[0])


def test_a_later_change_to_the_frame_is_not_seen():
    frame = pd.DataFrame({"t": [1, 2], "v": [1.0, 2.0]})
    data = durtop.open(frame, time="t")
    frame.loc[1, "v"] = 0.0
    assert data.query(score="v", back=5)["v"].tolist() == [1.0, 2.0]


def test_errors_and_warnings_name_keywords():
    frame = pd.DataFrame({"t": [1, 2, None], "v": [5, -999, 7]})
    with pytest.raises(durtop.InvalidError, match="time="):
        durtop.query(frame, score="v", back=1)
    with pytest.raises(durtop.InvalidError, match="the time is missing; skip_bad_rows=True"):
        durtop.query(frame, time="t", score="v", back=1)
    with pytest.warns(RuntimeWarning, match='give null="-999"') as caught:
        durtop.query(frame.head(2), time="t", score="v", back=1)
    assert caught[0].filename == __file__
    assert len(durtop.query(frame.head(2), time="t", score="v", back=0, null=-999)) == 1
    with pytest.raises(TypeError, match="no keyword 'bakc'; did you mean 'back'"):
        durtop.query(frame, score="v", bakc=1)
    assert in_keywords('no column "--time"; use --append or --back 5y\n--by') == (
        'no column "--time"; use append=True or back="5y"\n--by'
    )


def test_a_missing_engine_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "durtop_engine", None)
    with pytest.raises(ImportError, match=r"durtop\[engine\]"):
        durtop.query(WEATHER, score="wind", back="1y")


def test_a_plot_shows_in_a_notebook(tmp_path):
    question = {"score": "precipitation", "back": "6mo", "complete": True}
    plot = durtop.plot(pd.read_csv(WEATHER), **question)
    assert "55.9" in plot._repr_svg_() and plot._repr_png_().startswith(b"\x89PNG")
    assert durtop.open(WEATHER).plot(**question) == plot
    plot.save(tmp_path / "wet.svg")
    assert (tmp_path / "wet.svg").read_text() == plot.svg


def test_threads_share_open_data():
    data, found = durtop.open(GAMES), {}
    threads = [
        threading.Thread(target=lambda n=n: found.update({n: triples(data.query(**CASES[n]))}))
        for n in range(len(CASES))
    ]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert found == {number: expected(**case) for number, case in enumerate(CASES)}


INTERRUPTED = """
import os, signal, threading, numpy, pyarrow, durtop

data = durtop.open(pyarrow.table({"v": numpy.random.default_rng(1).random(2_000_000)}), time="_row")
# The timer's thread can run only if the query has let go of the GIL. Left alone, the batch would take hours.
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    data.batch([{"score": f"v * {n}", "k": 9999, "back": 999_999, "algorithm": "t-base"} for n in range(1, 9999)])
except KeyboardInterrupt:
    print(len(data.query(score="v", back="all", ahead="all")), flush=True)
if os.fork() == 0:
    try:
        data.query(score="v", back=1)
    except durtop.Error as error:
        print("spawn" in str(error), flush=True)
    os._exit(0)
os.wait()
"""


def test_ctrl_c_ends_a_query_and_a_fork_is_refused():
    environment = os.environ | {"PYTHONPATH": os.path.dirname(durtop.__path__[0])}
    command = [sys.executable, "-c", INTERRUPTED]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment, check=False)
    assert (done.returncode, done.stdout.split()) == (0, ["1", "True"]), done.stderr
