"""`Auto`: a `FARMA` whose settings are chosen from the training curves."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesfts.composite.choices import CAUTION, STEPS, Traits, alternatives, described, with_term
from bayesfts.composite.ensemble import Ensemble
from bayesfts.composite.judging import Judge, Trial
from bayesfts.core.arrays import Array, Seed
from bayesfts.core.errors import InputError, collected_warnings
from bayesfts.core.progress import progress_bar
from bayesfts.core.threads import single_threaded
from bayesfts.curves.points import Points, as_observed
from bayesfts.evaluate.fitting import options_for
from bayesfts.families.farma.bayes import FARMA
from bayesfts.families.latent.bayes import Latent
from bayesfts.model.base import Model
from bayesfts.model.constant import constant_fit
from bayesfts.model.fit import Fit

_FEWEST_CURVES = 30
_LEAST_GAIN = 0.004
_MOSTLY_MISSING = 0.5
# A mixture's CRPS is never above its members' mean, so half the usual evidence will do for one.
_MIXING_CAUTION = 0.5
# The standard errors that a gain must reach fall with the log of the number of curves judged: from
# about 2 for 15 curves, to about ½ for a year of them. These were settled by trial.
_ERRORS_AT_ONE, _ERRORS_FALL, _FEWEST_ERRORS = 3.2, 0.45, 0.5


@dataclass(frozen=True)
class _Panel:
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


class Auto(Model, kind="Auto"):
    """Chooses a model from the training curves and covariates alone, and fits it.

    From `FARMA()`, one setting after another is changed if that clearly lowers the loss of
    rolling-origin predictions: the season, changing variance, transform, quadrature, inputs' bends
    and lags, half-life, mean terms, basis size and order. A near random walk competes too, and two
    models are averaged if that is clearly better again. Irregular or mostly missing curves go to
    `Latent`.

    Printing the fit gives each choice and its gain, and `fit.model` is the model that was chosen.
    A setting given here that is not the default, such as `transform="log"`, is kept. Wild values
    count as missing.
    """

    methods = FARMA.methods
    any_points: ClassVar[bool] = True

    holidays: str | None = None
    _: KW_ONLY
    outliers: str = "missing"

    def fit(
        self,
        curves: Any,
        method: str = "nuts",
        *,
        covariates: Any = None,
        seed: Seed = None,
        progress: bool = True,
        **sampling: Any,
    ) -> Fit:
        """Choose, and then fit by `method` with any other arguments of a Bayesian model's `fit`."""
        options = options_for(self, {"method": method, **sampling})
        curves = as_observed(curves)
        if (constant := constant_fit(curves, self.outliers)) is not None:
            return constant
        if isinstance(curves, Points) or _mostly_missing(curves):
            settings: Any = {k: v for k, v in self._fixed.items() if k != "weights"}
            model: Model = Latent(outliers=self.outliers, **settings)
            choices = ["Latent, since the curves are irregular or mostly missing"]
        else:
            model, choices = self._choose([(curves, covariates)], True, progress)
        fit = model.fit(curves, covariates=covariates, seed=seed, progress=progress, **options)
        return replace(fit, info={**fit.info, "choices": choices})

    def simulate(self, *arguments: Any, **parameters: Any) -> Any:
        raise InputError(
            "Auto has no parameters to simulate from until it has chosen. Use FARMA(...).simulate, "
            "or the model of a fit."
        )

    def shared(self, series: Sequence[tuple[Any, Any]]) -> FARMA:
        """The one `FARMA` that suits several series best, each as (curves, covariates)."""
        model = self._choose(series, False, False)[0]
        assert isinstance(model, FARMA)
        return model

    @property
    def _fixed(self) -> dict[str, Any]:
        """The settings that the user fixed."""
        own = (field for field in fields(self) if field.name != "outliers")
        return {f.name: getattr(self, f.name) for f in own if getattr(self, f.name) != f.default}

    def _choose(
        self, series: Sequence[tuple[Any, Any]], averaging: bool, progress: bool
    ) -> tuple[Model, list[str]]:
        """The model, and the reasons for it. Doubts about the data are left to its own fit."""
        model = FARMA(outliers=self.outliers, **self._fixed)
        with collected_warnings(), single_threaded():
            prepared = [model._prepare(*each) for each in series]
            long = [data for data in prepared if data.scores.seen.sum() >= _FEWEST_CURVES]
            if not long:
                return model, [f"the defaults, since a choice needs {_FEWEST_CURVES} curves"]
            judges = [Judge(data) for data in long]
            each = [
                Traits.of(data, judge.training) for data, judge in zip(long, judges, strict=True)
            ]
            traits = replace(
                max(each, key=lambda found: found.length),
                lowest=min(float(np.nanmin(data.curves.values)) for data in prepared),
                drifts=2 * sum(found.drifts for found in each) > len(each),
            )
            choices = []
            if "mean" not in self._fixed and traits.drifts:
                model = replace(model, **with_term(model, "trend"))
                choices.append("a trend, since the curves clearly drift")
            search = _Search(judges, model)
            if search.best is None:
                return model, [
                    *choices,
                    "the defaults, since the earlier curves are too few to fit",
                ]
            with progress_bar("Choosing", len(STEPS), progress) as advance:
                for step in STEPS:
                    if step not in self._fixed:
                        changes = alternatives(step, search.best.model, traits)
                        choices += search.improve(changes, CAUTION.get(step, 1))
                    advance()
        chosen: Model = search.best.model
        if averaging and (found := search.partner()):
            chosen = Ensemble([chosen, found[0]], weights="equal")
            choices.append(f"the average with a second model: {found[1]:.1%} less loss")
        return chosen, choices or ["the defaults, since no change was clearly better"]


