"""The likelihood of errors unit ∘ √h_t ∘ ε_t, where the ε may have a constant correlation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfts.core.labels import Variables
from bayesfts.families.linear import shrinkage
from bayesfts.inference.declaration import Declaration


def declare(
    model: Declaration, data: Mapping[str, Any], errors: Any, variances: Any, size: int
) -> None:
    """From errors (time, component) in their units. A `coupling_guess` asks for the correlation."""
    from bayesfts.inference.blocks import noise_log_density, pm, pt

    white = errors * data["counted"][:, None] / pt.sqrt(variances)
    stretch = (data["counted"] * data.get("weights", 1)) @ pt.log(variances).sum(axis=1) / 2
    if "coupling_guess" in data:
        unmixing = shrinkage.whitener(model, {"edge": None, **data}, 1, size)
        mixing = _triangular_inverse(unmixing, size)
        deviations = pt.sqrt(pt.sum(mixing**2, axis=1))
        scales = data.get("units", 1) / deviations
        pm.Deterministic("root_raw", mixing * scales[:, None], dims=("component", "source"))
        white = white @ (unmixing * deviations).T
        stretch += data["count"] * pt.log(scales).sum()
    pm.Potential("likelihood", noise_log_density(model, white, data, size) - stretch)


def _triangular_inverse(matrix: Any, size: int) -> Any:
    """(I − G)⁻¹ = (I + G)(I + G²)(I + G⁴)…, as G is strictly triangular. The tape has no solver."""
    power = np.eye(size) - matrix
    inverse = np.eye(size) + power
    for _ in range((size - 1).bit_length() - 1):
        power = power @ power
        inverse = inverse + inverse @ power
    return inverse


def with_covariance(variables: Variables) -> Variables:
    """Add the `covariance` of unit ∘ ε. Its diagonal is fixed, and is made exactly so."""
    if "root_raw" not in variables:
        return variables
    dims, root = variables["root_raw"]
    covariance = root @ root.mT
    diagonal = np.arange(root.shape[-1])
    covariance[..., diagonal, diagonal] = covariance[0, 0, diagonal, diagonal]
    return {**variables, "covariance": (dims, covariance)}
