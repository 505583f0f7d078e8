"""`method="laplace"` for Gaussian vector autoregressions, under the priors of `shrinkage`.

Two regressions take turns: the scores on their past, and each innovation on those before it, which
gives their covariance. The hyperparameters of both go to their marginal mode, and are drawn from a
normal law round it. Several series may share the hyperparameters of the first, at a cost in
proportion to their number.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.core.labels import Variables
from bayesfts.families.linear import block_prior, shrinkage
from bayesfts.families.linear.block_prior import Law, Value
from bayesfts.families.linear.mode import (
    Drawn,
    Laws,
    Mode,
    Statistics,
    named,
    own_dims,
    white_numbers,
)
from bayesfts.families.linear.process import MATRIX
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.laplace import Effort, Hyperparameters, Start
from bayesfts.inference.priors import Prior

# A search ends once a step is shorter than this, in posterior deviations of the hyperparameters.
# One that resumes may end sooner, since it goes on the next time.
_SETTLED, _RESUMED, _ROUGH = 0.3, 1.0, 4.0
_MOST_STEPS = 25

#: The statistic that has a row for each label of a dim.
_ROWS_OF = {"block": "member", "shape": "shapes", "leader": "leader"}


def find_modes(
    model: Declaration,
    series: Sequence[Statistics],
    laws: Laws,
    names: Collection[str],
    starts: Sequence[Start] = (),
    effort: Effort = Effort.FULL,
) -> list[Mode]:
    """The mode of each series.

    Args:
        model: Has the hyperparameters' priors.
        series: Each one's statistics. They may differ in their components and columns.
        laws: The coefficients' prior.
        names: The hyperparameters that `laws` reads. Each series has its own value of those with
            the dim `series`, and of those of its innovations. The rest are shared.
        starts: For each series, the hyperparameters at which a like search ended, and perhaps its
            innovations' `covariance`.
        effort: How hard to try.
    """
    slots, starts = model.slots, starts or [{}] * len(series)

    def begun(chosen: Collection[str], sizes: Mapping[str, int], start: Start) -> Hyperparameters:
        priors: dict[str, Any] = {}
        for name in chosen:
            shape = tuple(sizes[dim] for dim in own_dims(slots[name]))
            if 0 not in shape:  # else the data have nothing for it to act on
                priors[name] = model.priors.get(name, slots[name].default), shape
        return Hyperparameters(priors, start, effort)

    each, largest = [_sizes(data) for data in series], Counter[str]()
    for sizes in each:
        largest |= Counter(sizes)  # keeps the greater of each
    own_names = [name for name in names if "series" in slots[name].dims]
    error_names = [name for name in ("coupling", "pinning") if name in slots]
    shared = begun([name for name in names if name not in own_names], largest, starts[0])

    modes = []
    for data, sizes, start in zip(series, each, starts, strict=True):
        lengths = {name: sizes[slots[name].dims[-1]] for name in names if slots[name].dims}
        of_errors = begun(error_names if sizes["component"] > 1 else [], sizes, start)
        own = begun(own_names, sizes, start)
        noise = start.get("covariance")
        modes.append(Mode(data, laws, lengths, shared, own, of_errors, effort, noise))

    settled = _RESUMED if all(starts) else _SETTLED
    for _ in range(_MOST_STEPS):
        conditionals, moved = shared.shared_step([mode.equations() for mode in modes])
        for mode, given in zip(modes, conditionals, strict=True):
            moved = max(moved, mode.step(given))
        if moved < (settled if effort is Effort.FULL else _ROUGH):
            break
    for mode in modes:
        mode.moved = moved
    return modes


def report(modes: Sequence[Mode]) -> dict[str, Any]:
    """Entries for `Fit.info`, with a warning if the search ran out of steps."""
    converged = bool(modes[0].moved < _RESUMED)
    if not converged:
        warn(
            f"Laplace's method had not settled after {_MOST_STEPS} steps, so its draws may be off. "
            "Few curves that vary can do that. Try fewer components, or method='nuts'."
        )
    return {"converged": converged}


def _sizes(data: Statistics) -> dict[str, int]:
    """The length of each dim that a hyperparameter may have."""
    sizes = dict.fromkeys(MATRIX, data["now"].shape[1])
    return sizes | {dim: len(data.get(name, ())) for dim, name in _ROWS_OF.items()}


def posterior_draws(
    model: Declaration, modes: Sequence[Mode], shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Drawn, list[Drawn]]:
    """The shared hyperparameters, and each series' `Mode.draws`, all as (chain, draw, ...)."""

    def in_chains(drawn: Drawn) -> Drawn:
        return {name: (dims, x.reshape(*shape, *x.shape[1:])) for name, (dims, x) in drawn.items()}

    shared = modes[0].shared
    common = white_numbers(shared, shape[0] * shape[1], rng)
    each = [in_chains(mode.draws(model, common, rng)) for mode in modes]
    return in_chains(named(model, shared.draws(common))), each


def find_mode(
    model: Declaration, data: Statistics, p: int, start: Start, effort: Effort = Effort.FULL
) -> Mode:
    """`find_modes` for a single series, whose columns are `p` lags and then any blocks."""
    stated, order = {}, p
    if "ar" in model.priors:  # it takes the place of the lags' hierarchy
        stated, order = {"ar": _normal_like(model.priors["ar"], p, data["now"].shape[1])}, 0
    names = [name for name in shrinkage.slots(order, 0) if name not in shrinkage.NOT_ON_OPERATORS]
    if "member" in data:
        names += [*block_prior.BLOCK_SLOTS, *block_prior.SHAPE_SLOTS]

    def laws(value: Value, data: Statistics, sigma: Array, size: int) -> dict[str, Law]:
        return stated | shrinkage.coefficient_laws(value, data, sigma, size, order, np)

    return find_modes(model, [data], laws, names, [start], effort)[0]


def _normal_like(prior: Prior, p: int, size: int) -> Law:
    """The means and deviations of a user's prior for `ar`, (component, lag × source)."""

    def by_column(moment: Array) -> Array:
        by_lag = np.broadcast_to(moment, (p, size, size))
        # A prior with heavy tails has no moments. Then they only give NUTS its coordinates.
        return np.nan_to_num(by_lag, nan=0, posinf=1).swapaxes(0, 1).reshape(size, -1)

    law = prior.twin()
    return by_column(law.mean()), by_column(law.std())


def draws(
    model: Declaration,
    data: Statistics,
    p: int,
    start: Start,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[Variables, dict[str, Any]]:
    """The variables that NUTS would give, (chain, draw, ...), and a `report`."""
    if "ar" in model.priors and model.priors["ar"].distribution != "Normal":
        raise InputError("method='laplace' needs a Normal prior for ar. Use method='nuts'.")
    modes = [find_mode(model, data, p, start)]
    shared, (own,) = posterior_draws(model, modes, shape, rng)
    found, size = own | shared, data["now"].shape[1]
    lags, blocks = np.split(found.pop("operator_raw")[1], [p * size], axis=-1)
    if p:
        found["ar"] = ("ar_lag", *MATRIX), lags.reshape(*shape, size, p, size).swapaxes(2, 3)
    if "member" in data:
        found["blocks_raw"] = ("component", "regressor"), blocks
    return found, report(modes)
