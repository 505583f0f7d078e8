"""Timestamps must join straight back on the table that the curves came from."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.curves.stamps import occurrences


@pytest.fixture(autouse=True)
def _reading_may_report(_no_stray_warnings):
    warnings.filterwarnings("ignore", "An hour of the night|Repeated observations|29 February")


def table_at(stamps):
    return pd.DataFrame({"when": stamps, "load": np.random.default_rng(0).random(len(stamps))})


def coming(curves, steps, model=None):
    fit = (model or bf.classical.Mean()).fit(curves)
    return fit.forecast(steps, seed=1, samples=20).to_frame(stamps=True)


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Berlin", "2024-03-31", 23),
        ("Europe/Berlin", "2024-10-27", 25),
        ("America/New_York", "2024-11-03", 25),
        ("America/Santiago", "2024-09-08", 23),  # which has no midnight
        ("Asia/Kolkata", "2024-03-31", 24),
    ],
)
@pytest.mark.parametrize("step", ["h", "15min"])
def test_a_day_has_the_hours_that_its_zone_gives_it(zone, day, hours, step):
    first, start, end = (pd.Timestamp(day) + pd.Timedelta(days=n) for n in (-12, -1, 2))
    stamps = pd.date_range(first, end, freq=step, tz=zone, inclusive="left")
    is_past = stamps.tz_localize(None) < start
    frame = coming(bf.as_curves(table_at(stamps[is_past])), 3)
    assert frame["timestamp"].tolist() == stamps[~is_past].tolist()
    assert str(frame["timestamp"].dt.tz) == zone
    assert (frame["time"] == day).sum() == hours * (1 if step == "h" else 4)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Halifax"])
def test_offsets_that_have_changed_go_on_changing(zone):
    stamps = pd.date_range("2024-02-01", "2024-11-10", freq="h", tz=zone, inclusive="left")
    is_past = stamps.tz_localize(None) < "2024-10-20"
    curves = bf.as_curves(table_at([stamp.isoformat() for stamp in stamps[is_past]]))
    found = coming(curves, 21)["timestamp"]
    assert [stamp.isoformat() for stamp in found] == [own.isoformat() for own in stamps[~is_past]]


@pytest.mark.parametrize("suffix", ["", "Z", "-05:00"])
def test_naive_stamps_and_fixed_offsets_stay_as_they_were(suffix):
    texts = pd.date_range("2024-03-01", periods=24 * 32, freq="h").strftime(
        f"%Y-%m-%dT%H:%M{suffix}"
    )
    frame = coming(bf.as_curves(table_at(texts[:-48])), 2)
    assert frame["timestamp"].tolist() == [pd.Timestamp(text) for text in texts[-48:]]


def test_stamps_of_ends_stay_ends():
    stamps = pd.date_range("2024-10-15 01:00", "2024-10-28", freq="h", tz="Europe/Paris")
    frame = coming(bf.as_curves(table_at(stamps[:-25])), 1)
    assert frame["timestamp"].tolist() == stamps[-25:].tolist()


@pytest.mark.parametrize("first", [0, 1])
def test_numbered_periods_follow_the_clock(first):
    values = np.random.default_rng(0).random((10, 48))
    wide = pd.DataFrame(values, pd.date_range(end="2024-03-30", periods=10), first + np.arange(48))
    found = coming(bf.as_curves(wide, timezone="Europe/London"), 1)["timestamp"]
    day = pd.date_range("2024-03-31", "2024-04-01", freq="30min", tz="Europe/London")
    assert found.tolist() == day[first:][:46].tolist()


@pytest.mark.parametrize(
    ("step", "period", "past", "end", "steps"),
    [
        ("h", "W", "2022-12-05", "2023-03-05 23:00", 2),
        ("D", "M", "2022-01-01", "2024-04-30", 3),  # a February of 29 days, and an April
        ("D", "Y", "2012-01-01", "2024-12-31", 2),
        ("MS", "Y", "2010-01-01", "2024-12-01", 2),
    ],
)
def test_weeks_months_and_years(step, period, past, end, steps):
    stamps = pd.date_range(past, end, freq=step)
    periods = stamps.to_period(period)
    is_past = periods <= periods[-1] - steps
    frame = coming(bf.as_curves(table_at(stamps[is_past]), period=period), steps)
    assert frame["timestamp"].tolist() == stamps[~is_past].tolist()


@pytest.mark.parametrize("model", [bf.classical.ARH(), bf.classical.Latent(1)], ids=repr)
def test_the_zone_outlives_saving_and_the_repeated_hour_has_one_forecast(model, tmp_path):
    stamps = pd.date_range("2024-09-27", "2024-10-26 23:00", freq="h", tz="Europe/Berlin")
    model.fit(bf.as_curves(table_at(stamps))).save(tmp_path / "fit.nc")
    forecast = bf.load(tmp_path / "fit.nc").forecast(seed=1, samples=20)
    frame = forecast.to_frame(stamps=True)
    assert frame["grid"].tolist() == [0, 1, 2, 2, *range(3, 24)]
    same = frame.drop(columns="timestamp").drop_duplicates(ignore_index=True)
    pd.testing.assert_frame_equal(same, forecast.to_frame())


def test_a_grid_that_is_no_time_is_refused():
    values, time = np.random.default_rng(0).random((9, 3)), pd.date_range("2024", periods=9)
    yields = bf.as_curves(values, time=time, grid=["3M", "1Y", "10Y"])
    with pytest.raises(bf.InputError, match="no such grid"):
        coming(yields, 1)
    assert (occurrences(time.values, yields) == 1).all()
