"""Estimating a score space: the transform, the mean, the inputs, the basis and the remainder."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, quadrature
from bayesfts.core.errors import InputError, warn
from bayesfts.space.bases import Basis
from bayesfts.space.censoring import Censoring, Evidence
from bayesfts.space.design import Design, choose_design
from bayesfts.space.inputs import Blocks, Inputs, pointwise_slopes, pooled_slopes, rough_effect
from bayesfts.space.missing import PointFiller
from bayesfts.space.moving import Movement, level_keep
from bayesfts.space.pooling import pooled
from bayesfts.space.regression import Regression, Rows
from bayesfts.space.relations import absent_points, first_fill
from bayesfts.space.remainder import RemainderRule
from bayesfts.space.score_space import ROUNDING, Encoded, ScoreSpace, discount, input_values
from bayesfts.space.table import input_columns
from bayesfts.space.transforms import Bounds, Scaling
from bayesfts.space.waking import Waking

_FILL_ROUNDS = 8
_FOR_EVER = 1e9  # curves: a longer half-life would round to no decay at all
_FORGOTTEN = 1 / 64  # a curve of less weight than this has no say in the basis


@dataclass(frozen=True)
class InputRule:
    """How inputs enter the dynamics: their number of hinges, and the earlier lags that count."""

    bends: int
    windows: list[tuple[int, int]]


@dataclass(frozen=True)
class Recipe:
    """A model's settings for its score space. No basis leaves only a remainder.

    With no rule for the inputs, they act in the mean.
    """

    basis: Basis | None
    mean: tuple[str, ...]
    remainder: RemainderRule
    transform: str | None = None
    bounds: Bounds | str | None = None
    weights: str = "trapezoid"
    half_life: float | None = None
    holidays: str | None = None
    inputs: InputRule | None = None
    mean_half_life: float | None = None
    scale: str = "constant"


def estimate_space(
    recipe: Recipe, curves: xr.DataArray, covariates: pd.DataFrame
) -> tuple[ScoreSpace, Encoded, pd.DataFrame]:
    """The space, the curves encoded in it, and the covariates in the order of its design."""
    time, grid = curves.time.values, curves.grid.values
    scaling = Scaling.estimate(recipe.transform, recipe.bounds, curves.values)
    values = scaling.apply(curves)
    missing = np.isnan(values)
    _require_variation(values, missing, grid)
    seen = np.asarray(~missing.all(axis=1))
    rows = Rows(seen, quadrature(grid, recipe.weights), discount(seen, recipe.half_life))
    filled, doubt = first_fill(values, grid)
    design = choose_design(
        recipe.mean, recipe.holidays, time, filled, rows, covariates, bool(recipe.inputs)
    )
    points = [column for name in design.inputs for column in input_columns(name, len(grid))]
    covariates = covariates[[*design.order, *points]]
    mean = _Mean(design, time, covariates.to_numpy(), rows, recipe.inputs)
    given = input_values(design, mean.table, len(grid))
    censoring = None
    if recipe.basis and scaling.bounds:  # a baseline takes the curves as they are
        scaling = scaling.counting(curves.values)
        evidence = Evidence(scaling, time, curves.values, mean.regressors, given)
        if censoring := Censoring.estimate(evidence, design.ridge, rows, recipe.scale == "moving"):
            values = censoring.latent(evidence)
            filled, doubt = first_fill(values, grid)
    design = mean.pool_holidays(time, filled)

    size, recent = np.abs(filled).max(), rows.recency >= _FORGOTTEN
    for _ in range(_FILL_ROUNDS if missing[seen].any() else 1):
        means = mean.fit(filled)
        centred = rows.balanced((filled - means)[seen])
        _require_something_left(centred, size, design)
        rough, expected = None, means
        if mean.inputs and recipe.inputs:  # the dynamics know their effect, but a gap does not
            rough = np.ascontiguousarray(pooled_slopes(mean.departures, filled - means, rows))
            expected = means + np.tensordot(rough, mean.departures, 2)
        filler = PointFiller.estimate(rows.balanced((filled - expected)[seen]))
        if missing.any():
            filled = expected + filler.fill(values - expected)
    # Taking out a trend would make a random walk seem to return to it. A baseline stays as it is.
    if mean.walks and recipe.basis:
        design = mean.design = replace(design, moving=True)
    waking = Waking.estimate(given[:, seen], mean.shared_slopes(filled)) if len(given) else None
    movement, departures = mean.moved(filled - means, recipe)
    centred = rows.balanced(departures[seen])
    _require_something_left(centred, size, design)
    blocks = mean.blocks(departures) if design.inputs else None
    del means, expected, filled, departures

    basis, w = recipe.basis, rows.weights
    functions = np.empty((0, len(grid)))
    if basis:
        functions = basis.evaluate(grid, w, centred if recent.all() else centred[recent])
    scale = np.sqrt(np.mean((centred @ (functions * w).T) ** 2, axis=0))
    total = np.einsum("tj,tj,j", centred, centred, w) / len(centred)
    del centred
    if (flat := scale <= 1e-8 * np.sqrt(total)).any():
        raise InputError(
            f"{basis!r} has more components than the data: the curves do not vary along "
            f"function {flat.argmax() + 1}. Use fewer, or FPCA()."
        )
    # Sums depend on memory order in their last bit, and a loaded fit has this order.
    space = ScoreSpace(
        grid=grid,
        weights=w,
        scaling=scaling,
        design=design,
        coefficients=np.ascontiguousarray(mean.coefficients),
        spread=np.ascontiguousarray(mean.spread()),
        functions=np.ascontiguousarray(functions),
        scale=scale,
        explained=scale**2 / total,
        filler=filler,
        rule=recipe.remainder,
        carry=np.zeros(0),
        gain=np.zeros(len(blocks.source) if blocks else 0),
        doubt=doubt,
        half_life=recipe.half_life,
        inputs=mean.inputs,
        blocks=blocks,
        movement=movement,
        censoring=censoring,
        waking=waking,
        rough=rough,
    )
    encoded = space.projected(curves, covariates)
    rests = [space.split(each)[1] for each in blocks.series(mean.departures)] if blocks else []
    carry, gain = recipe.remainder.estimate(encoded.remainder, rests, rows)
    space = replace(space, carry=carry, gain=gain)
    return space, space.with_inputs(encoded, time, covariates), covariates


class _Mean:
    """The regression on the design and the inputs, which is rerun as gaps are filled in."""

    def __init__(
        self, design: Design, time: Array, table: Array, rows: Rows, rule: InputRule | None
    ) -> None:
        self.design, self.table, self.rows, self.rule = design, table, rows, rule
        self.regressors = design.matrix(time, table)
        self.inputs: Inputs | None = None
        self.trend_memory: float | None = None
        self.walks = False
        self._bends = rule.bends if rule else 0
        terms = self.regressors.shape[1] + len(design.inputs) - len(design.ridge)
        if rows.worth < terms + 2 - 1e-9:
            count = f"{rows.worth:.0f}" + " (after half_life=)" * (rows.discount is not None)
            raise InputError(f"Too few curves: {count} cannot give a {design} mean.")
        stacked = np.vstack([self.regressors[rows.seen], design.ridge])
        if stacked.size and np.linalg.matrix_rank(stacked) < stacked.shape[1]:
            raise InputError(
                f"The mean terms ({design}) cannot be told apart on these {rows.seen.sum()} "
                "curves: one is a combination of the others."
            )

    def pool_holidays(self, time: Array, values: Array) -> Design:
        """Settle the design's shrinkage and spreads, on what any inputs leave unexplained."""
        if self.design.pooling and self.design.inputs:
            given = input_values(self.design, self.table, values.shape[1])
            regression = self._regression(values)
            inputs = Inputs.estimate(given, self._bends, regression)
            centred = values - self.regressors @ regression.solve(values)
            slopes = pooled_slopes(inputs.departures(given, self.regressors), centred, self.rows)
            values = values - np.tensordot(slopes, inputs.terms(given), 2)
        self.design = pooled(self.design, time, self.regressors, values, self.rows)
        return self.design

    def shared_slopes(self, values: Array) -> Array:
        """What one unit of each input adds at any point, beside the mean's terms, (input,)."""
        assert self.inputs is not None
        centred = values - self.regressors @ self.regression.solve(values)
        return pooled_slopes(self.departures[:, :1], centred, self.rows)[:, 0] / self.inputs.units

    def _regression(self, values: Array) -> Regression:
        design, rows, regressors = self.design, self.rows, self.regressors
        memory = rows.memory(regressors, values) if regressors.shape[1] > design.constant else 0.0
        return Regression(regressors, design.ridge, rows, design.constant, memory)

    def fit(self, values: Array) -> Array:
        """Estimate the coefficients, and return the mean curves."""
        design, rows, regressors = self.design, self.rows, self.regressors
        self.regression = self._regression(values)
        explained = np.zeros(1)
        if design.inputs:
            given = input_values(design, self.table, values.shape[1])
            self.inputs = Inputs.estimate(given, self._bends, self.regression)
            self.departures = self.inputs.departures(given, regressors)
        if self.inputs and self.rule is None:
            centred = values - regressors @ self.regression.solve(values)
            slopes = pointwise_slopes(self.departures[:, 0], centred, rows)[0]
            self.inputs = replace(self.inputs, slopes=np.ascontiguousarray(slopes))
            explained = np.einsum("ij,itj->tj", slopes, self.departures[:, 0])
            values = values - explained
        if design.trend and not design.moving and not (self.inputs and self.rule):
            self.coefficients, self.trend_memory, self.walks = self.regression.trending(values)
        else:
            self.coefficients = self.regression.solve(values)
        return regressors @ self.coefficients + explained

    def moved(self, centred: Array, recipe: Recipe) -> tuple[Movement, Array]:
        """The level and the scale that follow the centred curves, and the departures from them."""
        design, rows, movement = self.design, self.rows, Movement()
        if design.moving:
            movement = self._level(centred, recipe.mean_half_life)
            centred = self._with_own_effects(centred, movement)
            if design.trend:
                centred = self._with_drift(centred, movement)
            if self.inputs and self.rule:
                by_time = movement.less_level(np.moveaxis(self.departures, 2, 0), rows.seen)
                self.departures = np.moveaxis(by_time, 0, 2)
        if recipe.scale == "moving":
            movement = movement.with_scale(centred, rows)
        if not movement:
            return movement, centred
        return movement, movement.frames(centred, rows.seen)[:-1].departures(centred)

    def _level(self, centred: Array, half_life: float | None) -> Movement:
        if half_life is not None:
            return Movement(0.5 ** (1 / min(half_life, _FOR_EVER)))
        if self.inputs and self.rule:  # a warm spell is no change of level
            centred = centred - rough_effect(self.departures, centred, self.rows)
        return Movement(level_keep(centred, self.rows, drifts=bool(self.design.trend)))

    def _with_own_effects(self, centred: Array, movement: Movement) -> Array:
        """Estimate covariates' effects again, from what the level leaves of them and of the curves.

        The first regression gave them the credit for any change of level that they came with.
        """
        design, rows = self.design, self.rows
        left = partial(movement.less_level, seen=rows.seen)
        if design.covariates:
            terms = self.regressors[:, 1:]  # the level leaves nothing of the constant
            whole = centred + terms @ self.coefficients[1:]
            columns, target = left(terms), left(whole)
            memory = rows.memory(columns, target)
            regression = Regression(columns, design.ridge[:, 1:], rows, False, memory)
            self.coefficients[1:] = regression.solve(target)
            centred = whole - terms @ self.coefficients[1:]
        if self.inputs and self.rule is None:
            inputs = self.departures[:, 0]
            change = pointwise_slopes(np.array([left(x) for x in inputs]), left(centred), rows)[0]
            slopes = np.ascontiguousarray(self.inputs.slopes + change)
            self.inputs = replace(self.inputs, slopes=slopes)
            centred = centred - np.einsum("ij,itj->tj", change, inputs)
        return centred

    def _with_drift(self, centred: Array, movement: Movement) -> Array:
        """Make the trend the level's drift, which leaves the departures with no mean."""
        trend, rows = self.regressors[:, 1:2], self.rows
        lag, departures = (movement.less_level(x, rows.seen) for x in (trend, centred))
        change = rows.average(departures) / rows.average(lag)
        self.coefficients[1] += change
        return centred - trend * change

    def spread(self) -> Array:
        """See `ScoreSpace.spread`."""
        if not self.design.moving:
            return self.regression.spread(self.trend_memory)
        # A level takes the constant's place, and a drift is then a constant in the departures.
        kept = np.arange(self.regressors.shape[1]) != bool(self.design.trend)
        others = replace(
            self.regression, regressors=self.regressors[:, kept], ridge=self.design.ridge[:, kept]
        )
        return np.eye(len(kept))[:, kept] @ others.spread(None)

    def blocks(self, centred: Array) -> Blocks | None:
        """The inputs' blocks, if they act in the dynamics."""
        if self.rule is None:
            return None
        return Blocks.estimate(self.departures, centred, self.rows, self.rule.windows)


def _require_something_left(centred: Array, size: float, design: Design) -> None:
    if np.abs(centred).max() <= ROUNDING * size:
        raise InputError(f"Nothing is left to model: the curves equal their {design} mean.")


def _require_variation(values: Array, missing: Array, grid: Array) -> None:
    absent = missing.all(axis=0)
    if absent.sum() > len(grid) - 2:
        raise InputError("Each curve needs at least two grid points, but only one has any values.")
    if np.array_equal(np.fmin.reduce(values), np.fmax.reduce(values), equal_nan=True):
        raise InputError("The data is constant: every curve is the same, so nothing can be fitted.")
    if absent.any():
        warn(absent_points(grid[absent]))
