"""What the Bayesian and the classical `Latent` share: their arguments, and the estimate by EM."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_count, require_flag
from bayesfts.core.limits import require_size
from bayesfts.curves.points import Points, as_points
from bayesfts.families.latent import em
from bayesfts.families.latent.fit import LatentFit
from bayesfts.families.latent.observations import Observations
from bayesfts.families.latent.principal import to_variables
from bayesfts.families.latent.space import LatentSpace
from bayesfts.families.latent.splines import ORDER
from bayesfts.families.latent.sums import BURN_IN
from bayesfts.families.latent.volatility import Volatility
from bayesfts.families.linear.process import OPERATOR_DIMS, LinearProcess
from bayesfts.model.base import Model
from bayesfts.model.fit import Fit
from bayesfts.space import Basis
from bayesfts.space.design import mean_terms
from bayesfts.space.names import term_names
from bayesfts.space.regression import Rows
from bayesfts.space.score_space import discount
from bayesfts.space.table import covariates_at

MAX_FACTORS, MAX_LAGS, MAX_SPLINES = 20, 14, 100
#: Fewer observations than this can rule out no factor.
FEW_POINTS = 500

_MOST_CHOSEN = 8
_DEFAULT_SPLINES = (12, 24)
_LEAST_CURVES = 8
_CURVES_PER_FACTOR = 4


@dataclass(frozen=True, eq=False)
class Piloted:
    """What `Prepared` is to other families, with the estimate by EM."""

    curves: xr.DataArray | Points
    covariates: pd.DataFrame
    space: LatentSpace
    encoded: Observations
    solution: em.Solution


class LatentSettings(Model, abstract=True):
    """See `Latent`."""

    #: Its fits take and forecast any points, so the curves need share no grid.
    any_points: ClassVar[bool] = True
    #: The fewest factors to choose where there are too few points to rule any out.
    fewest: ClassVar[int] = 1

    n: int | None = None
    p: int = 1
    _: KW_ONLY
    splines: int | None = None
    constant_variance: bool = False
    basis: Basis | None = None

    def __post_init__(self) -> None:
        if self.basis is not None:
            raise InputError(
                f"{self.kind} takes no basis, since it finds its own. Give n= or splines=."
            )
        super().__post_init__()
        if self.remainder != "persistent":
            raise InputError(f"{self.kind} takes no remainder=: its noise is always independent.")
        if "moving" in mean_terms(self.mean) or self.scale != "constant":
            raise InputError(
                f"{self.kind} takes no moving mean or scale, which need a shared grid. Its factors "
                "can wander, and its variances change, by themselves."
            )
        require_count("n", 1 if self.n is None else self.n, most=MAX_FACTORS)
        require_count("p", self.p, most=MAX_LAGS)
        require_flag("constant_variance", self.constant_variance)
        if self.splines is not None:
            require_count("splines", self.splines, least=max(ORDER, self.n or 0), most=MAX_SPLINES)

    @property
    def lags(self) -> int:
        return self.p

    @property
    def fit_class(self) -> type[Fit]:
        return LatentFit

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        return {"ar": OPERATOR_DIMS["ar"], **super().parameter_dims}

    def labels(self, space: LatentSpace) -> dict[str, list[str]]:
        placeholder = [] if space.design.constant else ["zero"]
        return {"term": placeholder + term_names(space.design)}

    def process(self, parameters: Mapping[str, Array]) -> LinearProcess:
        return LinearProcess.of(parameters, self.p, 0)

    def _prepare_after(self, fit: Any, curves: Any, covariates: Any) -> Any:
        """The number of factors is kept, and EM starts from the fit's parameters."""
        return replace(self, n=fit.space.size)._prepare(curves, covariates, fit)

    def _prepare(self, data: Any, covariates: Any, earlier: LatentFit | None = None) -> Any:
        points, table = self._screened(as_points(data), covariates)
        time = points.time.values
        splines, sizes = self._sizes(points)
        table = covariates_at(table, list(table.columns), time, points.counts > 0)
        space = LatentSpace.estimate(self, points, table, splines)
        table = table[list(space.design.order)]
        regressors = space.design.matrix(time, table.to_numpy())
        columns = regressors.shape[1] + sizes[-1]
        require_size(
            "The smoother",
            8 * max(len(time) * (columns + self.p * sizes[-1]) ** 2, (splines * columns) ** 2),
            "Use fewer factors, lags, splines or mean terms.",
        )
        encoded = space.encode(points, table)
        sums = encoded.sums.discounted(self.half_life)
        if earlier is None:
            solution = em.choose(sums, space.splines.waves, self.p, sizes)
        else:
            start = _carried_over(earlier, space)
            solution = em.resume(sums, space.splines.waves, *start)
        volatility = None
        if not self.constant_variance:
            encoded, solution, volatility = _with_volatility(encoded, solution, self.half_life)
        found = to_variables(space, solution.draw)
        shares = found["variance"][1] / (found["variance"][1].sum() + found["noise"][1] ** 2)
        space = replace(space, explained=shares, volatility=volatility)
        return Piloted(points.table() if points.shared else points, table, space, encoded, solution)

    def _completed(self, fit: Fit) -> Fit:
        return replace(fit, info={**fit.info, "n": fit.space.size})

    def _sizes(self, points: Points) -> tuple[int, range]:
        """The number of splines, and the numbers of factors to choose from."""
        seen = points.counts > 0
        counts, distinct = points.counts[seen], len(np.unique(points.at))
        rows = Rows(seen, np.ones(1), discount(seen, self.half_life))
        curves = round(rows.worth)
        needed = max(_LEAST_CURVES, 2 * (self.n or 1) * self.p)
        if curves < needed:
            after = "" if self.half_life is None else " (after half_life=)"
            raise InputError(
                f"Too few curves: there are {curves}{after}, but {self!r} needs at least {needed}."
            )
        if distinct < max(self.n or 0, 2):
            raise InputError(
                f"The curves are seen at only {distinct} grid point(s) in all, but {self!r} needs "
                f"at least {max(self.n or 0, 2)}."
            )
        typical = int(np.clip(np.median(counts), *_DEFAULT_SPLINES))
        splines = self.splines or max(min(typical, distinct), ORDER, self.n or 0)
        most = min(_MOST_CHOSEN, min(splines, distinct) - 1, curves // _CURVES_PER_FACTOR // self.p)
        least = min(self.fewest if rows.recency @ counts < FEW_POINTS else 1, most)
        return splines, range(self.n or max(least, 1), (self.n or max(most, 1)) + 1)


def _carried_over(fit: LatentFit, space: LatentSpace) -> tuple[Array, Array, float]:
    """One of a fit's draws on another space: the factor curves, the operators and the noise."""
    (draw,), grid = fit.draws(1), fit.space.grid
    curves, units = fit.space.splines.at(grid) @ draw.loadings, fit.space.scale / space.scale
    # The new splines may reach further than the old ones. Least squares leaves them smooth there.
    waves = space.splines.at(grid) @ space.splines.waves
    return units * np.linalg.lstsq(waves, curves, rcond=0.05)[0], draw.ar, units * draw.noise


def _with_volatility(
    encoded: Observations, solution: em.Solution, half_life: float | None
) -> tuple[Observations, em.Solution, Volatility | None]:
    """The estimate with changing variances if the data prefers it, and otherwise as it was."""
    surprises = encoded.surprises(solution.draw)
    recency = encoded.sums.discounted(half_life).discount[BURN_IN:]
    if volatility := Volatility.estimate(solution.draw, surprises, recency):
        weighted = encoded.weighted(volatility.path(surprises))
        refined = em.refine(weighted.sums.discounted(half_life), solution)
        if refined.log_likelihood > solution.log_likelihood:
            return weighted, refined, volatility
    return encoded, solution, None
