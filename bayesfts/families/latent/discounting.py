"""The likelihood under a half-life, and the moments of the scores that give its gradient.

Each curve's log density given the earlier ones has a weight w_t. By Abel summation

    Σ_t w_t log p(y_t | y_1, ..., y_{t−1}) = Σ_k c_k log p(y_1, ..., y_k),    c_k = w_k − w_{k+1},

where w is 0 after the last curve. Fisher's identity holds for each term. So the gradient is that
of curves with known scores and weights w_t, with each smoothed moment at time t replaced by

    Σ_{k ≥ t} c_k E[· | y_1, ..., y_k] / w_t.

Given the p scores after it, x_{t−p} has the same law for every k ≥ t. Hence one backward pass
carries the whole sum, and takes in c_t times the filtered moments at each t.

All c_k but the last are negative, so these second moments need not be positive definite.
"""

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.families.latent.kalman import Smoother, summed_backwards
from bayesfts.families.latent.sums import BURN_IN, Draw, Sums


def smoother_of(sums: Sums, draw: Draw) -> Smoother:
    """The likelihood and the moments that an estimate needs, under any discount in the sums."""
    if sums.is_discounted:
        return DiscountedSmoother(sums, draw)
    return Smoother(sums, draw)


class DiscountedSmoother(Smoother):
    """A `Smoother` whose likelihood and moments are discounted. Its `mean` and `paths` are not.

    It works on the window s_t = (x_{t−p}, ..., x_t). The window's last p scores are the state.
    """

    def __init__(self, sums: Sums, draw: Draw) -> None:
        super().__init__(sums, draw)
        size, discount = draw.ar.shape[-1], sums.discount
        roots, whitened = self._windows()
        # c. The burn-in has one weight throughout, so only the curves' own times need the filter.
        changes = -np.diff(discount[BURN_IN:], append=0)
        filtered, state_logs = self._filtered(
            roots[BURN_IN:, size:, size:], whitened[BURN_IN:, size:]
        )
        self._moments = self._carried_back(roots, whitened, changes[:, None, None] * filtered)

        # What each time adds to log p(y_1, ..., y_k) for every later k, as x_{t−p} is eliminated.
        pivots = np.diagonal(roots, axis1=1, axis2=2)[:, :size]
        steps = np.sum(whitened[:, :size] ** 2 / 2 - np.log(pivots), axis=1)
        steps += size * np.log(sums.precision) / 2
        self._integral = discount @ steps + changes @ state_logs

    @property
    def log_likelihood(self) -> float:
        """Σ_t w_t log p(y_t | earlier curves)."""
        return self.sums.log_constant(self.draw, len(self.draw.loadings)) + self._integral

    @property
    def lagged_means(self) -> Array:
        """The discounted mean at time t of x_{t−j}, for j from 0 to p, (time, j, component)."""
        length, size = self.mean.shape
        return self._moments[:, -1, :-1].reshape(length, -1, size)[:, ::-1]

    @property
    def squares(self) -> Array:
        """The discounted mean at time t of x_t x_t′, (time, component, source)."""
        newest = slice(-1 - self.mean.shape[1], -1)
        return self._moments[:, newest, newest]

    def lagged_products(self) -> Array:
        """`Smoother.lagged_products`, from the discounted means."""
        width, size = self.lagged_means.shape[1:]
        total = np.tensordot(self.sums.discount * self.sums.precision, self._moments, 1)
        blocks = total[:-1, :-1].reshape(width, size, width, size)
        return blocks[::-1, :, ::-1].reshape(width * size, -1)

    def _windows(self) -> tuple[Array, Array]:
        """The parts of U, (time, window, window), and of U′⁻¹h, (time, window), on each s_t."""
        from scipy.linalg.lapack import dtbtrs

        (length, size), width = self.mean.shape, len(self._root)
        before = width - size  # rows for the scores before the start, where U is the identity
        band = np.hstack([np.eye(width, 1) * np.ones(before), self._root])
        whitened = dtbtrs(self._root, self._shift.reshape(-1, 1), uplo="L")[0]
        rows = size * np.arange(length)[:, None] + np.arange(width)
        first, second = np.triu_indices(width)
        roots = np.zeros((length, width, width))
        roots[:, first, second] = band[second - first, rows[:, first]]
        return roots, np.append(np.zeros(before), whitened)[rows]

    def _filtered(self, roots: Array, whitened: Array) -> tuple[Array, Array]:
        """E (state, 1)(state, 1)′ given the curves so far, and the log of the state's integral.

        Both are for each curve, from the state's parts of `_windows`.
        """
        (lags, size, _), (length, states) = self.draw.ar.shape, whitened.shape
        # U′U also holds the next p innovations, which the filter has not yet met.
        information = roots.mT @ roots
        operators = np.hstack(list(self.draw.ar[::-1]))
        for ahead in range(1, lags + 1):
            start = (ahead - 1) * size
            reaching = operators[:, : states - start]
            later = self.sums.precision[BURN_IN + ahead :, None, None]
            information[:-ahead, start:, start:] -= later * (reaching.T @ reaching)
        shift = np.vecdot(roots.mT, whitened[:, None])
        covariance = np.linalg.inv(information)
        mean = np.vecdot(covariance, shift[:, None])

        extended = np.column_stack([mean, np.ones(length)])
        moments = extended[:, :, None] * extended[:, None]
        moments[:, :-1, :-1] += covariance
        return moments, (np.vecdot(shift, mean) - np.linalg.slogdet(information)[1]) / 2

    def _carried_back(self, roots: Array, whitened: Array, injected: Array) -> Array:
        """The discounted mean of (s_t, 1)(s_t, 1)′, given c_t times the filtered moments."""
        (length, width), (lags, size, _) = whitened.shape, self.draw.ar.shape
        discount = self.sums.discount[:, None, None]
        # The first n rows of U s = U′⁻¹h + noise give x_{t−p} from (state, 1).
        inverse = np.linalg.inv(roots[:, :size, :size])
        inverse[:lags] = 0  # the scores before the start are zero
        rest = np.concatenate([-roots[:, :size, size:], whitened[:, :size, None]], axis=2)
        widen = np.tile(np.eye(width + 1, width + 1 - size, -size), (length, 1, 1))
        widen[:, :size] = inverse @ rest
        noise = inverse @ inverse.mT

        # The state at t − 1 is the window at t without its newest score.
        added = np.pad(injected, ((BURN_IN, 0), (0, 0), (0, 0)))
        added[:-1, :size, :size] += discount[1:] * noise[1:]
        carry = np.delete(widen, slice(width - size, width), axis=1)
        states = summed_backwards(np.roll(carry, -1, axis=0), added)[:-1]
        moments = widen @ (states / discount) @ widen.mT
        moments[:, :size, :size] += noise
        return moments
