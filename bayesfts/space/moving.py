"""A level and a scale that follow the curves, point by point.

With c_t a curve less its fixed mean, the scores are those of the departure d_t in

    c_t = m_t + s_t·d_t.

The level m_t is the average of the earlier c, in which a curve has `keep` times the weight of the
one after it. The first curve is its own level. The scale follows the departures' sizes:

    s_{t+1} = keep·s_t + (1 − keep)·(floor + (1 − floor)·|c_t − m_t| / unit),    s_1 = 1.

Both look only back, so they are part of the one-step law, and each simulated path carries its own.
A missing curve leaves them as they were.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.space.linalg import leading_directions
from bayesfts.space.regression import Rows

SCALES = ("constant", "moving")

_LEVEL_KEEPS = np.array([0, *0.5 ** (1 / np.array([0.5, 1, 2, 4, 8, 16]))])
_SCALE_KEEPS = 0.5 ** (1 / np.array([10, 20, 40, 80]))
LEAST_SCALE = 0.1  # of the usual scale, so that a point that has been still can move again
# Of the grid's mean unit. A point that was all but still, such as solar output at a winter dawn,
# would otherwise multiply every error by thousands once it moves.
_LEAST_UNIT = 0.1
_DIRECTIONS = 40  # enough to hold much of the noise, which a longer memory averages out
_STEPS = (1, 3, 7, 14)  # ahead, at which a level is judged
_CURVES_PER_STEP = 8
# Over n curves of a random walk, fitting a mean or a line seems to save about so many times h / n
# of the squared error h steps ahead.
_SEEMING_GAIN = {False: 2.0, True: 4.0}
_NEGLIGIBLE = 1e-17


def decayed_sums(series: Array, keep: float) -> Array:
    """Σ_j keep^j series[t − j] for each t. Each pass doubles the number of terms."""
    sums, lag = np.array(series, dtype=float), 1
    while lag < len(sums) and keep**lag > _NEGLIGIBLE:
        sums[lag:] += keep**lag * sums[:-lag]
        lag *= 2
    return sums


def half_life(keep: float) -> float:
    """The number of curves after which a weight has halved."""
    return float(np.log(0.5) / np.log(keep))


def _levels(rows: Array, keep: float) -> Array:
    """The level before each of some seen rows, and after the last."""
    weights = decayed_sums(np.ones(len(rows)), keep).reshape(-1, *[1] * (rows.ndim - 1))
    return np.concatenate([rows[:1], decayed_sums(rows, keep) / weights])


def _scales(sizes: Array, keep: float) -> Array:
    """The scale before each of some seen rows and after the last, from |c − m| / unit."""
    pulls = (1 - keep) * (LEAST_SCALE + (1 - LEAST_SCALE) * sizes)
    return decayed_sums(np.concatenate([np.ones_like(sizes[:1]), pulls]), keep)


@dataclass(frozen=True)
class Frame:
    """The level m and the scale s, at one time or at each. Their last axis is the grid's."""

    level: Array
    scale: Array

    def __getitem__(self, index: object) -> "Frame":
        return Frame(self.level[index], self.scale[index])  # type: ignore[call-overload]

    def centred(self, departures: Array) -> Array:
        """c from d."""
        return self.level + self.scale * departures

    def departures(self, centred: Array) -> Array:
        """d from c."""
        return (centred - self.level) / self.scale


