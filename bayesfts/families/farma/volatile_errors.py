"""Operator-level ARCH errors round a mean model: e_t = unit ∘ √h_t ∘ ε_t, with correlated ε.

Each `unit` is the deviation of a quick estimate of that component's errors. It only fixes the scale
on which h is about 1, since a free one could not be told apart from ω.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.families.oparch import likelihood
from bayesfts.families.oparch.equation import FILL_ANCHOR, FILL_DECAY, fill_weight
from bayesfts.families.oparch.prior import VariancePrior
from bayesfts.inference.declaration import Declaration

_LEAST_UNIT = 1e-6


def statistics(
    model: Declaration, prior: VariancePrior, rough: Scores, eigenvalues: Array
) -> dict[str, Array]:
    """What `declare` reads, from `rough` errors that are marked as seen where they can be known."""
    units = np.maximum(np.sqrt(np.mean(rough.values[rough.seen] ** 2, axis=0)), _LEAST_UNIT)
    standardised = replace(rough, values=rough.values / units)
    found = prior.statistics(standardised, eigenvalues, model.innovations == "student")
    return found | {"units": units, "usable": rough.seen, "fill_weight": fill_weight(rough.seen)}


def declare(
    model: Declaration, prior: VariancePrior, data: Mapping[str, Any], errors: Any, size: int
) -> None:
    """Declare the variances and correlations of errors (time, component), and their likelihood."""
    errors = errors * data["usable"][:, None] / data["units"]
    variances = prior.declare(model, data, *_news(errors, data, prior.terms.p, size), size)
    likelihood.declare(model, data, errors, variances, size)


def _news(errors: Any, data: Mapping[str, Any], lags: int, size: int) -> tuple[Any, Any]:
    """`volatility.news` as a graph, for errors that are zero unless `usable`."""
    from bayesfts.inference.blocks import pt
    from bayesfts.inference.recursion import linear_recursion

    values = pt.concatenate([errors, pt.minimum(errors[:, :1], 0)], axis=1) ** 2
    usual = np.append(np.ones(size), 0.5)
    decay, always = np.full((1, size + 1, 1), FILL_DECAY), pt.ones_like(data["usable"])
    total: Any = linear_recursion(values, decay, always)
    total += FILL_ANCHOR * usual
    values = values + total * ((1 - data["usable"]) / data["fill_weight"])[:, None]
    values = pt.concatenate([np.tile(usual, (lags, 1)), values])
    return values[:, :size], values[lags - 1 :, size:]
