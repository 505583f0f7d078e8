"""Long memory: the FIARMA process of Durand and Roueff (2024), under Whittle's likelihood."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import require_flag
from bayesfts.core.labels import Variables
from bayesfts.families.fiarma import prior
from bayesfts.families.fiarma.settings import LongMemoryModel
from bayesfts.families.fiarma.whittle import FilterBank, mixer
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
        positive: Keeps the spectrum of D in (0, ½) in place of (−½, ½).
        splines: The number of cubic B-splines in d(v).
        innovations: Whittle's likelihood is that of the series wrapped into a circle, and
            `"student"` gives that series' innovations heavy tails.
        resample: Whether forecasts give normal innovations the skew and tails of the fitted ones.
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
        memory = prior.slots(self.memory, self._form(1).lowest)
        return {**memory, **shrinkage.slots(self.p, self.q), **super().slots}

    def dims(self, size: int) -> dict[str, int]:
        return {**super().dims(size), **shrinkage.dims(self.p, self.q)}

    def parameter_count(self, size: int) -> int:
        return 2 * (self.p + self.q + 1) * size**2 + 4 * len(self._form(size).level)

    def structure(self) -> Hashable:
        return BayesianModel.structure(replace(self, resample=True))

    def statistics(self, scores: Scores, space: ScoreSpace) -> dict[str, Array]:
        bank, geometry = FilterBank.of(scores, self.p), self._geometry(space)
        # Without frequency 0 there is one observation fewer.
        found = {"count": bank.usable.sum() - 1, "log_length": np.log(len(scores.seen))}
        if self.q:
            found["gate"] = scores.seen & (np.arange(len(scores.seen)) >= self.p)
            found |= {"rows": bank.rows, "usable": bank.usable}
        elif self.innovations == "normal":
            found["rows"] = bank.compressed().rows
        else:
            found["rows"] = bank.rows[bank.usable]
        found |= {"polynomials": bank.polynomials, "edge": shrinkage.edge(space), **geometry}
        return found | prior.guesses(scores, self._form(space.size), geometry, self.p, self.q)

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        from bayesfts.inference.blocks import draw, noise_log_density, pm, pt

        form = self._form(size)
        values = prior.declare_values(self, form, data)
        memory = form.operator(values, data, pt)
        sigma = draw(self, "sigma")
        moved = {**data, **prior.following(data, values, size, self.p, self.q)}
        operators = shrinkage.declare_operators(self, moved, sigma, size, self.p, self.q)
        white = (
            self._errors(data, memory, operators, size)
            @ shrinkage.whitener(self, data, sigma, size).T
        )

        # Differencing has a Jacobian too: over the Fourier frequencies, Π (1 − e^{−iλ}) = T.
        trace = (memory if memory.ndim == 1 else memory * np.eye(size)).sum()
        jacobian = trace * data["log_length"] - data["count"] * pt.log(sigma).sum()
        pm.Potential("likelihood", noise_log_density(self, white, data, size) + jacobian)

    def _errors(
        self, data: Mapping[str, Any], memory: Any, operators: Mapping[str, Any], size: int
    ) -> Any:
        """θ⁻¹ φ (1 − B)^D x, as (row, component)."""
        from bayesfts.inference.recursion import linear_recursion
        from bayesfts.inference.stack import pt

        # The small factors are multiplied first, so the rows are read only once.
        weights = mixer(data["polynomials"], memory, size, self.p, pt)
        if self.p:
            weights = weights[:, :size] - weights[:, size:] @ operators["ar"].T
        errors = data["rows"] @ weights
        if not self.q:
            return errors
        ma = shrinkage.by_lag(operators["ma"], self.q, size)
        return linear_recursion(errors, -ma, data["gate"]) * data["usable"][:, None]

    def derive(self, variables: Variables, data: Prepared) -> Variables:
        memory = self._memory_variables(variables["memory_values_raw"][1], data.space)
        return {**memory, **shrinkage.with_covariance(variables)}
