"""The protocols of the public benchmarks."""

import time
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
        options |= {"refit_every": refit_every, "fit_options": LAPLACE, "progress": False}
        result = bf.backtest(models, curves, seed=1, **options)
    assert result.failures.empty, result.failures
    return result


def timed(function, *arguments, **options):
    """What a call gives, and its CPU seconds."""
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def prices(model, path, refit_every="auto"):
    """The MAE of the median over the last 728 days; and 90% coverage, in all and at its worst."""
    curves, inputs = hourly(path)
    result = quiet_backtest(model, curves, refit_every, last=728, covariates=inputs, samples=1000)
    low, high = result.quantiles.sel(quantile=[0.05, 0.95]).values[0, 0]
    covered = ((low <= result.observed.values) & (result.observed.values <= high)).mean(axis=1)
    worst = np.convolve(covered, np.full(91, 1 / 91), "valid").min()
    return float(result.summary()["mae_median"].iloc[0]), float(covered.mean()), float(worst)


def weekly_losses(forecaster, path):
    """The scaled quantile loss on each day of the last 20 weeks, (week, day).

    Each week is forecast whole by `forecaster(past curves, inputs)`, as (decile, day, hour).
    """
    curves, inputs = hourly(path)
    losses = []
    for origin in range(len(curves) - 140, len(curves), 7):
        past, week = curves[:origin], curves.values[origin : origin + 7]
        errors, levels = week - forecaster(past, inputs), DECILES[:, None, None]
        pinball = np.maximum(levels * errors, (levels - 1) * errors).mean(axis=(0, 2))
        losses.append(2 * pinball / np.abs(np.diff(past.values, axis=0)).mean())
    return np.array(losses)


def week_by(model, options=LAPLACE):
    """A model as a forecaster for `weekly_losses`."""

    def forecaster(past, inputs):
        with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
            fit = model.fit(past, covariates=inputs, seed=len(past), progress=False, **options)
            return fit.forecast(7, covariates=inputs, seed=len(past)).quantiles(DECILES).values

    return forecaster


def load(model, path):
    """The mean of a model's `weekly_losses`."""
    return float(weekly_losses(week_by(model), path).mean())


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
