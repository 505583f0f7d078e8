"""The size and power of the stationarity test and of the Diebold–Mariano test."""

import warnings
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from bayesfts import stats
from tests.benchmarks._report import table

LENGTHS, HORIZONS = (30, 60, 250, 1000), (1, 7, 20)
CURVE_RUNS, LOSS_RUNS = 300, 2000


def _curves(rng, length, ar=0.0, shift=0.0, start=0.5):
    """Brownian curves on 8 points, with an autoregression and a break in their mean."""
    noise = rng.normal(size=(length + 200, 8)).cumsum(axis=1) / np.sqrt(8)
    after = np.arange(length)[:, None] >= start * length
    return lfilter([1], [1, -ar], noise, axis=0)[200:] + shift * after


def _stationarity_rows(rng):
    cases = {
        "Independent": {},
        **{f"AR({ar})": {"ar": ar} for ar in (0.5, 0.9, 0.95)},
        "Random walk": {"ar": 1.0},
        **{f"AR(0.5), break of {size} halfway": {"ar": 0.5, "shift": size} for size in (1, 3, 100)},
        "AR(0.5), break of 100 in the last tenth": {"ar": 0.5, "shift": 100, "start": 0.9},
    }
    for name, case in cases.items():
        pvalues = [
            [
                stats.stationarity_test(_curves(rng, length, **case)).pvalue
                for _ in range(CURVE_RUNS)
            ]
            for length in LENGTHS
        ]
        yield (
            name,
            *(f"{np.mean(p < 0.05):.1%} / {np.mean(p < 0.01):.1%}" for p in np.array(pvalues)),
        )


def _accuracy_cell(rng, length, steps):
    noise = rng.normal(size=(LOSS_RUNS, length + steps))
    losses = lfilter(np.ones(steps), [1], noise)[:, steps:]
    gap = 3 * steps / np.sqrt(length)  # three standard errors
    size, power = (
        np.mean([stats.diebold_mariano(d, 0 * d + shift, steps).pvalue < 0.05 for d in losses])
        for shift in (0, gap)
    )
    return f"{size:.1%} / {power:.0%}"


def run(data: Path | None) -> None:
    rng = np.random.default_rng(1)
    print(f"Stationarity test: rejections at 5% / 1%, in {CURVE_RUNS} runs.\n")
    table(["Curves", *map(str, LENGTHS)], _stationarity_rows(rng))
    print(f"Diebold–Mariano at 5%: size / power at three standard errors, {LOSS_RUNS} runs.\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = ((h, *(_accuracy_cell(rng, n, h) for n in LENGTHS)) for h in HORIZONS)
        table(["Steps", *map(str, LENGTHS)], rows)
