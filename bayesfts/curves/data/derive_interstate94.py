"""Derive the two tables from the hourly source. README.md says where to get it.

python derive_interstate94.py hourly_traffic_volume.csv
"""

import sys
from pathlib import Path

import pandas as pd

START = "2016-07-01"  # the counter was often down before this
ZERO_CELSIUS = 273.15


def derive(source: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row a day: holiday, mean temperature and hourly volumes; and the hourly temperatures."""
    rows = pd.read_csv(source, parse_dates=["date_time"], keep_default_na=False)
    rows = rows[rows["date_time"] >= START].assign(holiday=lambda rows: rows["holiday"] != "None")
    # An hour has one row for each kind of weather reported in it, all with the same volume.
    hours = rows.groupby("date_time").agg(
        holiday=("holiday", "any"), kelvin=("temp", "mean"), volume=("traffic_volume", "first")
    )
    day = hours.index.normalize().rename("time")
    # The source names a holiday only in its first hour.
    holiday = hours["holiday"].groupby(day).any().astype(int)
    temperature = (hours["kelvin"].groupby(day).mean() - ZERO_CELSIUS).round(1)
    volumes = hours["volume"].set_axis([day, hours.index.hour]).unstack().astype("Int64")
    hourly = (hours["kelvin"] - ZERO_CELSIUS).round(1).set_axis([day, hours.index.hour]).unstack()
    return pd.concat([holiday, temperature.rename("temperature"), volumes], axis=1), hourly


if __name__ == "__main__":
    names = "interstate94.csv", "interstate94-temperature.csv"
    for name, table in zip(names, derive(Path(sys.argv[1])), strict=True):
        table.to_csv(Path(__file__).with_name(name), lineterminator="\n")
