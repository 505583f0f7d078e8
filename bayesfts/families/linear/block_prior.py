"""The prior on the blocks of regressors that a season and inputs add.

A block's `pattern` C is the operator under which it moves the curve at the same point. Its
coefficients have the mean block_effect · C, and the variance

    (block_spread · C_ij)² + (block_scale · σ_i)² / j.

An input's effect at the same point may also vary along the grid: `block_shape` weighs the patterns
of a few Chebyshev polynomials.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.priors import REAL, Prior, Slot
from bayesfts.space import ScoreSpace, inputs, names

#: Gives a hyperparameter by name: a PyMC variable, or a batch of NumPy trials.
Value = Callable[[str], Any]

#: The means and the deviations of independent normal coefficients.
Law = tuple[Any, Any]

_CALENDAR_RANKS = (0.1, 0.01)  # the j of usual and special days, whose columns are mostly zero

#: The priors of the blocks.
BLOCK_SLOTS = {
    "block_effect": Slot(Prior("Normal", mu=0, sigma=2), REAL, ("block",)),
    "block_spread": Slot(Prior("LogNormal", mu=-2.3, sigma=0.8), dims=("block",)),
    "block_scale": Slot(Prior("LogNormal", mu=-2.3, sigma=0.8), dims=("block",)),
}
SHAPE_SLOTS = {"block_shape": Slot(Prior("Normal", mu=0, sigma=0.2), REAL, ("shape",))}


def block_law(value: Value, data: Mapping[str, Any], sigma: Any, xp: Any) -> Law:
    """The prior means and deviations of the blocks' coefficients, (..., component, regressor)."""
    effect, spread, scale = (value(name) @ data["member"] for name in BLOCK_SLOTS)
    mean = effect * data["pattern"]
    if "shapes" in data:
        mean = mean + (value("block_shape") @ data["shapes"]).reshape(mean.shape)
    variance = (spread * data["pattern"]) ** 2 + (scale * sigma[..., None]) ** 2 / data["rank"]
    return mean, xp.sqrt(variance)


def declared(model: Declaration, data: Mapping[str, Any]) -> Value:
    """What declares each hyperparameter in the open PyMC model.

    On a few components the polynomials look alike, so the data fix some mixtures of them tightly
    and others not at all. NUTS samples those mixtures in place of `block_shape`. That is a
    rotation, and so leaves the default prior as it is.
    """
    from bayesfts.inference.blocks import draw, pm

    def value(name: str) -> Any:
        if name != "block_shape" or name in model.priors:
            return draw(model, name)
        rotated = data["shape_axes"] @ draw(model, name, "block_shape_raw")
        return pm.Deterministic(name, rotated, dims="shape")

    return value


def with_axes(shapes: Array) -> dict[str, Array]:
    """The statistics `shapes`, and `shape_axes`, whose columns are their principal axes."""
    return {"shapes": shapes, "shape_axes": np.linalg.eigh(shapes @ shapes.T).eigenvectors}


def _shapes(space: ScoreSpace, deviation: float, before: int, width: int) -> Array:
    """(shape, component × regressor): each input's patterns, when multiplied by polynomials."""
    blocks, found = space.blocks, []
    assert blocks is not None
    for at in blocks.plain:
        own = blocks.loadings * (blocks.block == at)[:, None]
        for wave in inputs.shapes(space.grid):
            pattern = deviation * space.split(own * wave)[0].T
            found.append(np.pad(pattern, ((0, 0), (before, width - before - len(own)))).ravel())
    return np.round(found, 6)


def labels(space: ScoreSpace, seasonal: Sequence[str]) -> dict[str, list[str]]:
    """The names along `block`, `shape` and `feature`, in the order of `block_statistics`."""
    blocks, shapes = [*seasonal, *names.input_block_names(space)], []
    if space.blocks:
        calendar = zip(("calendar", "holidays"), names.calendar_names(space), strict=True)
        blocks += [name for name, columns in calendar if columns]
        for at in space.blocks.plain:
            name = space.design.inputs[space.blocks.source[at]]
            shapes += [f"{name} degree {degree + 1}" for degree in range(inputs.DEGREES)]
    if space.surface:
        blocks.append("nonlinear")
    return {"block": names.distinct(blocks), "shape": shapes, "feature": names.feature_names(space)}


def block_statistics(space: ScoreSpace, seasonal: int) -> dict[str, Array]:
    """What `block_law` reads, for so many `seasonal` blocks and then those of the space's features.

    `member`, (block, regressor), marks each regressor's block, and `rank`, (regressor,), is its j.
    `pattern` is (component, regressor). With inputs there are also the `shapes`.
    """
    patterns = [np.eye(space.size)] * seasonal
    ranks: list[Array] = [np.arange(1, space.size + 1)] * seasonal
    if space.blocks:
        # An effect of 1 moves the curve by its own deviation for each deviation of the input.
        deviation = space.scale[0] / np.sqrt(space.explained[0])
        whole = (deviation * space.split(space.blocks.loadings)[0].T).round(6)
        patterns += np.split(whole, np.flatnonzero(np.diff(space.blocks.block)) + 1, axis=1)
        ranks = [np.arange(1, pattern.shape[1] + 1) for pattern in patterns]
        calendar = space.calendar(np.zeros(1, "datetime64[D]"))  # only its widths are read
        for columns, rank in zip(calendar, _CALENDAR_RANKS, strict=True):
            if columns.size:
                patterns.append(np.zeros((space.size, columns.shape[1])))
                ranks.append(np.full(columns.shape[1], rank))
    if space.surface:  # an effect of 1 takes it at its word
        patterns.append(np.eye(space.size))
        ranks.append(np.arange(1, space.size + 1))
    if not patterns:
        return {}
    member = np.repeat(np.eye(len(ranks)), list(map(len, ranks)), axis=1)
    found = {"member": member, "rank": np.concatenate(ranks), "pattern": np.hstack(patterns)}
    if space.blocks:
        shapes = _shapes(space, deviation, seasonal * space.size, member.shape[1])
        if shapes.size:
            found |= with_axes(shapes)
    return found
