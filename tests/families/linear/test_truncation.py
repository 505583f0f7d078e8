"""The predictor's operators several steps ahead, and both bounds on the cost of a finite basis."""

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.core.arrays import Scores
from bayesfts.families.linear.process import LinearProcess
from bayesfts.families.linear.truncation import predictor
from bayesfts.processes.noise import Noise


@pytest.mark.parametrize(("p", "q"), [(2, 0), (1, 2), (0, 1), (0, 0)])
def test_operators_give_the_forecast_of_the_process(p, q):
    rng = np.random.default_rng(0)
    ar, ma = rng.normal(0, 0.25, (p, 2, 2)), rng.normal(0, 0.25, (q, 2, 2))
    past = rng.normal(size=(200, 2))
    cursor = LinearProcess(ar[None], ma[None], Noise(np.eye(2)[None])).start(
        Scores.complete(past), 4
    )
    for steps in range(1, 5):
        operators, expected = predictor(ar, ma, steps, 200), cursor.law().mean
        found = np.einsum("lij,lj->i", operators, past[::-1][: len(operators)])
        np.testing.assert_allclose(found, expected[0], atol=1e-8)
        cursor.advance(expected)


@pytest.fixture(scope="module")
def curves():
    return bf.ARH().simulate(900, rho=[0.8, -0.5, 0.3, 0.3], sigma=[3, 2, 0.5, 0.4], seed=3)


@pytest.mark.parametrize("steps", [1, 3])
def test_both_bounds_of_a_diagonal_autoregression(curves, steps):
    fit = bf.classical.ARH(basis=bf.FPCA(2)).fit(curves)
    ahead = fit.posterior["rho"].values ** steps
    weighted = (curves - curves.mean("time")).values * np.sqrt(fit.space.weights)
    tail = np.linalg.eigvalsh(weighted.T @ weighted / 900)[-4:-2]
    first = 4 * np.max(ahead**2) * np.sqrt(tail).sum() ** 2 + tail.sum()
    assert fit.truncation_bound(steps) == pytest.approx(first, rel=1e-6)
    second = tail.sum() * (4 * np.sum(ahead**2) + 1)
    assert fit.truncation_bound(steps, "hilbert-schmidt") == pytest.approx(second, rel=1e-6)


@pytest.mark.parametrize("arguments", [{"steps": 0}, {"norm": "nuclear"}])
def test_bad_arguments_are_refused(curves, arguments):
    with pytest.raises(bf.InputError, match=next(iter(arguments))):
        bf.classical.ARH().fit(curves).truncation_bound(**arguments)


def test_a_season_is_written_out_by_lag():
    ar = np.reshape([0.2, 0, 0, 0.6], (4, 1, 1))
    curves = bf.FARMA(4).simulate(3000, ar=ar, grid=4, seed=0)
    fit = bf.classical.FARMA(season=4).fit(curves)
    assert fit.operator(lag=4)["mean"].mean() == pytest.approx(0.6, abs=0.05)
    radius = np.abs(np.roots([1, -0.2, 0, 0, -0.6])).max()
    assert fit.stationarity()["ar_radius"].item() == pytest.approx(radius, abs=0.02)
