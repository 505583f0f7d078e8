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


def known_parts(n, seed=0, drift=0.0, start="2021-01-04"):
    """Hourly curves that are a sum of known parts, with those parts and the covariates.

    The heat's response is bent. `recent` is the noise that persists, and `drift` is the deviation
    of a step in the level's random walk.
    """
    import holidays

    rng, time, angle = np.random.default_rng(seed), pd.date_range(start, periods=n), np.arange(24)
    angle = 2 * np.pi * angle / 24
    hump = 1 - np.cos(angle)
    heat = 15 + autoregression(n, 0.7, 4, rng)[:, None] + np.outer(3 + rng.normal(size=n), hump)
    price, strike = rng.normal(50, 10, n), np.arange(n) % 17 == 7
    calendar = holidays.country_holidays("US", years=set(time.year))
    is_holiday = np.array([day in calendar and day.weekday() < 5 for day in time.date])
    response = 0.5 * heat + 1.5 * np.maximum(heat - 18, 0)
    level = np.cumsum(rng.normal(0, drift, n))
    parts = {
        "usual": 100
        + np.outer(np.where(time.day_of_week < 5, 15, 8), hump)
        + response.mean(axis=0),
        "level": np.outer(level - level.mean(), np.ones(24)),
        "recent": np.outer(autoregression(n, 0.6, 1.5, rng), np.ones(24)),
        "holiday": np.outer(is_holiday, -10 * hump),
        "heat": response - response.mean(axis=0),
        "price": np.outer(price - price.mean(), -0.2 * hump),
        "strike": np.outer(strike, np.full(24, -12.0)),
    }
    curves = bf.as_curves(sum(parts.values()) + rng.normal(0, 0.5, (n, 24)), time=time)
    numbers = {"price": pd.Series(price, time), "strike": pd.Series(1.0 * strike, time)}
    return curves, {"heat": bf.as_curves(heat, time=time), **numbers}, parts
