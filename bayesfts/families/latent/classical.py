"""The latent factor model, estimated by EM."""

from typing import Any

from bayesfts.core.errors import warn
from bayesfts.families.latent.principal import to_variables
from bayesfts.families.latent.settings import LatentSettings
from bayesfts.model.classical import ClassicalModel, Estimate


class Latent(LatentSettings, ClassicalModel, kind="classical.Latent"):
    """`bayesfts.Latent` at one estimate, by EM with a penalty for roughness.

        y_t(s) = μ_t(s) + Σ_k x_tk f_k(s) + noise,    x_t = Σ_j A_j x_{t−j} + e_t

    Its intervals allow for the unknown scores and the noise, but not for errors in the estimate.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH().simulate(1000, rho=[0.8], grid=8, seed=1)
        >>> curves[::2, 1:7] = float("nan")  # every other curve is seen only at its ends
        >>> round(bf.classical.Latent(n=1).fit(curves).posterior["ar"].item(), 1)
        0.8
    """

    def estimate(self, data: Any) -> Estimate:
        if not data.solution.converged:
            warn("EM had not settled when it stopped. Try fewer factors n=, or more curves.")
        variables = to_variables(data.space, data.solution.draw)
        return Estimate("EM", variables)
