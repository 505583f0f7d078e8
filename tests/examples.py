"""Simulated curves and quick fits that the tests of results share."""

import numpy as np
import pandas as pd

import bayesfts as bf


def noisy(curves, noise=0.1, seed=0):
    """The curves with white noise at every point, so that they vary in every direction."""
    return curves + noise * np.random.default_rng([seed, 1]).standard_normal(curves.shape)


def arh_curves(n=200, grid=12, seed=0, noise=0.1, **parameters):
    parameters = {"rho": [0.8, 0.5, 0.2], "sigma": [1, 0.6, 0.3]} | parameters
    return noisy(bf.ARH().simulate(n, grid=grid, seed=seed, **parameters), noise, seed)


def dated(curves, freq="D", start="2021-01-04"):
    return curves.assign_coords(time=pd.date_range(start, periods=len(curves), freq=freq))


def exact(curves, covariates=None, draws=200, **settings):
    """A Bayesian fit that needs no sampler."""
    model = bf.ARH(**{"basis": bf.FPCA(3)} | settings)
    return model.fit(curves, "exact", draws=draws, chains=2, covariates=covariates, seed=1)


def classical(curves, covariates=None, **settings):
    return bf.classical.ARH(**{"basis": bf.FPCA(3)} | settings).fit(curves, covariates=covariates)


def with_parameters(fit, model, **values):
    """A fit of `model` on the same score space, whose one draw is these values."""
    from bayesfts.core.labels import label_draws

    dims = model.parameter_dims
    posterior = label_draws(
        {k: (dims[k], np.array(v, float)[None, None]) for k, v in values.items()}
    )
    data = fit.curves, fit.covariates, fit.space, fit.encoded
    return model.fit_class(model, *data, posterior, info={"method": "given"})


def autoregression(n, rho, sd, rng):
    """A stationary AR(1) along the first axis, where `n` is a length or a shape."""
    x = sd * rng.normal(size=n)
    x[0] /= np.sqrt(1 - rho**2)
    for t in range(1, len(x)):
        x[t] += rho * x[t - 1]
    return x


def daily_load(n, seed=0, start="2023-01-02"):
    """Stationary hourly curves near 100, with two persistent components and unit noise."""
    rng, angle = np.random.default_rng(seed), 2 * np.pi * np.arange(24) / 24
    level, swing = autoregression(n, 0.7, 3, rng), autoregression(n, 0.5, 2, rng)
    values = 100 + 20 * np.sin(angle) + level[:, None] + np.outer(swing, np.cos(angle))
    return bf.as_curves(values + rng.normal(size=(n, 24)), time=pd.date_range(start, periods=n))


def rmse(forecast, truth):
    return float(np.sqrt(np.nanmean((forecast.mean.values - np.asarray(truth)) ** 2)))


def covered(forecast, truth, prob=0.9):
    """Whether each point lies in its interval."""
    ends = forecast.interval(prob)
    return (ends["lower"].values <= np.asarray(truth)) & (np.asarray(truth) <= ends["upper"].values)