def _mostly_missing(curves: xr.DataArray) -> bool:
    missing = np.isnan(curves.values)
    return bool(missing[~missing.all(axis=1)].mean() > _MOSTLY_MISSING)


class _Search:
    """The best model so far, and all the others that were tried to the end."""

    def __init__(self, judges: list[Judge], start: FARMA) -> None:
        self.judges = judges
        self.best: Any = None
        self.tried: list[Trial] = []  # kept only for one series, which may get a partner
        if first := self._panel(start):
            pairs = zip(judges, first.trials, strict=True)
            self.best = _Panel([judge.calibrated(trial) for judge, trial in pairs])

    def _panel(self, model: FARMA) -> _Panel | None:
        trials = []
        for at, judge in enumerate(self.judges):
            rival = self.best.trials[at] if self.best and len(self.judges) == 1 else None
            try:
                trial = judge.trial(model, rival)
            except (InputError, np.linalg.LinAlgError):  # such as too few curves for these settings
                return None
            if trial is None:
                return None
            trials.append(trial)
        if len(trials) == 1:
            self.tried += trials
        return _Panel(trials)

    def _gain(self, losses: Array, caution: float) -> float:
        """The share of the best loss that is saved, or 0 if that could well be chance.

        The fewer curves are judged, the more standard errors it takes, since one of many changes
        is sure to look good on a few.
        """
        saved = (self.best.losses - losses) / self.best.losses.sum()
        errors = max(_ERRORS_AT_ONE - _ERRORS_FALL * np.log(len(saved)), _FEWEST_ERRORS)
        doubt = errors * saved.std() * np.sqrt(len(saved))
        return float(saved.sum()) if saved.sum() > caution * max(_LEAST_GAIN, doubt) else 0.0

    def improve(self, changes: Iterable[dict[str, Any]], caution: float) -> list[str]:
        """Take the best of some changes if it is clearly a gain, and say so."""
        panels = [(change, self._panel(replace(self.best.model, **change))) for change in changes]
        gains = [self._gain(panel.losses, caution) if panel else 0 for _, panel in panels]
        if not any(gains):
            return []
        change, self.best = panels[int(np.argmax(gains))]
        return [f"{described(change)}: {max(gains):.1%} less loss"]

    def partner(self) -> tuple[FARMA, float] | None:
        """The model whose even mixture with the best is clearly better, and the gain."""
        (judge,), (best,) = self.judges, self.best.trials
        mixtures = (np.concatenate([best.quantiles, other.quantiles]) for other in self.tried)
        gains = [self._gain(judge.losses(mixture), _MIXING_CAUTION) for mixture in mixtures]
        return (self.tried[int(np.argmax(gains))].model, max(gains)) if any(gains) else None
