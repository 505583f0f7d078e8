"""Values on a bound, and counts: what is seen of a latent curve that may go past the bound.

A value on a floor says only that the latent one was no higher (Tobin 1958), and a count that it
was within a half. Models are fitted to latent curves, and `Scaling.inverse` cuts and rounds their
draws. So each such value is first replaced by a draw of the latent one, from a working model:

    z_tj = x_tj′β_j + σ_j (l_j′f_t + ψ_j e_tj),    f and e standard normal.

The regressors x are the mean's terms, any inputs, and what the point and the curve have lately
done. Since those are all seen, a draw reads no later curve. Its random numbers come from its time
and its series, so it stays as it is when curves are added or dropped. An expectation in place of a
draw would understate the variance.

Under a scale that moves, a point that has lain still has little error. If it stays on the bound for
long spells, a draw's depth shrinks with it, so that an hour that is dark for weeks gets no noise.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.space.intervals import FAR, Truncated, interval_regression
from bayesfts.space.linalg import leading_directions
from bayesfts.space.moving import LEAST_SCALE, decayed_sums
from bayesfts.space.regression import Rows
from bayesfts.space.transforms import Scaling

_KEEPS = (0.1, 0.85)  # of the averages of the latest curves, and of the latest weeks
_WIDTH = 1e-3  # of an exact value's interval, in units of σ
_LEAST_SIGMA = 0.01  # of a point's deviation, at the start
_TERM_PRIOR = 3.0  # the least prior deviation of a term of the mean, in units of σ
# The σ under which a rounded normal variable is like a Poisson one that is mostly zero.
_COUNT_SIGMA, _COUNT_SIGMA_WORTH = 0.8, 8.0
_MOST_FACTORS = 5
_LEAST_OWN = 0.02  # ψ²
_ROUNDS = 4
_SPELLS = 0.25  # a point has them if it leaves a bound so much less often than by chance
_SIGNED_CURVES = 30


@dataclass(frozen=True)
class Evidence:
    """What is known of some curves: their `values` in the data's units, and their regressors."""

    scaling: Scaling
    time: Array
    values: Array  # (time, grid)
    terms: Array  # (time, term)
    inputs: Array  # (input, time, grid)


