"""Forecasts of what lies outside the basis, against the formulas of an AR(1) and of a mean."""

import numpy as np
import pytest

import bayesfts as bf
from tests.examples import arh_curves


def test_the_remainder_dies_away_at_its_own_persistence():
    values = arh_curves(400, rho=[0.2, 0.7], sigma=[3, 0.5], noise=0).values
    fit = bf.classical.ARH(basis=bf.FPCA(1), weights="uniform").fit(values)
    mean, direction = values.mean(axis=0), np.linalg.svd(values - values.mean(axis=0))[2][1]
    rest = (values - mean) @ direction
    persistence = rest[1:] @ rest[:-1] / (rest[:-1] @ rest[:-1])
    forecast = fit.forecast(4, history=values[: np.argmax(rest) + 1], samples=20_000, seed=1)
    powers = persistence ** np.arange(5)
    draws, shock = (forecast.draws.values - mean) @ direction, rest[1:] - persistence * rest[:-1]
    expected = rest.max() * powers[1:]
    assert (forecast.mean.values - mean) @ direction == pytest.approx(expected, rel=0.01)
    assert draws.mean(axis=0) == pytest.approx(expected, rel=0.02)
    assert draws.var(axis=0) == pytest.approx(shock.var() * np.cumsum(powers[:4] ** 2), rel=0.05)


def test_a_new_curve_differs_from_the_mean_of_n_by_one_nth_more():
    values = np.random.default_rng(0).normal(size=(10, 3))
    draws = bf.classical.Mean().fit(values).forecast(seed=1).draws.values[:, 0]
    assert draws.var(axis=0) == pytest.approx(values.var(axis=0, ddof=1) * (1 + 1 / 10), rel=0.01)
