"""Exact draws of a coefficient and a scale, from their joint posterior on a fine grid."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array

_CELLS = 240
_ZOOMS = 4
_NEGLIGIBLE = 25  # cells this far below the peak, in logs, hold no mass worth keeping
_RESOLVED = 1e-10  # a difference of probabilities above this keeps six digits
_COEFFICIENT_RANGE = (-10, 10)
_SCALE_RANGE = (1e-8, 1e3)


def sample(
    log_likelihood: Callable[[Array, Array], Array],
    coefficient_prior: Any,
    scale_prior: Any,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> Array:
    """Draws (2, *shape). The likelihood takes a column of coefficients and a row of log scales.

    The grid closes in on the mass, so that it stays fine however long the series is. Its cells
    narrow towards the ends, where a Beta density may be steep.
    """
    box = [
        np.clip(coefficient_prior.support(), *_COEFFICIENT_RANGE),
        np.log(np.clip(scale_prior.support(), *_SCALE_RANGE)),
    ]
    spacing = (1 - np.cos(np.linspace(0, np.pi, _CELLS + 1))) / 2
    for _ in range(_ZOOMS):
        edges = [low + (high - low) * spacing for low, high in box]
        coefficient, log_scale = ((edge[1:] + edge[:-1]) / 2 for edge in edges)
        rows = _log_masses(coefficient_prior, edges[0])
        columns = _log_masses(scale_prior, np.exp(edges[1]))
        log_mass = log_likelihood(coefficient[:, None], log_scale) + rows[:, None] + columns
        log_mass -= log_mass.max()
        box = [
            edge[[max(held.min() - 1, 0), min(held.max() + 2, _CELLS)]]
            for edge, held in zip(edges, np.nonzero(log_mass > -_NEGLIGIBLE), strict=True)
        ]
    mass = np.exp(log_mass).ravel()
    cells = np.unravel_index(rng.choice(mass.size, shape, p=mass / mass.sum()), log_mass.shape)
    coefficient, log_scale = (
        rng.uniform(e[c], e[c + 1]) for e, c in zip(edges, cells, strict=True)
    )
    return np.stack([coefficient, np.exp(log_scale)])


def _log_masses(prior: Any, edges: Array) -> Array:
    """The log of each cell's prior probability.

    A density may be infinite at an end, so this comes from the distribution function. Where its
    differences are lost in rounding, the density at the cell's middle serves.
    """
    masses = np.diff(prior.cdf(edges))
    rough = prior.logpdf((edges[1:] + edges[:-1]) / 2) + np.log(np.diff(edges))
    return np.log(masses, out=rough, where=masses > _RESOLVED)
