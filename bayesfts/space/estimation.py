"""Estimating a score space: the transform, the mean, the inputs, the basis and the remainder."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, quadrature
from bayesfts.core.errors import InputError, warn
from bayesfts.space.bases import Basis
from bayesfts.space.censoring import Censoring, Evidence
from bayesfts.space.design import Design, choose_design
from bayesfts.space.inputs import pooled_slopes, shapes
from bayesfts.space.mean import InputRule, MeanFit
from bayesfts.space.missing import PointFiller
from bayesfts.space.regression import Rows
from bayesfts.space.relations import absent_points, first_fill
from bayesfts.space.remainder import RemainderRule
from bayesfts.space.score_space import ROUNDING, Encoded, ScoreSpace, discount, input_values
from bayesfts.space.table import input_columns
from bayesfts.space.transforms import Bounds, Scaling
from bayesfts.space.waking import Waking

_FILL_ROUNDS = 8
_FORGOTTEN = 1 / 64  # a curve of less weight than this has no say in the basis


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
    mean = MeanFit(design, time, covariates.to_numpy(), rows, recipe.inputs)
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
    slopes = partial(mean.shared_slopes, filled)
    waking = Waking.estimate(given[:, seen], slopes) if len(given) else None
    movement, departures = mean.moved(filled - means, recipe.mean_half_life, recipe.scale)
    centred = rows.balanced(departures[seen])
    _require_something_left(centred, size, design)
    blocks = mean.blocks(departures) if design.inputs else None
    del means, expected, filled, slopes, departures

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
    space = _with_remainder(space, encoded.remainder, mean, rows)
    return space, space.with_inputs(encoded, time, covariates), covariates


def _with_remainder(space: ScoreSpace, remainder: Array, mean: MeanFit, rows: Rows) -> ScoreSpace:
    """The space with the remainder's coefficients: on its own past, and on any blocks."""
    if space.blocks is None:
        return replace(space, carry=space.rule.estimate(remainder, [], rows)[0])
    series, waves = list(space.blocks.series(mean.departures)), shapes(space.grid)
    shaped = (series[at] * wave for at in space.blocks.plain for wave in waves)
    rests = [space.split(each)[1] for each in chain(series, shaped)]
    carry, found = space.rule.estimate(remainder, rests, rows)
    gain, weights = np.split(found, [len(series)])
    gain_shape = np.zeros((len(series), len(space.grid)))
    gain_shape[space.blocks.plain] = weights.reshape(-1, len(waves)) @ waves
    return replace(space, carry=carry, gain=gain, gain_shape=gain_shape)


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
