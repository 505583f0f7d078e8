"""From parts that add up on the transformed scale to parts in the data's units.

Let Z be a transformed draw at some point, g the way back to the data's units, and p_j the parts of
E Z other than the usual curve, with the sum p. Then part j is

    p_j · (E g(Z) − E g(Z − p)) / p,

so the parts share their joint effect in proportion, whatever their order (Aumann and Shapley 1974).
The usual curve gets the rest, E g(Z − p): the mean that the forecast would have without them.
"""

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.forecasting.draws import CurveDraws
from bayesfts.space.causes import RECENT, USUAL, Parts

# Where the parts all but cancel, the slope is taken over this share of the draws' deviation.
# Over less, rounding to counts would make it jump.
_LEAST_SHIFT = 0.2


def in_data_units(causes: Parts, forecast: CurveDraws) -> Parts:
    """The `causes` and the recent curves, which have all that those leave, summing to the mean."""
    mean = forecast.mean.values
    if forecast.futures.mean() is not None:  # there is no transform
        return causes | {RECENT: mean - sum(causes.values())}

    expected, slope = np.empty((2, *mean.shape))
    for step, columns, draws in forecast.blocks():
        expected[step, columns] = draws.mean(axis=0)
        shift = expected[step, columns] - causes[USUAL][step, columns]
        slope[step, columns] = _secant(forecast, draws, shift)
    others = causes | {RECENT: expected - sum(causes.values())}
    found = {cause: slope * part for cause, part in others.items() if cause != USUAL}
    return {USUAL: mean - sum(found.values()), **found}


def _secant(forecast: CurveDraws, draws: Array, shift: Array) -> Array:
    """(E g(Z) − E g(Z − shift)) / shift, at each point of some draws (sample, point)."""
    least = _LEAST_SHIFT * draws.std(axis=0) + 1e-9 * (np.abs(draws[0]) + 1e-9)
    shift = np.copysign(np.maximum(np.abs(shift), least), shift)
    inverse = forecast.futures.inverse
    return (inverse(draws) - inverse(draws - shift)).mean(axis=0) / shift
