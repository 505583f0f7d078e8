"""Operator-level ARCH: value at risk of SPY in 2020, units, and recovery of known coefficients."""

from pathlib import Path

import numpy as np

import bayesfts as bf
from bayesfts.core.errors import collected_warnings
from tests.benchmarks._report import data_file, table, verdict

FULL = bf.OpARCH(p=1, q=1, spillover=True, leverage=True, innovations="student")
SCORES = ["violation_5", "violation_1", "pinball_5", "pinball_1"]
HEADER = ["Model", "Violations 5%", "Violations 1%", "Pinball 5%", "Pinball 1%"]
HISTORICAL = np.array([0.108, 0.045, 0.2830, 0.1317])
LIMITS = np.array([0.075, 0.028, 0.178, 0.059])
RECALIBRATED_LIMITS = np.array([0.058, 0.016, 0.178, 0.056])
MODELS = {
    "Historical": bf.classical.Historical(),
    "Pointwise ARCH(1)": bf.classical.PointwiseARCH(1),
    "Pointwise GARCH(1, 1)": bf.classical.PointwiseARCH(1, 1),
    "Yule–Walker OpARCH(5)": bf.classical.OpARCH(5),
    "OpARCH(1, 1), all extensions": FULL,
}
SHORT_CHAIN = {"chains": 1, "tune": 100, "draws": 150, "target_accept": 0.8}

RECOVERY = {
    "ARCH(1)": (bf.OpARCH(1), 80, {"alpha": [0.5, 0.3, 0.1]}),
    "GARCH(1, 1)": (bf.OpARCH(1, 1), 40, {"alpha": [0.2, 0.15], "beta": [0.7, 0.5]}),
}


def returns(path):
    with collected_warnings():
        return bf.intraday_returns(bf.read_curves(path))


def backtest(models, curves, refit_every=None, **options):
    """Forecast each day of 2020 from the days before. By default, fit once on 2018 and 2019."""
    result = bf.backtest(
        models, curves, last=253, refit_every=refit_every, seed=1, progress=False, **options
    )
    return result.summary()[SCORES]


def protocol(curves):
    with collected_warnings() as warnings:
        scores = backtest(MODELS, curves)
    reproduced = np.all(np.abs(scores.iloc[0] - HISTORICAL) <= [5e-4, 5e-4, 5e-5, 5e-5])
    targets = [
        f"0.108, 0.045, 0.2830, 0.1317: {verdict(reproduced)}",
        "CurVol has 0.114, 0.075, 0.245, 0.118",
        "CurVol has 0.086, 0.039, 0.186, 0.068",
        "",
        f"at most 0.075, 0.028, 0.178, 0.059: {verdict(np.all(scores.iloc[-1] <= LIMITS))}",
    ]
    print("SPY, fitted on 2018 and 2019, and forecast for the 253 days of 2020.\n")
    rows = zip(scores.itertuples(), targets, strict=True)
    table([*HEADER, "Target"], ((*row, target) for row, target in rows))
    print(*(f"Warning: {text}\n" for text in warnings), sep="\n")


def refitted(curves):
    print("The same, refitted every day as in the paper. The Bayesian fits have one short chain.\n")
    with collected_warnings():
        table(HEADER, backtest(MODELS, curves, 1, fit_options=SHORT_CHAIN).itertuples())


def recalibrated(curves):
    print("Fitted once, with recalibrate=True.\n")
    scores = backtest({"OpARCH(1, 1), all extensions": FULL}, curves, recalibrate=True)
    outcome = verdict(np.all(scores.iloc[0] <= RECALIBRATED_LIMITS))
    target = f"at most {', '.join(map(str, RECALIBRATED_LIMITS))}: {outcome}"
    table([*HEADER, "Target"], ((*row, target) for row in scores.itertuples()))


def through_the_day(curves):
    def row(model):
        with collected_warnings():
            fit = model.fit(curves[:502], seed=1, progress=False)
        ratio = np.sqrt((fit.volatility() ** 2).mean("time") / (fit.curves**2).mean("time")).values
        first, last = (fit.pit()[fit.model.lags :, [0, -1]] < 0.05).mean("time").values
        return (
            repr(model),
            ratio.min(),
            ratio.max(),
            verdict(abs(ratio - 1).max() < 0.1),
            first,
            last,
        )

    print("2018 and 2019: the fitted deviation over the data's, at each point of the day.\n")
    table(
        ["Model", "Least", "Most", "Within 10%", "Violations 5%, first point", "Last point"],
        map(row, [bf.classical.OpARCH(5), bf.OpARCH(5, basis=bf.KernelBasis("ou"))]),
    )


def gaps_and_units(curves):
    print(f"The file with gaps, where {int(curves.isnull().sum())} points are missing.\n")
    table(HEADER, backtest({"OpARCH(1, 1), all extensions": FULL}, curves).itertuples())
    with collected_warnings():  # short chains are enough to compare
        percent, fraction = (
            FULL.fit(curves[:502] / unit, draws=100, tune=150, chains=1, seed=1, progress=False)
            .forecast(seed=1)
            .quantiles([0.01, 0.05])
            for unit in (1, 100)
        )
    gap = float(np.abs(100 * fraction / percent - 1).max())
    print(f"Quantile curves in percent and in fractions differ by {gap:.1e} of their size:")
    print(f"under 1e-6 {verdict(gap < 1e-6)}.\n")


def _recovered(model, replications, truth):
    size = len(truth["alpha"])
    model = bf.OpARCH(model.p, model.q, basis=bf.KernelBasis("ou", n=size))
    draws = []
    for seed in range(replications):
        curves = model.simulate(500, seed=seed, **truth)
        with collected_warnings():
            fit = model.fit(curves, draws=400, tune=200, chains=1, seed=seed, progress=False)
        draws.append(fit.parameters())
    for name, true in truth.items():
        values = np.array([each[name][:, 0] for each in draws])
        lower, upper = np.quantile(values, [0.05, 0.95], axis=1)
        covered = (lower <= true) & (true <= upper)
        near = abs(covered.mean() - 0.9) < 2 * np.sqrt(0.09 / covered.size)
        means = values.mean(axis=(0, 1)).round(2).tolist()
        yield name, true, means, covered.size, covered.mean(), verdict(near)


def recovery():
    print("Known coefficients, 500 curves. Coverage is met within two standard errors of 0.9.\n")
    table(
        ["Model", "Parameter", "Truth", "Mean estimate", "Intervals", "90% coverage", "Target"],
        ((name, *row) for name, design in RECOVERY.items() for row in _recovered(*design)),
    )


def against_yule_walker():
    study = bf.oparch_study("low", [250], replications=80, seed=1, progress=False).loc[250]
    print("Relative errors at N = 250 with a = (0.7, 0.7), 80 replications.\n")
    table(
        ["Estimator", "α", "Δ"],
        (
            (name, *(f"{row[k]:.3f} ± {row[f'{k}_se']:.3f}" for k in ("alpha", "delta")))
            for name, row in study.iterrows()
        ),
    )
    best = (study[["alpha", "delta"]].idxmin() == "bayes").all()
    print(f"The Bayesian errors are the lowest: {verdict(best)}.\n")


def run(data: Path | None) -> None:
    if path := data_file(data, "spy_10min_2018_2020_complete.csv"):
        for part in protocol, refitted, recalibrated, through_the_day:
            part(returns(path))
    if path := data_file(data, "spy_10min_2018_2020.csv"):
        gaps_and_units(returns(path))
        through_the_day(returns(path))
    recovery()
    against_yule_walker()
