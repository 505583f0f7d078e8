"""What stands in for missing points and curves."""

import numpy as np

from bayesfts.space.missing import PointFiller, bridge
from tests.examples import arh_curves, classical


def test_a_missing_point_gets_its_gaussian_conditional_expectation():
    rng = np.random.default_rng(0)
    filler, curve = PointFiller(rng.normal(size=(3, 8)), 0.2), rng.normal(size=8)
    covariance, seen = filler.factors.T @ filler.factors + 0.2 * np.eye(8), np.arange(8) % 3 > 0
    expected = np.linalg.solve(covariance[np.ix_(seen, seen)], curve[seen]) @ covariance[seen]
    np.testing.assert_allclose(filler.fill(np.where(seen, curve, np.nan)[None])[0], expected)


def test_a_missing_curve_gets_the_expectation_of_an_autoregression():
    series, seen = arh_curves(3000).values[:, :1], ~np.isin(np.arange(3000), [0, 50, 51, 2999])
    filled, times = bridge(series, seen), np.array([49, 52])
    rho = filled[0, 0] / series[1, 0]
    assert abs(rho - np.corrcoef(series[1:, 0], series[:-1, 0])[0, 1]) < 0.01
    gain = np.linalg.solve(rho ** np.abs(times - times[:, None]), rho ** np.abs(times - 50))
    np.testing.assert_allclose(filled[50], gain @ series[times])
    np.testing.assert_allclose(bridge(series, seen, causal=True)[51], rho**2 * series[49])
    np.testing.assert_array_equal(filled[seen], series[seen])


def test_scores_and_spread_survive_when_no_curve_is_whole():
    curves = arh_curves(400, grid=24)
    holes = np.random.default_rng(0).random(curves.shape) < 0.25
    whole, holed = classical(curves), classical(curves.where(~holes))
    assert holes.any(axis=1).all()
    assert np.sqrt(np.mean((whole.scores[:, 0] - holed.scores[:, 0]) ** 2)) < 0.05
    assert 0.9 < holed.shocks.std() / whole.shocks.std() < 1.1
