"""What the Bayesian and the classical FARMA share: their settings, dynamics and regressors."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError, require_count, require_flag
from bayesfts.core.limits import MAX_LAGS
from bayesfts.core.threads import single_threaded
from bayesfts.families.farma import level
from bayesfts.families.linear import block_prior, pilot
from bayesfts.families.linear.process import MATRIX, OPERATOR_DIMS, LinearProcess
from bayesfts.model.base import Model, Prepared
from bayesfts.model.equation import Line, lagged, sum_of
from bayesfts.model.fit import Fit
from bayesfts.processes.base import Process
from bayesfts.space import RemainderRule, ScoreSpace
from bayesfts.space.mean import InputRule
from bayesfts.space.names import input_block_names
from bayesfts.space.remainder import season_windows, window_mean
from bayesfts.space.surface import Surface

_MOST_BENDS = 10
_SEASONAL = ("seasonal", "seasonal_mean")
#: The coefficients of the scores' features, in their order.
GAINS = ("input_gain", "nonlinear_gain")


def feature_gain(parameters: Mapping[str, Array], names: Sequence[str]) -> Array | None:
    """Those of these coefficients that there are, side by side, (draw, component, feature)."""
    gains = [parameters[name] for name in names if name in parameters]
    return np.concatenate(gains, axis=2) if len(gains) > 1 else next(iter(gains), None)


@dataclass(frozen=True)
class Regressors:
    """The regression of the scores on their lags, and then on the season's and inputs' blocks."""

    past: Array  # (time, regressor)
    usable: Array  # (time,)
    scales: Array  # (time,): what each row is multiplied by, for the level and special days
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
        nonlinear: Adds a smooth function of the latest curves and the inputs: `space.surface`.
    """

    p: int = 1
    q: int = 0
    _: KW_ONLY
    season: int | None = None
    bends: int = 3
    input_lags: int = 1
    volatility: Any = None
    nonlinear: bool = False

    def __post_init__(self) -> None:
        require_count("p", self.p, least=0, most=MAX_LAGS)
        require_count("q", self.q, least=0, most=MAX_LAGS)
        require_count("bends", self.bends, least=0, most=_MOST_BENDS)
        require_count("input_lags", self.input_lags, least=0, most=MAX_LAGS)
        require_flag("nonlinear", self.nonlinear)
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

    def labels(self, space: ScoreSpace) -> dict[str, list[str]]:
        return block_prior.labels(space, _SEASONAL if self.season else ())

    def score_lines(self, fit: Fit) -> list[Line]:
        terms, lines = lagged("ar", "x", self.p), list[Line]()
        if self.season:
            week = f"mean(x(t−1), …, x(t−{self.season}))"
            terms += [f"seasonal x(t−{self.season})", f"seasonal_mean {week}"]
        if fit.space.blocks:
            terms.append("input_gain f(t)")
            blocks = ", ".join(input_block_names(fit.space))
            lines.append(("inputs", f"f(t) = the leading scores of {blocks}; and the calendar"))
        if fit.space.surface:
            terms.append("nonlinear_gain g(t)")
            lines.append(
                ("nonlinear", "g(t) = the scores of a smooth function of z and the inputs")
            )
        shock = "ε" if self.volatility is None else "e"
        terms += [f"{shock}(t)", *lagged("ma", shock, self.q)]
        if self.volatility == "level":
            a, b = (
                fit.posterior[name].values.flat[0] for name in ("level_reaction", "level_memory")
            )
            recursion = f"l(t) = {1 - a - b:.2g} + {a:.2g} ‖e(t−1)‖ + {b:.2g} l(t−1)"
            lines.append(("volatility", f"e(t) = l(t) ε(t), where {recursion}"))
        return [("scores", f"x(t) = {sum_of(terms)}"), *lines]

    def process(self, parameters: Mapping[str, Array]) -> Process:
        linear = self._linear(parameters)
        return level.LevelProcess.of(linear, parameters) if self.volatility == "level" else linear

    def _linear(self, parameters: Mapping[str, Array]) -> LinearProcess:
        seasonal = np.stack([parameters[n] for n in _SEASONAL], axis=1) if self.season else None
        plain = LinearProcess.of(parameters, self.p, self.q)
        gain = feature_gain(parameters, GAINS)
        return replace(plain, season=self.season, seasonal=seasonal, gain=gain)

    def _encode(self, curves: xr.DataArray, table: pd.DataFrame) -> Prepared:
        data = super()._encode(curves, table)
        return self._with_surface(data) if self.nonlinear else data

    @single_threaded()
    def _with_surface(self, data: Prepared) -> Prepared:
        """The surface is fitted to the errors of a quick linear regression."""
        space, scores, time = data.space, data.scores, data.curves.time.values
        rows = self._regressors(scores, space)
        weights = rows.usable * rows.weights * rows.scales**2
        errors = pilot.held_out_errors(rows.past, scores.values, weights, self.p)
        blank = Surface.blank(space.grid, space.weights, space.loadings, space.projection, time)
        known = replace(space, surface=blank).known(time, data.covariates)
        known_errors = replace(scores, values=errors, seen=rows.usable)
        surface = blank.fitted(scores.values, known, known_errors, 1 / rows.scales, rows.past)
        space = replace(space, surface=surface)
        encoded = space.with_inputs(data.encoded, time, data.covariates)
        return replace(data, space=space, encoded=encoded)

    def _completed(self, fit: Fit) -> Fit:
        if self.volatility != "level":
            return fit
        return replace(fit, posterior=level.with_norm(fit.posterior, level.fitted_norm(fit)))

    def _regressors(self, scores: Scores, space: ScoreSpace, delay: int = 0) -> Regressors:
        length = len(scores.seen)
        blocks = [window_mean(scores.values, *window) for window in season_windows(self.season)]
        if scores.features is not None:
            blocks.append(scores.features[:length])
        if space.surface:  # its own values at the curves that it was fitted to would flatter it
            first = space.input_features
            blocks[-1] = blocks[-1].copy()
            blocks[-1][:, first : first + space.size] += space.surface.held_out.round(6)
        past = np.hstack([pilot.lag_matrix(scores, self.p, delay), *blocks])
        usable = pilot.usable_rows(scores, self.p, delay)
        usable[: self.season or 0] = False
        weights = scores.discount
        if self.volatility != "level":
            return Regressors(past, usable, scores.scales, weights, {})
        values = pilot.held_out_errors(past, scores.values, usable * weights, self.p)
        errors = replace(scores, values=values * scores.scales[:, None], seen=usable)
        found = level.Level.estimate(errors, space.scale)
        scales = scores.scales / found.series(errors)[:-1]
        return Regressors(past, usable, scales, weights, found.parameters())

    def _named_blocks(self, coefficients: Array) -> dict[str, tuple[tuple[str, ...], Array]]:
        """The blocks' coefficients (..., component, regressor), under their names."""
        size, names = coefficients.shape[-2], _SEASONAL if self.season else ()
        *seasonal, gain = np.split(coefficients, size * np.arange(1, len(names) + 1), axis=-1)
        found: Any = {name: (MATRIX, part) for name, part in zip(names, seasonal, strict=True)}
        if self.nonlinear:
            gain, found["nonlinear_gain"] = gain[..., :-size], (MATRIX, gain[..., -size:])
        return found | ({"input_gain": (("component", "feature"), gain)} if gain.size else {})
