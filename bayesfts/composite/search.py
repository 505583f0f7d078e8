"""`Auto`'s search: from what nearly always wins, each setting in turn is changed if that gains."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfts.composite.choices import (
    CAUTION,
    STEPS,
    Change,
    Traits,
    alternatives,
    described,
    openings,
)
from bayesfts.composite.judging import Judge, Trial
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings
from bayesfts.core.progress import progress_bar
from bayesfts.core.threads import single_threaded
from bayesfts.families.farma.bayes import FARMA

_FEWEST_CURVES = 30
_LEAST_GAIN = 0.004
# A mixture's CRPS is never above its members' mean, so half the usual evidence will do for one.
_MIXING_CAUTION = 0.5
# The standard errors that a gain must reach fall with the log of the number of curves judged: from
# about 2 for 15 curves, to about ½ for a year of them. These were settled by trial.
_ERRORS_AT_ONE, _ERRORS_FALL, _FEWEST_ERRORS = 3.2, 0.45, 0.5
#: What a model raises if it cannot be fitted to a fold, such as for too few curves.
_UNFIT = InputError, np.linalg.LinAlgError


@dataclass(frozen=True)
class Choice:
    """The best model, then any to average it with; and the reasons, in plain words."""

    models: list[FARMA]
    reasons: list[str]


def choose(
    model: FARMA,
    fixed: Collection[str],
    series: Sequence[tuple[Any, Any]],
    averaging: bool,
    progress: bool,
) -> Choice:
    """Search from a Gaussian `model`. Doubts about the data are left to the fit that follows.

    Args:
        model: Has the user's settings.
        fixed: The names of those that must stay.
        series: The curves and covariates of each series that the model must suit.
        averaging: Whether a second model may join the best. It takes a single series.
        progress: Whether to show how far the search has got.
    """
    with collected_warnings(), single_threaded():
        prepared = [model._prepare(*each) for each in series]
        long = [data for data in prepared if data.scores.seen.sum() >= _FEWEST_CURVES]
        if not long:
            return Choice([model], [f"the defaults, since a choice needs {_FEWEST_CURVES} curves"])
        judges = [Judge(data) for data in long]
        each = [Traits.of(data, judge.training) for data, judge in zip(long, judges, strict=True)]
        traits = replace(
            max(each, key=lambda found: found.length),
            lowest=min(float(np.nanmin(data.curves.values)) for data in prepared),
            drifts=2 * sum(found.drifts for found in each) > len(each),
        )

        reasons, settled = [], set(fixed)
        for change, reason in openings(model, fixed, traits):
            model = replace(model, **change)
            reasons.append(reason)
            settled |= change.keys() - {"mean"}  # more terms may join a trend
        steps = [step for step in STEPS if step not in settled]
        with progress_bar("Choosing a model", len(steps) + 1, progress) as advance:
            try:
                search = Search(judges, model)
            except _UNFIT:
                return Choice([model], [*reasons, "no more, since the earlier curves are too few"])
            advance()
            for step in steps:
                offered = alternatives(step, search.best.model, traits)
                changes = [{k: v for k, v in one.items() if k not in fixed} for one in offered]
                reasons += search.improve(changes, CAUTION.get(step, 1))
                advance()

    models = [search.best.model]
    if averaging and (found := search.partner()):
        models.append(found[0])
        reasons.append(f"the average with a second model: {found[1]:.1%} less loss")
    return Choice(models, reasons or ["the defaults, since no change was clearly better"])


@dataclass(frozen=True)
class Panel:
    """A model's trial on each of some series."""

    trials: list[Trial]

    @property
    def losses(self) -> Array:
        """Their sum at each time. The series end together, and so do their surprises."""
        longest = max(len(trial.losses) for trial in self.trials)
        return np.sum([np.pad(t.losses, (longest - len(t.losses), 0)) for t in self.trials], axis=0)

    @property
    def model(self) -> FARMA:
        return self.trials[0].model


class Search:
    """The `best` model so far, and all the others that were tried to the end."""

    def __init__(self, judges: list[Judge], start: FARMA) -> None:
        self._judges = judges
        self.best = Panel([judge.opened_with(start) for judge in judges])
        self._tried = [self.best.trials[0]]  # of the first series: only a lone one gets a partner

    def panel(self, change: Change) -> Panel | None:
        """The trials of the best model with a change. None if it fails, or is soon far behind."""
        trials, is_alone = [], len(self._judges) == 1
        for judge, incumbent in zip(self._judges, self.best.trials, strict=True):
            try:
                model = replace(self.best.model, **change)
                trial = judge.trial(model, incumbent if is_alone else None)
            except _UNFIT:
                return None
            if trial is None:
                return None
            trials.append(trial)
        self._tried.append(trials[0])
        return Panel(trials)

    def _gain(self, losses: Array, caution: float) -> float:
        """The share of the best loss that is saved, or 0 if that could well be chance.

        The fewer curves are judged, the more standard errors it takes, since one of many changes
        is sure to look good on a few.
        """
        saved = (self.best.losses - losses) / self.best.losses.sum()
        errors = max(_ERRORS_AT_ONE - _ERRORS_FALL * np.log(len(saved)), _FEWEST_ERRORS)
        doubt = errors * saved.std() * np.sqrt(len(saved))
        return float(saved.sum()) if saved.sum() > caution * max(_LEAST_GAIN, doubt) else 0.0

    def improve(self, changes: Iterable[Change], caution: float) -> list[str]:
        """Take the best of some changes if it is clearly a gain, and say so."""
        panels = [(change, panel) for change in changes if (panel := self.panel(change))]
        gains = [self._gain(panel.losses, caution) for _, panel in panels]
        if not any(gains):
            return []
        change, self.best = panels[int(np.argmax(gains))]
        return [f"{described(change)}: {max(gains):.1%} less loss"]

    def partner(self) -> tuple[FARMA, float] | None:
        """The model whose even mixture with the best is clearly better, and the gain."""
        (judge,), (best,) = self._judges, self.best.trials
        mixtures = (np.concatenate([best.quantiles, other.quantiles]) for other in self._tried)
        gains = [self._gain(judge.losses(mixture), _MIXING_CAUTION) for mixture in mixtures]
        return (self._tried[int(np.argmax(gains))].model, max(gains)) if any(gains) else None
