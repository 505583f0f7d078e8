"""Long memory: the FIARMA process of Durand and Roueff (2024)."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, replace
from typing import Any

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import require_flag
from bayesfts.core.labels import Variables
from bayesfts.families.fiarma import likelihood, prior, search
from bayesfts.families.fiarma.filters import Span
from bayesfts.families.fiarma.settings import LongMemoryModel
from bayesfts.families.linear import shrinkage
from bayesfts.inference.priors import Slot
from bayesfts.model.base import Prepared
from bayesfts.model.bayesian import BayesianModel
from bayesfts.space import ScoreSpace


class FIARMA(LongMemoryModel, BayesianModel, kind="FIARMA"):
    """A `FARMA` for the fractional difference (1 − B)^D x_t, with a memory operator D.

    The spectral density is G Σ G* / 2π, where G(λ) = (1 − e^{−iλ})^−D φ(e^{−iλ})⁻¹ θ(e^{−iλ}).
    The posterior has `FARMA`'s variables and `d`, (component,). For the two forms that are not
    diagonal, `d` holds the eigenvalues, largest first, and `d_matrix` is D on standardised scores.

    Args:
        memory: The form of D: `"scalar"`, `"diagonal"` in the basis, any self-adjoint
            `"operator"`, or multiplication by a smooth `"function"` d(v).
        positive: Keeps the spectrum of D above 0 in place of −½.
        integrated: Lets it reach 1.25 in place of ½, for curves that are not stationary.
        splines: The number of cubic B-splines in d(v).
        resample: Whether forecasts give normal innovations the skew and tails of the fitted ones.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.FIARMA(p=0).simulate(1000, d=[0.4, 0.2], seed=1)
        >>> acf = bf.stats.autocorrelation(curves, lags=20)
        >>> bool((acf["autocorrelation"] > acf["upper"]).all())  # still correlated after 20 steps
        True
    """

    target_accept = 0.9

    _: KW_ONLY
    resample: bool = True

    def __post_init__(self) -> None:
        require_flag("resample", self.resample)
        super().__post_init__()

    @property
    def resamples(self) -> bool:
        return self.resample and self.innovations == "normal"

    @property
    def slots(self) -> dict[str, Slot]:
        memory = prior.slots(self.memory, self._form(1))
        return {**memory, **shrinkage.slots(self.p, self.q), **super().slots}

    def dims(self, size: int) -> dict[str, int]:
        return {**super().dims(size), **shrinkage.dims(self.p, self.q)}

    def parameter_count(self, size: int) -> int:
        return 2 * (self.p + self.q + 1) * size**2 + 4 * len(self._form(size).level)

    def structure(self) -> Hashable:
        return BayesianModel.structure(replace(self, resample=True))

    def statistics(self, scores: Scores, space: ScoreSpace) -> dict[str, Array]:
        geometry = self._geometry(space)
        scores, start = self._started(scores, space)
        if start is None:  # the likelihood ignores the level, but a jump would mislead the pilot
            scores = search.from_start(scores, search.local_memory(scores))
        form, span = self._form(space.size), Span(self.p, self.integrated)
        found = prior.guesses(scores, start, form, geometry, self.p, self.q)
        memory = form.operator(found["memory_values"], geometry)
        found |= likelihood.statistics(self, scores, span, self.q, memory)
        return found | {"edge": shrinkage.edge(space), **geometry}

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        from bayesfts.inference.blocks import draw, pm, pt

        form = self._form(size)
        values = prior.declare_values(self, form, data)
        sigma = draw(self, "sigma")
        moved = {**data, **prior.following(data, values, size, self.p, self.q)}
        parameters = {
            **shrinkage.declare_operators(self, moved, sigma, size, self.p, self.q),
            "whitener": shrinkage.whitener(self, data, sigma, size),
            "memory": form.operator(values, data, pt),
        }
        span = Span(self.p, self.integrated)
        density = likelihood.declare(self, data, span, parameters, size, self.q)
        pm.Potential("likelihood", density - data["count"] * pt.log(sigma).sum())

    def derive(self, variables: Variables, data: Prepared) -> Variables:
        memory = self._memory_variables(variables["memory_values_raw"][1], data.space)
        return {**memory, **shrinkage.with_covariance(variables)}
