"""Each holiday's own effect, and the larger errors of holidays."""

import re

import holidays
import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.curves.holidays import days_of
from tests.examples import covered, rmse

LAPLACE = {"method": "laplace", "draws": 100, "chains": 2, "seed": 1}
MAJOR = "Christmas|Thanksgiving|^Independence|New Year|Memorial|Labor"
US = holidays.country_holidays("US", language="en_US")


def curves_with(effect, start="2020-01-06", end="2023-12-31", wild=lambda day: 1):
    """An AR(1) level whose errors are `wild` times as large, plus each day's effect."""
    days, rng = pd.date_range(start, end), np.random.default_rng(0)
    sizes = np.array([wild(day) for day in days])[:, None]
    level = sizes * rng.normal(size=(len(days), 1))
    for t in range(1, len(days)):
        level[t] += 0.5 * level[t - 1]
    values = 100 + 2 * level + sizes * rng.normal(size=(len(days), 6))
    return pd.DataFrame(values + np.array([effect(day) for day in days])[:, None], days)


def major(day):
    return -30 * (day.day_of_week > 4 or bool(re.search(MAJOR, US.get(day, ""))))


def fitted(model, curves):
    return model.fit(curves, **(LAPLACE if model.methods else {}))


def width(forecast):
    ends = forecast.interval()
    return (ends["upper"] - ends["lower"]).mean("grid").values


@pytest.mark.parametrize("kind", [bf.FARMA, bf.ARH, bf.classical.FIARMA, bf.classical.Latent])
def test_thanksgiving_matters_and_columbus_day_does_not(kind):
    curves = curves_with(major, "2021-01-04")
    fit = fitted(kind(holidays="US"), curves[:"2023-10-01"])
    for day in "2023-10-09", "2023-11-23":
        forecast = fit.forecast(history=curves[:day][:-1], seed=1, samples=400)
        assert rmse(forecast, curves[day:day].values) < 5


def test_a_holiday_that_was_never_seen_takes_the_common_effect_and_is_wide():
    curves = curves_with(major, "2022-12-01")
    fit = fitted(bf.FARMA(holidays="US"), curves[:"2023-11-21"])
    forecast = fit.forecast(2, seed=1)
    assert 75 < forecast.mean[1].mean() < 95  # between the 70 and 100 of the others
    assert width(forecast)[1] > 4 * width(forecast)[0]
    assert covered(forecast, curves["2023-11-22":][:2].values)[1].all()


def test_the_first_holiday_of_all_is_wide():
    fit = fitted(bf.FARMA(holidays="US"), curves_with(major, "2023-03-01", "2023-05-27"))
    ordinary, memorial_day = width(fit.forecast(2, seed=1))
    assert memorial_day > 3 * ordinary


def test_holidays_that_are_alike_are_pooled_and_unlike_ones_are_not():
    def idle_days(effect):
        return bf.classical.ARH(holidays="US").fit(curves_with(effect)).space.design.pooling[0]

    assert idle_days(lambda day: -5 * (day in US)) > 20 * idle_days(major)


@pytest.fixture(scope="module")
def unsteady():
    return curves_with(major, "2014-01-06", "2023-11-21", wild=lambda day: 1 + 2 * (day in US))


@pytest.mark.parametrize(
    "model",
    [
        bf.FARMA(holidays="US"),
        bf.FARMA(holidays="US", volatility="level"),
        bf.classical.ARH(holidays="US"),
        bf.classical.Mean(holidays="US", mean="weekday"),
    ],
    ids=repr,
)
def test_holidays_vary_more_in_the_fit_and_the_forecast(model, unsteady):
    fit = fitted(model, unsteady)
    wednesday, thanksgiving, *_, monday = width(fit.forecast(6, seed=1))
    assert 2.2 < thanksgiving / wednesday < 3.8
    assert monday < 1.25 * wednesday  # and a volatility level is not unsettled by it
    inside = np.abs(fit.pit().values[1:] - 0.5) < 0.45
    is_holiday = days_of("US", unsteady.index[1:].to_numpy()).name != ""
    assert 0.85 < inside[is_holiday].mean() < 0.97
    assert 0.87 < inside[~is_holiday].mean() < 0.93


@pytest.mark.parametrize("kind", [bf.ARH, bf.FARMA])
def test_the_likelihood_is_weighted_least_squares(kind, unsteady):
    model = kind(holidays="US", basis=bf.FPCA(1))
    data = model._prepare(unsteady, None)
    found, scores = model.statistics(data.scores, data.space), data.scores
    past, now = (x / scores.spread[1:] for x in (scores.values[:-1, 0], scores.values[1:, 0]))
    assert found["past"].ravel() @ found["now"].ravel() == pytest.approx(past @ now)
    assert found["count"] == len(now)


@pytest.mark.parametrize(
    ("code", "day"), [("SA", "2024-06-16"), ("GB", "2024-04-01"), ("CN", "2024-02-18")]
)
def test_a_countrys_own_days_off_and_working_days_are_forecast(code, day):
    calendar = holidays.country_holidays(code, subdiv="ENG" if code == "GB" else None)
    curves = curves_with(lambda d: -30 * (not calendar.is_working_day(d)), "2021-01-04", day)
    forecast = fitted(bf.FARMA(holidays=code), curves[:-1]).forecast(seed=1, samples=400)
    assert rmse(forecast, curves[-1:].values) < 6


def test_years_that_the_calendar_lacks_get_a_warning():
    early, late = (curves_with(major, f"{year}-10-01", f"{year}-12-31") for year in (2013, 2100))
    with pytest.warns(bf.BayesFTSWarning, match="does not cover 92 fitted curves, from 2013-10-01"):
        bf.classical.ARH(holidays="IFEU").fit(early)
    fit = bf.classical.ARH(holidays="US").fit(late)
    with pytest.warns(bf.BayesFTSWarning, match="does not cover 2 coming curves"):
        fit.forecast(2, samples=10)


def test_a_saved_fit_and_a_joint_one_keep_each_holiday(tmp_path):
    curves = curves_with(major, "2021-01-04", "2023-11-22")
    other = curves + np.random.default_rng(1).normal(size=curves.shape)
    fit = bf.Joint(bf.classical.FARMA(holidays="US")).fit({"a": curves, "b": other})
    fit.save(tmp_path / "fit.nc")
    first, again = (
        f.forecast(seed=1, samples=200)["b"] for f in (fit, bf.load(tmp_path / "fit.nc"))
    )
    assert again.draws.identical(first.draws)
    assert abs(first.mean.mean() - 70) < 5
