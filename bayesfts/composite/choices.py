"""The settings that `Auto` tries, in order. Each rule reads only the training curves."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.limits import MAX_LAGS
from bayesfts.curves.cycles import LEAST_YEARS, calendar_cycle, years_spanned
from bayesfts.families.farma.bayes import FARMA
from bayesfts.inference.priors import Prior
from bayesfts.model.base import Prepared
from bayesfts.space import FPCA, BSpline
from bayesfts.space.design import mean_terms

Change = dict[str, Any]

_SMOOTHING = 4  # with no cycle, a short "season" averages out the noise of the latest curves
_CYCLE_EVIDENCE = 4.0  # standard errors
_DRIFT_EVIDENCE = 4.0  # the first component of several walks is the one that drifted most
_LEAST_HALF_LIFE = 10
_LONG = 150  # curves before the first fold
_ENOUGH_FOR_ANY_BASIS = 365  # curves, from which the prior does what a smaller basis would
_SPLINES = 10  # a smooth basis keeps the noise of single points out of the scores
_TIGHT = Prior("LogNormal", mu=-4.5, sigma=0.5)
_NEAR_RANDOM_WALK = {
    "persistence": Prior("Normal", mu=1, sigma=0.005),
    "continuity": Prior("Normal", mu=0, sigma=0.005),
    "persistence_spread": _TIGHT,
    "shrinkage": _TIGHT,
}


@dataclass(frozen=True)
class Traits:
    """What the rules need to know of a series."""

    length: int
    points: int
    lowest: float
    years: float  # that its dates span
    even: bool  # whether the grid is
    cycle: int | None
    drifts: bool
    inputs: bool

    @classmethod
    def of(cls, data: Prepared, length: int) -> "Traits":
        """From the series under a plain model. `length` is what the first fold is fitted to."""
        time, grid = data.curves.time.values, data.space.grid
        return cls(
            length=length,
            points=len(grid),
            lowest=float(np.nanmin(data.curves.values)),
            years=years_spanned(time),
            even=bool(np.allclose(np.diff(grid), grid[1] - grid[0])),
            cycle=calendar_cycle(time) or _cycle(data.scores.values, data.space.scale),
            drifts=_drifts(data.scores.values[data.scores.seen, 0]),
            inputs=bool(data.space.design.inputs),
        )


def _cycle(scores: Array, scale: Array) -> int | None:
    """The shortest lag at which the changes between curves clearly repeat, if there is one."""
    changes = np.diff(scores[:, :3] * scale[:3], axis=0)
    lags = np.arange(2, min(len(changes) // 4, MAX_LAGS) + 1)
    found = np.array(
        [np.vdot(changes[lag:], changes[:-lag]) / (len(changes) - lag) for lag in lags]
    )
    found *= len(changes) / np.vdot(changes, changes)
    if not len(lags) or found.max() < _CYCLE_EVIDENCE / np.sqrt(len(changes)):
        return None
    return int(lags[np.argmax(found > 0.8 * found.max())])


def _drifts(score: Array) -> bool:
    """Whether the first score's changes over a tenth of the series are clearly of one sign."""
    lag = max(len(score) // 10, 1)
    changes = score[lag:] - score[:-lag]
    return bool(abs(changes.mean()) * np.sqrt(len(score) / lag) > _DRIFT_EVIDENCE * changes.std())


def with_term(model: FARMA, term: str) -> Change:
    """The change that adds a term to the mean."""
    terms = [each for each in mean_terms(model.mean) if each not in ("constant", term)]
    return {"mean": (*terms, term)}


def openings(model: FARMA, fixed: Collection[str], traits: Traits) -> Iterator[tuple[Change, str]]:
    """The changes that are made with no trial, each with its reason.

    Long series with a cycle, such as hourly loads and prices, nearly all gain from a season, a
    changing variance and uniform weights. They are also those on which a trial costs most.
    """
    if traits.drifts and "mean" not in fixed:
        yield with_term(model, "trend"), "a trend, since the curves clearly drift"
    if traits.length < _LONG or (traits.cycle or 0) <= max(model.p, 1):
        return
    usual: Change = {"season": traits.cycle, "volatility": "level"}
    if traits.even:
        usual["weights"] = "uniform"
    if change := {name: value for name, value in usual.items() if name not in fixed}:
        yield change, f"{described(change)}: usual for a long series with a cycle"


def alternatives(step: str, model: FARMA, traits: Traits) -> Iterator[Change]:
    """The changes to a model that compete in one of the `STEPS`."""
    if step == "season":
        season = traits.cycle or _SMOOTHING
        if season > 1:
            yield {"season": season}
    elif step == "volatility":
        yield {"volatility": "level"}
    elif step == "transform":
        if traits.lowest >= 0:
            yield {"transform": "log" if traits.lowest > 0 else "sqrt"}
        yield {"transform": "asinh"}
        yield {"transform": "soft-asinh"}
    elif step == "half_life":
        lives = {max(traits.length // share, _LEAST_HALF_LIFE) for share in (4, 10)}
        yield from ({"half_life": life} for life in sorted(lives, reverse=True))
    elif step == "mean":
        if not traits.drifts:
            yield with_term(model, "trend")
        if traits.years > LEAST_YEARS:
            yield with_term(model, "annual")
    elif step == "weights" and traits.even:
        yield {"weights": "uniform"}
    elif step == "bends" and traits.inputs:
        yield {"bends": 0 if model.bends else 3}
    elif step == "input_lags" and traits.inputs:
        yield {"input_lags": 2}
    elif step == "basis":
        is_short = traits.length < _ENOUGH_FOR_ANY_BASIS
        if traits.points > 6 and is_short:
            yield {"basis": FPCA(max_n=6)}
        if traits.points > 12 and traits.length > 200:
            yield {"basis": FPCA(max_n=20)}
        if traits.points >= 2 * _SPLINES and is_short:
            yield {"basis": BSpline(_SPLINES)}
    elif step == "p" and model.season != 2:
        yield {"p": 2}
    elif step == "priors" and not traits.inputs:
        yield {"priors": _NEAR_RANDOM_WALK, "season": None, "p": 1}


#: Each step is named for the setting that it settles. Those that change the shape of the regression
#: come late, because they make every trial after them slower.
STEPS = (
    *("volatility", "season", "weights", "transform", "half_life", "mean", "p", "input_lags"),
    *("bends", "basis", "priors"),
)
#: The share of the usual evidence that will do. The first three seldom do harm, and a random walk
#: is kept unless something beats it.
CAUTION = {"volatility": 0.5, "season": 0.5, "weights": 0.5, "priors": 0.0}


def described(change: Change) -> str:
    """A change as a user would write it."""
    if "priors" in change:
        return "a near random walk"
    return ", ".join(f"{name}={value!r}" for name, value in change.items())
