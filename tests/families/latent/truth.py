"""Sparse curves from a known model, and the filter that knows it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

RHO, SPREAD = np.array([0.95, 0.8, 0.5]), np.array([1.0, 0.6, 0.35])


def mean_curve(at):
    return 2 + np.sin(np.pi * at)


def factor_curves(at):
    """Orthonormal on [0, 1], (point, factor)."""
    waves = np.sqrt(2) * np.sin(2 * np.pi * at), np.sqrt(2) * np.cos(2 * np.pi * at)
    return np.stack([np.ones_like(at), *waves], axis=-1)


@dataclass
class Simulated:
    at: np.ndarray  # (time, point)
    values: np.ndarray  # (time, point)
    scores: np.ndarray  # (time, factor)
    noise: float

    def table(self, start=0, stop=None):
        time = np.broadcast_to(np.arange(len(self.at))[:, None], self.at.shape)
        columns = {"time": time, "grid": self.at, "value": self.values}
        return pd.DataFrame({name: part[start:stop].ravel() for name, part in columns.items()})

    def curves(self, grid):
        """The curves without their noise, (time, grid)."""
        return mean_curve(grid) + self.scores @ factor_curves(grid).T

    def oracle(self):
        """One-step predictions (time, point) by a textbook Kalman filter."""
        state, spread, found = np.zeros(3), np.diag(SPREAD**2), []
        for at, values in zip(self.at, self.values, strict=True):
            design = factor_curves(at)
            found.append(mean_curve(at) + design @ state)
            total = design @ spread @ design.T + self.noise**2 * np.eye(len(at))
            gain = spread @ design.T @ np.linalg.inv(total)
            state = RHO * (state + gain @ (values - found[-1]))
            spread = np.outer(RHO, RHO) * (spread - gain @ design @ spread)
            spread += np.diag(SPREAD**2 * (1 - RHO**2))
        return np.array(found)


def simulate(length, seed, points=3, noise=0.3):
    rng = np.random.default_rng(seed)
    scores = SPREAD * rng.standard_normal((length, 3))
    for t in range(1, length):
        scores[t] = RHO * scores[t - 1] + np.sqrt(1 - RHO**2) * scores[t]
    at = np.sort(rng.random((length, points)))
    signal = mean_curve(at) + np.einsum("tpk,tk->tp", factor_curves(at), scores)
    return Simulated(at, signal + noise * rng.standard_normal(at.shape), scores, noise)
