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


def _pinball(errors, levels):
    """The mean over the levels, from the errors of their quantiles, (level, ...)."""
    return np.maximum(levels * errors.T, (levels - 1) * errors.T).T.mean(axis=0)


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
        pinball = _pinball(week - forecaster(past, inputs), DECILES).mean(axis=1)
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


def _series_and_inputs(path):
    """Each series of a fev-bench file by name, with its covariates or None.

    A column `x|name` is a covariate of every series, and `x|name|series` of one. They are known in
    advance, so their gaps are interpolated, and they are carried on to the end of the last day.
    """
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    table = table.rename(columns={"temperature": "x|temperature"})
    end = table.index[-1].normalize() + pd.Timedelta("23h")
    hours = pd.date_range(table.index[0], end, freq="h")
    inputs = table.filter(like="x|").reindex(hours).interpolate()
    for name in table.columns.difference(inputs.columns, sort=False):
        own = [column for column in inputs if column.split("|")[2:] in ([], [name])]
        yield table[name].astype(float), inputs[own] if own else None


def _window_scores(model, series, inputs, hours, windows):
    """Each window's scaled quantile loss, and 90% coverage in its first and last 24 hours."""
    fit, options = None, {"covariates": inputs, "seed": 1}
    for start in range(len(series) - windows * hours, len(series), hours):
        past, truth = series[:start], series.to_numpy()[start : start + hours]
        # Curves stop at midnight. Any hours since then are the start of the first coming one.
        today = past[past.index >= series.index[start].normalize()].to_numpy()
        whole = past[: len(past) - len(today)]
        if fit is None:
            fit = model.fit(bf.as_curves(whole, period="D"), progress=False, **options)
        else:
            fit = fit.update(bf.as_curves(whole, period="D"), progress=False, **options)
        days = pd.date_range(series.index[start].normalize(), series.index[start + hours - 1])
        partial = np.pad(today, (0, 24 - len(today)), constant_values=np.nan)
        forecast = fit.forecast(len(days), partial=partial, times=days, samples=1000, **options)
        quantiles = forecast.quantiles([0.05, *DECILES, 0.95]).values.reshape(11, -1)
        low, *deciles, high = quantiles[:, len(today) :][:, :hours]
        pinball = _pinball(truth - np.array(deciles), DECILES)
        covered = np.where(np.isnan(truth), np.nan, (low <= truth) & (truth <= high))
        scaled = 2 * pinball / past.diff(24).abs().mean()
        yield [pd.Series(values).mean() for values in (scaled, covered[:24], covered[-24:])]


def fev_task(model, path, hours, windows):
    """The means of `_window_scores`. Each series is searched once, and updated at each window."""
    with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
        each = [
            list(_window_scores(model, *pair, hours, windows)) for pair in _series_and_inputs(path)
        ]
    return pd.DataFrame(np.nanmean(each, axis=0)).mean().tolist()


def price_crisis(model, path):
    """The percentiles' loss on every fifth day from 2021, and the top one over the record."""
    curves, levels = hourly(path)[0], np.arange(1, 100) / 100
    first = int(np.searchsorted(curves.time.values, np.datetime64("2021-01-01")))
    losses, tops = [], []
    with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
        fit = model.fit(curves[:first], seed=1, progress=False)
        for day in range(first, len(curves), 5):
            fit = fit.update(curves[:day], seed=1, progress=False)
            quantiles = fit.forecast(seed=1).quantiles(levels).values[:, 0]
            losses.append(_pinball(curves.values[day] - quantiles, levels).mean())
            tops.append(quantiles[-1].max() / curves.values[:day].max())
    return float(np.mean(losses)), float(max(tops))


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
