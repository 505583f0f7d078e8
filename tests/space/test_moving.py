"""A mean and a scale that move, against plain loops and series whose level is known."""

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.space.moving import Movement, decayed_sums
from bayesfts.space.transforms import Scaling
from tests.examples import daily_load

QUICK = {"method": "laplace", "draws": 100, "chains": 1, "seed": 1}


def covered(forecast, truth):
    low, high = forecast.quantiles([0.05, 0.95]).values
    return (low <= truth) & (truth <= high)


@pytest.mark.parametrize("keep", [0, 0.3, 0.99])
def test_the_frames_are_those_of_a_plain_loop_and_a_path_continues_them(keep):
    rng = np.random.default_rng(0)
    curves, seen, unit = rng.normal(size=(70, 3)), rng.random(70) > 0.2, np.array([0.5, 1, 2])
    seen[0] = True
    movement = Movement(keep, 0.9, unit)
    frames, scale = movement.frames(curves, seen), np.ones(3)
    for time in range(1, 70):
        earlier = curves[:time][seen[:time]]
        level = np.average(earlier, axis=0, weights=keep ** np.arange(len(earlier))[::-1])
        if seen[time - 1]:
            size = abs(curves[time - 1] - frames.level[time - 1]) / unit
            scale = 0.9 * scale + 0.1 * (0.1 + 0.9 * size)
        np.testing.assert_allclose([frames.level[time], frames.scale[time]], [level, scale])
        if seen[time]:
            now = frames[time]
            after = movement.after(now, now.departures(curves[time]), len(earlier), slice(None))
            np.testing.assert_allclose(after.level, frames.level[time + 1])
            np.testing.assert_allclose(after.scale, frames.scale[time + 1])
    np.testing.assert_allclose(decayed_sums(np.eye(70)[0], keep), keep ** np.arange(70), atol=1e-15)


@pytest.mark.parametrize("model", [bf.classical.FARMA, bf.classical.ARH, bf.classical.Mean])
def test_a_level_that_drops_after_the_fit_is_followed(model):
    curves = daily_load(260)[:, ::4]
    curves[200:] -= 30
    recent = curves[-20:].mean()
    far = {
        mean: model(mean=mean).fit(curves[:200]).forecast(14, history=curves, seed=1).mean[-1]
        for mean in ("moving", "constant")
    }
    assert abs(far["moving"].mean() - recent) < 5 < 20 < far["constant"].mean() - recent


def test_a_noisy_walk_gets_kalmans_gain_and_intervals_that_hold_far_ahead():
    gains, held = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        curves = np.cumsum(rng.normal(0, 0.3, (320, 4)), axis=0) + rng.normal(size=(320, 4))
        fit = bf.classical.FARMA(mean="moving", basis=bf.FPCA(4)).fit(curves[:300])
        gains.append(1 - fit.space.movement.level_keep)
        held.append(covered(fit.forecast(20, samples=400, seed=1), curves[300:])[10:])
    assert np.mean(gains) == pytest.approx((np.sqrt(0.09**2 + 4 * 0.09) - 0.09) / 2, abs=0.07)
    assert np.mean(held) == pytest.approx(0.9, abs=0.06)


def test_an_input_keeps_its_whole_effect_under_a_moving_mean():
    rng = np.random.default_rng(0)
    heat = np.cumsum(rng.normal(size=(160, 1)), axis=0) + rng.normal(size=(160, 6))
    heat[150:] += 8
    curves = 2 * heat + 0.3 * rng.normal(size=(160, 6))
    model = bf.FARMA(mean="moving", mean_half_life=2, bends=0)
    fit = model.fit(curves[:150], covariates={"heat": heat[:150]}, **QUICK)
    forecast = fit.forecast(10, covariates={"heat": heat[150:]}, seed=1)
    assert abs(forecast.mean.values - 2 * heat[150:]).max() < 1.5


def test_each_points_interval_follows_its_own_spread():
    rng = np.random.default_rng(0)
    curves = rng.normal(size=(300, 4))
    curves[200:] *= [5, 1, 1, 0.3]
    ends = bf.classical.FARMA(scale="moving").fit(curves).forecast(seed=1).interval(0.9)
    widths = (ends["upper"] - ends["lower"]).values[0] / (2 * 1.645)
    np.testing.assert_allclose(widths, [5, 1, 1, 0.3], rtol=0.45)


@pytest.mark.parametrize("settings", [{"scale": "moving"}, {"nonlinear": True}])
def test_a_path_through_known_curves_is_the_law_given_them(settings, tmp_path):
    """A path that is given a curve must go on as if that curve were history."""
    curves = daily_load(101)[:, ::3]
    curves[-1] += 8
    model = bf.classical.FARMA(mean="moving", mean_half_life=2, basis=bf.FPCA(3), **settings)
    model.fit(curves[:100]).save(tmp_path / "fit.nc")
    fit = bf.load(tmp_path / "fit.nc")
    chained = fit.forecast(2, partial=curves[-1], seed=1).quantiles([0.1, 0.9])[:, 1]
    direct = fit.forecast(history=curves, seed=1).quantiles([0.1, 0.9])[:, 0]
    np.testing.assert_allclose(chained, direct, atol=0.4)


def test_later_steps_in_closed_form_are_those_of_the_simulated_paths():
    curves, levels = daily_load(130)[:, ::4], np.array([0.1, 0.5, 0.9])
    model = bf.FARMA(
        mean="moving", mean_half_life=3, season=3, volatility="level", basis=bf.FPCA(1)
    )
    fit = model.fit_at_mode(model._prepare(curves[:100], None))
    law = fit.law.along(curves, pd.DataFrame(index=curves.time.values))
    found = law.quantiles(levels, np.arange(110, 120), [1, 8])
    drawn = fit.forecast(8, history=curves[:110], samples=20_000, seed=1).quantiles(levels).values
    for closed, simulated in zip(found, (drawn[:, 0], drawn[:, 7]), strict=True):
        assert abs(closed[:, 0] - simulated).max() < 0.06 * (simulated[2] - simulated[0]).mean()


