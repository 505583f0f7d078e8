"""The settings that `Auto` tries, in order. Each rule reads only the training curves."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.limits import MAX_LAGS
from bayesfts.curves.cycles import LEAST_YEARS, calendar_cycle, usual_step, years_spanned
from bayesfts.families.farma.bayes import FARMA
from bayesfts.model.base import Prepared
from bayesfts.space import FPCA, BSpline
from bayesfts.space.design import mean_terms
from bayesfts.space.transforms import FLOOR_IF_ANY

Change = dict[str, Any]

_SMOOTHING = 4  # with no cycle, a short "season" averages out the noise of the latest curves
_CYCLE_EVIDENCE = 4.0  # standard errors
# Likewise. The first component of several walks is the one that drifted most, so it takes more.
_MEAN_DRIFT_EVIDENCE, _FIRST_DRIFT_EVIDENCE = 3.0, 4.0
_LEAST_HALF_LIFE = 10
_ENOUGH_FOR_A_LEVEL, _LONG = 20, 150  # curves before the first fold
_ENOUGH_TO_SHRINK = 365  # curves, from which the prior does what a smaller basis or no bends would
_NEARLY_ALL = 0.995  # of the variance, beyond which more components have nothing to add
_SPLINES = 10  # a smooth basis keeps the noise of single points out of the scores
# Half-lives, in curves, of a mean that is all but fixed, and of a drifting one that averages out
# the noise. A longer one would tie that to a straight line.
_LONG_MEMORY, _LONG_WITH_DRIFT = 48, 6
_CLEAR_CYCLE = 0.25  # the correlation of the changes a cycle apart, above which it needs no trial
_PLAIN_CYCLE = 0.75  # which is evidence enough in the shortest series
_LEAST_CYCLES = 3
_FAR_STEP = 5  # the later step that is judged where there is no cycle


@dataclass(frozen=True)
class Traits:
    """What the rules need to know of a series."""

    length: int
    points: int
    lowest: float
    years: float  # that its dates span
    daily: bool
    even: bool  # whether the grid is
    cycle: int | None
    repeats: bool  # whether the cycle is plain to see in what the mean leaves
    drifts: bool
    sparse: bool  # whether most values lie on the floor, at the points that vary
    inputs: bool
    explained: float  # the share of the variance that the basis holds

    @classmethod
    def of(cls, data: Prepared, length: int) -> "Traits":
        """From the series under a plain model. `length` is what the first fold is fitted to."""
        time, grid = data.curves.time.values, data.space.grid
        cycle, (found, correlation) = calendar_cycle(time), _cycle(data.scores, data.space.scale)
        repeats = correlation > _CLEAR_CYCLE
        if found and (cycle is None or (repeats and found % cycle)):
            cycle = found
        daily = usual_step(time) <= 1
        return cls(
            length=length,
            points=len(grid),
            lowest=float(np.nanmin(data.curves.values)),
            years=years_spanned(time),
            daily=daily,
            even=bool(np.allclose(np.diff(grid), grid[1] - grid[0])),
            cycle=cycle,
            repeats=repeats,
            drifts=_drifts(data, daily),
            sparse=_is_sparse(data.curves.values),
            inputs=bool(data.space.design.inputs),
            explained=float(data.space.explained.sum()),
        )

    def steps(self, horizon: int | Sequence[int] | None) -> Sequence[int]:
        """The steps to judge: those named; or the first, and the `horizon` or else a cycle."""
        if isinstance(horizon, Sequence):
            return horizon
        return 1, horizon or self.cycle or _FAR_STEP


def _is_sparse(values: Array) -> bool:
    varying = values[:, np.fmax.reduce(values) > np.fmin.reduce(values)]
    return bool(2 * np.sum(varying == np.nanmin(values)) > np.sum(~np.isnan(varying)))


def _cycle(scores: Scores, scale: Array) -> tuple[int | None, float]:
    """The shortest lag at which the changes between curves clearly repeat, and how strongly."""
    changes = np.diff(scores.values[:, :3] * scale[:3], axis=0)
    changes -= changes.mean(axis=0)
    lags = np.arange(1, min(len(scores.seen) // _LEAST_CYCLES, MAX_LAGS) + 1)
    if not len(lags):
        return None, 0.0
    changes /= max(float(np.sqrt(np.vdot(changes, changes) / len(changes))), 1e-300)
    products = [np.einsum("tk,tk->t", changes[lag:], changes[:-lag]) for lag in lags]
    found = np.array([each.mean() for each in products])
    # Over one whole cycle these average zero. Under a drift that varies, all of them are high.
    found -= np.maximum(np.cumsum(found) / lags, 0)
    # A few large changes, such as two heat waves, line up by chance. Their spread shows that.
    spread = max(float(products[found.argmax()].std()), 1.0)
    if found.max() < min(_CYCLE_EVIDENCE * spread / np.sqrt(len(changes)), _PLAIN_CYCLE):
        return None, 0.0
    clearest = lags[found.argmax()]  # which is often a multiple of the cycle, by chance
    at = np.argmax(found > np.where(clearest % lags, 0.8, 0.5) * found.max())
    return int(lags[at]), float(found[at])


def _drifts(data: Prepared, daily: bool) -> bool:
    """Whether the first score clearly drifts, or else the curves' mean, which has less noise.

    That of daily curves is not asked, since a part of the year's cycle looks like a drift.
    """
    scores = data.scores.values[data.scores.seen]
    if _drift_evidence(scores[:, 0]) > _FIRST_DRIFT_EVIDENCE:
        return True
    if daily:
        return False
    return _drift_evidence(scores @ data.space.loadings @ data.space.weights) > _MEAN_DRIFT_EVIDENCE


def _drift_evidence(series: Array) -> float:
    """The mean change, in standard errors of a random walk's.

    Changes are taken over a tenth of the series. A short one gets up to four steps, since the noise
    of single curves would hide a drift in fewer.
    """
    lag = max(len(series) // 10, min(len(series) // 5, 4), 1)
    changes = series[lag:] - series[:-lag]
    return float(abs(changes.mean()) * np.sqrt(len(series) / lag) / max(changes.std(), 1e-12))


def with_terms(model: FARMA, *added: str) -> Change:
    """The change that adds terms to the mean."""
    terms = [each for each in mean_terms(model.mean) if each not in ("constant", *added)]
    return {"mean": (*terms, *added)}


def floor(fixed: Collection[str], lowest: float) -> Iterator[tuple[Change, str]]:
    """The change that gives curves a floor, if they have one, with its reason."""
    if lowest == 0 and "bounds" not in fixed:
        reason = "a floor at 0, since the curves sit on zero and never go below"
        yield {"bounds": FLOOR_IF_ANY}, f"bounds={FLOOR_IF_ANY!r}: {reason}"


def openings(model: FARMA, fixed: Collection[str], traits: Traits) -> Iterator[tuple[Change, str]]:
    """The changes that are made with no trial, each with its reason.

    A moving mean loses next to nothing where the level stays put, and on an even grid uniform
    weights seldom do harm. But the level of sparse curves is mostly noise, which raises their mean,
    so it must win a trial. Series with a cycle, such as hourly loads and prices, nearly all gain
    from a changing variance, and the long ones from a season.
    """
    yield from floor(fixed, traits.lowest)
    may_move = "mean" not in fixed and "moving" not in fixed
    if may_move and traits.drifts:
        yield with_terms(model, "trend", "moving"), "a moving mean with a drift, which is clear"
    elif may_move and not traits.sparse:
        yield with_terms(model, "moving"), "a moving mean, in case the level moves"
    elif "mean" not in fixed and traits.drifts:
        yield with_terms(model, "trend"), "a trend, which is clear"
    usual: Change = {}
    if (traits.cycle or 0) > max(model.p, 1):
        if traits.length >= _LONG:
            usual["season"] = traits.cycle
        elif traits.repeats and "season" not in fixed:
            yield {"season": traits.cycle}, f"season={traits.cycle}, which clearly repeats"
        if traits.length >= _ENOUGH_FOR_A_LEVEL:
            usual["volatility"] = "level"
    if traits.even:
        usual["weights"] = "uniform"
    if change := {name: value for name, value in usual.items() if name not in fixed}:
        yield change, f"{described(change)}: usual for such curves"


def alternatives(
    step: str, model: FARMA, fixed: Collection[str], traits: Traits
) -> Iterator[Change]:
    """The changes to a model that compete in one of the `STEPS`."""
    is_short = traits.length < _ENOUGH_TO_SHRINK
    # A moving mean keeps up with a slight daily drift.
    may_drift = not traits.daily and "trend" not in mean_terms(model.mean)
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
        shares = (4,) if traits.cycle and traits.length >= _LONG else (4, 10)
        lives = {max(traits.length // share, _LEAST_HALF_LIFE) for share in shares}
        for life in sorted(lives, reverse=True):
            yield {"half_life": life}
            if may_drift:  # a drift that has changed shows only in the recent curves
                yield {"half_life": life, **with_terms(model, "trend")}
    elif step == "mean":
        if "moving" not in (*fixed, *mean_terms(model.mean)):
            yield with_terms(model, "moving")
        if may_drift:
            yield with_terms(model, "trend")
        if traits.years > LEAST_YEARS:
            yield with_terms(model, "annual")
    elif step == "bends" and traits.inputs and is_short:
        yield {"bends": 0}
    elif step == "input_lags" and traits.inputs:
        yield {"input_lags": 2}
    elif step == "basis":
        if traits.points > 6 and is_short:
            yield {"basis": FPCA(max_n=6)}
        if traits.points > 12 and traits.length > 200 and traits.explained < _NEARLY_ALL:
            yield {"basis": FPCA(max_n=20)}
        if traits.points >= 2 * _SPLINES and is_short:
            yield {"basis": BSpline(_SPLINES)}
    elif step == "p" and model.season != 2:
        yield {"p": 2}
    elif step == "scale":
        yield {"scale": "moving"}


def long_memory(model: FARMA, fixed: Collection[str]) -> Change:
    """The change that gives a moving mean a long memory, if it has one that may be changed."""
    terms = mean_terms(model.mean)
    if "moving" not in terms or "mean_half_life" in fixed:
        return {}
    return {"mean_half_life": _LONG_WITH_DRIFT if "trend" in terms else _LONG_MEMORY}


#: Each step is named for the setting that it settles. Those that change the shape of the regression
#: come late, because they make every trial after them slower.
STEPS = (
    *("transform", "volatility", "half_life", "season", "mean", "p", "input_lags", "bends"),
    *("basis", "scale"),
)
#: Every setting that the search may change.
SEARCHED = (*STEPS, "weights", "mean_half_life", "nonlinear", "bounds")


#: A change with so many times the evidence that it needs is safe to make in every model.
BEYOND_DOUBT = 2.0


def caution(step: str, traits: Traits, averaging: bool) -> float:
    """How many times the usual evidence a change of one setting takes."""
    if step == "basis" and traits.length >= _ENOUGH_TO_SHRINK:
        return BEYOND_DOUBT  # only a larger one is offered, and it makes every later fit far slower
    if not averaging and step != "transform":
        return BEYOND_DOUBT  # no partner will hedge dynamics that go wrong past the judged steps
    return 1.0


def described(change: Change) -> str:
    """A change as a user would write it."""
    return ", ".join(f"{name}={value!r}" for name, value in change.items())