@dataclass(frozen=True)
class Censoring:
    """The working model, at the `points` of the grid that have varied."""

    points: Array
    centre: Array  # (1 + input, point): of the curves, and then of each input
    unit: Array  # likewise
    coefficients: Array  # (point, regressor + 1): β / σ, and then 1 / σ
    loadings: Array  # l, (point, factor)
    usual_change: Array  # (point,): from curve to curve, where draws shrink; and else 0
    signature: Array  # a number that tells this series from others

    @classmethod
    def estimate(cls, seen: Evidence, ridge: Array, rows: Rows, moves: bool = False) -> Self | None:
        """None if the curves are no counts, and no point that varies was ever on a bound."""
        values, scaling = seen.values, seen.scaling
        points = np.flatnonzero(np.fmax.reduce(values) > np.fmin.reduce(values))
        if not (scaling.counts or np.isin(values[:, points], scaling.bounds or ()).any()):
            return None
        series = np.concatenate([scaling.forward(values)[None], seen.inputs])[..., points]
        unit, empty = np.nanstd(series, axis=1), np.empty(0)
        centre, unit = np.nanmean(series, axis=1), np.where(unit > 0, unit, 1)
        usual = _changes(series[0] / unit[0]).mean(axis=0) * moves
        usual *= _has_spells(np.isin(values[rows.seen][:, points], scaling.limits))
        rises = np.diff(values[rows.seen][:_SIGNED_CURVES], axis=0) > 0
        found = cls(
            points, centre, unit, empty, empty, usual, np.array(zlib.crc32(rises.tobytes()))
        )
        weights = np.zeros(len(values))
        weights[rows.seen] = rows.recency
        found = replace(found, coefficients=found._regressions(seen, ridge, weights))

        # The errors' correlation, by stochastic EM from none at all.
        found = replace(found, loadings=np.zeros((len(points), 0)))
        ends, levels = found._errors(seen)[1], found._levels(seen.time)
        for _ in range(_ROUNDS):
            errors = rows.balanced(found._drawn(ends, levels)[rows.seen])
            found = replace(found, loadings=_factors(errors, rows.worth))
        return found

    def _standardised(self, transformed: Array) -> Array:
        return (transformed[..., self.points] - self.centre[0]) / self.unit[0]

    def _ends(self, seen: Evidence) -> Array:
        """(2, time, point), standardised. A missing value may lie anywhere."""
        ends = self._standardised(seen.scaling.ends(seen.values))
        return np.clip(np.where(np.isnan(ends), [[[-FAR]], [[FAR]]], ends), -FAR, FAR)

    def _regressors(self, seen: Evidence) -> Iterator[Array]:
        """(time, regressor) for each point: a constant, the mean's terms, and then its own."""
        values = self._standardised(seen.scaling.forward(seen.values))
        known, (low, high) = ~np.isnan(values), seen.scaling.limits
        sides = 1.0 * (seen.values >= high) - (seen.values <= low)
        values = np.nan_to_num(values)
        whole = values.mean(axis=1, keepdims=True) * known
        own = [
            _lately(series, known, keep)
            for series in (values, sides[:, self.points], whole)
            for keep in _KEEPS
        ]
        own += list((seen.inputs[..., self.points] - self.centre[1:, None]) / self.unit[1:, None])
        for at in range(len(self.points)):
            yield np.column_stack([np.ones(len(values)), seen.terms, *(x[:, at] for x in own)])

    def _regressions(self, seen: Evidence, ridge: Array, weights: Array) -> Array:
        """Each point's regression, from a start at least squares."""
        ends, shared = self._ends(seen), 1 + seen.terms.shape[1]
        values = self._standardised(seen.scaling.forward(seen.values))
        starts = [
            _least_squares(columns, values[:, at], weights)
            for at, columns in enumerate(self._regressors(seen))
        ]
        # Where the past tells little, as of rare counts, a wide prior would let it fit the noise.
        signals = np.array([start[-1] ** 2 - 1 for start in starts])
        signals = np.maximum((signals + np.median(signals)) / 2, 1e-4)
        least, worth, found = np.zeros(len(starts)), 1.0, []
        if seen.scaling.counts:  # zeros and ones alone say nothing of σ
            step = np.ptp(seen.scaling.forward(np.nanmin(seen.values) + np.array([0.5, 1.5])))
            least, worth = _COUNT_SIGMA * step / self.unit[0], _COUNT_SIGMA_WORTH
        for at, columns in enumerate(self._regressors(seen)):
            variances = np.full(columns.shape[1], 4 * signals[at])
            variances[:shared] += _TERM_PRIOR**2
            penalty = np.diag(1 / variances)
            penalty[1:shared, 1:shared] += ridge.T @ ridge
            own = _widened(ends[..., at], _WIDTH / starts[at][-1])
            start = starts[at] / max(starts[at][-1] * least[at], 1)
            found.append(interval_regression(columns, own, weights, penalty, start, worth))
        return np.array(found)

    def _errors(self, seen: Evidence) -> tuple[Array, Array]:
        """x′β / σ, (time, point), and the ends between which each (z − x′β) / σ lies."""
        pairs = zip(self._regressors(seen), self.coefficients, strict=True)
        expected = np.column_stack([columns @ own[:-1] for columns, own in pairs])
        return expected, _widened(self._ends(seen) * self.coefficients[:, -1] - expected, _WIDTH)

    @property
    def _own(self) -> Array:
        """ψ², (point,)."""
        return 1 - np.sum(self.loadings**2, axis=1)

    def _filtered(self, ends: Array) -> tuple[Array, Array, Array]:
        """Each curve's f given its errors' ends, as a mean and a covariance; and their log mass.

        The points are taken in one by one, and f is kept normal (assumed-density filtering). The
        best known come first, since they need no approximation.
        """
        length, size = ends.shape[1], self.loadings.shape[1]
        mean, covariance = np.zeros((length, size)), np.tile(np.eye(size), (length, 1, 1))
        log_mass, rows, own = np.zeros(length), np.arange(length), self._own
        for at in np.argsort(np.minimum(ends[1] - ends[0], FAR / 2).round(2), kind="stable").T:
            loadings = self.loadings[at]
            cross = (covariance @ loadings[..., None])[..., 0]
            deviation = np.sqrt(np.vecdot(loadings, cross) + own[at])
            law = Truncated.of(*((ends[:, rows, at] - np.vecdot(loadings, mean)) / deviation))
            gain = cross / deviation[:, None]
            mean += gain * law.mean[:, None]
            covariance -= gain[:, :, None] * (gain * law.information[:, None])[:, None]
            log_mass += law.log_mass
        return mean, covariance, log_mass

    def _levels(self, time: Array) -> Array:
        """Uniform numbers, (time, factor + point), by SplitMix64's hash of their places."""
        labels = (time.astype("datetime64[s]") if time.dtype.kind == "M" else time).astype(np.int64)
        rows = _hashed(labels.astype(np.uint64) + _hashed(self.signature.astype(np.uint64)[None]))
        cells = _hashed(
            rows[:, None] + np.arange(_MOST_FACTORS + len(self.points), dtype=np.uint64)
        )
        return ((cells >> np.uint64(12)) + 0.5) / 2**52

    def _drawn(self, ends: Array, levels: Array) -> Array:
        """The errors, (time, point), from their ends and some `_levels`."""
        from scipy.special import ndtri

        mean, covariance, _ = self._filtered(ends)
        normal = ndtri(levels[:, : mean.shape[1], None])
        factors = mean + (np.linalg.cholesky(covariance) @ normal)[..., 0]
        shared, own = factors @ self.loadings.T, np.sqrt(self._own)
        law = Truncated.of(*((ends - shared) / own))
        return shared + own * law.quantile(levels[:, _MOST_FACTORS:])

    def _shrinkage(self, seen: Evidence) -> Array:
        """What multiplies each draw's depth past a bound, (time, point)."""
        changes = _changes(self._standardised(seen.scaling.forward(seen.values)))
        lately = _lately(changes, np.ones_like(changes), _KEEPS[-1])
        is_cut = np.isin(seen.values[:, self.points], seen.scaling.limits)
        shrinks = is_cut & (lately < self.usual_change)
        ratio = np.divide(lately, self.usual_change, out=np.ones_like(lately), where=shrinks)
        return LEAST_SCALE + (1 - LEAST_SCALE) * ratio

    def latent(self, seen: Evidence) -> Array:
        """The transformed curves, with a draw for each value that is not exact. NaN stays."""
        return self._completed(seen, np.arange(len(seen.time)), self._levels(seen.time))

    def redrawn(self, seen: Evidence, row: int, count: int, rng: np.random.Generator) -> Array:
        """So many draws of one `latent` curve, (draw, grid)."""
        levels = rng.uniform(1e-12, 1, (count, _MOST_FACTORS + len(self.points)))
        return self._completed(seen, np.full(count, row), levels)

    def _completed(self, seen: Evidence, rows: Array, levels: Array) -> Array:
        expected, ends = self._errors(seen)
        shrinkage, ends = self._shrinkage(seen)[rows], ends[:, rows]
        edge = np.where(ends[0] + ends[1] < 0, ends[1], ends[0])
        errors = edge + shrinkage * (self._drawn(ends, levels) - edge)
        drawn = self.centre[0] + self.unit[0] * (expected[rows] + errors) / self.coefficients[:, -1]
        found = seen.scaling.forward(seen.values[rows])
        inexact = self.inexact(seen.scaling, seen.values[rows])
        found[inexact] = drawn[inexact[:, self.points]]
        return found

    def inexact(self, scaling: Scaling, values: Array) -> Array:
        """Which values (time, grid) are drawn."""
        low, high = scaling.ends(values)
        return (low < high) & np.isin(np.arange(values.shape[1]), self.points)

    def log_odds(self, seen: Evidence) -> Array:
        """What turns a density of the `latent` curves into the likelihood of the seen, (time,).

        For any model p, and the working model q whose draw z is, p(y) ≈ p(z)·q(y) / q(z).
        """
        ends, inexact = self._errors(seen)[1], self.inexact(seen.scaling, seen.values)
        inexact, drawn = inexact[:, self.points], self._drawn(ends, self._levels(seen.time))
        exact = np.where(inexact, _widened(np.stack([drawn, drawn]), _WIDTH), ends)
        widths = np.log(_WIDTH * self.unit[0] / self.coefficients[:, -1])
        volume = inexact @ widths + np.log(self._shrinkage(seen)).sum(axis=1)
        return self._filtered(ends)[2] - self._filtered(exact)[2] + volume


