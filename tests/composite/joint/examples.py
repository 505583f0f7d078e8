"""Simulated series that lead, lag and move together."""

import numpy as np
import pandas as pd

import bayesfts as bf


def simulate(n, count=3, lead=0.0, shared=0.0, rho=(0.6, 0.4), points=8, seed=0, noise=0.05):
    """Series named a, b, …, z, aa, … of daily curves, of which the first leads all the others.

    Each score is an AR(1) with unit innovations, of whose variance the share `shared` is common to
    the series. A follower also gains `lead` times the first series' last scores.
    """
    rng, size = np.random.default_rng(seed), len(rho)
    scores = np.sqrt(shared) * rng.standard_normal((n + 50, 1, size))
    scores = scores + np.sqrt(1 - shared) * rng.standard_normal((n + 50, count, size))
    for time in range(1, len(scores)):
        scores[time] += np.multiply(rho, scores[time - 1])
        scores[time, 1:] += lead * scores[time - 1, 0]
    ranks = np.arange(size)[:, None]
    functions = np.cos(np.pi * ranks * np.linspace(0, 1, points)) / (1 + ranks)
    values = 20 + scores[50:] @ functions + noise * rng.standard_normal((n, count, points))
    time = pd.date_range("2021-01-04", periods=n)
    names = [chr(97 + at % 26) * (1 + at // 26) for at in range(count)]
    return {name: bf.as_curves(values[:, at], time=time) for at, name in enumerate(names)}


def first(series, stop):
    return {name: curves[:stop] for name, curves in series.items()}
