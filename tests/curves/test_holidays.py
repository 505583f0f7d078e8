"""What is read from the `holidays` package, and which holidays a forecast skips."""

import os
import subprocess
import sys

import holidays
import numpy as np
import pandas as pd
import pytest

from bayesfts.curves.holidays import SPECIAL_DAYS, days_of, open_days


def day(code, date):
    found = days_of(code, np.array([date], "M8[D]"))
    return found.name[0], {kind for kind in SPECIAL_DAYS if found.are(kind)[0]}


@pytest.mark.parametrize(
    ("code", "date", "name", "kinds"),
    [
        ("US", "2022-12-25", "Christmas Day", {"weekend holiday"}),
        ("US", "2022-12-26", "Christmas Day", {"holiday", "observed"}),
        ("US", "2023-11-24", "", {"day after", "bridge"}),
        ("GB", "2024-04-01", "Easter Monday", {"holiday"}),
        ("GB-SCT", "2024-04-01", "", set()),
        ("CN", "2024-02-18", "", {"working weekend"}),
        ("CN", "2024-02-16", "Day off", {"holiday"}),
        ("SA", "2024-09-22", "", {"eve", "bridge"}),  # a Sunday, between Saturday and a holiday
        ("SE", "2024-03-10", "", set()),
    ],
)
def test_days_are_known_by_name_and_kind(code, date, name, kinds):
    assert day(code, date) == (name, kinds)


@pytest.mark.parametrize("code", ["SA", "CN", "IL", "HU", "US", "IR"])
def test_working_days_are_the_packages(code):
    dates = pd.date_range("2011-01-01", "2015-12-31")
    found = days_of(code, dates.to_numpy())
    working = ((found.name == "") & ~found.weekend) | found.are("working weekend")
    years = {year: holidays.country_holidays(code, years=year) for year in set(dates.year)}
    expected = [years[d.year].is_working_day(d) and d not in years[d.year] for d in dates]
    assert working.tolist() == expected


def test_names_do_not_follow_the_users_language():
    script = (
        "import numpy as np; from bayesfts.curves.holidays import days_of;"
        "print(*days_of('SE', np.array(['2024-03-10', '2024-12-25'], 'M8[D]')).name)"
    )
    swedish = os.environ | {"LANGUAGE": "sv", "LANG": "sv_SE.UTF-8"}
    done = subprocess.run([sys.executable, "-c", script], env=swedish, capture_output=True)
    assert done.stdout.decode().strip() == "Christmas Day"


def skipped(days, code, steps):
    coming = pd.DatetimeIndex(open_days(days.to_numpy(), steps, code))
    return pd.bdate_range(coming[0], coming[-1]).difference(coming).strftime("%m-%d").tolist()


def test_a_holiday_is_skipped_only_if_the_curves_show_closures():
    days = pd.bdate_range("2021-01-04", "2022-12-16")
    assert skipped(days, "DE", 120) == []
    closed = days.drop(pd.to_datetime(["2021-04-02", "2022-04-15"]))
    # Good Friday was closed, Easter Monday open, and the other two have fallen only at weekends.
    assert skipped(closed, "DE", 120) == ["12-26", "04-07", "05-01"]
    assert "04-07" not in skipped(days.drop(pd.Timestamp("2021-04-02")), "DE", 120)


def test_with_no_holiday_to_go_by_only_a_market_closes():
    days = pd.bdate_range("2024-12-02", "2024-12-20")
    assert (skipped(days, "NYSE", 4), skipped(days, "US", 4)) == (["12-25"], [])