@dataclass(frozen=True, eq=False)
class Movement:
    """The `keep` of the level and of the scale, each None if it stays put, and the `unit`."""

    level_keep: float | None = None
    scale_keep: float | None = None
    unit: Array | None = None  # (grid,): the usual size of a departure

    def __bool__(self) -> bool:
        return self.level_keep is not None or self.scale_keep is not None

    def frames(self, centred: Array, seen: Array) -> Frame:
        """Before each curve and after the last, (time + 1, grid)."""
        shape = len(seen) + 1, centred.shape[1]
        level, scale = np.broadcast_to(0.0, shape), np.broadcast_to(1.0, shape)
        earlier = np.append(0, np.cumsum(seen))  # how many curves had been seen
        if self.level_keep is not None:
            level = _levels(centred[seen], self.level_keep)[earlier]
        if self.scale_keep is not None:
            sizes = np.abs(centred - level[:-1])[seen] / self.unit
            scale = _scales(sizes, self.scale_keep)[earlier]
        return Frame(level, scale)

    def less_level(self, series: Array, seen: Array) -> Array:
        """Anything that acts on the curves, (time, ...), less its own level.

        The level takes up a part of each effect, so the departures answer only to what is left.
        The series may run on past the last `seen` curve, through those that will be simulated.
        """
        if self.level_keep is None:
            return series
        counted = np.ones(len(series), dtype=bool)
        last = np.flatnonzero(seen)[-1]
        counted[:last] = seen[:last]
        return series - _levels(series[counted], self.level_keep)[np.cumsum(counted) - counted]

    def less_new_level(self, series: Array, count: int) -> Array:
        """`less_level` for something that has been zero through `count` curves."""
        found, level = np.empty_like(series), np.zeros(series.shape[1:])
        for step, row in enumerate(series):
            found[step] = row - level
            level += self.gain(count + step) * found[step]
        return found

    def gain(self, count: int) -> float:
        """The share of a departure that goes into the level, after so many curves."""
        keep = self.level_keep
        return 0.0 if keep is None else (1 - keep) / (1 - keep ** (count + 1))

    def after(self, frame: Frame, departures: Array, count: int, columns: slice) -> Frame:
        """The next frame at some `columns` of the grid, if `count` curves came before this one."""
        level, scale, keep = frame.level, frame.scale, self.scale_keep
        if self.level_keep is not None:
            level = level + self.gain(count) * scale * departures
        if keep is not None and self.unit is not None:
            sizes = scale * np.abs(departures) / self.unit[columns]
            scale = keep * scale + (1 - keep) * (LEAST_SCALE + (1 - LEAST_SCALE) * sizes)
        return Frame(level, scale)

    def with_scale(self, centred: Array, rows: Rows) -> Self:
        """With the scale under which the departures are likeliest, as Laplace's law has them."""
        sizes = np.abs(self.less_level(centred, rows.seen))[rows.seen]
        unit = np.average(sizes, axis=0, weights=rows.recency)
        unit = np.maximum(unit, _LEAST_UNIT * unit.mean())
        losses = []
        for keep in _SCALE_KEEPS:
            scales = _scales(sizes / unit, keep)[:-1]
            fitted = np.average(sizes / scales, axis=0, weights=rows.recency)
            spread = np.average(np.log(scales), axis=0, weights=rows.recency)
            losses.append((np.log(np.maximum(fitted, 1e-6 * unit)) + spread) @ rows.weights)
        return replace(self, scale_keep=float(_SCALE_KEEPS[np.argmin(losses)]), unit=unit)


def level_keep(centred: Array, rows: Rows, drifts: bool) -> float:
    """That of the level which best predicts the curves' leading directions, a few steps on."""
    weighted = centred[rows.seen] * np.sqrt(rows.weights)
    series = weighted @ leading_directions(weighted - weighted.mean(axis=0), _DIRECTIONS)[1].T
    losses = [_level_loss(series, keep, rows, drifts) for keep in _LEVEL_KEEPS]
    return float(_LEVEL_KEEPS[np.argmin(losses)])


def _level_loss(series: Array, keep: float, rows: Rows, drifts: bool) -> float:
    """The log of the squared errors at each of the `_STEPS`, summed.

    Each column's departure from the level follows an AR(1), round a constant if the curves drift.
    A random walk seems to return to whatever line is fitted to it, so a long memory pays a charge.
    """
    levels, recency = _levels(series, keep), rows.recency
    departures, gain = series - levels[:-1], 1 - keep
    drift = np.average(departures, axis=0, weights=recency) * drifts
    departures = departures - drift
    power = recency[1:] @ departures[:-1] ** 2
    memory = recency[1:] @ (departures[1:] * departures[:-1]) / np.maximum(power, 1e-300)
    memory = np.clip(memory, -1, 1)

    loss, furthest = 0.0, max(rows.worth / _CURVES_PER_STEP, 1)
    for step in (step for step in _STEPS if step <= furthest):
        # The departure fades, and the level takes its share of each one on the way.
        fading = memory ** np.arange(1, step + 1)[:, None]
        moved = departures * (fading[-1] + gain * fading[:-1].sum(axis=0))
        expected = levels[1:] + moved + drift * (1 + gain * (step - 1))
        errors = series[step:] - expected[:-step]
        loss += np.log(np.sum(recency[step:] @ errors**2) + 1e-300)
        loss += _SEEMING_GAIN[drifts] * keep**3 * step / rows.worth
    return loss
