"""The fitted map from points to standardised observations on splines."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array, quadrature
from bayesfts.core.errors import InputError
from bayesfts.curves.observed import as_table
from bayesfts.curves.points import Points, equal_bins
from bayesfts.families.latent.observations import Observations
from bayesfts.families.latent.splines import Splines
from bayesfts.families.latent.sums import Sums
from bayesfts.families.latent.volatility import Volatility
from bayesfts.model.base import Model
from bayesfts.space.censoring import Censoring, Evidence, log_jacobian
from bayesfts.space.design import Design, choose_design, mean_terms
from bayesfts.space.pooling import pooled
from bayesfts.space.regression import Rows
from bayesfts.space.score_space import ROUNDING, discount
from bayesfts.space.table import input_names
from bayesfts.space.transforms import Scaling


@dataclass(frozen=True, eq=False)
class LatentSpace:
    """scaling(y) = centre + scale·z, where z follows the model of sums.py."""

    grid: Array
    weights: Array
    scaling: Scaling
    design: Design
    splines: Splines
    centre: float
    scale: float
    explained: Array  # each factor's share of the variance, by EM
    volatility: Volatility | None = None
    censoring: Censoring | None = None
    guessed: ClassVar[None] = None  # it takes no inputs, which could be known in part

    @classmethod
    def estimate(
        cls, model: Model, points: Points, covariates: pd.DataFrame, splines: int
    ) -> "LatentSpace":
        """All but the factors' shares and the volatility, which come from EM."""
        if inputs := input_names(covariates):
            raise InputError(
                f"{model.kind} takes covariates with one number for each curve, but {inputs[0]!r} "
                "changes along the curves. Give its average, or use FARMA."
            )
        scaling = Scaling.estimate(model.transform, model.bounds, points.table().values)
        scaling = scaling.over(points.values).given(points.values)
        grid, values = points.grid.values, _transformed(scaling, points)
        bins = min(2 * splines, len(values) // 4)
        near = (points.bins if points.shared else equal_bins(points.at, bins))[1]
        departures = values - np.bincount(near, values)[near] / np.bincount(near)[near]
        if np.abs(departures).max() <= ROUNDING * np.abs(values).max():
            raise InputError(
                "The data is constant: every curve is the same, so nothing can be fitted."
            )
        # The terms are chosen on a coarse table of departures from the mean of nearby points.
        table = np.nan_to_num(points.table(departures).values)
        seen = points.counts > 0
        recency = discount(seen, model.half_life)
        rows = Rows(seen, np.full(table.shape[1], 1 / table.shape[1]), recency)
        design = choose_design(
            mean_terms(model.mean), model.holidays, points.time.values, table, rows, covariates
        )
        time = points.time.values
        terms = design.matrix(time, covariates[list(design.order)].to_numpy())
        design, censoring = pooled(design, time, terms, table, rows), None
        if points.shared and scaling.bounds:
            scaling = scaling.counting(points.table().values)
            evidence = _evidence(scaling, grid, points, terms)[0]
            censoring = Censoring.estimate(evidence, design.ridge, rows)
        counted = None if recency is None else recency[points.rows]
        centre = np.average(values, weights=counted) * design.constant
        return cls(
            grid=grid,
            weights=quadrature(grid, model.weights),
            scaling=scaling,
            design=design,
            splines=Splines.through(np.unique(np.append(points.at, grid[[0, -1]])), splines),
            centre=float(centre),
            scale=float(np.sqrt(np.average((values - centre) ** 2, weights=counted))),
            explained=np.empty(0),
            censoring=censoring,
        )

    @property
    def size(self) -> int:
        """The number of factors."""
        return len(self.explained)

    @property
    def transform(self) -> str | None:
        """The name of the transform."""
        return self.scaling.name

    @cached_property
    def on_grid(self) -> Array:
        """The splines, (grid, spline)."""
        return self.splines.at(self.grid).toarray()

    def standardised(self, values: Array) -> Array:
        """z, from values in the data's units."""
        return (self.scaling.forward(values) - self.centre) / self.scale

    def _terms(self, covariates: pd.DataFrame) -> Array:
        return self.design.matrix(covariates.index.to_numpy(), covariates.to_numpy())

    def encode(self, points: Points, *covariates: pd.DataFrame) -> Observations:
        """Standardise the points, given their curves' covariates in one table or several.

        Rows past the last curve are coming curves, with no points yet.
        """
        values = _transformed(self.scaling, points)
        regressors = np.vstack([self._terms(table) for table in covariates])
        if self.censoring:
            evidence, on_grid, cells = _evidence(self.scaling, self.grid, points, regressors)
            values = values.copy()
            values[on_grid] = self.censoring.latent(evidence)[cells]
        values = (values - self.centre) / self.scale
        # With no constant, a column of zeros keeps its place.
        regressors = np.pad(regressors, ((0, 0), (int(not self.design.constant), 0)))
        splines = self.splines.at(points.at)
        plain = Observations(
            points.rows, splines, values, Sums.of(splines, points.rows, values, regressors)
        )
        if self.design.spreads:
            time = np.concatenate([table.index.to_numpy() for table in covariates])
            plain = plain.weighted(np.square(self.design.spread(time)))  # type: ignore[arg-type]
        if self.volatility is None:
            return plain
        return plain.weighted(self.volatility.path(plain.surprises(self.volatility.pilot)))

    def log_jacobian(self, points: Points, covariates: pd.DataFrame) -> Array:
        """What takes each fitted curve's log density from z to the data's units, (time,)."""
        values, terms = as_table(points).values, self._terms(covariates)
        seen = Evidence(self.scaling, points.time.values, values, terms, _no_inputs(values))
        return log_jacobian(seen, self.censoring) - points.counts * np.log(self.scale)


def _no_inputs(values: Array) -> Array:
    return np.empty((0, *values.shape))


def _evidence(
    scaling: Scaling, grid: Array, points: Points, terms: Array
) -> tuple[Evidence, Array, tuple[Array, Array]]:
    """The points that lie on the grid, as a table; which those are; and their cells in it."""
    on_grid = np.isin(points.at, grid)
    cells = points.rows[on_grid], np.searchsorted(grid, points.at[on_grid])
    values = np.full((len(points), len(grid)), np.nan)
    values[cells] = points.values[on_grid]
    seen = Evidence(scaling, points.time.values, values, terms[: len(points)], _no_inputs(values))
    return seen, on_grid, cells


def _transformed(scaling: Scaling, points: Points) -> Array:
    bad, rule, advice = scaling.refusals(points.values)
    if bad.any():
        raise InputError(
            f"{rule}, but the value at {points.place(bad.argmax())} is {points.values[bad][0]:g} "
            f"({bad.sum():,} such values in all). {advice}"
        )
    return scaling.forward(points.values)
