"""Levels that follow past violations, and the draws that are moved to them."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

import bayesfts as bf
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.recalibration import (
    TRACKED,
    Recalibrated,
    continued_pit,
    past_pit,
    tracked_logits,
)


class Table(Futures):
    def __init__(self, values):
        self.values = values

    @property
    def samples(self):
        return len(self.values)

    def expand(self, columns):
        yield self.values[:, columns].copy()


def moved(values, logits):
    return next(Recalibrated(Table(values), logits).expand(slice(None)))


def test_one_curve_moves_a_level_by_the_stated_step():
    found = tracked_logits(np.array([[0.04, 0.3, 0.6, 0.7, np.nan], [np.nan] * 5]))
    assert found[2] == pytest.approx(logit(0.05) + 0.05 * (0.05 - 0.25) / np.sqrt(0.05 * 0.95))
    np.testing.assert_allclose(tracked_logits(np.empty((0, 3))), logit(TRACKED))


@pytest.mark.parametrize(("shift", "spread"), [(0, 1), (0, 1.5), (0.5, 0.6)])
def test_levels_settle_where_the_true_quantiles_lie(shift, spread):
    truth = stats.norm(shift, spread)
    pit = stats.norm.cdf(truth.rvs((3000, 200), random_state=0))
    quantiles = stats.norm.ppf(expit(tracked_logits(pit)))
    np.testing.assert_allclose(quantiles, truth.ppf(TRACKED), atol=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_draws_keep_their_order_whatever_the_past(seed):
    rng = np.random.default_rng(seed)
    pit = rng.choice([0, 1e-9, 0.02, 0.5, 0.97, 1], (rng.integers(1, 200), 2))
    draws = rng.standard_t(3, (rng.choice([2, 7, 500]), 4))
    found = np.take_along_axis(moved(draws, tracked_logits(pit)), draws.argsort(axis=0), axis=0)
    assert np.isfinite(found).all()
    assert (np.diff(found, axis=0) >= -1e-12).all()


def test_quantiles_are_taken_at_the_new_levels_even_past_the_last_draw():
    draws = stats.logistic.ppf((np.arange(1000) + 0.5) / 1000)[:, None]
    np.testing.assert_allclose(moved(draws, logit(TRACKED)), draws, atol=1e-9)
    wanted = 2 * logit(TRACKED) - 0.3  # a logistic quantile is the logit of its level
    found = np.quantile(moved(draws, wanted), TRACKED, method="hazen")
    np.testing.assert_allclose(found, wanted, atol=0.1)


def test_pit_is_uniform_with_ties_and_goes_on_past_the_last_draw():
    rng = np.random.default_rng(0)
    counts = rng.poisson(1.0, (100, 5000)).astype(float)
    assert stats.kstest(continued_pit(counts[1:], counts[0], rng), "uniform").pvalue > 0.01
    draws = np.tile(stats.logistic.ppf(np.arange(1, 400) / 400)[:, None], 4) * [1, 1, 1, 0]
    found = logit(continued_pit(draws, np.array([-10, 10, np.nan, 0]), rng))
    np.testing.assert_allclose(found, [-10, 10, np.nan, np.nan], atol=0.7)


@pytest.fixture(scope="module")
def series():
    """Curves whose innovations double in size after the first 200."""
    curves = bf.ARH().simulate(800, rho=[0.5] * 6, grid=12, seed=0)
    return curves * np.where(np.arange(800) < 200, 1, 2)[:, None]


@pytest.fixture(scope="module")
def fit(series):
    return bf.classical.ARH(basis=bf.FPCA(3)).fit(series[:200])


def test_intervals_follow_a_change_that_the_fit_has_not_seen(fit, series):
    plain, adjusted = (
        fit.forecast(history=series, seed=0, recalibrate=flag) for flag in (False, True)
    )
    widths = [np.ptp(f.interval(0.8).to_array().values, axis=0).mean() for f in (plain, adjusted)]
    assert widths[1] / widths[0] == pytest.approx(2, rel=0.15)
    np.testing.assert_allclose(
        adjusted.quantiles(0.05), np.quantile(adjusted.draws, [0.05], axis=0), atol=1e-9
    )


def test_newer_curves_give_the_same_levels_however_they_are_passed(fit, series):
    joined, whole = (
        fit.forecast(history=history, seed=0, recalibrate=True).draws
        for history in (series[200:230], series[:230])
    )
    assert joined.equals(whole)
    assert past_pit(fit).shape == (200, 12)


def test_a_backtest_recalibrates_from_earlier_curves_alone(series):
    def run(curves, **options):
        model = bf.classical.ARH(basis=bf.FPCA(3))
        result = bf.backtest(model, curves, last=4, refit_every=2, samples=200, seed=0, **options)
        return result.data["quantiles"]

    changed = series[:260].copy()
    changed[-2:] -= 50
    first, second = (run(curves, recalibrate=True) for curves in (series[:260], changed))
    assert first[..., :3, :].equals(second[..., :3, :])
    assert not np.allclose(first, run(series[:260]), rtol=0.05)


@pytest.mark.parametrize(
    "model",
    [
        bf.classical.Historical(),
        bf.classical.FIARMA(),
        bf.classical.FARMA(transform="log"),
        bf.classical.PointwiseARCH(),
    ],
    ids=repr,
)
def test_any_family_recalibrates_with_gaps_and_a_partial_curve(model, series):
    curves = np.exp(series[:70] / 5)
    curves[[20, 64]], curves[30, :4] = np.nan, np.nan
    today = np.where(np.arange(12) < 3, 1.0, np.nan)
    forecast = model.fit(curves[:60]).forecast(2, curves, today, seed=0, recalibrate=True)
    quantiles = forecast.quantiles([0.001, 0.01, 0.5, 0.99])
    assert (quantiles.diff("quantile") >= 0).all()
    assert (quantiles[:, 0, :3] == 1).all()


def test_recalibrate_must_be_a_flag(fit):
    with pytest.raises(bf.InputError, match="True or False"):
        fit.forecast(recalibrate="yes")


@pytest.mark.parametrize("start", [0, 1])
def test_only_the_latest_curves_of_a_long_history_set_the_levels(start):
    curves = bf.ARH().simulate(1400, rho=[0.5] * 3, grid=6, seed=1)
    curves[-300:] *= 2
    fit = bf.classical.ARH(basis=bf.FPCA(3)).fit(curves[:1000])
    widths = []
    for flag in False, True:
        ends = fit.forecast(history=curves[start:], seed=0, recalibrate=flag).interval(0.8)
        widths.append(float((ends["upper"] - ends["lower"]).mean()))
    assert widths[1] / widths[0] == pytest.approx(2, rel=0.2)
