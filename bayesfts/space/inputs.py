"""Inputs: covariates that are curves, such as hourly temperature.

An input z is first regressed on the same calendar as the curves, so that only its departures from
a usual day are set against theirs. It then acts in one of two ways:

- in the mean, as slope(s)·z_t(s) at each point s;
- in the dynamics, through `Blocks`. A block is a series of curves: the input, one of its hinges
  max(z − knot, 0), or the bent input some curves back. The scores are regressed on each block's own
  leading scores, and the remainder on the block's remainder.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array, unit_grid
from bayesfts.core.limits import require_size
from bayesfts.space.linalg import leading_directions
from bayesfts.space.regression import Regression, Rows
from bayesfts.space.remainder import window_mean

# The share of a block's variance that its scores keep. With less, a bend would be flattened.
_WHOLE, _HINGE = 0.9995, 0.99
_MOST_SCORES = 12
_CURVES_PER_SCORE = 10
#: The number of `shapes`.
DEGREES = 7


@dataclass(frozen=True)
class Inputs:
    """Each input's hinges and usual curves. Term 0 of an input is the input itself."""

    knots: Array  # (input, knot)
    units: Array  # (input,): the deviation of each, in its own units
    usual: Array  # (input, term, regressor, grid)
    slopes: Array  # (input, grid), for one unit; zero where the inputs act in the dynamics

    @classmethod
    def estimate(cls, values: Array, bends: int, regression: Regression) -> "Inputs":
        """From the inputs' values, (input, time, grid). The slopes are left at zero."""
        require_size("The inputs", values.size * (bends + 1), "Use fewer inputs or bends.")
        seen = values[:, regression.rows.seen].reshape(len(values), -1)
        units = seen.std(axis=1)
        units[np.ptp(seen, axis=1) == 0] = 1
        knots = np.quantile(seen, np.arange(1, bends + 1) / (bends + 1), axis=1).T
        bare = cls(knots, units, np.empty(0), np.zeros((len(values), values.shape[2])))
        usual = np.array([[regression.solve(term) for term in each] for each in bare.terms(values)])
        return cls(knots, units, usual, bare.slopes)

    def terms(self, values: Array) -> Array:
        """(input, term, ...): each input and its hinges, in units of its deviation."""
        padding = (slice(None), slice(None), *[None] * (values.ndim - 1))
        hinges = np.maximum(values[:, None] - self.knots[padding], 0)
        return np.concatenate([values[:, None], hinges], axis=1) / self.units[:, None][padding]

    def departures(self, values: Array, regressors: Array) -> Array:
        """(input, term, time, grid): the terms less their usual curves."""
        return self.terms(values) - regressors @ self.usual


def shapes(grid: Array) -> Array:
    """The Chebyshev polynomials, (degree, grid), by which an input's effect varies along it."""
    return np.polynomial.chebyshev.chebvander(2 * unit_grid(grid) - 1, DEGREES).T[1:]


def pointwise_slopes(departures: Array, centred: Array, rows: Rows) -> tuple[Array, Array]:
    """Least squares at each grid point, on (input, time, grid): slopes and standard errors."""
    memory = rows.memory(np.empty((len(centred), 0)), centred)
    for _ in range(2):  # the errors' memory shows only once the inputs are taken out
        whitened = np.stack([rows.whiten(each, memory) for each in departures]).T
        target = rows.whiten(centred, memory).T[..., None]
        gram = whitened.mT @ whitened
        # An input that hardly moves at some point, as the sun at night, gets no slope there.
        inverse = np.linalg.inv(gram + np.eye(len(departures)) * (1e-4 * gram.mean(axis=0) + 1e-12))
        slopes = inverse @ (whitened.mT @ target)
        rest = centred - np.einsum("itj,ji->tj", departures, slopes[..., 0])
        memory = rows.memory(np.empty((len(centred), 0)), rest)
    influence = whitened @ inverse * (target - whitened @ slopes)
    return slopes[..., 0].T, np.sqrt(np.sum(influence**2, axis=1)).T


