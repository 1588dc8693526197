"""Seeded data with tied times and scores, and DuckDB's answers on it."""

import duckdb
import numpy as np
import pandas as pd


def games(rows=1500):
    random = np.random.default_rng(7)
    return pd.DataFrame(
        {
            "at": pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 900, rows), unit="D"),
            "points": random.integers(0, 30, rows),
            "assists": np.where(random.random(rows) < 0.05, np.nan, random.integers(0, 8, rows)),
            "team": random.choice(["LAL", "BOS", "NYK"], rows),
        }
    )


CASES = [
    {"score": "points", "k": 3, "back": "30d"},
    {"score": "2*points + assists", "k": 5, "back": "90d", "ahead": "10d", "by": ["team"]},
    {"score": "assists", "k": 2, "ahead": "20d", "lowest": True, "where": "team <> 'BOS'"},
    {"score": "points", "k": 4, "back": "400d", "start": "2021-03-01", "end": "2022-01-31"},
    {"score": "points", "k": 3, "back": "30d", "ties": "strict"},
]


def expected(score, k, back="0d", ahead="0d", by=(), where="true", lowest=False, ties="share", start=None, end=None):
    """(_row, _score, _rank) of each answer on `games`, in order."""
    back, ahead = (f"interval {span.removesuffix('d')} days" for span in (back, ahead))
    if ties == "share":
        ranked = f"""
            select *, rank(order by s {"asc" if lowest else "desc"}) over (
                {"partition by " + ", ".join(by) if by else ""}
                order by "at" range between {back} preceding and {ahead} following) as r
            from scored"""
    else:
        # Counting the record itself among those at least as good adds the 1.
        same_group = "".join(f" and a.{column} = b.{column}" for column in by)
        ranked = f"""
            select a.n, a."at", a.s, count(*) as r from scored a join scored b
            on b."at" between a."at" - {back} and a."at" + {ahead} and b.s {"<=" if lowest else ">="} a.s {same_group}
            group by all"""
    frame = games()
    with duckdb.connect() as database:
        database.register("games", frame.assign(n=range(1, len(frame) + 1)))
        rows = database.sql(f"""
            with scored as (select *, ({score})::double as s from games where s is not null and ({where}))
            select n, s, r from ({ranked})
            where r <= {k} and "at"::date between '{start or "1900-01-01"}' and '{end or "2100-01-01"}'
            order by "at", n""").fetchall()
    assert 5 < len(rows) < len(frame) / 2
    return rows


MARGINS = {
    "score": "points",
    "back": "20rows",
    "by": "team, coalesce(assists, 0) > 3",
    "ties": "first",
    "min_history": "50rows",
    "last": "600d",
    "having": "assists > 0",
    "sort": "_margin desc",
    "limit": 10,
}


def biggest_margins():
    frame = games()
    with duckdb.connect() as database:
        database.register("games", frame.assign(n=range(1, len(frame) + 1)))
        rows = database.sql("""
            select n, points - max(points) over (w rows between 20 preceding and 1 preceding) as margin from games
            window w as (partition by team, coalesce(assists, 0) > 3 order by "at", n)
            qualify margin > 0 and row_number() over w > 50 and assists > 0
                and "at" > max("at") over () - interval 600 days
            order by margin desc, "at", n limit 10""").fetchall()
    assert len(rows) == 10
    return [{"_row": row, "_margin": margin} for row, margin in rows]


WEEKLY_RISES = {"score": "sum(points) - lag(sum(points))", "per": "1w", "by": "team", "back": "140d"}


def weekly_rises():
    frame = games()
    with duckdb.connect() as database:
        database.register("games", frame.assign(n=range(1, len(frame) + 1)))
        return database.sql("""
            with weeks as (select team, date_trunc('week', "at") as week, min(n) as n, sum(points) as total
                           from games group by all),
                 rises as (select *, total - lag(total) over (partition by team order by week) as rise from weeks)
            select n, rise, 1 from rises
            qualify rise = max(rise) over (partition by team order by week range interval 140 days preceding)
            order by week, n""").fetchall()


def triples(table):
    return [(row["_row"], row["_score"], row["_rank"]) for row in table.to_pylist()]
