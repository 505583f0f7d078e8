"""Pieces that several PyMC declarations share. Each is called inside an open `pm.Model`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfts.inference.declaration import Declaration
from bayesfts.inference.stack import pm, pt


def draw(model: Declaration, slot: str, name: str | None = None) -> Any:
    """A random variable with the prior in force for a slot."""
    prior = model.prior(slot)
    assert prior is not None
    family = getattr(pm, prior.distribution)
    return family(name or slot, **prior.arrays(), dims=model.slots[slot].dims or None)


def adaptive_normal(name: str, mean: Any, sd: Any, guess: Any, information: Any, shape: Any) -> Any:
    """A Normal(mean, sd) variable, sampled as a distance from its rough posterior.

    Centred hierarchies sample badly when the data says little, and non-centred ones when it says
    much. Given a `guess` with precision `information`, this moves from one to the other, element
    by element. It is only a change of variables: a poor guess costs time, and nothing else.
    """
    ratio = information * sd**2
    widening = pt.sqrt(1 + ratio)
    centre = (guess - mean) * information * sd / widening
    offset = pm.Normal(f"{name}_raw", -centre, widening, shape=shape)
    return mean + sd * (offset + centre) / widening


def noise_log_density(model: Declaration, white: Any, data: Mapping[str, Any], size: int) -> Any:
    """The log density of whitened innovations (row, component), without the whitening's Jacobian.

    Rows that do not count must be zero, and `data["count"]` is the number that do. With normal
    innovations the rows may be any root of the innovations' cross-products. If there are
    `data["weights"]`, each multiplies its row's term, and the count is their sum. Any
    `data["scales"]` are known, and multiply the rows themselves.
    """
    count = data["count"]
    if "scales" in data:
        white = white * data["scales"][:, None]
    if model.innovations == "normal":
        return -(weighted_sum(white**2, data) + count * size * np.log(2 * np.pi)) / 2
    nu = pm.Deterministic("nu", 2 + draw(model, "nu", "nu_raw"))
    constant = (
        pt.gammaln((nu + size) / 2) - pt.gammaln(nu / 2) - size / 2 * pt.log(np.pi * (nu - 2))
    )
    return count * constant - (nu + size) / 2 * weighted_sum(
        pt.log1p(pt.sum(white**2, axis=1) / (nu - 2)), data
    )


def weighted_sum(terms: Any, data: Mapping[str, Any]) -> Any:
    """The sum of terms (row, ...), with each row discounted by `data["weights"]` if it has any."""
    return pt.sum(data["weights"] @ terms if "weights" in data else terms)
