"""One series of a joint fit, as an ordinary fit whose inputs include its leaders' news."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesfts.checks.arviz_groups import groups_of
from bayesfts.composite.joint.links import padded
from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError
from bayesfts.core.labels import with_names
from bayesfts.families.farma.level import LevelProcess, linear_part
from bayesfts.families.farma.settings import GAINS, feature_gain
from bayesfts.families.linear.fit import LinearFit
from bayesfts.families.linear.process import LinearProcess
from bayesfts.forecasting import score_terms
from bayesfts.model.base import Prepared
from bayesfts.model.equation import Line
from bayesfts.model.storage import Stored
from bayesfts.processes.base import Cursor, Process

_ERROR_DRAWS = 40


@dataclass(eq=False)
class _Follower(LinearProcess):
    """Past the features that it is given, it takes there to be no news."""

    def start(self, history: Scores, steps: int) -> Cursor:
        given = np.empty((0, 0)) if history.features is None else history.features
        length = max(len(history.seen) + steps, len(given))
        features = padded(given, length, 0 if self.gain is None else self.gain.shape[-1])
        return super().start(replace(history, features=features), steps)

    def filter(self, scores: Scores) -> Any:
        given = np.empty((len(scores.seen), 0)) if scores.features is None else scores.features
        features = padded(given, len(given), 0 if self.gain is None else self.gain.shape[-1])
        return super().filter(replace(scores, features=features))


class Part(LinearFit):
    """What `JointFit[name]` gives: one series' residuals, checks, operators and plots."""

    only_apart = frozenset(
        ("OpARCH", "FIARMA", "innovations", "q", "stationary", "given_stationary")
    )

    @classmethod
    def of(cls, model: Any, data: Prepared, posterior: xr.Dataset, *rest: Any) -> Self:
        """From the series' own parameters."""
        posterior = with_names(posterior, model.labels(data.space))
        return cls(model, data.curves, data.covariates, data.space, data.encoded, posterior, *rest)

    def process(self, draws: int | Array | None = None) -> Process:
        parameters = self.parameters(draws)
        own = self.model.process(parameters)
        settings: Any = {
            field.name: vars(linear_part(own))[field.name] for field in fields(_Follower)
        }
        linear = _Follower(**settings | {"gain": feature_gain(parameters, (*GAINS, "lead"))})
        return LevelProcess(linear, own.level) if isinstance(own, LevelProcess) else linear

    def _prior_lines(self) -> list[Line]:
        """They belong to all the series."""
        return []

    def errors(self) -> Scores:
        """The scores' one-step errors, with any changing level divided out."""
        scores, errors = self.encoded.scores, score_terms.averages(self, True, _ERROR_DRAWS)[0]
        usable = scores.usable(linear_part(self.process(1)).ar.shape[1])
        return Scores(errors, usable & (np.arange(len(errors)) >= self.model.lags), scores.weights)

    @property
    def covariance(self) -> Array:
        """The posterior mean of the innovations' covariance."""
        return self.posterior["covariance"].values.mean(axis=(0, 1))

    def forecast(self, *arguments: Any, **options: Any) -> Any:
        raise InputError("One series needs the others' future. Use fit.forecast(...)[name].")

    def update(self, *arguments: Any, **options: Any) -> Any:
        raise InputError("One series cannot be updated without the others. Update the joint fit.")

    def to_stored(self) -> Stored:
        raise InputError("One series cannot be saved without the others. Save the joint fit.")

    def to_arviz(
        self, draws: int | None = None, prior_draws: int = 0, seed: Any = 0, *, thin: bool = False
    ) -> Any:
        """As `Fit.to_arviz`, but with no prior groups: the prior belongs to all the series."""
        if prior_draws:
            raise InputError("One series has no prior of its own. Use Joint.build for its draws.")
        return super().to_arviz(draws, 0, seed, thin=thin)

    def arviz_groups(self, draws: int | None, prior_draws: int, seed: Any) -> dict[str, Any]:
        return groups_of(self, draws, 0, seed)
