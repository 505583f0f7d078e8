"""Sampling the coefficients of correlated regressors. Importing this loads PyMC."""

from collections.abc import Mapping
from typing import Any

from pymc.logprob.transforms import Transform

from bayesfts.inference.stack import pm, pt


class _Decorrelating(Transform):
    """The sampler's rows times R′ are the variable's rows, for a fixed triangular R."""

    name = "decorrelated"

    def __init__(self, root: Any, inverse: Any) -> None:
        self.root, self.inverse = root, inverse

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.specify_shape(value @ self.inverse.T, value.type.shape)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.specify_shape(value @ self.root.T, value.type.shape)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value)  # a constant


def joint_normal(mean: Any, sd: Any, data: Mapping[str, Any], shape: tuple[int, int]) -> Any:
    """Like `blocks.adaptive_normal`, but the correlations of `laplace.coordinates` go as well.

    This too is only a change of variables: the prior is independent Normal(mean, sd).
    """
    information = data["joint_information"]
    widening = pt.sqrt(1 + information * sd**2)
    centre = (data["joint_guess"] - mean) * information * sd / widening
    transform = _Decorrelating(data["joint_root"], data["joint_inverse"])
    offset = pm.Normal("joint_raw", -centre, widening, shape=shape, default_transform=transform)
    return mean + sd * (offset + centre) / widening