def log_jacobian(seen: Evidence, censoring: Censoring | None) -> Array:
    """What takes each curve's log density from the models' scale to the data's, (time,)."""
    with np.errstate(divide="ignore"):  # a square root has no slope at zero
        slopes = np.where(np.isnan(seen.values), 0, seen.scaling.log_slope(seen.values))
    if censoring is None:
        return slopes.sum(axis=1)
    is_exact = np.equal(*seen.scaling.ends(seen.values))
    return slopes.sum(axis=1, where=is_exact) + censoring.log_odds(seen)


def _hashed(keys: Array) -> Array:
    keys = keys * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def _lately(series: Array, known: Array, keep: float) -> Array:
    """The average of each column's known values before each row. It starts from 0."""
    sums, counts = (decayed_sums(x, keep) for x in (series, known))
    return np.pad(sums / (counts + 0.01), ((1, 0), (0, 0)))[:-1]


def _has_spells(is_cut: Array) -> Array:
    """For each column of (time, point)."""
    share = is_cut.mean(axis=0)
    return np.mean(is_cut[1:] != is_cut[:-1], axis=0) < _SPELLS * 2 * share * (1 - share)


def _changes(values: Array) -> Array:
    """The size of each row's change from the one before, or 0 if that is not known."""
    return np.nan_to_num(np.abs(np.diff(values, axis=0, prepend=np.nan)))


