"""When a prior pays: `FARMA` and its classical twin on the same targets, from ever more curves.

Both sides get the same basis, mean and remainder, and normal innovations. So they differ only in
the shrinkage of the dynamics, and in whether their uncertainty reaches the forecast.
"""

import numpy as np

import bayesfts as bf
from tests.benchmarks._public import quiet_backtest
from tests.benchmarks._report import data_file, table

FILES = {
    "√PM10": "pm10_graz.csv",
    "Spanish prices": "elec_price_spain_2014.csv",
    "Treasury month ends": "yield_ust_monthend.csv",
    "I-94 traffic": "traffic_i94_hourly.csv",
}
LENGTHS = 15, 30, 60, 120, 240
TARGETS = 60
SHARED = {"basis": bf.FPCA(), "mean": "auto"}
MODELS = {
    "Bayesian": bf.FARMA(resample=False, **SHARED),
    "classical": bf.classical.FARMA(**SHARED),
    "selected": bf.classical.FARMA(select=True, **SHARED),  # a smaller basis, if that scores better
}
HEADER = [
    *("Data", "Curves", "RMSE over classical", "CRPS over classical"),
    *("RMSE over selected", "CRPS over selected", *(f"95% coverage, {name}" for name in MODELS)),
]


def measure(curves, length):
    """The Bayesian losses over each rival's, and every model's coverage."""
    options = {"last": TARGETS, "window": length, "refit_every": 3, "samples": 1000}
    scores = quiet_backtest(MODELS, curves, **options).summary()
    losses = scores[["rmse", "crps"]].to_numpy()
    return [*(losses[0] / losses[1:]).ravel().tolist(), *scores["coverage_95"]]


def rows(paths):
    found = {length: [] for length in LENGTHS}
    for label, path in paths.items():
        curves = bf.read_curves(path)
        curves = np.sqrt(curves) if label.startswith("√") else curves
        for length in (length for length in LENGTHS if length + TARGETS <= len(curves)):
            found[length].append(measure(curves, length))
            yield label, length, *found[length][-1]
    for length, each in found.items():
        if each:
            yield f"Mean of {len(each)}", length, *np.mean(each, axis=0).tolist()


def run(data):
    paths = {label: path for label, name in FILES.items() if (path := data_file(data, name))}
    table(HEADER, rows(paths))
