"""Estimating the mean: the regression on the design and the inputs, and any level that moves."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.space.design import Design
from bayesfts.space.inputs import Blocks, Inputs, pointwise_slopes, pooled_slopes, rough_effect
from bayesfts.space.moving import Movement, level_keep
from bayesfts.space.pooling import pooled
from bayesfts.space.regression import Regression, Rows
from bayesfts.space.score_space import input_values

_FOR_EVER = 1e9  # curves: a longer half-life would round to no decay at all


@dataclass(frozen=True)
class InputRule:
    """How inputs enter the dynamics: their number of hinges, and the earlier lags that count."""

    bends: int
    windows: list[tuple[int, int]]


class MeanFit:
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

    def moved(self, centred: Array, half_life: float | None, scale: str) -> tuple[Movement, Array]:
        """The level and the scale that follow the centred curves, and the departures from them."""
        design, rows, movement = self.design, self.rows, Movement()
        if design.moving:
            movement = self._level(centred, half_life)
            centred = self._with_own_effects(centred, movement)
            if design.trend:
                centred = self._with_drift(centred, movement)
            if self.inputs and self.rule:
                by_time = movement.less_level(np.moveaxis(self.departures, 2, 0), rows.seen)
                self.departures = np.moveaxis(by_time, 0, 2)
        if scale == "moving":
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
