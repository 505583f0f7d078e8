"""Bayesian predictive factors against the errors that their own operator makes."""

import numpy as np
import pytest

import bayesfts as bf
from tests.examples import arh_curves


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
def test_what_the_dropped_factors_would_predict_joins_the_innovations():
    curves = arh_curves(1500, rho=[0.8, -0.8], sigma=[1, 0.5])
    model = bf.PredictiveFactors(1, basis=bf.FPCA(2))
    fit = model.fit(curves, draws=100, tune=150, chains=1, seed=1, progress=False)
    means, scores = fit.posterior.mean(("chain", "draw")), fit.scores.values
    errors = scores[1:] - scores[:-1] @ means["ar"].values[0].T
    assert errors[:, 1].var() > 0.95  # with its own factor, it would be 1 − 0.8²
    assert means["covariance"].values == pytest.approx(np.cov(errors.T), abs=0.03)
