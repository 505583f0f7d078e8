"""Draws keep to where PyMC gives a user's model density, and prior draws say what they omit."""

import warnings

import numpy as np
import pytest
from scipy import stats

import bayesfts as bf
from bayesfts.inference import compiling
from bayesfts.inference.stack import pm
from bayesfts.inference.variational import log_density
from tests.examples import arh_curves

pytestmark = pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")

QUICK = {"draws": 200, "tune": 100, "chains": 2, "iterations": 400, "seed": 1}
DATA = {"past": np.ones((1, 1, 1)), "now": np.zeros((1, 1)), "count": 1}


def with_gain(declare):
    class Own(bf.ScoreModel):
        def transition(self, past):
            return declare(pm.Normal("free", 0.5, 0.5)) * past[:, 0], 1.0

    return Own(basis=bf.FPCA(2))


def peaked(free):
    return pm.Triangular("gain", lower=-1, upper=1, c=free)


@pytest.mark.parametrize(
    ("declare", "outside"),
    [
        (peaked, 1.2),
        (lambda free: pm.Gamma("gain", free, 1), -0.5),
        (lambda free: pm.Beta("gain", 2, free), -0.5),
        (lambda free: pm.Dirichlet("gain", [2, free])[0], -0.5),
        (lambda free: pm.ZeroSumNormal("gain", free, shape=3)[0], -0.5),
        (lambda free: pm.StudentT("gain", 4, lam=free), -0.5),
    ],
)
def test_the_density_is_pymcs_inside_and_outside_the_bounds(declare, outside):
    model = with_gain(declare)
    density = log_density(compiling.compiled(model, DATA, 1, False, "tape").program)
    built = compiling.build(model, DATA, 1)
    with compiling.interpreted():
        start, reference = built.initial_point(0), built.compile_logp()
        for free in 0.7, outside:
            point = {name: value + 0.1 for name, value in start.items()} | {"free": free}
            expected = np.fmax(reference(point), -np.inf)  # NaN is no density either
            assert np.isfinite(expected) == (free != outside)
            assert density(np.hstack(list(point.values())))[0] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["nuts", "advi", "fullrank_advi"])
def test_no_method_draws_past_a_bound(method):
    free = with_gain(peaked).fit(arh_curves(60), method, **QUICK).posterior["free"]
    assert free.shape == (2, 200)
    assert 0.9 < free.max() <= 1


def test_prior_draws_keep_to_the_bounds():
    built = compiling.build(with_gain(peaked), DATA, 1)
    free = compiling.prior_draws(built, 400, np.random.default_rng(1))["free"][1][0]
    assert stats.kstest(free, stats.truncnorm(-3, 1, 0.5, 0.5).cdf).pvalue > 0.01


def test_prior_draws_say_that_they_ignore_a_potential():
    def pulled(free):
        pm.Potential("pull", -(free**2))
        return free

    plain, fit = (with_gain(f).fit(arh_curves(30), **QUICK) for f in (lambda free: free, pulled))
    with pytest.warns(bf.BayesFTSWarning, match="prior draws ignore the Potential 'pull'"):
        fit.to_arviz(draws=5, prior_draws=10)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*Potential")
        fit.to_arviz(draws=5, prior_draws=0)
        plain.to_arviz(draws=5, prior_draws=10)