def test_an_asinh_is_a_smooth_bijection_that_goes_straight_past_the_record():
    values = np.random.default_rng(0).standard_t(3, (100, 4))
    scaling, points = Scaling.estimate("asinh", None, values), np.linspace(-60, 60, 2001)
    np.testing.assert_allclose(scaling.inverse(scaling.forward(points)), points, atol=1e-9)
    slopes = np.gradient(scaling.forward(points), points)
    np.testing.assert_allclose(np.exp(scaling.log_slope(points)), slopes, rtol=0.01)
    assert np.ptp(slopes[points > values.max() + 0.1]) < 1e-9


def test_prices_that_rise_sixfold_keep_a_sane_upper_tail():
    rng = np.random.default_rng(0)
    level = 40 * np.append(np.ones(300), np.geomspace(1, 6, 150))[:, None]
    prices = level * (1 + 0.2 * rng.standard_t(4, (450, 1)) + 0.1 * rng.normal(size=(450, 6)))
    fit = bf.FARMA(transform="asinh", volatility="level").fit(prices, **QUICK)
    assert fit.forecast(seed=1).quantiles(0.99).max() < 2 * prices.max()


def test_a_point_that_is_never_seen_gets_a_wide_forecast_and_a_warning():
    curves = daily_load(140)
    hidden = curves.where(curves.grid != 3)[:100]
    with pytest.warns(bf.BayesFTSWarning, match=r"No curve has a value at 1 grid point \(3\)"):
        fit = bf.classical.FARMA().fit(hidden)
    forecast = fit.forecast(40, seed=1)
    spread = forecast.draws[:, 0].std("sample").values
    assert spread[3] > 1.1 * spread[[2, 4]].max()
    assert covered(forecast, curves.values[100:])[:, 3].mean() > 0.8


def test_a_record_and_its_inputs_may_start_in_the_evening():
    hours = pd.date_range("2024-03-10 18:00", "2024-04-30 23:00", freq="h")
    heat = pd.Series(np.random.default_rng(0).normal(size=len(hours)), hours, name="heat")
    load = 3 * heat + np.random.default_rng(1).normal(0, 0.1, len(hours))
    fit = bf.classical.ARH().fit(bf.as_curves(load[:-24], period="D"), covariates=heat)
    assert abs(fit.forecast(covariates=heat).mean.values[0] - load[-24:]).mean() < 0.5


def test_a_half_life_without_a_moving_mean_is_refused():
    with pytest.raises(bf.InputError, match="Add 'moving' to mean="):
        bf.ARH(mean_half_life=5)


def test_a_point_that_has_just_woken_does_not_explode_along_the_paths():
    curves = np.random.default_rng(0).normal(size=(200, 4))
    curves[:-10, 0] = 0
    forecast = bf.classical.FARMA(scale="moving").fit(curves).forecast(90, samples=300, seed=1)
    assert forecast.quantiles(0.95).max() < 15


def test_a_point_that_wakes_after_the_fit_keeps_a_sane_spread():
    rng = np.random.default_rng(0)
    curves = rng.normal(size=(160, 1)) + rng.normal(size=(160, 8))
    curves[:120, 0] *= 1e-4
    model = bf.classical.FARMA(scale="moving", basis=bf.BSpline(5))
    forecast = model.fit(curves[:120]).forecast(history=curves, seed=1)
    assert forecast.draws[:, 0, 0].std() < 5 * curves[120:, 0].std()


def test_the_last_curve_with_a_trend_is_still_a_walk_with_drift():
    rng = np.random.default_rng(0)
    walk = np.cumsum(0.3 + rng.normal(size=(120, 1)), axis=0) + 0.1 * rng.normal(size=(120, 4))
    draws = bf.classical.Naive(mean="trend").fit(walk).forecast(16, seed=1).draws
    assert draws[:, -1].std() == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize("is_curve", [False, True])
def test_a_covariate_gets_no_credit_for_a_change_of_level(is_curve):
    errors, held = [], []
    for seed in range(20):
        rng, time = np.random.default_rng(seed), np.arange(200)[:, None]
        offer = (time > 120) * (rng.random((200, 6 if is_curve else 1)) < 0.8) * 1.0
        level = 30 * (time > 100) + np.cumsum(rng.normal(0, 0.3, (200, 1)), axis=0)
        curves = 5 * offer + level + rng.normal(0, 3, (200, 6))
        given = {"offer": offer if is_curve else offer[:, 0]}
        found = bf.classical.ARH(mean="moving").fit(curves, covariates=given).effects()
        errors.append(found["mean"] - 5)
        held.append((found["lower"] < 5) & (found["upper"] > 5))
    assert abs(np.mean(errors)) < 0.25
    assert np.mean(held) == pytest.approx(0.9, abs=0.07)


def test_a_moving_scale_leaves_a_covariates_effect_as_it_was():
    rng = np.random.default_rng(0)
    price = rng.normal(size=200)
    curves = price[:, None] + rng.normal(size=(200, 6)) * np.linspace(1, 4, 200)[:, None]
    fixed, moving = (
        bf.classical.FARMA(scale=scale).fit(curves, covariates={"price": price}).effects()
        for scale in ("constant", "moving")
    )
    for end in "lower", "upper":  # both come from one regression
        np.testing.assert_allclose(moving[end], fixed[end])
