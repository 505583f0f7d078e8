"""Wild values are named wherever they come in, and real extremes are left alone."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.space.screening import wild_points
from tests.examples import daily_load

MODEL = bf.classical.FARMA


def spoilt(curves, row, column, value):
    curves = curves.copy()
    curves[row, column] = value
    return curves


@pytest.mark.parametrize("value", [-9999, 1e6, -999.9, 99999, -32768, 2500])
@pytest.mark.parametrize("row", [0, 57, -1])
def test_one_wild_value_is_found_and_nothing_else(value, row):
    values = spoilt(daily_load(120).values, row, 5, value)
    assert np.array_equal(wild_points(values), values == value)


def test_codes_are_found_in_long_runs_and_among_large_values(traffic):
    for place in np.s_[300, 6], np.s_[100:500, 3], np.s_[40:120]:
        values = traffic.values.copy()
        values[place] = -9999
        assert np.array_equal(wild_points(values), values == -9999)


@pytest.mark.parametrize("seed", range(5))
def test_heavy_tails_growth_and_rain_are_not_wild(seed):
    rng, shape = np.random.default_rng(seed), (400, 24)
    growth = np.exp(np.linspace(0, 6, 400))[:, None] * rng.uniform(0.9, 1.1, shape)
    rain = rng.exponential(2, shape) * (rng.random(shape) < 0.1)
    for values in rng.standard_t(4, shape), growth, rain, rng.integers(0, 1000, shape) * 1.0:
        assert not wild_points(values).any()


def test_real_data_give_few_wild_values(real_data):
    for path in sorted(real_data.glob("*.csv*")):
        table = pd.read_csv(path, index_col=0).select_dtypes("number")
        assert wild_points(table.to_numpy(float)).sum() <= 3, path.name


def test_as_missing_a_wild_value_moves_nothing():
    curves = daily_load(120)
    with pytest.warns(bf.BayesFTSWarning, match=r"-9999 at 2023-02-21, grid point 12.*missing"):
        fit = MODEL(outliers="missing", transform="log").fit(spoilt(curves, 50, 12, -9999))
    blank = MODEL(transform="log").fit(spoilt(curves, 50, 12, np.nan))
    np.testing.assert_array_equal(fit.basis, blank.basis)
    np.testing.assert_array_equal(fit.mean_curves, blank.mean_curves)


def test_keep_is_silent():
    with warnings.catch_warnings(action="error", category=bf.BayesFTSWarning):
        MODEL(outliers="keep").fit(spoilt(daily_load(60), 5, 5, 1e6))


@pytest.mark.parametrize("argument", ["history", "partial"])
def test_new_curves_are_screened(argument):
    curves = daily_load(121)
    fit = MODEL(outliers="missing").fit(curves[:120])
    today = curves[120:].where(curves.grid < 9)
    with pytest.warns(
        bf.BayesFTSWarning, match=rf"{argument}=.*1e\+06 at 2023-05-02, grid point 3"
    ):
        found = fit.forecast(seed=1, **{argument: spoilt(today, 0, 3, 1e6)})
    blank = fit.forecast(seed=1, **{argument: spoilt(today, 0, 3, np.nan)})
    np.testing.assert_array_equal(found.mean, blank.mean)


def test_covariates_are_screened_at_the_fit_and_ahead():
    curves, rng = daily_load(121), np.random.default_rng(1)
    wind = curves.copy(data=rng.normal(size=curves.shape))
    curves, model = curves + 5 * wind, MODEL(outliers="missing")
    with pytest.warns(bf.BayesFTSWarning, match="'wind'.*-9999 at 2023-01-12, grid point 4"):
        fit = model.fit(curves[:120], covariates={"wind": spoilt(wind, 10, 4, -9999)})
    with pytest.warns(bf.BayesFTSWarning, match="'wind'.*-9999 at 2023-05-02, grid point 7"):
        found = fit.forecast(covariates={"wind": spoilt(wind, 120, 7, -9999)}, seed=1)
    assert abs(found.mean - curves[120]).max() < 25


def test_a_covariate_far_outside_its_range_is_named():
    curves = daily_load(61)
    table = pd.DataFrame({"heat": np.append(np.linspace(0, 1, 60) ** 2, 2.5)}, curves.time)
    fit = MODEL().fit(curves[:60], covariates=table)
    with pytest.warns(bf.BayesFTSWarning, match="'heat' is 2.5 at 2023-03-03.*between 0 and 1"):
        fit.forecast(covariates=table)


def test_a_stuck_sensor_is_wild_but_a_new_level_is_kept():
    curves = daily_load(80)
    stuck = spoilt(curves.values, slice(35, 62), 2, 1e6)
    assert np.array_equal(wild_points(stuck), stuck == 1e6)
    curves[70:] += 500
    with pytest.warns(bf.BayesFTSWarning, match="From 2023-03-13 on.*change of level"):
        assert MODEL(outliers="missing").fit(curves).forecast(seed=1).mean.min() > 400


def test_a_new_value_that_the_transform_cannot_take_may_count_as_missing():
    curves = np.exp(daily_load(81) / 20)
    fit = MODEL(transform="log", outliers="missing").fit(curves[:70])
    with pytest.warns(bf.BayesFTSWarning, match="-0.1 at 2023-03-16, grid point 2"):
        assert fit.forecast(history=spoilt(curves[70:], 3, 2, -0.1), seed=1).mean.min() > 0
