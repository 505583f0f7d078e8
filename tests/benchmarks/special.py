"""Holidays on the bundled traffic, French solar output, values on a bound, and counts."""

import warnings

import holidays
import numpy as np
import pandas as pd
from scipy.stats import norm, poisson

import bayesfts as bf
from tests.benchmarks import _public
from tests.benchmarks._report import data_file, table

FIT = {"method": "laplace", "seed": 1, "progress": False}
MODELS = {"FARMA": bf.FARMA(bounds=(0, None)), "Auto": bf.Auto()}
DAYS, SERIES = 365, 8


def traffic_holidays():
    curves, calendar = bf.datasets.traffic(), holidays.country_holidays("US")
    days = enumerate(curves.time.to_index())
    errors, inside = [], []
    for at in [at for at, day in days if day in calendar and day.day_of_week < 5][-10:]:
        forecast = bf.FARMA(holidays="US").fit(curves[:at], **FIT).forecast(seed=1)
        seen = curves[at].notnull().values
        low, high = forecast.quantiles([0.05, 0.95]).values[:, 0, seen]
        truth = curves.values[at, seen]
        errors += list(forecast.mean.values[0, seen] - truth)
        inside += list((low <= truth) & (truth <= high))
    return float(np.sqrt(np.mean(np.square(errors)))), float(np.mean(inside))


def solar(path):
    curves, levels = _public.hourly(path)[0], np.arange(1, 100) / 100
    days, quantiles = range(len(curves) - 365, len(curves), 4), []
    fit = bf.Auto(bounds=(0, None)).fit(curves[: days[0]], seed=1, progress=False)
    for day in days:
        fit = fit.update(curves[:day], seed=1, progress=False)
        quantiles.append(fit.forecast(seed=1).quantiles(levels).values[:, 0])
    quantiles, truth = np.stack(quantiles, axis=1), curves.values[days]
    errors, at = truth - quantiles, levels[:, None, None]
    inside, month = (quantiles[4] <= truth) & (truth <= quantiles[94]), curves.time.dt.month[days]
    # Some summer nights report a small steady output.
    daylight = truth > 0.05 * np.nanmax(truth, axis=1, keepdims=True)
    seasons = (daylight & month.isin(months).values[:, None] for months in ([6, 7, 8], [12, 1, 2]))
    loss = float(np.nanmean(np.maximum(at * errors, (at - 1) * errors)))
    return loss, *(float(inside[cells].mean()) for cells in seasons)


def _daily(values):
    return pd.DataFrame(values, pd.date_range("2023-01-02", periods=len(values)))


def counts(model, rate, seed):
    """A week ahead, beside the fitted counts' own mean and share of zeros."""
    values, law = np.random.default_rng(seed).poisson(rate, (DAYS, 24)), poisson(rate)
    forecast = model.fit(_daily(values), **FIT).forecast(7, seed=1)
    low, high = forecast.quantiles([0.05, 0.95]).values
    held = np.mean(law.cdf(high) - law.cdf(np.ceil(low) - 1))
    return forecast.mean.mean() / values.mean(), (forecast.draws == 0).mean(), law.pmf(0), held


def tenth_on_the_floor(model, seed):
    """One step ahead on each of 100 later days, beside the true law."""
    rng, shift = np.random.default_rng(seed), norm.ppf(0.9)
    level = rng.normal(size=DAYS + 100)
    for t in range(1, len(level)):
        level[t] = 0.7 * level[t - 1] + np.sqrt(0.51) * level[t]
    curves = _daily(
        np.maximum(shift + 0.8 * level[:, None] + rng.normal(0, 0.6, (len(level), 24)), 0)
    )
    fit, rows = model.fit(curves[:DAYS], **FIT), []
    for day in range(DAYS, len(level), 4):
        forecast = fit.forecast(history=curves[:day], seed=day, samples=1000)
        law = norm(shift + 0.56 * level[day - 1], np.sqrt(0.64 * 0.51 + 0.36))
        low, high = forecast.quantiles([0.05, 0.95]).values
        held = np.mean(law.cdf(high) - np.where(low > 0, law.cdf(low), 0))
        mean = law.mean() * law.sf(0) + law.var() * law.pdf(0)
        rows.append((forecast.mean.mean(), mean, (forecast.draws == 0).mean(), law.cdf(0), held))
    found, true, *others = np.mean(rows, axis=0)
    return found / true, *others


def bounded_rows():
    for name, model in MODELS.items():
        each = [tenth_on_the_floor(model, seed) for seed in range(SERIES)]
        yield name, "A tenth on the floor", *np.mean(each, axis=0).tolist()
        for rate in 0.1, 0.3, 1, 3, 20:
            each = [counts(model, rate, seed) for seed in range(SERIES)]
            yield name, f"Poisson, mean {rate}", *np.mean(each, axis=0).tolist()


def run(data):
    with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
        table(["Ten holidays of traffic", "RMSE", "90% coverage"], [("FARMA", *traffic_holidays())])
        if path := data_file(data, "solar_france.csv.gz"):
            header = ["French solar", "Pinball loss", "Daylight 90% coverage, summer", "Winter"]
            table(header, [("Auto", *solar(path))])
        header = ["Model", "Data", "Mean, over the true", "Chance of 0", "True", "90% coverage"]
        table(header, bounded_rows())
