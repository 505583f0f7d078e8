"""Sampling speed, as ratios whose two sides are measured in this run. Compiling is timed apart."""

import logging
import time
import warnings

import numpy as np

import bayesfts as bf
from bayesfts.evaluate.backtesting import SAMPLING
from bayesfts.inference import compiling
from bayesfts.inference.stack import pm
from tests.benchmarks._report import data_file, table, verdict
from tests.benchmarks._sampling import HEADER, effective_rate, timed


def arh_against_pymc():
    curves = bf.ARH().simulate(
        2000, rho=np.linspace(0.8, 0.2, 10), sigma=0.8 ** np.arange(10), seed=1
    )
    model = bf.ARH(basis=bf.FPCA(10))
    compile_seconds = model.fit(curves[:500], seed=1).info["compile_seconds"]
    runs = [timed(model.fit, curves, tune=1000, seed=seed, progress=False) for seed in range(5)]
    fit, seconds = sorted(runs, key=lambda run: run[1])[2]  # one run is too short to time well
    x = fit.scores.values
    with pm.Model():
        rho, sigma = pm.Beta("rho", 1, 1, shape=10), pm.HalfNormal("sigma", 1, shape=10)
        pm.Normal("x", rho * x[:-1], sigma, observed=x[1:])
        options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
        trace, whole = timed(
            pm.sample, 1000, tune=1000, chains=4, cores=2, nuts_sampler="pymc", **options
        )
    theirs = trace.posterior.attrs["sampling_time"]
    peer = effective_rate(trace.posterior, ["rho"], theirs)
    ours = effective_rate(fit.posterior, ["rho"], fit.info["sampling_seconds"])
    yield (
        "ARH refit, 2,000 curves, 10 scores: effective samples a second, against PyMC's own NUTS",
        *(ours, peer, ours / peer, "≥ 20", verdict(ours / peer >= 20)),
        f"{compile_seconds:.1f}, {whole - theirs:.1f}",
    )
    ours = effective_rate(fit.posterior, ["rho"], seconds)
    label = "The same, charging bayesfts for all of `fit`: the basis and the checks too"
    yield label, ours, peer, ours / peer, "", "", ""


def long_against_short():
    ar = 0.5 * np.eye(6) + 0.2 * np.eye(6, k=1)
    curves = bf.FARMA().simulate(100_000, ar=ar, sigma=0.7 ** np.arange(6), seed=1)
    model = bf.FARMA(basis=bf.FPCA(6))
    first = model.fit(curves[:500], seed=1).info["compile_seconds"]
    before = compiling.compilations()
    fits = [[model.fit(curves[:n], seed=seed).info for seed in range(5)] for n in (100_000, 1000)]
    long, short = (float(np.median([i["sampling_seconds"] for i in infos])) for infos in fits)
    yield (
        "Sampling FARMA(1), 6 scores: seconds for 100,000 curves, against 1,000",
        *(long, short, long / short, "≤ 1.5", verdict(long / short <= 1.5), ""),
    )
    again = compiling.compilations() - before
    yield (
        "Compilations in ten more fits to other data, against the first",
        *(
            again,
            1,
            "",
            "0",
            verdict(again == 0),
            f"{fits[1][-1]['compile_seconds']:.2f}, {first:.1f}",
        ),
    )


def per_origin(path, origins=12):
    curves, model = bf.read_curves(path), bf.FARMA()
    first = model.fit(curves[:-origins], seed=1, **SAMPLING).info["compile_seconds"]
    fits = (model.fit(curves[:-back], seed=back, **SAMPLING) for back in range(1, origins + 1))
    sampler = float(np.mean([fit.info["sampling_seconds"] for fit in fits]))
    started = time.perf_counter()
    bf.backtest(model, curves, last=origins, seed=1, progress=False).summary()
    whole = (time.perf_counter() - started) / origins
    return (
        "FARMA() on Spanish prices: seconds for each backtest origin, against the sampler's own",
        *(whole, sampler, whole / sampler, "≤ 2", verdict(whole / sampler <= 2), f"{first:.1f}"),
    )


def run(data):
    logging.getLogger("pymc").setLevel(logging.ERROR)
    prices = data_file(data, "elec_price_spain_2014.csv")
    with warnings.catch_warnings(action="ignore"):
        rows = [
            *arh_against_pymc(),
            *long_against_short(),
            *([per_origin(prices)] if prices else []),
        ]
    table(HEADER, rows)
