"""Point estimates of the FIARMA process of Durand and Roueff (2024)."""

from dataclasses import KW_ONLY, replace

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_choice, require_count
from bayesfts.families.fiarma.contrast import Contrast
from bayesfts.families.fiarma.memory import Memory
from bayesfts.families.fiarma.search import default_bandwidth, from_start, local_whittle
from bayesfts.families.fiarma.settings import LongMemoryModel
from bayesfts.families.linear import varma
from bayesfts.model.base import Prepared
from bayesfts.model.classical import ClassicalModel, Estimate, error_covariance
from bayesfts.space import FPCA, Basis


class FIARMA(LongMemoryModel, ClassicalModel, kind="classical.FIARMA"):
    """x = (1 − B)^−D φ(B)⁻¹ θ(B) ε, forecast by its AR(∞) weights.

    The `estimator` is `"contrast"`, the paper's trace contrast for any form of `memory`, or
    `"local_whittle"` (Robinson 1995). That takes each component's d from its lowest `bandwidth`
    Fourier frequencies, T^0.65 of them by default, and fits the ARMA part to what is left.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.FIARMA(p=0).simulate(2000, d=[0.4, 0.1], sigma=[2, 1], seed=1)
        >>> fit = bf.classical.FIARMA(p=0, basis=bf.FPCA(2)).fit(curves)
        >>> fit.posterior["d"].round(1).values.ravel().tolist()
        [0.4, 0.1]
    """

    _: KW_ONLY
    basis: Basis | None = FPCA(variance=0.95, max_n=8)
    estimator: str = "contrast"
    bandwidth: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("estimator", self.estimator, ("contrast", "local_whittle"))
        local = self.estimator == "local_whittle"
        if local and self.memory not in ("scalar", "diagonal"):
            raise InputError(
                "estimator='local_whittle' works by component, so it needs memory='diagonal' or "
                f"'scalar', not {self.memory!r}."
            )
        if self.bandwidth is not None:
            require_count("bandwidth", self.bandwidth, least=2)
            if not local:
                raise InputError("bandwidth= only applies to estimator='local_whittle'.")

    def estimate(self, data: Prepared) -> Estimate:
        return self._by_contrast(data) if self.estimator == "contrast" else self._locally(data)

    def _by_contrast(self, data: Prepared) -> Estimate:
        space = data.space
        scores, start = self._started(data.scores, space)
        form, geometry = self._form(space.size), self._geometry(space)
        contrast = Contrast(scores, space.scale, form, geometry, start)
        best = contrast.minimise(self.p, self.q)
        squares = best.errors.T @ best.errors
        spare = max(best.count - 1 - (self.p + self.q) * space.size, 1)
        covariance = error_covariance(best.errors / np.sqrt(spare), len(best.errors) - 1)
        short = varma.as_estimate("trace contrast", best.ar, best.ma, covariance)
        return replace(
            short,
            variables={**self._memory_variables(best.values, space), **short.variables},
            settings={"contrast": float(np.diag(squares) @ space.scale**2 / best.count)},
        )

    def _locally(self, data: Prepared) -> Estimate:
        values = data.scores.values
        # The periodogram has no weights, so under a half-life it takes the curves that still count.
        recent = (
            values if data.scores.weights is None else values[-_remembered(data.scores.weights) :]
        )
        most = (len(recent) - 1) // 2
        bandwidth = self.bandwidth or default_bandwidth(len(recent))
        if bandwidth > most:
            raise InputError(
                f"bandwidth={bandwidth} is too wide: {len(recent)} curves have {most} frequencies."
            )
        groups = [recent] if self.memory == "scalar" else recent.T[..., None]
        form = self._form(data.space.size)
        estimates = [local_whittle(group, bandwidth, form.lowest, form.highest) for group in groups]
        d = np.broadcast_to(estimates, data.space.size)
        differenced = Memory(d[None]).difference(from_start(data.scores, d).values[None])[0]
        short = varma.regression(replace(data.scores, values=differenced), self.p, self.q)
        error = 1 / (2 * np.sqrt(bandwidth * len(d) / len(estimates)))
        return Estimate(
            "local Whittle",
            {"d": (("component",), d), **short.variables},
            {"bandwidth": bandwidth, "standard_error": float(error)},
        )


def _remembered(weights: Array) -> int:
    """The length of a plain window that is worth as much as these weights."""
    return max(round(weights.sum() ** 2 / (weights @ weights)), 8)
