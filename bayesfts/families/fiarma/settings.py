"""What the Bayesian and the classical FIARMA share: their settings, dynamics and parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Scores, Seed, quadrature, unit_grid
from bayesfts.core.errors import InputError, require_choice, require_count, require_flag, warn
from bayesfts.core.labels import Variables
from bayesfts.core.limits import MAX_LAGS
from bayesfts.families.fiarma import search
from bayesfts.families.fiarma.fit import LongMemoryFit
from bayesfts.families.fiarma.forms import FORMS, Form, geometry_of
from bayesfts.families.fiarma.memory import INTEGRATED_LIMIT
from bayesfts.families.fiarma.process import FractionalProcess
from bayesfts.families.linear.process import MATRIX, OPERATOR_DIMS
from bayesfts.model.base import Model, simulation_grid
from bayesfts.model.equation import Line, lagged, sum_of
from bayesfts.model.fit import Fit
from bayesfts.space import FPCA, BSpline, ScoreSpace

_FORMS_IN_WORDS = {
    "scalar": "d times the identity",
    "diagonal": "diag(d)",
    "operator": "the self-adjoint d_matrix",
    "function": "multiplication by the spline d_spline",
}
_MAX_SPLINES = 50
_AT_THE_LIMIT = 0.01  # a d this near its upper limit is pressed against it


class LongMemoryModel(Model, abstract=True):
    """x = (1 − B)^−D φ(B)⁻¹ θ(B) ε, with full AR and MA operators of orders `p` and `q`.

    Args:
        memory: The form of D: `"scalar"`, `"diagonal"` in the basis, any self-adjoint
            `"operator"`, or multiplication by a smooth `"function"` d(v).
        positive: Keeps the spectrum of D above 0 in place of −½.
        integrated: Lets it reach 1.25 in place of ½, for curves that are not stationary.
        splines: The number of cubic B-splines in d(v).
    """

    p: int = 1
    q: int = 0
    memory: str = "diagonal"
    _: KW_ONLY
    positive: bool = False
    integrated: bool = False
    splines: int = 6

    def __post_init__(self) -> None:
        require_count("p", self.p, least=0, most=MAX_LAGS)
        require_count("q", self.q, least=0, most=MAX_LAGS)
        require_choice("memory", self.memory, FORMS)
        require_flag("positive", self.positive)
        require_flag("integrated", self.integrated)
        require_count("splines", self.splines, least=2, most=_MAX_SPLINES)
        super().__post_init__()

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        return {"d": ("component",), "d_matrix": MATRIX, **OPERATOR_DIMS, **super().parameter_dims}

    @property
    def lags(self) -> int:
        return max(self.p, 1)

    @property
    def fit_class(self) -> type[Fit]:
        return LongMemoryFit

    def score_lines(self, fit: Fit) -> list[Line]:
        terms = [*lagged("ar", "w", self.p), "ε(t)", *lagged("ma", "ε", self.q)]
        memory = f"w(t) = (1 − B)^D x(t), where D is {_FORMS_IN_WORDS[self.memory]}"
        return [("memory", memory), ("scores", f"w(t) = {sum_of(terms)}")]

    def process(self, parameters: Mapping[str, Array]) -> FractionalProcess:
        return FractionalProcess.of(parameters, self.p, self.q, self.integrated)

    def simulate(
        self,
        n: int,
        *,
        grid: int | Sequence[float] | Array = 24,
        seed: Seed = None,
        burn_in: int = 200,
        **parameters: Any,
    ) -> xr.DataArray:
        """Simulate `n` curves from the stationary law, as `Model.simulate` describes.

        The memory is one of `d`, by component; `d_matrix`, a symmetric matrix in the basis; and
        `d_curve`, which is d(v) on the grid or a function of v in [0, 1]. `burn_in` only concerns
        the ARMA part, since the fractional filter is never cut short. A d of ½ or more
        needs `integrated=True`, and gives a series that starts from 0.
        """
        given = [name for name in ("d", "d_matrix", "d_curve") if name in parameters]
        if len(given) != 1:
            raise InputError(
                f"Simulating from {self.kind} needs exactly one of d=, d_matrix= and d_curve=."
            )
        if given == ["d_curve"]:
            curve = parameters.pop("d_curve")
            size = next(iter(self._given(parameters).values())).shape[-1]
            parameters["d_matrix"] = self._multiplication(curve, simulation_grid(grid), size)
        self._require_inside("To simulate, d", self.process(self._given(parameters)).memory.d)
        return super().simulate(n, grid=grid, seed=seed, burn_in=burn_in, **parameters)

    def _multiplication(self, curve: Any, grid: Array, size: int) -> Array:
        """⟨e_i, d·e_j⟩ in the basis that simulation uses."""
        values = curve(unit_grid(grid)) if callable(curve) else curve
        try:
            values = np.broadcast_to(np.asarray(values, dtype=float), grid.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"d_curve must give one number for each of {len(grid)} points."
            ) from None
        self._require_inside("d_curve", values)
        weights = quadrature(grid, self.weights)
        functions = (self.basis or FPCA()).without_data(size, grid, weights)
        return (functions * weights * values) @ functions.T

    def _require_inside(self, name: str, d: Array) -> None:
        if not np.all((d > -0.5) & (d < (highest := self._form(1).highest))):
            raise InputError(f"{name} must lie strictly between −0.5 and {highest:g}.")

    def _form(self, size: int) -> Form:
        highest = INTEGRATED_LIMIT if self.integrated else 0.5
        return FORMS[self.memory](size, 0.0 if self.positive else -0.5, self.splines, highest)

    @property
    def _rough_lags(self) -> int:
        return self.p + 2 * self.q

    def _started(self, scores: Scores, space: ScoreSpace) -> tuple[Scores, Array | None]:
        """The scores to filter and, for an integrated model, the latent vector to search from."""
        if not self.integrated:
            return scores, None
        d = search.rough_memory(scores, self._rough_lags)
        start = search.latent_near(d, self._form(space.size), self._geometry(space))
        return search.from_start(scores, d), start

    def _geometry(self, space: ScoreSpace) -> dict[str, Array]:
        count = min(self.splines, len(space.grid))
        if self.memory == "function" and count < self.splines:
            raise InputError(f"splines={self.splines} is more than the {count} grid points.")
        splines = BSpline(count).splines(space.grid)
        return geometry_of(space.functions, space.weights, space.scale, splines)

    def _memory_variables(self, values: Array, space: ScoreSpace) -> Variables:
        """`d`, and where they apply `d_matrix` and `d_spline`, from values (..., value)."""
        form, geometry = self._form(space.size), self._geometry(space)
        basis = np.stack([form.operator(unit, geometry) for unit in np.eye(values.shape[-1])])
        operator = np.tensordot(values, basis, 1)
        if basis.ndim == 2:
            return {"d": (("component",), operator)}
        eigenvalues = np.linalg.eigvalsh(operator / geometry["ratio"])[..., ::-1]
        variables = {"d": (("component",), eigenvalues), "d_matrix": (MATRIX, operator)}
        return variables | (
            {"d_spline": (("spline",), values)} if self.memory == "function" else {}
        )

    def _completed(self, fit: Fit) -> Fit:
        d = fit.posterior["d"].mean(("chain", "draw")).values
        highest, scores = self._form(1).highest, fit.encoded.scores
        if (
            not self.integrated
            and (high := search.looks_integrated(scores, self._rough_lags)).any()
        ):
            warn(
                f"Component {high.argmax() + 1} seems to have a memory d above 0.5, so the curves "
                "may not be stationary, and the fitted d is then too low. Use integrated=True, or "
                "remove a trend or a season with mean=."
            )
        elif d.max() > highest - _AT_THE_LIMIT:
            advice = "differencing the curves" if self.integrated else "integrated=True"
            warn(
                f"The memory d[{d.argmax() + 1}] is pressed against its limit of {highest:g}, so "
                f"the curves may not be stationary. Try {advice}, more AR lags (p=), or a seasonal "
                "mean=."
            )
        return fit
