"""The protocols of the public benchmarks."""

import warnings

import numpy as np
import pandas as pd

import bayesfts as bf

DECILES = np.arange(1, 10) / 10
#: Thousands of origins are only practical by Laplace's method.
LAPLACE = {"method": "laplace", "draws": 250, "chains": 2}


def hourly(path):
    """The first column as daily curves, and the others as hourly inputs."""
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    return bf.as_curves(table.iloc[:, 0], period="D"), table.iloc[:, 1:]


def quiet_backtest(models, curves, refit_every=1, **options):
    with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
        result = bf.backtest(
            models, curves, refit_every=refit_every, fit_options=LAPLACE, seed=1, **options
        )
    assert result.failures.empty, result.failures
    return result


def prices(model, path):
    """The MAE of the median over the last 728 days; and 90% coverage, in all and at its worst."""
    curves, inputs = hourly(path)
    result = quiet_backtest(
        model, curves, last=728, refit_every=28, covariates=inputs, samples=1000
    )
    low, high = result.quantiles.sel(quantile=[0.05, 0.95]).values[0, 0]
    covered = ((low <= result.observed.values) & (result.observed.values <= high)).mean(axis=1)
    worst = np.convolve(covered, np.full(91, 1 / 91), "valid").min()
    return float(result.summary()["mae_median"].iloc[0]), float(covered.mean()), float(worst)


def load(model, path):
    """The scaled quantile loss of the last 20 weeks, each forecast whole from the week before."""
    curves, inputs = hourly(path)
    losses = []
    for origin in range(len(curves) - 140, len(curves), 7):
        past, week = curves[:origin], curves.values[origin : origin + 7]
        with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
            fit = model.fit(past, covariates=inputs, seed=origin, progress=False, **LAPLACE)
            quantiles = fit.forecast(7, covariates=inputs, seed=origin).quantiles(DECILES).values
        pinball = [
            bf.stats.pinball_loss(q, week, p) for q, p in zip(quantiles, DECILES, strict=True)
        ]
        losses.append(2 * np.mean(pinball) / np.abs(np.diff(past.values, axis=0)).mean())
    return float(np.mean(losses))


def mortality(model, path):
    """The one-year MAE for 1975–2004, and the MAE 20 years on over a drifting random walk's."""
    curves = bf.read_curves(path).sel(time=slice(None, 2004))
    near = quiet_backtest(model, curves, last=30).summary()["mae_median"].iloc[0]
    past, truth = curves.sel(time=slice(1950, 1984)), curves.values[-1]
    with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
        far = model.fit(past, seed=1, progress=False, **LAPLACE).forecast(20, seed=1)
    walk = past.values[-1] + 20 * np.diff(past.values, axis=0).mean(axis=0)
    errors = [np.abs(guess - truth).mean() for guess in (far.quantiles(0.5).values[0, -1], walk)]
    return float(near), float(errors[0] / errors[1])
