"""How time and memory grow with the curves and the grid, for a fit and a 5-step forecast."""

import multiprocessing
import resource
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfts as bf
from tests.benchmarks._report import table, verdict

LARGEST = 10_000, 1440
BASIS = bf.FPCA(4)
MODELS = [
    bf.ARH(basis=BASIS),
    bf.FARMA(basis=BASIS),
    bf.FARMA(1, 1, basis=BASIS),
    bf.PredictiveFactors(basis=BASIS),
    bf.OpARCH(1, 1, basis=BASIS),
    bf.FIARMA(basis=BASIS),
]


def simulated(length, points):
    ar, sigma = 0.5 * np.eye(16), 0.7 ** np.arange(16)
    curves = bf.FARMA(1, 1).simulate(length, grid=points, ar=ar, ma=0.3, sigma=sigma, seed=1)
    return curves + np.random.default_rng(1).normal(scale=0.05, size=curves.shape)


def cost(model, curves):
    """Seconds, and the peak of the memory that Python and NumPy allocate."""

    def job(**chains):
        fit = model.fit(curves, chains=2, seed=1, progress=False, **chains)
        fit.forecast(5, seed=1).quantiles()

    started = time.perf_counter()
    job(draws=300, tune=300)
    seconds = time.perf_counter() - started
    tracemalloc.start()  # it slows Python down, so memory has a run of its own
    job(draws=300, tune=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def growth(model):
    small = simulated(300, 48)
    model.fit(small, draws=10, tune=10, chains=1, seed=1)
    base = cost(model, small)
    ratios = np.concatenate([cost(model, simulated(*s)) / base for s in ((3000, 48), (300, 480))])
    name = repr(model).replace(f"basis={BASIS!r}", "").replace(", )", ")")
    return f"`{name}`", *ratios.round(1).tolist(), verdict(ratios.max() <= 12)


def largest():
    curves, started = simulated(*LARGEST), time.perf_counter()
    bf.FARMA().fit(curves, seed=1, progress=False).forecast(30, seed=1).quantiles()
    return time.perf_counter() - started, peak_gigabytes()


def read(reader, path):
    started = time.perf_counter()
    reader(path)
    return time.perf_counter() - started, peak_gigabytes()


def peak_gigabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def alone(job, *arguments):
    """A fork server starts small, so the peak of memory is this job's alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
        return fresh.submit(job, *arguments).result()


def run(data):
    header = ["Model", "10× curves: time", "memory", "10× grid: time", "memory", "Goal: ≤ 12"]
    with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
        table(header, map(growth, MODELS))
    seconds, peak = alone(largest)
    rows = [("`FARMA()` and 30-step quantiles", seconds, peak, verdict(peak < 2))]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "curves.csv")
        simulated(*LARGEST).round(4).to_pandas().to_csv(path)
        for name, reader in {"read_curves": bf.read_curves, "pandas.read_csv": pd.read_csv}.items():
            label = f"`{name}` on a CSV of {path.stat().st_size / 1e6:.0f} MB"
            rows.append((label, *alone(read, reader, path), ""))
    table(["10,000 curves × 1,440 points", "Seconds", "Peak GB", "Goal: < 2 GB"], rows)
