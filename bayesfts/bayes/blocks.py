"""Pieces that several PyMC declarations share. Each is called inside an open `pm.Model`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfts.bayes.stack import pm, pt

if TYPE_CHECKING:
    from bayesfts.bayes.model import BayesianModel


def draw(model: "BayesianModel", slot: str, name: str | None = None) -> Any:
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


def whitener(model: "BayesianModel", data: Mapping[str, Any], sigma: Any, size: int) -> Any:
    """W = (I − G) diag(1 / σ), with G strictly lower triangular, so that W ε is white.

    σ_k is the deviation of component k's innovation given those of the components before it.
    """
    matrix = pt.as_tensor(np.eye(size).ravel())
    if size > 1:
        below = np.flatnonzero(np.tri(size, k=-1))
        # Leading components get the most freedom, since their errors shape the intervals.
        ranks = np.outer(*2 * [np.arange(1, size + 1)]).ravel()[below]
        mean, sd = 0, draw(model, "coupling") / np.sqrt(ranks)
        if "pinning" in model.slots:
            # G for innovations of precision I + pinning·f f′, where f moves the first grid point.
            first = data["edge"][0]
            later = 1 / draw(model, "pinning") + np.tri(size).T @ first**2
            mean = (-(first / (later * sigma))[:, None] * (first * sigma)).ravel()[below]
        guess, information = data["coupling_guess"], data["count"]
        coupling = adaptive_normal("coupling", mean, sd, guess, information, len(below))
        matrix = pt.set_subtensor(matrix[below], -coupling)
    matrix = matrix.reshape((size, size)) / sigma
    return pm.Deterministic("whitener_raw", matrix, dims=("component", "source"))


def noise_log_density(
    model: "BayesianModel", white: Any, data: Mapping[str, Any], size: int
) -> Any:
    """The log density of whitened innovations (row, component), without the whitening's Jacobian.

    Rows that do not count must be zero, and `data["count"]` is the number that do. With normal
    innovations the rows may be any root of the innovations' cross-products.
    """
    count = data["count"]
    if model.innovations == "normal":
        return -(pt.sum(white**2) + count * size * np.log(2 * np.pi)) / 2
    nu = pm.Deterministic("nu", 2 + draw(model, "nu", "nu_raw"))
    constant = (
        pt.gammaln((nu + size) / 2) - pt.gammaln(nu / 2) - size / 2 * pt.log(np.pi * (nu - 2))
    )
    return count * constant - (nu + size) / 2 * pt.sum(
        pt.log1p(pt.sum(white**2, axis=1) / (nu - 2))
    )
