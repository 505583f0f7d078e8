"""Laplace's method beside NUTS, on models with inputs, a level and a half-life."""

import warnings

import numpy as np

import bayesfts as bf
from tests.benchmarks import _public
from tests.benchmarks._report import data_file, table

_SETTINGS = {"season": 7, "volatility": "level", "weights": "uniform"}
_HELD_OUT = 120
_COEFFICIENTS = ("ar", "seasonal", "seasonal_mean", "input_gain")
# The file, the number of its last curves that are used, and the model.
CASES = {
    "GEFCom load": (
        "load_gefcom2014e.csv.gz",
        730,
        bf.FARMA(transform="log", holidays="US", half_life=180, **_SETTINGS),
    ),
    "German prices": (
        "prices_de.csv.gz",
        620,
        bf.FARMA(transform="asinh", half_life=120, **_SETTINGS),
    ),
}


def crps(fit, curves, inputs):
    """One step ahead, over the curves that the fit has not seen."""
    scores = []
    for day in range(len(fit.curves), len(curves)):
        forecast = fit.forecast(history=curves[:day], covariates=inputs, seed=day)
        scores.append(bf.stats.crps(forecast.draws.values, curves.values[day : day + 1]).mean())
    return np.mean(scores)


def flat(fit, names):
    draws = fit.parameters()
    return np.hstack([draws[name].reshape(fit.n_draws, -1) for name in names])


def column(path, length, model):
    curves, inputs = _public.hourly(path)
    curves = curves[-length:]
    options = {"covariates": inputs, "seed": 1, "progress": False}
    (nuts, slow), (laplace, fast) = (
        _public.timed(model.fit, curves[:-_HELD_OUT], method, **options)
        for method in ("nuts", "laplace")
    )
    found = {}
    for label, names in {"Coefficients": _COEFFICIENTS, "sigma": ["sigma"]}.items():
        exact, quick = flat(nuts, names), flat(laplace, names)
        distances = np.abs(quick.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
        ratios = quick.std(axis=0) / exact.std(axis=0)
        found |= {
            f"{label}: their number": len(ratios),
            f"{label}: means within 0.3 deviations": float(np.mean(distances <= 0.3)),
            f"{label}: the furthest mean": float(distances.max()),
            f"{label}: deviations within 10%": float(np.mean(np.abs(ratios - 1) <= 0.1)),
            f"{label}: least, median and greatest ratio of deviations": ", ".join(
                f"{ratio:.2f}" for ratio in np.quantile(ratios, [0, 0.5, 1])
            ),
        }
    return found | {
        "CRPS over NUTS's": float(crps(laplace, curves, inputs) / crps(nuts, curves, inputs)),
        "CPU time over NUTS's": fast / slow,
        "NUTS": nuts.convergence.brief(),
    }


def run(data):
    paths = {label: data_file(data, name) for label, (name, *_) in CASES.items()}
    with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
        columns = {label: column(path, *CASES[label][1:]) for label, path in paths.items() if path}
    names = next(iter(columns.values()), ())
    rows = ((name, *(own[name] for own in columns.values())) for name in names)
    table(["Laplace's method", *columns], rows)
