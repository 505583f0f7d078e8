"""FIARMA: recovery and coverage, long forecasts, the cost of a gradient, and Adelaide's weather."""

import multiprocessing
import resource
import sys
import time
import timeit
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import bayesfts as bf
from bayesfts.core.errors import collected_warnings
from bayesfts.core.threads import single_threaded
from tests.benchmarks import _fractional as made
from tests.benchmarks._report import data_file, table, verdict

D = np.array([0.4, 0.25, 0.1, 0.0])
QUICK = {"chains": 2, "draws": 400, "tune": 300, "progress": False}


def run(data: Path | None) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.BayesFTSWarning)  # the quick chains are short on purpose
        recovery()
        integrated()
        forecasts()
        costs()
        if path := data_file(data, "temp_adelaide_kenttown.csv"):
            adelaide(path)


def recovery(replications=100):
    print(f"### Recovery of d = {D.tolist()}: {replications} exact series of 2,000 curves\n")
    estimates, covered = {"posterior mean": [], "trace contrast": [], "local Whittle": []}, []
    for seed in range(replications):
        curves, basis = made.fractional_curves(D, 2000, np.random.default_rng(seed)), bf.FPCA(4)
        found = bf.FIARMA(0, basis=basis).fit(curves, seed=seed, **QUICK).memory(0.9)
        covered.append(((found["lower"] < D) & (found["upper"] > D)).values)
        estimates["posterior mean"].append(found["mean"].values)
        for name, estimator in ("trace contrast", "contrast"), ("local Whittle", "local_whittle"):
            fit = bf.classical.FIARMA(0, basis=basis, estimator=estimator).fit(curves)
            estimates[name].append(fit.memory()["mean"].values)

    def row(name):
        errors = np.array(estimates[name]) - D
        return (
            name,
            ", ".join(f"{bias:+.3f}" for bias in errors.mean(axis=0)),
            ", ".join(f"{rmse:.3f}" for rmse in np.sqrt(np.mean(errors**2, axis=0))),
            f"{np.mean(np.abs(errors).max(axis=1) < 0.06):.0%}",
        )

    table(["Estimate", "Bias", "RMSE", "Series with all four within 0.06"], map(row, estimates))
    share, reach = np.mean(covered), 2 * np.sqrt(0.09 / np.size(covered))
    by_component = ", ".join(f"{each:.0%}" for each in np.mean(covered, axis=0))
    print(
        f"90% intervals cover {share:.1%} ({by_component} by component). "
        f"Target 90% ± {reach:.1%}, two standard errors: {verdict(abs(share - 0.9) < reach)}.\n"
    )


def integrated(replications=20):
    print(f"### Integrated memory: {replications} exact series of 1,000 curves, 2 components\n")
    shared = {"integrated": True, "basis": bf.FPCA(2)}

    def row(d):
        errors, warned = [], 0
        for seed in range(replications):
            curves = made.fractional_curves([d, d], 1000, np.random.default_rng(seed))
            fits = [
                bf.FIARMA(**shared).fit(curves, seed=seed, **QUICK),
                bf.classical.FIARMA(**shared).fit(curves),
                bf.classical.FIARMA(estimator="local_whittle", **shared).fit(curves),
            ]
            errors.append([fit.memory()["mean"].values - d for fit in fits])
            with collected_warnings() as texts:
                bf.classical.FIARMA().fit(curves)
            warned += any("integrated=True" in text for text in texts)
        cells = (
            f"{each.mean():+.3f}, {np.mean(abs(each) < 0.1):.0%}"
            for each in np.swapaxes(errors, 0, 1)
        )
        return d, *cells, f"{warned / replications:.0%}"

    print("Each cell is the bias, and the share of estimates within 0.1.\n")
    header = ["d", "Posterior mean", "Trace contrast", "Local Whittle", "Warned without the option"]
    table(header, map(row, [0.6, 0.8, 1.0]))


