"""The law of a covariate whose future is not known, from its own past.

    z_t = mean_t + m_t + d_t,    d_t = B′f(d_{t−1}, d_{t−2}) + e_t.

The mean has weekdays if they show, and the year's harmonics once there is a year of curves. The
level m follows what it leaves. The features f are the last departure's leading scores and its final
point, and the first score of the one before. The e are resampled from that time of year.

What is known of a curve, some points or its mean, moves each draw by the Kalman gain. It informs
that curve and the later ones, but not the earlier.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings
from bayesfts.curves.calendars import DAY
from bayesfts.curves.cycles import YEAR
from bayesfts.space.design import Design, choose_design
from bayesfts.space.linalg import leading_directions
from bayesfts.space.moving import Movement
from bayesfts.space.regression import Regression, Rows

_HALF_LIVES = {False: 14, True: 60}  # of the level, without and with harmonics
_MOST_SCORES = 6
_CURVES_PER_SCORE = 12
_RIDGE = 1.0
_SEASON = 45  # days either side, from which errors are drawn
_LEAST_POOL = 90
_SMOOTH_WORTH = 2.0  # errors, for a smooth covariance that steadies the sample's
_SMOOTH_REACH = 0.4  # of the grid, over which its correlation falls by e
_PILED = 0.01  # the share of values at an extreme that makes it a limit


def is_interpolated(values: Array, known: Array) -> bool:
    """Whether these curves never said more than their `known` points do."""
    places = np.arange(values.shape[1])
    lines = np.array([np.interp(places, places[known], row[known]) for row in values[-30:]])
    return np.allclose(lines, values[-30:], rtol=0, atol=1e-9 * np.ptp(values))


@dataclass(frozen=True)
class InputLaw:
    """See the module."""

    design: Design
    coefficients: Array  # (term, point)
    movement: Movement
    readers: Array  # (point, feature): f's first features, from the last departure
    gain: Array  # B, (feature, point)
    errors: Array  # (time, point)
    times: Array  # of those
    limits: tuple[float, float]

    @classmethod
    def estimate(cls, values: Array, time: Array, seen: Array) -> Self:
        """From curves (time, point) with no gaps, of which only the `seen` ones are trusted."""
        width = values.shape[1]
        rows = Rows(seen, np.full(width, 1 / width))
        design = _design(values, time, rows)
        regressors = design.matrix(time, np.empty((len(time), 0)))
        memory = rows.memory(regressors, values)
        coefficients = Regression(regressors, design.ridge, rows, True, memory).solve(values)
        movement = Movement(0.5 ** (1 / _HALF_LIVES[bool(design.harmonics)]))
        departures = movement.less_level(values - regressors @ coefficients, seen)

        count = int(np.clip(seen.sum() // _CURVES_PER_SCORE, 1, _MOST_SCORES))
        readers = np.vstack([leading_directions(departures[seen], count)[1], np.eye(width)[-1:]]).T
        usable = np.flatnonzero(seen[2:] & seen[1:-1]) + 2
        features = _features(readers, departures[usable - 1], departures[usable - 2])
        ridge = np.diag(_RIDGE * np.mean(features**2, axis=0))
        solver = np.linalg.pinv(features.T @ features + ridge, hermitian=True) @ features.T
        gain, leverage = solver @ departures[usable], np.vecdot(features, solver.T)
        leverage += len(coefficients) / (len(usable) + len(coefficients))
        errors = (departures[usable] - features @ gain) / np.maximum(1 - leverage, 0.5)[:, None]
        return cls(
            design, coefficients, movement, readers, gain, errors, time[usable], _limits(values)
        )

    def simulate(
        self, past: Array, time: Array, given: Array, means: Array, levels: Array
    ) -> Array:
        """Fill the NaN of `given`, (path, step, point), which follows the curves in `past`.

        `time` labels both. `means`, (path, step), has the curves' means where only those are known.
        `levels`, (path, step), are uniform, and inputs that share them share their fitted days.
        """
        usual = self.design.matrix(time, np.empty((len(time), 0))) @ self.coefficients
        centred = past - usual[: len(past)]
        frames = self.movement.frames(centred, np.ones(len(past), dtype=bool))
        before, last = np.pad(centred - frames.level[:-1], ((1, 0), (0, 0)))[-2:, None]
        level, found = frames.level[-1], np.empty_like(given)
        for step, row in enumerate(range(len(past), len(time))):
            pool = self._pool(time[row])
            features = _features(self.readers, last, before)
            drawn = usual[row] + level + features @ self.gain
            drawn = drawn + pool[(levels[:, step] * len(pool)).astype(int)]
            drawn = _conditioned(drawn, given[:, step], means[:, step], pool)
            known = given[:, step]
            found[:, step] = np.where(np.isnan(known), np.clip(drawn, *self.limits), known)
            before, last = last, found[:, step] - usual[row] - level
            level = level + self.movement.gain(row) * last
        return found

    def _pool(self, time: Array) -> Array:
        """The errors from near that time of year, or else the latest ones, with a mean of 0."""
        near = np.zeros(len(self.errors), dtype=bool)
        if self.times.dtype.kind == time.dtype.kind == "M":
            near = np.abs(((time - self.times) / DAY + YEAR / 2) % YEAR - YEAR / 2) <= _SEASON
        if near.sum() < _LEAST_POOL:
            near[-_LEAST_POOL:] = True
        return self.errors[near] - self.errors[near].mean(axis=0)


def _design(values: Array, time: Array, rows: Rows) -> Design:
    none = pd.DataFrame(index=range(len(time)))
    with collected_warnings(), suppress(InputError):
        return choose_design(("auto", "annual"), None, time, values, rows, none)
    return choose_design(("auto",), None, time, values, rows, none)


def _features(readers: Array, last: Array, before: Array) -> Array:
    earlier = np.broadcast_to(before @ readers[:, :1], (len(last), 1))
    return np.hstack([last @ readers, earlier])


def _limits(values: Array) -> tuple[float, float]:
    """What has never been negative stays so, and an extreme that is often reached is a limit."""
    low, high = values.min(), values.max()
    is_low, is_high = (np.sum(values == end) > max(_PILED * values.size, 2) for end in (low, high))
    return low if is_low else 0 if low >= 0 else -np.inf, high if is_high else np.inf


def _conditioned(drawn: Array, known: Array, means: Array, pool: Array) -> Array:
    """Draws (path, point) given some `known` points or their `means`, by Matheron's rule."""
    width, targets = drawn.shape[1], np.column_stack([known, means])
    patterns, groups = np.unique(~np.isnan(targets), axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        if pattern[:-1].all() or not pattern.any():
            continue
        places, deviations = np.arange(width) / width, pool.std(axis=0)
        smooth = np.exp(-np.abs(places - places[:, None]) / _SMOOTH_REACH)
        covariance = pool.T @ pool + _SMOOTH_WORTH * smooth * np.outer(deviations, deviations)
        readers = np.column_stack([np.eye(width), np.full(width, 1 / width)])[:, pattern]
        cross, paths = readers.T @ covariance, groups.ravel() == number
        gain = np.linalg.pinv(cross @ readers, rtol=1e-10, hermitian=True) @ cross
        drawn[paths] += (targets[paths][:, pattern] - drawn[paths] @ readers) @ gain
    return drawn