def _widened(ends: Array, width: float) -> Array:
    """An exact value is a narrow interval, so that one formula serves for all."""
    return ends + np.multiply.outer([-0.5, 0.5], width * (ends[0] == ends[1]))


def _least_squares(columns: Array, values: Array, weights: Array) -> Array:
    """(β / σ, 1 / σ), for values of unit variance."""
    weights = weights * ~np.isnan(values)
    weighted, values = columns.T * weights, np.nan_to_num(values)
    gram = weighted @ columns
    inverse = np.linalg.inv(gram + 0.01 * np.eye(len(gram)))
    slopes = inverse @ (weighted @ values)
    spare = max(weights.sum() - np.vdot(inverse, gram), 0)
    # The one imagined error leaves σ at 1 if the regressors use up all the values.
    variance = (weights @ (values - columns @ slopes) ** 2 + 1 / (1 + spare)) / (spare + 1)
    return np.append(slopes, 1) / max(np.sqrt(variance), _LEAST_SIGMA)


def _factors(errors: Array, count: float) -> Array:
    """l, (point, factor), from the directions that stand out of the noise (Marchenko–Pastur)."""
    width = errors.shape[1]
    errors = errors / np.sqrt(np.mean(errors**2, axis=0))
    variances, vectors = leading_directions(errors, min(_MOST_FACTORS, width // 2))
    noise = (width - variances.sum()) / (width - len(variances))
    kept = variances > noise * (1 + np.sqrt(width / count)) ** 2
    noise = (width - variances[kept].sum()) / (width - kept.sum())
    loadings = vectors[kept].T * np.sqrt(np.maximum(variances[kept] - noise, 0))
    shared = np.sum(loadings**2, axis=1, keepdims=True)
    return np.ascontiguousarray(loadings / np.sqrt(np.maximum(shared / (1 - _LEAST_OWN), 1)))
