"""Stamps that state their zones are matched by instant, and a file's extent settles no grid."""

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.core.errors import collected_warnings
from bayesfts.space.covariates import as_covariates

ZONE = "America/New_York"
STAMPS = pd.date_range("2024-03-01", periods=20 * 24 - 1, freq="h", tz=ZONE, name="time")
HOURS = pd.Series(STAMPS.hour.astype(float), STAMPS, name="hour of the clock")  # over a change


def written(path, series, style):
    """A file that gives the same instants in another way."""
    local, utc = series.tz_localize(None), series.tz_convert("UTC")
    tables = {
        "offsets": series,
        "utc": utc,
        "tokyo": series.tz_convert("Asia/Tokyo"),
        "z": series.set_axis(utc.index.strftime("%Y-%m-%dT%H:%MZ")),
        "letters": series.set_axis(series.index.strftime("%Y-%m-%d %H:%M %Z")),
        "unix": series.set_axis(utc.index.as_unit("s").astype("int64")),
        "header utc": utc.tz_localize(None).rename_axis("time (UTC)"),
        "header name": local.rename_axis(f"time ({ZONE})"),
        "header words": local.rename_axis("Time (Eastern)"),
        "header letters": local.rename_axis("time (EST)"),
        "bare": local,
    }
    tables[style].rename("x").to_csv(path)
    return path


STATED = (
    "offsets",
    "utc",
    "tokyo",
    "z",
    "letters",
    "unix",
    "header utc",
    "header name",
    "header words",
    "header letters",
)


def matched(tmp_path, curves_style, input_style, **options):
    with collected_warnings() as doubts:
        curves = bf.read_curves(written(tmp_path / "y.csv", HOURS, curves_style), **options)
        given = bf.read_covariates(written(tmp_path / "x.csv", HOURS, input_style), **options)
        table = as_covariates(given, curves).reindex(curves.time.values)
    np.testing.assert_array_equal(table, curves)
    return curves, " ".join(doubt for doubt in doubts if "zone" in doubt)


@pytest.mark.parametrize("input_style", STATED)
@pytest.mark.parametrize("curves_style", ["offsets", "letters", "header name", "utc"])
def test_files_that_state_their_zones_are_matched_by_instant(tmp_path, curves_style, input_style):
    assert not matched(tmp_path, curves_style, input_style)[1]


@pytest.mark.parametrize("style", STATED)
def test_timezone_moves_each_stamp_once(tmp_path, style):
    curves = matched(tmp_path, style, style, timezone=ZONE)[0]
    np.testing.assert_array_equal(curves[[0, -1]], [np.arange(24)] * 2)


def test_if_only_one_file_has_a_zone_the_assumption_is_given(tmp_path):
    assert "taken to be in the curves', UTC-04:00" in matched(tmp_path, "offsets", "bare")[1]
    assert "taken to be in that of 'x', UTC-4" in matched(tmp_path, "bare", "offsets")[1]
    assert "taken for UTC, unless" in matched(tmp_path, "offsets", "bare", timezone=ZONE)[1]


def meter(stamps):
    return pd.Series(np.random.default_rng(0).normal(size=len(stamps)), stamps, name="x")


@pytest.mark.parametrize("style", ["offsets", "utc"])
def test_newer_curves_are_put_on_the_fits_clock_across_a_change(tmp_path, style):
    values = meter(pd.date_range("2024-02-01", "2024-03-12 23:00", freq="h", tz=ZONE, name="time"))
    stop = "2024-03-10" if style == "utc" else "2024-03-08"  # UTC cannot tell of the change
    with pytest.warns(bf.BayesFTSWarning, match="An hour of the night"):  # noqa: PT031
        older = bf.read_curves(written(tmp_path / "a.csv", values[:stop], "offsets"))
        newer = bf.read_curves(written(tmp_path / "b.csv", values["2024-03-09":], style))
    fit = bf.classical.ARH().fit(older)
    np.testing.assert_allclose(fit.update(newer).curves[-1], values[-24:])


ENDS = meter(pd.date_range("2024-01-01 01:00", periods=20 * 24, freq="h"))


@pytest.mark.parametrize("stop", [None, -1, -14, -23])
@pytest.mark.parametrize("start", [0, 7, 23])
def test_stamps_that_are_known_to_mark_ends_do_so_from_any_hour_to_any(start, stop):
    part = ENDS[start:stop]
    days = (part.index - pd.Timedelta("1h")).strftime("%Y-%m-%d ")
    tables = {
        "header": (part.rename_axis("Hour ending").reset_index(), {}),
        "24:00": (
            part.set_axis(days + [f"{h or 24:02}:00" for h in part.index.hour]).reset_index(),
            {},
        ),
        "option": (part, {"period": "D", "marks": "ends"}),
    }
    for table, options in tables.values():
        with collected_warnings() as doubts:
            curves = bf.as_curves(table, **options)
        np.testing.assert_array_equal(curves[1], ENDS[24:48])
        assert (curves.grid[-1], doubts) == (24, [])


def test_a_download_at_midday_keeps_its_grid_and_says_what_was_assumed():
    with pytest.warns(bf.BayesFTSWarning, match="so they are taken for the ends. Give marks="):
        assert bf.as_curves(ENDS[:-14], period="D").grid[-1] == 24


@pytest.mark.parametrize("marks", ["starts", "ends"])
def test_a_fit_cuts_newer_curves_and_inputs_as_its_own(marks):
    other = "ends" if marks == "starts" else "starts"
    own, newer = (bf.as_curves(ENDS, period="D", marks=each) for each in (marks, other))
    fit = bf.classical.ARH().fit(own[:15])
    assert fit.update(newer).curves.equals(own)
    assert fit.forecast(history=newer, partial="last", samples=10).history[:15].equals(own[:15])
    table = as_covariates(ENDS[5:-3].to_frame(), own).reindex(own.time.values)
    np.testing.assert_array_equal(table[1:-2], own[1:-2])


@pytest.mark.parametrize("first", ["00:00", "01:00"])
@pytest.mark.parametrize(("start", "stop"), [(0, -9), (1, -9), (26, None)])
def test_beside_numbered_hours_an_input_is_cut_as_it_was_fitted(first, start, stop):
    given = meter(pd.date_range(f"2024-01-01 {first}", periods=20 * 24, freq="h")).to_frame()
    rows = given.to_numpy().reshape(20, 24)
    curves = bf.as_curves(
        rows[::-1], time=pd.date_range("2024-01-01", periods=20), grid=range(1, 25)
    )
    fitted = as_covariates(given, curves)
    np.testing.assert_array_equal(fitted, rows)
    later = as_covariates(given[start:stop], curves, known=fitted[:10])
    np.testing.assert_array_equal(later.loc[fitted.index[3:-1]], rows[3:-1])


def test_a_sensor_that_often_loses_an_hour_at_night_is_no_change_of_the_clocks():
    values = meter(pd.date_range("2024-03-01", periods=30 * 24, freq="h"))
    with collected_warnings() as doubts:
        bf.as_curves(values.drop(values.index[2::48]), period="D")
    assert not doubts