@dataclass(frozen=True)
class Blocks:
    """The blocks, and the features that they give: each block's leading scores, standardised."""

    source: Array  # (block,): which input
    mixture: Array  # (block, term): how its terms are weighted
    window: Array  # (block, 2): the first and last lag that it is averaged over
    block: Array  # (feature,): the block of each feature
    projection: Array  # (feature, grid): a feature is the block's curve times this row
    loadings: Array  # (feature, grid): what one unit of a feature is in the block's curves

    @classmethod
    def estimate(
        cls, departures: Array, centred: Array, rows: Rows, windows: list[tuple[int, int]]
    ) -> "Blocks | None":
        """A block for each term of each input, and one for each earlier window, if they vary."""
        count, terms = departures.shape[:2]
        bent, root = _bends(departures, centred, rows), np.sqrt(rows.weights)
        most = max(int(rows.worth) // _CURVES_PER_SCORE, 1)
        layout, projections, loadings = [], [], []
        for source in range(count):
            present = [(unit, (0, 0)) for unit in np.eye(terms)]
            for at, (mixture, window) in enumerate(present + [(bent[source], w) for w in windows]):
                share = _HINGE if 0 < at < terms else _WHOLE
                curves = _series(departures[source], mixture, window)[rows.seen]
                curves = rows.balanced(curves) * root
                total = np.vdot(curves, curves) / len(curves)
                if total < 1e-12:  # a hinge past every value, or an input that is all calendar
                    continue
                variances, vectors = leading_directions(curves, min(_MOST_SCORES, most))
                kept = np.cumsum(variances) - variances < share * total
                scale = np.sqrt(variances[kept, None])
                layout.append((source, mixture, window))
                projections.append(vectors[kept] * root / scale)
                loadings.append(vectors[kept] / root * scale)
        if not layout:
            return None
        sources, mixtures, spans = map(np.array, zip(*layout, strict=True))
        block = np.repeat(np.arange(len(layout)), [len(each) for each in projections])
        return cls(sources, mixtures, spans, block, np.vstack(projections), np.vstack(loadings))

    @property
    def plain(self) -> Array:
        """The positions of the blocks that are an input itself, with no lag and no hinge."""
        return np.flatnonzero((self.window[:, 1] == 0) & (self.mixture[:, 0] == 1))

    def series(self, departures: Array) -> Iterator[Array]:
        """Each block's curves, (time, grid)."""
        for source, mixture, window in zip(self.source, self.mixture, self.window, strict=True):
            yield _series(departures[source], mixture, window)

    def features(self, departures: Array) -> Array:
        """(time, ..., feature)."""
        each = enumerate(self.series(departures))
        parts = [curves @ self.projection[self.block == at].T for at, curves in each]
        return np.concatenate(parts, axis=-1)


def _series(terms: Array, mixture: Array, window: tuple[int, int]) -> Array:
    if not window[1]:  # a single term
        return terms[mixture.argmax()]
    return window_mean((mixture @ terms.reshape(len(terms), -1)).reshape(terms.shape[1:]), *window)


def rough_effect(departures: Array, centred: Array, rows: Rows) -> Array:
    """What the inputs add to the curves, (time, grid), if they act alike at every point."""
    return np.tensordot(pooled_slopes(departures, centred, rows), departures, 2)


def _bends(departures: Array, centred: Array, rows: Rows) -> Array:
    """(input, term): the rough shape of each response, of unit size."""
    shapes = pooled_slopes(departures, centred, rows)
    sizes = np.sqrt(np.mean(np.einsum("im,imtj->itj", shapes, departures) ** 2, axis=(1, 2)))
    return shapes / np.maximum(sizes, 1e-300)[:, None]


def pooled_slopes(departures: Array, centred: Array, rows: Rows) -> Array:
    """(input, term), by one regression for all the grid's points."""
    count, terms = departures.shape[:2]
    memory = rows.memory(np.empty((len(centred), 0)), centred)
    flat = departures.reshape(count * terms, *centred.shape)
    columns = np.stack([rows.whiten(each, memory).ravel() for each in flat])
    gram = columns @ columns.T
    ridge = np.tile(np.where(np.arange(terms) > 0, 1e-3, 1e-9), count) * np.diag(gram).mean()
    pull = columns @ rows.whiten(centred, memory).ravel()
    return np.linalg.solve(gram + np.diag(ridge + 1e-12), pull).reshape(count, terms)
