"""The mean's error and the filling of gaps, against the textbook formulas."""

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.space import RemainderRule
from bayesfts.space.missing import PointFiller
from bayesfts.space.regression import Rows


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
@pytest.mark.parametrize(("length", "sightings"), [(35, 2), (36, 5), (40, 5)])
def test_a_weekday_mean_from_m_curves_adds_one_mth_to_the_variance(length, sightings):
    """A regression predicts with variance s²(1 + x′(X′X)⁻¹x), and s² has n − p below the line."""
    level = np.random.default_rng(0).normal(size=length)
    level[[7, 14, 21]] = np.nan
    curves = pd.DataFrame(np.outer(level, [1, 1]), pd.date_range("2024-01-01", periods=length))
    fit = bf.classical.ARH(basis=bf.FPCA(1), mean="weekday").fit(curves)
    rest, count = (fit.curves - fit.mean_curves).values[:, 0], length - 3
    innovation = fit.posterior["sigma"].item() ** 2 * np.nanmean(rest**2)
    draws = fit.forecast(samples=100_000, seed=1).draws.values[:, 0, 0]
    expected = innovation * count / (count - 7) * (1 + 1 / sightings)
    assert draws.var() == pytest.approx(expected, rel=0.025)


def test_a_missing_point_gets_its_expectation_under_probabilistic_pca():
    """Tipping and Bishop (1999): the trailing eigenvalues are replaced by their mean."""
    rng = np.random.default_rng(0)
    centred = rng.normal(size=(80, 6)).cumsum(axis=1) + rng.normal(size=(80, 6))
    variances, vectors = np.linalg.eigh(centred.T @ centred / 80)
    variances[:3] = variances[:3].mean()
    covariance = (vectors * variances) @ vectors.T
    curve = np.array([np.nan, np.nan, 1.0, -2.0, 0.5, 3.0])
    expected = covariance[:2, 2:] @ np.linalg.solve(covariance[2:, 2:], curve[2:])
    assert PointFiller.estimate(centred).fill(curve[None])[0, :2] == pytest.approx(expected)


def test_the_remainders_shocks_are_freed_of_their_days_volatility():
    rng = np.random.default_rng(0)
    shocks, level = rng.normal(size=(30, 4)), rng.uniform(0.5, 3, 30)
    rows = Rows(np.ones(30, bool), np.full(4, 0.25), None)
    found = RemainderRule().shocks(level[:, None] * shocks, np.zeros((30, 4), bool), level, rows)
    assert found == pytest.approx(shocks[1:] - shocks[1:].mean(axis=0))
