"""Related series, together and apart: eight load zones, a short zone, simulations, and cost."""

import time
import warnings

import numpy as np
import pandas as pd

import bayesfts as bf
from tests.benchmarks._report import data_file, table
from tests.composite.joint.examples import first, simulate

HELD_OUT, SHORT = 364, 21
LAPLACE = {"method": "laplace", "draws": 100, "seed": 1}


def costed(function, *arguments, **options):
    """A call's result, and the CPU seconds it took."""
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def forecasts(fit, series, days):
    """Each day's forecast from the month before it, which is all that these models look at."""
    for day in days:
        history = {name: curves[:day][-30:] for name, curves in series.items()}
        times = next(iter(series.values())).time.values[[day]]
        yield day, fit.forecast(history=history, times=times, samples=600, seed=abs(day))


def errors_and_coverage(fit, series, days):
    """Each series' MAE, and the coverage of the total's 90% intervals."""
    errors, covered = [], []
    for day, forecast in forecasts(fit, series, days):
        observed = np.stack([curves.values[day] for curves in series.values()])
        errors.append(abs(forecast.mean.values[:, 0] - observed).mean(axis=1))
        limits, total = forecast.total().interval(0.9), observed.sum(axis=0)
        covered.append((limits["lower"].values <= total) & (total <= limits["upper"].values))
    return np.mean(errors, axis=0), np.mean(covered)


def zones(series):
    training, days = first(series, -HELD_OUT), range(-HELD_OUT, 0)
    bf.FARMA(basis=bf.FPCA(1)).fit(training["AEP"], draws=10, tune=10)  # loads the sampler
    for model in bf.FARMA(), bf.classical.FARMA():
        apart, alone = costed(bf.fit_many, model, training, seed=1, progress=False)
        joint, together = costed(bf.Joint(model).fit, training, seed=1, progress=False)
        print(
            f"{joint}\n  {joint.convergence}\n  {alone:.1f} and {together:.1f} CPU s\n", flush=True
        )
        (own, own_cover), (mae, cover) = (
            errors_and_coverage(f, series, days) for f in (apart, joint)
        )
        table(
            ["Zone", "MAE apart", "MAE joint", "Ratio"],
            zip(series, own, mae, mae / own, strict=True),
        )
        table(
            ["Mean ratio", "Total's 90% apart", "Joint", "CPU s apart", "Joint", "Ratio"],
            [[np.mean(mae / own), own_cover, cover, alone, together, together / alone]],
        )


def short_zone(series):
    """By Laplace's method: eight joint fits by NUTS would take most of an hour."""
    training = first(series, -HELD_OUT)
    spans = range(-HELD_OUT, 28 - HELD_OUT), range(-HELD_OUT, 0, 13)

    def ratios(name):
        cut = {**training, name: training[name][-SHORT:]}
        known = {**series, name: series[name][-HELD_OUT - SHORT :]}
        joint = bf.Joint(bf.FARMA()).fit(cut, **LAPLACE)
        alone = bf.fit_many(
            bf.FARMA(), {name: cut[name]}, fit_options={"method": "laplace"}, seed=1
        )
        for days in spans:
            both = forecasts(joint, known, days), forecasts(alone, {name: known[name]}, days)
            scores = [
                np.mean(
                    [
                        bf.stats.crps(f[name].draws.values[:, 0], series[name].values[d])
                        for d, f in each
                    ]
                )
                for each in both
            ]
            yield scores[0] / scores[1]

    found = {name: list(ratios(name)) for name in series}
    found["mean"] = np.mean(list(found.values()), axis=0)
    header = [f"Zone cut to {SHORT} days", "CRPS joint / alone, next 28 days", "Every 13th day"]
    table(header, ([name, *row] for name, row in found.items()))


def simulations():
    def independent(length):
        for seed in range(5):
            series = simulate(length + 60, 5, rho=(0.8, 0.5, 0.2), points=12, seed=seed)
            models = {"joint": bf.Joint(bf.FARMA()), "apart": bf.FARMA()}
            options = {
                "fit_options": {"method": "laplace", "draws": 100},
                "samples": 200,
                "seed": 1,
            }
            result = bf.backtest(models, series, last=60, refit_every=None, **options)
            scores = result.summary(relative_to="apart").xs("joint", level="model").drop("total")
            yield scores[["mae", "crps"]].mean()

    table(
        ["Five independent series of", "MAE joint / apart", "CRPS"],
        ([f"{n} curves", *np.mean(list(independent(n)), axis=0)] for n in (60, 300)),
    )

    def found(count, seed):
        series = simulate(200, count, lead=0.3, shared=0.5, seed=seed)
        leads = bf.Joint(bf.FARMA()).fit(series, **LAPLACE | {"draws": 10}).leads()
        return (leads[1:].idxmax("leader") == "a").mean().item()

    table(
        ["Series of 200 curves", "Followers whose strongest leader is the true one"],
        ([count, np.mean([found(count, seed) for seed in range(5)])] for count in (4, 20)),
    )


def cost():
    model = bf.Joint(bf.FARMA(basis=bf.FPCA(4)))
    bf.Joint(bf.FARMA(basis=bf.FPCA(1))).fit(simulate(50), draws=10, tune=10)  # loads the sampler

    def seconds(count):
        series = simulate(300, count, lead=0.3, shared=0.5, rho=(0.6, 0.4, 0.3, 0.2), points=24)
        sampling = {"chains": 1, "tune": 300, "draws": 300, "seed": 1}
        fit, sampled = costed(model.fit, series, **sampling, progress=False)
        steps = fit.sample_stats["n_steps"].mean().item()
        direct = costed(model.fit, series, **LAPLACE)[1]
        return np.array([sampled, steps, direct, costed(fit.forecast, 7, samples=1000)[1]])

    few, many = seconds(8), seconds(80)
    names = "NUTS, CPU s", "Gradients a draw", "Laplace, CPU s", "Forecast, CPU s"
    table(
        ["300 curves each", "8 series", "80", "Ratio"],
        zip(names, few, many, many / few, strict=True),
    )


def read_zones(path):
    hourly = pd.read_csv(path, index_col=0, parse_dates=True).interpolate()
    return bf.as_curves(hourly, period="D", by="columns")


def run(data):
    with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
        if path := data_file(data, "load_pjm_zones.csv.gz"):
            series = read_zones(path)
            zones(series)
            short_zone(series)
        simulations()
        cost()
