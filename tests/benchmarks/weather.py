"""GEFCom 2014 load with the temperature known, unknown, and left out."""

import numpy as np

import bayesfts as bf
from tests.benchmarks import _public
from tests.benchmarks._report import data_file, table

MODELS = {"Auto": bf.Auto("US"), "FARMA": bf.FARMA(holidays="US", season=7)}
HEADER = ["Model", "Temperature", "CRPS, step 1", "Step 7", "All seven"]
HEADER += ["90% coverage, step 1", "Step 7"]


def scores(model, curves, **options):
    """Over the last 140 days, with one search and daily updates."""
    options |= {"last": 140, "steps": 7, "samples": 1000, "update": True}
    result = _public.quiet_backtest(model, curves, None, **options)
    low, high = result.quantiles.sel(quantile=[0.05, 0.95]).values[0].swapaxes(0, 1)
    covered = np.mean((low <= result.observed.values) & (result.observed.values <= high), (1, 2))
    loss = result.by_horizon()["crps"].to_numpy()
    return *loss[[0, -1]].tolist(), float(loss.mean()), *covered[[0, -1]].tolist()


def rows(path):
    curves, inputs = _public.hourly(path)
    for name, model in MODELS.items():
        yield name, "Unknown", *scores(model, curves, covariates=inputs, unknown=["temperature"])
        yield name, "Left out", *scores(model, curves)
        yield name, "Known", *scores(model, curves, covariates=inputs)


def run(data):
    if path := data_file(data, "load_gefcom2014e.csv.gz"):
        table(HEADER, rows(path))
