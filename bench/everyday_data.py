"""Made-up tables with the habits of real ones: uneven groups, rounded values that tie, trends, and text columns."""

from __future__ import annotations

import os
from collections.abc import Callable
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from harness import run

TRADING_DAYS = 2_500
LAST_TRADING_DAY = date(2025, 12, 31)
CLIMATE_DAYS = 50 * 365


def labelled(prefix: str, number: str) -> pl.Expr:
    return pl.format(prefix + "{}", pl.col(number).cast(pl.String).str.zfill(4))


def bars(rows: int, random: np.random.Generator) -> pl.DataFrame:
    """A closing price for each symbol on each weekday of about ten years. Prices wander, and drift upwards."""
    symbols = max(rows // TRADING_DAYS, 1)
    days = np.busday_offset([LAST_TRADING_DAY], np.arange(1 - TRADING_DAYS, 1))
    volatility = random.uniform(0.008, 0.03, symbols)
    returns = 0.0002 + volatility * random.standard_normal((TRADING_DAYS, symbols))
    closes = random.lognormal(3.7, 0.8, symbols) * np.exp(returns.cumsum(axis=0))
    frame = pl.DataFrame(
        {
            "day": days.repeat(symbols),
            "symbol": np.tile(np.arange(symbols), TRADING_DAYS),
            "close": closes.ravel().round(2),
            "volume": 100 * (1 + random.geometric(0.001, closes.size)),
        }
    )
    return frame.with_columns(symbol=labelled("SYM", "symbol"))


def climate(rows: int, random: np.random.Generator) -> pl.DataFrame:
    """Fifty years of each station's daily low and high, to a tenth of a degree, and rain in tenths of a millimetre."""
    stations = max(rows // CLIMATE_DAYS, 1)
    day = np.arange(CLIMATE_DAYS)[:, None]
    season = random.uniform(4, 14, stations) * np.sin((day / 365.25 - 0.3) * 2 * np.pi)
    warming = 1.2 * day / CLIMATE_DAYS
    lows = random.uniform(-4, 16, stations) + season + warming + 3 * random.standard_normal(season.shape)
    frame = pl.DataFrame(
        {
            "day": (np.datetime64("1975-01-01") + day).ravel().repeat(stations),
            "station": np.tile(np.arange(stations), CLIMATE_DAYS),
            "low": lows.ravel().round(1),
            "high": (lows.ravel() + random.gamma(9, 1, lows.size)).round(1),
            "rain": (random.exponential(60, lows.size) * (random.random(lows.size) < 0.35)).astype(np.int64),
        }
    )
    return frame.with_columns(station=labelled("ST", "station"))


def orders(rows: int, random: np.random.Generator) -> pl.DataFrame:
    """Three years of orders that arrive at random. A few shops and customers have most of them."""

    def popular(kinds: int) -> np.ndarray:
        return (kinds * random.random(rows) ** 3).astype(np.int64)

    mean_gap = timedelta(days=3 * 365) / timedelta(microseconds=rows)
    micros = random.exponential(mean_gap, rows).cumsum().astype("timedelta64[us]")
    frame = pl.DataFrame(
        {
            "placed": np.datetime64(datetime.fromisoformat("2023-01-01"), "us") + micros,
            "shop": popular(800),
            "customer": popular(max(rows // 40, 1)),
            "state": random.random(rows),
            "amount": (5 + 20 * random.pareto(2.5, rows)).round(2),
        }
    )
    state = pl.when(pl.col("state") < 0.004).then(pl.lit("disputed")).otherwise(pl.lit("paid"))
    return frame.with_columns(shop=labelled("SHOP", "shop"), state=state)


# The first column of each is its time, and the rows are in order of it.
TABLES: dict[str, Callable[[int, np.random.Generator], pl.DataFrame]] = {
    "bars": bars,
    "climate": climate,
    "orders": orders,
}


def written(table: str, folder: Path, rows: int, seed: int) -> Path:
    """The table's Parquet file, which the first call makes."""
    path = folder / f"{table}.parquet"
    if not path.exists():
        TABLES[table](rows, np.random.default_rng(seed)).write_parquet(path)
    return path


def loaded(table: str, folder: Path, url: str, rows: int, seed: int) -> Path:
    """The same. The first call also loads it into the cluster, under the table's name."""
    is_new = not any(folder.glob(f"{table}.*"))
    path = written(table, folder, rows, seed)
    if is_new:
        run("load", path, "--dataset", table, "--server", url)
        # Otherwise the kernel writes the file out during the timings.
        os.sync()
    return path


def scanned(path: Path) -> pl.LazyFrame:
    """The file for Polars, with `_row`, and known to be in order of time."""
    time = next(iter(pl.read_parquet_schema(path)))
    return pl.scan_parquet(path).with_row_index("_row", offset=1).set_sorted(time)


def in_memory(path: Path) -> pl.DataFrame:
    """The table as Polars is fastest with it: its text is categories."""
    return scanned(path).with_columns(pl.col(pl.String).cast(pl.Categorical)).collect()
