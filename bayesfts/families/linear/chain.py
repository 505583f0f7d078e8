"""The coordinates in which NUTS samples a regression's coefficients.

The columns come in stretches that share a prior scale, such as the lags or one input's block. Each
stretch is sampled as a distance from its rough posterior given the stretches to its right,

    guess = chain_guess + (the coefficients to the right) · chain_slope.

A block whose prior tightens then moves the blocks that are correlated with it, in place of pulling
against them. This is only a change of variables: the prior stays one of independent normals.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.inference.conditional import Conditional

_LEAST_LEARNT = 1e-6  # keeps a coefficient that the data never touch from dividing by zero


def marginal_guesses(given: Conditional) -> tuple[Array, Array]:
    """The guesses and precisions that, with their priors, give the coefficients' posteriors."""
    learnt = np.clip(given.learnt, _LEAST_LEARNT, 1 - 1e-12)
    return given.mean + given.sd * given.shift / learnt, learnt / (1 - learnt) / given.sd**2


def chained_guesses(given: Conditional, widths: Sequence[int]) -> dict[str, Array]:
    """`marginal_guesses` for each stretch of columns, given the stretches to its right.

    `chain_guess` and `chain_information` are (component, column). The equations have nearly the
    same slopes, so one `chain_slope`, (column, column), serves them all.
    """
    root = np.linalg.cholesky(np.linalg.inv(given.covariance)).mT
    guess, information = np.empty((2, *given.sd.shape))
    slope = np.zeros((sum(widths), sum(widths)))
    for start, stop in pairwise(np.cumsum([0, *widths])):
        own = slice(start, stop)
        inverse = np.linalg.inv(root[:, own, own])
        part = Conditional(
            given.mean[:, own], given.sd[:, own], given.shift[:, own], inverse @ inverse.mT
        )
        guess[:, own], information[:, own] = marginal_guesses(part)
        pulls = inverse @ root[:, own, stop:] * part.sd[..., None] / given.sd[:, None, stop:]
        learnt = np.maximum(part.learnt, _LEAST_LEARNT)
        slope[stop:, own] = -pulls.sum(axis=0).T / learnt.sum(axis=0)
    guess -= given.coefficients @ slope
    return {"chain_guess": guess, "chain_information": information, "chain_slope": slope}


def declare_chained(
    laws: Mapping[str, tuple[Any, Any]],
    widths: Mapping[str, Sequence[int]],
    data: Mapping[str, Any],
    rows: tuple[int, ...],
) -> Any:
    """Declare the coefficients of `laws` in these coordinates, and return them side by side.

    Args:
        laws: The prior means and deviations of each kind of column, from left to right. Kinds at
            the far left may be missing, if they are declared elsewhere.
        widths: The widths of each kind's stretches, for all the columns.
        data: What `chained_guesses` gives, with or without a first axis of series.
        rows: The coefficients' shape before the columns: (component,) or (series, component).
    """
    from bayesfts.inference.blocks import adaptive_normal, pt

    stop, later = sum(sum(each) for each in widths.values()), None
    for kind, (mean, sd) in reversed(list(laws.items())):
        first = stop - sum(widths[kind])
        for number, width in reversed(list(enumerate(widths[kind], 1))):
            columns = slice(stop - width, stop)
            guess = data["chain_guess"][..., columns]
            if later is not None:
                guess = guess + later @ data["chain_slope"][..., stop:, columns]
            information = data["chain_information"][..., columns]
            own = np.s_[..., stop - width - first : stop - first]  # among those of its kind
            part = adaptive_normal(
                f"{kind}_{number}", mean[own], sd[own], guess, information, (*rows, width)
            )
            later = part if later is None else pt.concatenate([part, later], axis=-1)
            stop -= width
    return later


def stretch_widths(kind: str) -> list[int]:
    """The lengths of the open PyMC model's dims `kind_1`, `kind_2`, ..."""
    from bayesfts.inference.blocks import pm

    coords = pm.modelcontext(None).coords
    widths: list[int] = []
    while (dim := f"{kind}_{len(widths) + 1}") in coords:
        widths.append(len(coords[dim]))
    return widths
