"""`Latent` on sparse curves: accuracy, oil futures, speed and scaling."""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import bayesfts as bf
from bayesfts.curves.points import as_points
from tests.benchmarks._report import data_file, table, verdict
from tests.families.latent import truth

HEADER = ["Case", "Measured", "Goal", "Outcome"]
QUICK = {"chains": 1, "tune": 200, "draws": 300, "progress": False}


def within(case, value, low, high):
    goal = f"≤ {high:g}" if low is None else f"{low:g} to {high:g}"
    return case, float(value), goal, verdict((low is None or low <= value) and value <= high)


def cpu(function, *arguments, **options):
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def one_step(fit, table, first, draws=400):
    """The mean and the 90% limits at each later point, from all the curves before it."""
    points, found = as_points(table), []
    for origin in range(first, len(points)):
        # The model holds its last value just past the fitted range, and refuses points far past it.
        grid = np.clip(points[origin : origin + 1].at, *fit.curves.grid.values[[0, -1]])
        forecast = fit.forecast(history=points[:origin], grid=grid, samples=draws, seed=origin)
        found.append([forecast.mean.values[0], *forecast.quantiles([0.05, 0.95]).values[:, 0]])
    return np.hstack(found)


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def covered(lower, upper, values):
    return np.mean((lower <= values) & (values <= upper))


def sparse():
    """Fit 400 curves with the defaults, and forecast 400 more from the growing history."""
    simulated = truth.simulate(800, seed=0)
    fit = bf.Latent().fit(simulated.table(0, 400), seed=0, progress=False)
    twin = bf.classical.Latent().fit(simulated.table(0, 400))
    values, best = simulated.values[400:].ravel(), simulated.oracle()[400:].ravel()
    for name, each in ("Latent()", fit), ("classical.Latent()", twin):
        mean, *limits = one_step(each, simulated.table(), 400)
        ratio = rmse(mean - values) / rmse(best - values)
        yield within(f"{name}, 400 curves: RMSE over the true filter's", ratio, None, 1.1)
        yield within("The same: coverage of 90% intervals", covered(*limits, values), 0.87, 0.93)
    yield within("Latent(): factors chosen", fit.info["n"], 3, 3)
    persistence = fit.posterior["ar"].sel(lag=1, component=1, source=1).mean()
    yield within("Latent(): a persistence of 0.95", persistence, 0.9, 1)
    yield within("Latent(): largest R-hat", fit.summary()["r_hat"].max(), None, 1.01)


def band_coverage(fit):
    """The share of points at which each true factor, of either sign, is inside its 90% band."""
    bands = fit.factors().isel(component=slice(3))
    true = truth.factor_curves(bands.grid.values).T[: bands.sizes["component"]]
    true = true * np.sign(np.sum(true * bands["mean"].values, axis=1, keepdims=True))
    return covered(bands["lower"].values, bands["upper"].values, true)


def repeated(length, repeats):
    """Coverage over many data sets, each with ten curves to forecast."""
    shares = []
    for seed in range(repeats):
        simulated = truth.simulate(length + 10, seed=1000 + seed)
        fit = bf.Latent().fit(simulated.table(0, length), seed=seed, **QUICK)
        limits = one_step(fit, simulated.table(), length, draws=200)[1:]
        shares.append([covered(*limits, simulated.values[length:].ravel()), band_coverage(fit)])
    forecasts, bands = np.mean(shares, axis=0)
    case = f"Latent(), {repeats} sets of {length} curves"
    yield within(f"{case}: coverage of 90% intervals", forecasts, 0.85, 0.95)
    yield within(f"{case}: coverage of 90% bands on the factor curves", bands, 0.85, 0.95)


def oil(path):
    """The last 60 weeks, at the contracts that were also quoted the week before."""
    quotes = pd.read_csv(path, parse_dates=["date"]).sort_values(["date", "maturity_years"])
    quotes.columns = ["time", "grid", "value", "contract"]
    prices = quotes.pivot(index="time", columns="contract", values="value")
    quotes = quotes.join(prices.shift().stack().rename("last"), on=["time", "contract"])
    points, first = quotes[["time", "grid", "value"]], len(prices) - 60
    targets = quotes[quotes["time"] >= prices.index[first]]
    kept, values = targets["last"].notna().to_numpy(), targets["value"].to_numpy()
    for model in bf.Latent(), bf.classical.Latent():
        fit = model.fit(as_points(points)[:first], seed=0, progress=False)
        mean, *limits = one_step(fit, points, first, draws=2000)[:, kept]
        ratio = rmse(mean - values[kept]) / rmse((targets["last"] - values)[kept])
        yield within(f"{model!r} on oil futures: RMSE over the last price's", ratio, None, 1.05)
        yield within(
            "The same: coverage of 90% intervals", covered(*limits, values[kept]), 0.85, 0.97
        )
        if fit.convergence:
            yield within("The same: largest R-hat", fit.convergence.rhat, None, 1.01)


def speed(path):
    """Each model is compiled beforehand."""
    seconds = []
    for model, data in (
        (bf.Latent(), truth.simulate(400, 0).table()),
        (bf.FARMA(), bf.read_curves(path)),
    ):
        model.fit(data, seed=0, **QUICK)
        seconds.append(cpu(model.fit, data, seed=0, progress=False)[1])
    yield within(
        "CPU time of the 400 curves over FARMA()'s on Spanish prices", np.divide(*seconds), None, 60
    )


def scaling():
    def cost(length, points):
        data = truth.simulate(length, 0, points).table()
        bf.Latent().fit(data[: 400 * points], seed=0, **QUICK)
        seconds = cpu(bf.Latent().fit, data, seed=0, **QUICK)[1]
        tracemalloc.start()
        bf.Latent().fit(data, seed=0, **QUICK | {"tune": 20})
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak])

    small = cost(400, 3)
    for case, shape in {"curves": (4000, 3), "points on each curve": (400, 30)}.items():
        for what, ratio in zip(("CPU time", "peak memory"), cost(*shape) / small, strict=True):
            yield within(f"Ten times the {case}: {what}", ratio, None, 12)


def cases(folder):
    yield from sparse()
    yield from repeated(30, 60)
    yield from repeated(400, 20)
    yield from scaling()
    for study, name in (oil, "futures_wti_weekly.csv"), (speed, "elec_price_spain_2014.csv"):
        if path := data_file(folder, name):
            yield from study(path)


def run(folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.BayesFTSWarning)  # short chains have a low ESS
        table(HEADER, cases(folder))
