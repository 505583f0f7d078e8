"""What the Bayesian and the classical FARMA share: their settings, dynamics and regressors."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError, require_count
from bayesfts.core.limits import MAX_LAGS
from bayesfts.families.farma import level
from bayesfts.families.linear import pilot
from bayesfts.families.linear.process import MATRIX, OPERATOR_DIMS, LinearProcess
from bayesfts.model.base import Model
from bayesfts.model.fit import Fit
from bayesfts.processes.base import Process
from bayesfts.space import RemainderRule, ScoreSpace
from bayesfts.space.estimation import InputRule
from bayesfts.space.remainder import season_windows, window_mean

_MOST_BENDS = 10
_SEASONAL = ("seasonal", "seasonal_mean")


@dataclass(frozen=True)
class Regressors:
    """The regression of the scores on their lags, and then on the season's and inputs' blocks."""

    past: Array  # (time, regressor)
    usable: Array  # (time,)
    scales: Array  # (time,): what each row is multiplied by, for the level
    weights: Array  # (time,): the discount
    level: dict[str, Array]  # its parameters, if there is one

    @property
    def roots(self) -> Array:
        """(time, 1): what makes plain least squares the weighted ones."""
        return (self.scales * np.sqrt(self.weights))[:, None]


class ArmaModel(Model, abstract=True):
    """x_t = Σ_{i≤p} Φ_i x_{t−i} + ε_t + Σ_{j≤q} Θ_j ε_{t−j}, with a season and inputs.

    Args:
        season: Adds the curve so many steps back, and the average of the curves since then.
        bends: The number of hinges, at quantiles, in the response to each input.
        input_lags: How many of each input's earlier curves act. A season adds its two as well.
        volatility: `"level"` scales the innovations by one level that follows the recent errors.
    """

    p: int = 1
    q: int = 0
    _: KW_ONLY
    season: int | None = None
    bends: int = 3
    input_lags: int = 1
    volatility: Any = None

    def __post_init__(self) -> None:
        require_count("p", self.p, least=0, most=MAX_LAGS)
        require_count("q", self.q, least=0, most=MAX_LAGS)
        require_count("bends", self.bends, least=0, most=_MOST_BENDS)
        require_count("input_lags", self.input_lags, least=0, most=MAX_LAGS)
        if self.season is not None:
            require_count("season", self.season, least=2, most=MAX_LAGS)
            if self.season <= self.p:
                raise InputError(f"season={self.season} adds nothing to p={self.p} full lags.")
        super().__post_init__()

    @property
    def lags(self) -> int:
        return self.season or self.p

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        dims = {**OPERATOR_DIMS, **dict.fromkeys(_SEASONAL if self.season else (), MATRIX)}
        return dims | (level.DIMS if self.volatility == "level" else {}) | super().parameter_dims

    @property
    def remainder_rule(self) -> RemainderRule:
        rule = super().remainder_rule
        return replace(rule, season=self.season) if rule.persistence is None else rule

    @property
    def input_rule(self) -> InputRule:
        lags = [(lag, lag) for lag in range(1, self.input_lags + 1) if lag != self.season]
        return InputRule(self.bends, lags + season_windows(self.season if lags else None))

    def process(self, parameters: Mapping[str, Array]) -> Process:
        linear = self._linear(parameters)
        return level.LevelProcess.of(linear, parameters) if self.volatility == "level" else linear

    def _linear(self, parameters: Mapping[str, Array]) -> LinearProcess:
        seasonal = np.stack([parameters[n] for n in _SEASONAL], axis=1) if self.season else None
        plain, gain = LinearProcess.of(parameters, self.p, self.q), parameters.get("input_gain")
        return replace(plain, season=self.season, seasonal=seasonal, gain=gain)

    def _completed(self, fit: Fit) -> Fit:
        if self.volatility != "level":
            return fit
        return replace(fit, posterior=level.with_norm(fit.posterior, level.fitted_norm(fit)))

    def _regressors(self, scores: Scores, space: ScoreSpace, delay: int = 0) -> Regressors:
        length = len(scores.seen)
        blocks = [window_mean(scores.values, *window) for window in season_windows(self.season)]
        if scores.features is not None:
            blocks.append(scores.features[:length])
        past = np.hstack([pilot.lag_matrix(scores, self.p, delay), *blocks])
        usable = pilot.usable_rows(scores, self.p, delay)
        usable[: self.season or 0] = False
        weights = scores.discount
        if self.volatility != "level":
            return Regressors(past, usable, np.ones(length), weights, {})
        values = pilot.held_out_errors(past, scores.values, usable * weights, self.p)
        errors = replace(scores, values=values, seen=usable)
        found = level.Level.estimate(errors, space.scale)
        return Regressors(past, usable, 1 / found.series(errors)[:-1], weights, found.parameters())

    def _named_blocks(self, coefficients: Array) -> dict[str, tuple[tuple[str, ...], Array]]:
        """The blocks' coefficients (..., component, regressor), under their names."""
        size, names = coefficients.shape[-2], _SEASONAL if self.season else ()
        *seasonal, gain = np.split(coefficients, size * np.arange(1, len(names) + 1), axis=-1)
        found: Any = {name: (MATRIX, part) for name, part in zip(names, seasonal, strict=True)}
        return found | ({"input_gain": (("component", "feature"), gain)} if gain.size else {})
