"""The latent factor model, estimated by EM."""

from typing import Any

from bayesfts.core.errors import warn
from bayesfts.families.latent.principal import to_variables
from bayesfts.families.latent.settings import LatentSettings
from bayesfts.model.classical import ClassicalModel, Estimate


class Latent(LatentSettings, ClassicalModel, kind="classical.Latent"):
    """`bayesfts.Latent` at one estimate, by EM with a penalty for roughness.

    Its intervals allow for the unknown scores and the noise, but not for errors in the estimate.
    """

    def estimate(self, data: Any) -> Estimate:
        if not data.solution.converged:
            warn("EM had not settled when it stopped. Try fewer factors n=, or more curves.")
        variables = to_variables(data.space, data.solution.draw)
        return Estimate("EM", variables)