def forecasts(series=30, origins=15, steps=20, length=1000):
    print(f"### {steps}-step forecasts: {series} exact series, {origins} origins in each\n")
    models = {"FIARMA()": bf.FIARMA(), "FARMA(p=1)": bf.FARMA(1)}
    scores = np.empty((len(models), series, origins, 2))
    for seed in range(series):
        rng = np.random.default_rng(1000 + seed)
        curves = made.fractional_curves(D, length + origins * steps, rng)
        for model, results in zip(models.values(), scores[:, seed], strict=True):
            fit = model.fit(curves[:length], seed=seed, **QUICK)
            for origin, result in enumerate(results):
                stop = length + origin * steps
                forecast = fit.forecast(steps, history=curves[:stop], seed=origin, samples=1000)
                draws, truth = forecast.draws.values[:, -1], curves[stop + steps - 1]
                lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
                inside = (lower < truth) & (truth < upper)
                result[:] = bf.stats.crps(draws, truth).mean(), inside.mean()
    crps, coverage = scores.mean(axis=(1, 2)).T
    rows = ((name, c, f"{k:.1%}") for name, c, k in zip(models, crps, coverage, strict=True))
    table(["Model", "CRPS", "Coverage of 90% intervals"], rows)
    gains = (scores[1] - scores[0])[..., 0].mean(axis=1)
    print(
        f"FIARMA's CRPS is lower by {gains.mean():.4f} ± {gains.std(ddof=1) / series**0.5:.4f} "
        f"(standard error over series): {verdict(gains.mean() > 0)}. "
        f"Coverage of 86–94%: {verdict(0.86 <= coverage[0] <= 0.94)}.\n"
    )


def costs():
    from bayesfts.inference import compiling, variational

    def seconds(call, number):
        return min(timeit.repeat(call, timer=time.process_time, number=number, repeat=5)) / number

    def gradient(model, curves):
        statistics = model._statistics(model._prepare(curves, None))
        program = compiling.compiled(model, statistics, len(D), progress=False).program
        density, point = variational.log_density(program), program.initial_point_func(0)
        with single_threaded():  # as in the samplers
            return 1e6 * seconds(lambda: density(point), 100)

    def whole_fit(curves):
        return seconds(lambda: bf.FIARMA().fit(curves, seed=0, **QUICK), 1)

    def forecast_peak(curves):
        fit = bf.FIARMA(memory="operator").fit(curves, seed=0, **QUICK)
        tracemalloc.start()
        fit.forecast(20, seed=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 1e6

    print("### Cost of ten times the curves, with 4 components\n")
    models = bf.FIARMA(), bf.FIARMA(memory="operator"), bf.FIARMA(1, 1)
    measures = {f"Gradient of {m!r}, µs": lambda c, m=m: gradient(m, c) for m in models}
    measures |= {"Fit of FIARMA(), CPU s": whole_fit, "20-step forecast, peak MB": forecast_peak}
    both = [made.fractional_curves(D, n, np.random.default_rng(0)) for n in (1000, 10_000)]
    pairs = ((name, *map(measure, both)) for name, measure in measures.items())
    table(
        ["Measure", "T = 1,000", "T = 10,000", "Ratio", "At most 12"],
        ((name, a, b, b / a, verdict(b / a <= 12)) for name, a, b in pairs),
    )


def _fit_alone(path):
    """Fit and forecast in a process of its own, so that its peak memory is its own."""
    fit = bf.FIARMA(mean="annual").fit(bf.read_curves(path), seed=1, progress=False)
    fit.forecast(30, seed=1).interval(0.9)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return fit.convergence, fit.memory()["mean"].values, gigabytes, usage.ru_utime + usage.ru_stime


def adelaide(path, last=365):
    print('### Adelaide temperatures, 3,556 × 48, with mean="annual"\n')
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        chains, d, gigabytes, seconds = pool.submit(_fit_alone, path).result()
    rows = [
        ("Largest R-hat", chains.rhat, "under 1.01", verdict(chains.rhat < 1.01)),
        ("Divergences", chains.divergences, "none", verdict(not chains.divergences)),
        ("Peak memory, GB", gigabytes, "under 2", verdict(gigabytes < 2)),
        ("CPU seconds, from start to a 30-step forecast", seconds, "", ""),
        (f"d over {len(d)} components", f"{d.min():.2f} to {d.max():.2f}", "", ""),
    ]
    table(["Measure", "Value", "Target", ""], rows)

    print(f"The last {last} days, forecast by models fitted once on the days before:\n")
    result = bf.backtest(
        {"FIARMA": bf.FIARMA(mean="annual"), "FARMA": bf.FARMA(mean="annual")},
        bf.read_curves(path),
        last=last,
        steps=30,
        refit_every=None,
        samples=500,
        seed=1,
        progress=False,
    )
    scores = result.by_horizon()[["rmse", "crps", "coverage_80", "coverage_95"]]
    table(
        ["Steps", "Model", "RMSE", "CRPS", "80% coverage", "95% coverage"],
        ((h, name, *scores.loc[name, h]) for h in (1, 7, 30) for name in result.models),
    )
