"""The prior on the blocks of regressors that a season and inputs add.

A block's `pattern` C is the operator under which it moves the curve at the same point. Its
coefficients have the mean block_effect · C, and the variance

    (block_spread · C_ij)² + (block_scale · σ_i)² / j.

An input's effect at the same point may also vary along the grid: `block_shape` weighs the patterns
of a few Chebyshev polynomials.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, unit_grid
from bayesfts.inference.priors import REAL, Prior, Slot
from bayesfts.space import ScoreSpace

#: Gives a hyperparameter by name: a PyMC variable, or a batch of NumPy trials.
Value = Callable[[str], Any]

_CALENDAR_RANKS = (0.1, 0.01)  # the j of usual and special days, whose columns are mostly zero
_SHAPES = 7

#: The priors of the blocks.
BLOCK_SLOTS = {
    "block_effect": Slot(Prior("Normal", mu=0, sigma=2), REAL, ("block",)),
    "block_spread": Slot(Prior("LogNormal", mu=-2.3, sigma=0.8), dims=("block",)),
    "block_scale": Slot(Prior("LogNormal", mu=-2.3, sigma=0.8), dims=("block",)),
}
SHAPE_SLOTS = {"block_shape": Slot(Prior("Normal", mu=0, sigma=0.2), REAL, ("shape",))}


def block_law(value: Value, data: Mapping[str, Any], sigma: Any, xp: Any) -> tuple[Any, Any]:
    """The prior means and deviations of the blocks' coefficients, (component, regressor)."""
    effect, spread, scale = (value(name) @ data["member"] for name in BLOCK_SLOTS)
    variance = (spread * data["pattern"]) ** 2 + (scale * sigma[:, None]) ** 2 / data["rank"]
    return effect * data["pattern"], xp.sqrt(variance)


def shaped(law: tuple[Any, Any], value: Value, data: Mapping[str, Any]) -> tuple[Any, Any]:
    """`block_law`, with the inputs' effects free to vary along the grid."""
    if "shapes" not in data:
        return law
    return law[0] + (value("block_shape") @ data["shapes"]).reshape(law[0].shape), law[1]


def _shapes(space: ScoreSpace, deviation: float, before: int, width: int) -> Array:
    """(shape, component × regressor): each input's patterns, when multiplied by polynomials."""
    blocks, found = space.blocks, []
    assert blocks is not None
    waves = np.polynomial.chebyshev.chebvander(2 * unit_grid(space.grid) - 1, _SHAPES).T[1:]
    for at in np.flatnonzero((blocks.window[:, 1] == 0) & (blocks.mixture[:, 0] == 1)):
        own = blocks.loadings * (blocks.block == at)[:, None]
        for wave in waves:
            pattern = deviation * space.split(own * wave)[0].T
            found.append(np.pad(pattern, ((0, 0), (before, width - before - len(own)))).ravel())
    return np.round(found, 6)


def block_statistics(space: ScoreSpace, seasonal: int) -> dict[str, Array]:
    """Each regressor's block, as `member` (block, regressor); its `rank`; and the `pattern`."""
    patterns = [np.eye(space.size)] * seasonal
    ranks: list[Array] = [np.arange(1, space.size + 1)] * seasonal
    if space.blocks:
        # An effect of 1 moves the curve by its own deviation for each deviation of the input.
        deviation = space.scale[0] / np.sqrt(space.explained[0])
        whole = (deviation * space.split(space.blocks.loadings)[0].T).round(6)
        patterns += np.split(whole, np.flatnonzero(np.diff(space.blocks.block)) + 1, axis=1)
        ranks = [np.arange(1, pattern.shape[1] + 1) for pattern in patterns]
        for columns, rank in zip(
            space.calendar(np.zeros(1, "datetime64[D]")), _CALENDAR_RANKS, strict=True
        ):
            patterns += [np.zeros((space.size, columns.shape[1]))] * bool(columns.size)
            ranks += [np.full(columns.shape[1], rank)] * bool(columns.size)
    if not patterns:
        return {}
    member = np.repeat(np.eye(len(ranks)), list(map(len, ranks)), axis=1)
    found = {"member": member, "rank": np.concatenate(ranks), "pattern": np.hstack(patterns)}
    if (
        space.blocks
        and (shapes := _shapes(space, deviation, seasonal * space.size, member.shape[1])).size
    ):
        found["shapes"] = shapes
    return found


def chained(mean: Any, sd: Any, data: Mapping[str, Any], size: int, offset: int) -> Any:
    """The blocks' coefficients, in the coordinates of `laplace.chained_guesses`.

    That is only a change of variables: the prior is independent Normal(mean, sd). The model's dims
    `block_1`, `block_2`, ... give the blocks' widths, after `offset` columns of lags.
    """
    from bayesfts.inference.blocks import adaptive_normal, pm, pt

    coords = pm.modelcontext(None).coords
    stop, later = len(coords["regressor"]), None
    for number in coords["block"][::-1]:
        start = stop - len(coords[f"block_{number}"])
        own, columns = slice(start, stop), slice(offset + start, offset + stop)
        guess, information = (
            data[f"chain_{name}"][:, columns] for name in ("guess", "information")
        )
        if later is not None:
            guess = guess + later @ data["chain_slope"][offset + stop :, columns]
        shape = size, stop - start
        part = adaptive_normal(
            f"block_{number}", mean[:, own], sd[:, own], guess, information, shape
        )
        stop, later = start, part if later is None else pt.concatenate([part, later], axis=1)
    return later
