"""`Latent` has the screens, guards and checks of every other model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from tests.examples import daily_load
from tests.families.latent import truth

MODEL = bf.classical.Latent(2, outliers="missing")


def sparse(curves):
    return curves.where(np.random.default_rng(0).random(curves.shape) < 0.4)


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
@pytest.mark.parametrize("start", [100, 300])
def test_two_weeks_under_a_log_stay_near_the_data(traffic, start):
    curves = traffic[start : start + 14]
    fit = bf.Latent(transform="log").fit(curves, "laplace", draws=200, seed=1)
    assert fit.forecast(30, samples=400, seed=1).mean.max() < 2 * curves.max()


def test_an_explosive_draw_is_damped_and_that_is_noted():
    fit = MODEL.fit(truth.simulate(80, seed=0).table())
    wild = fit.posterior["ar"].copy(data=1.5 * np.eye(2)[None, None, None])
    fit = replace(fit, posterior=fit.posterior.assign(ar=wild))
    assert "explosive" in repr(fit)
    assert fit.forecast(100, seed=1).draws[:, -1].std() < 3 * fit.curves.values.std()


def test_a_new_level_in_the_history_is_kept_on_a_grid_and_off_it():
    on_grid = sparse(daily_load(90))
    table = truth.simulate(90, seed=0).table()
    table["value"] += 500 * (table["time"] >= 84)
    cases = [(on_grid[:80], on_grid[80:] + 500 * (np.arange(10) > 3)[:, None])]
    cases.append((table[table["time"] < 80], table[table["time"] >= 80]))
    for fitted, history in cases:
        fit = MODEL.fit(fitted)
        with pytest.warns(bf.BayesFTSWarning, match="change of level"):
            moved = fit.forecast(history=history, seed=1).mean - fit.forecast(seed=1).mean.values
        assert moved.mean() > 100


def test_a_wild_point_is_placed_by_the_screen_and_by_diagnose():
    table = truth.simulate(60, seed=0).table()
    table.loc[91, "value"] = -9999
    place = f"30, grid point {table['grid'][91]:g}"
    with pytest.warns(bf.BayesFTSWarning, match=f"-9999 at time {place}"):
        assert MODEL.fit(table).curves.values.min() > -100
    with pytest.warns(bf.BayesFTSWarning, match=f"-9999 at time {place}"):
        fit = replace(MODEL, outliers="warn").fit(table)
    assert f"-9999 at {place}" in fit.diagnose()["outliers"].message


def test_a_new_value_that_the_transform_cannot_take_may_count_as_missing():
    curves = sparse(np.exp(daily_load(70) / 20))
    fit, history = replace(MODEL, transform="log").fit(curves[:60]), curves[60:].copy()
    history[3, 2] = -0.1
    with pytest.warns(bf.BayesFTSWarning, match="-0.1 at time 2023-03-06, grid point 2"):
        assert fit.forecast(history=history, seed=1).mean.min() > 0


def test_a_point_that_never_varies_keeps_its_value():
    curves = daily_load(60)[:, ::2]
    curves[:, 0] = 100
    fit = MODEL.fit(curves)
    draws = fit.forecast(2, grid=[0, 1], seed=1).draws
    assert (fit.pit()[1:, 0] == 0.5).all()
    assert (fit.to_arviz(draws=5)["posterior_predictive"]["curves"][..., 0] == 100).all()
    assert (draws[..., 0] == 100).all()
    assert draws[..., 1].std() > 0


def test_a_history_may_leave_the_fitted_grid():
    curves = daily_load(60)[:, ::2]
    newer = {"time": np.datetime64("2023-03-03"), "grid": [0.5, 7.3, 22.4], "value": [99, 120, 90]}
    found = MODEL.fit(curves).forecast(history=pd.DataFrame(newer), seed=1, recalibrate=True)
    assert found.time == np.datetime64("2023-03-04")


def test_a_history_with_no_dates_cannot_serve_a_weekday_mean():
    curves = daily_load(60)[:, ::2]
    with pytest.raises(bf.InputError, match="needs dates"):
        replace(MODEL, mean="weekday").fit(curves).forecast(history=curves.values)
