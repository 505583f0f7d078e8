"""`Auto`'s search: from what nearly always wins, each setting in turn is changed if that gains."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bayesfts.composite.choices import (
    BEYOND_DOUBT,
    STEPS,
    Change,
    Traits,
    alternatives,
    caution,
    described,
    long_memory,
    openings,
)
from bayesfts.composite.judging import Judge, Trial, training_length
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings
from bayesfts.core.progress import progress_bar
from bayesfts.core.threads import single_threaded
from bayesfts.families.farma.bayes import FARMA
from bayesfts.model.base import Prepared

_FEWEST_CURVES = 30
_LEAST_GAIN = 0.004
# A mixture's CRPS is never above its members' mean, so half the usual evidence will do for one.
_MIXING_CAUTION = 0.5
_MOST_MEMBERS = 3
_ENOUGH_FOR_A_SURFACE = 365  # curves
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
    horizon: int | Sequence[int] | None,
    averaging: bool,
    progress: bool,
) -> Choice:
    """Search from a Gaussian `model`. Doubts about the data are left to the fit that follows.

    Args:
        model: Has the user's settings.
        fixed: The names of those that must stay. "moving" rules out a moving mean.
        series: The curves and covariates of each series that the model must suit.
        horizon: See `Auto`.
        averaging: Whether other models may join the best. It takes a single series.
        progress: Whether to show how far the search has got.
    """
    with collected_warnings(), single_threaded():
        # A level that moves would hide a drift from the traits.
        plain = model if "mean" in fixed else replace(model, mean=FARMA.mean, mean_half_life=None)
        prepared = [plain._prepare(*each) for each in series]
        long = [data for data in prepared if data.scores.seen.sum() >= _FEWEST_CURVES]
        traits = _shared_traits(long or prepared, prepared)
        reasons, settled = [], set(fixed)
        for change, reason in openings(model, fixed, traits):
            if not long and not _can_fit(replace(model, **change), prepared):
                continue
            model = replace(model, **change)
            reasons.append(reason)
            settled |= change.keys() - {"mean"}  # more terms may join these
        if not long:
            return Choice([model], [*reasons, f"no more: a trial needs {_FEWEST_CURVES} curves"])

        steps = [step for step in STEPS if step not in settled]
        with progress_bar("Choosing a model", len(steps) + 2, progress) as advance:
            try:
                search = Search([Judge(data, traits.steps(horizon)) for data in long], model)
            except _UNFIT:
                return Choice([model], [*reasons, "no more, since the earlier curves are too few"])
            advance()
            for step in steps:
                offered = alternatives(step, search.best.model, fixed, traits)
                changes = [{k: v for k, v in one.items() if k not in fixed} for one in offered]
                reasons += search.improve(changes, caution(step, traits, averaging))
                advance()
            longer = long_memory(search.best.model, fixed)
            if averaging:
                choice = search.mixture(longer)
            else:
                needed = caution("mean_half_life", traits, averaging)
                gained = search.improve([longer] if longer else [], needed)
                choice = Choice([search.best.model], gained)
            if "nonlinear" not in fixed:
                choice = search.with_surface(choice)
            advance()
    judged = f"by the loss at {_some_steps(search.steps)}"
    return Choice(choice.models, [*reasons, *choice.reasons, judged])


def _can_fit(model: FARMA, series: Sequence[Prepared]) -> bool:
    """Whether a few curves are enough for a model, and leave it something to explain."""
    try:
        for data in series:
            model._encode(data.curves, data.covariates)
    except _UNFIT:
        return False
    return True


def _some_steps(steps: Sequence[int]) -> str:
    """Such as "steps 1 and 7"."""
    *first, last = map(str, steps)
    return f"steps {', '.join(first)} and {last}" if first else f"step {last}"


def _shared_traits(judged: Sequence[Prepared], every: Sequence[Prepared]) -> Traits:
    """Those of the longest series, but for what must hold of all or of most."""
    each = [Traits.of(data, training_length(data)) for data in judged]
    return replace(
        max(each, key=lambda found: found.length),
        lowest=min(float(np.nanmin(data.curves.values)) for data in every),
        drifts=2 * sum(found.drifts for found in each) > len(each),
    )


@dataclass(frozen=True, eq=False)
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
        self._tried = [self.best]
        self._undoing: Change = {}  # what takes back the changes that were made on thin evidence
        self.steps = max((judge.steps for judge in judges), key=max)

    def panel(self, change: Change, racing: bool = True) -> Panel | None:
        """The trials of the best model with a change. None if it fails, or is soon far behind."""
        trials, is_alone = [], racing and len(self._judges) == 1
        for judge, incumbent in zip(self._judges, self.best.trials, strict=True):
            try:
                model = replace(self.best.model, **change)
                trial = judge.trial(model, incumbent if is_alone else None)
            except _UNFIT:
                return None
            if trial is None:
                return None
            trials.append(trial)
        panel = Panel(trials)
        if len(trials) == 1:  # only a lone series gets a mixture
            self._tried.append(panel)
        return panel

    def _gain(self, before: Array, after: Array, caution: float) -> float:
        """The share of the loss that is saved, or 0 if that could well be chance.

        The fewer curves are judged, the more standard errors it takes, since one of many changes
        is sure to look good on a few.
        """
        saved = (before - after) / before.sum()
        errors = max(_ERRORS_AT_ONE - _ERRORS_FALL * np.log(len(saved)), _FEWEST_ERRORS)
        # Neighbouring origins share most of their later steps, and so their luck.
        runs = np.convolve(saved - saved.mean(), np.ones(self.steps[-1]))
        doubt = errors * np.sqrt(runs @ runs / self.steps[-1])
        return float(saved.sum()) if saved.sum() > caution * max(_LEAST_GAIN, doubt) else 0.0

    def improve(self, changes: Iterable[Change], caution: float) -> list[str]:
        """Take the best of some changes if it is clearly a gain, and say so."""
        panels = [(change, panel) for change in changes if (panel := self.panel(change))]
        gains = [self._gain(self.best.losses, panel.losses, caution) for _, panel in panels]
        if not any(gains):
            return []
        change, winner = panels[int(np.argmax(gains))]
        if not self._gain(self.best.losses, winner.losses, BEYOND_DOUBT * caution):
            self._undoing |= _differences(self.best.model, winner.model)
        self.best = winner
        return [f"{described(change)}: {max(gains):.1%} less loss"]

    def mixture(self, longer: Change) -> Choice:
        """The best model, a cautious partner, and any other that clearly adds to them.

        The partner has a `longer` memory, and only the changes that were beyond doubt. Which of
        the two will do better is seldom clear, so it takes evidence to leave one out.
        """
        members, reasons, cautious = [self.best], [], longer | self._undoing
        if cautious and (partner := self.panel(cautious, racing=False)):
            both = self._mixed([self.best, partner])
            gains = [self._gain(both, alone.losses, 1) for alone in (self.best, partner)]
            if not any(gains):
                members.append(partner)
                reasons.append(f"the average with {described(cautious)}, as the evidence is thin")
            elif gains[1] > gains[0]:
                members = [partner]
                reasons.append(f"{described(cautious)}: {gains[1]:.1%} less loss than an average")
        while len(members) < _MOST_MEMBERS:
            others = [panel for panel in self._tried if panel not in members]
            before = self._mixed(members)
            gains = [
                self._gain(before, self._mixed([*members, panel]), _MIXING_CAUTION)
                for panel in others
            ]
            if not any(gains):
                break
            members.append(others[int(np.argmax(gains))])
            unlike = described(_differences(members[-1].model, members[0].model))
            reasons.append(f"the average with {unlike}: {max(gains):.1%} less loss")
        return Choice([member.model for member in members], reasons)

    def _mixed(self, members: Sequence[Panel]) -> Array:
        """The losses of their even mixture."""
        (judge,) = self._judges
        return judge.losses(np.concatenate([member.trials[0].quantiles for member in members]))

    def with_surface(self, choice: Choice) -> Choice:
        """With a nonlinear term in each model, if it clearly helps the first."""
        if min(len(judge.curves) for judge in self._judges) < _ENOUGH_FOR_A_SURFACE:
            return choice
        gain = np.mean([judge.nonlinear_gain(choice.models[0]) for judge in self._judges])
        if gain < _LEAST_GAIN:
            return choice
        models = [replace(model, nonlinear=True) for model in choice.models]
        return Choice(models, [*choice.reasons, f"nonlinear=True: {gain:.1%} less one-step error"])


def _differences(model: FARMA, other: FARMA) -> Change:
    names = (field.name for field in fields(model))
    return {n: getattr(model, n) for n in names if getattr(model, n) != getattr(other, n)}
