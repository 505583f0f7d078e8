"""What doubt about the hyperparameters does to a regression's coefficients.

A prior scale that the data only bound from above has a skewed posterior, whose mode misleads. So
the effects of the scales are averaged over their normal law, one coefficient at a time. A scale
multiplies the prior variances of many coefficients by some r, while the data stay as they were.
With l the share of a coefficient's variance that was `learnt`, and u its `shift`,

    1 − l becomes (1 − l) / d,    and u² becomes u² r / d²,    where d = 1 + h (r − 1).

For a coefficient on its own this is exact, with h = l. Where regressors resemble each other, each
coefficient is also held by the others' priors, which widen too. So h = 1 − (C²)_jj / C_jj, with C
their covariance in prior deviations, which makes the first formula exact to first order.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.inference.conditional import Conditional

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


@dataclass(frozen=True)
class Sensitivity:
    """How some coordinates of the hyperparameters change the coefficients' prior.

    Each array is (coordinate, equation, regressor). A `doubt` is one whose coordinates are
    independent and standard normal in the posterior.
    """

    moves: Array  # the slope of the prior's mean, in its deviations
    stretches: Array  # the slope of the log of its deviation

    @classmethod
    def together(cls, parts: Sequence["Sensitivity"]) -> "Sensitivity":
        """The coordinates of all the parts, one after another."""
        moves, stretches = [part.moves for part in parts], [part.stretches for part in parts]
        return cls(np.concatenate(moves), np.concatenate(stretches))

    def along(self, directions: Array) -> "Sensitivity":
        """The same for new coordinates, given as rows (new, old)."""
        moves, stretches = (np.tensordot(directions, x, 1) for x in (self.moves, self.stretches))
        return Sensitivity(moves, stretches)


def _rescaled(given: Conditional, stretches: Array) -> tuple[Array, Array]:
    """r and d at the nodes of the average, each (node, equation, regressor)."""
    ratios = np.exp(2 * _NODES[:, None, None] * np.linalg.norm(stretches, axis=0))
    held = 1 - np.sum(given.covariance**2, axis=2) / np.einsum("kii->ki", given.covariance)
    return ratios, 1 + np.clip(held, 0, 1) * (ratios - 1)


def _average(values: Array) -> Array:
    return np.tensordot(_WEIGHTS / _WEIGHTS.sum(), values, 1)


def averaged_derivatives(given: Conditional, stretches: Array) -> tuple[Array, Array]:
    """The slope and the curvature of the log marginal likelihood in each log prior deviation.

    Both are averages over the `stretches` of a doubt. The curvature is minus the second derivative.
    """
    ratios, divisors = _rescaled(given, stretches)
    learnt, squares = 1 - (1 - given.learnt) / divisors, given.shift**2 * ratios / divisors**2
    curvatures = 2 * learnt * (1 - learnt) - 2 * squares * (1 - 2 * learnt)
    return _average(squares - learnt), _average(curvatures)


def averaged_deviations(given: Conditional, stretches: Array) -> Array:
    """The one prior deviation that gives each coefficient its average posterior variance.

    The posterior mean is linear in that variance, so it comes out at its average too.
    """
    ratios, divisors = _rescaled(given, stretches)
    return given.sd * np.sqrt(_average(ratios / divisors) / _average(1 / divisors))
