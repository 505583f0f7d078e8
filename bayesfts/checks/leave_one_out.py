"""Leave-one-out densities of curves, by importance sampling (Vehtari, Gelman and Gabry 2017).

A curve of weight w entered the posterior as p(y_t | θ)^w, so leaving it out takes the ratios
p(y_t | θ)^−w, and its density is the mean of p(y_t | θ) under those. A mixture's is the weighted
mean of its members', and that of several series is the product of theirs and their dependence.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.checks.options import Options
from bayesfts.core import compat
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.curves.observed import Observed, as_table
from bayesfts.forecasting.fitted import Fitted
from bayesfts.space.score_space import discount
from bayesfts.space.transforms import Scaling

LEAST_DRAWS = 400  # over all chains, for reweighting

_LIKELIHOOD_VALUES = 40_000_000
_UNRELIABLE_K = 0.7
_LEAST_POWER = 1e-3  # it changes no result, and keeps the ratios' tail clear of rounding error


def thinned(fit: Fitted) -> Fitted:
    """The fit with few enough draws to hold a number for each draw and curve."""
    most = max(_LIKELIHOOD_VALUES // len(fit.curves), LEAST_DRAWS)
    if fit.n_draws <= most:
        return fit
    kept = {"draw": slice(None, None, -(-fit.n_draws // most))}
    statistics = fit.sample_stats.isel(kept, missing_dims="ignore")
    return replace(fit, posterior=fit.posterior.isel(kept), sample_stats=statistics)


def for_reweighting(fit: Fitted, rows: Array, log_density: Array) -> Array:
    """Log densities (draw, row) in the form from which ArviZ's `loo` gets the right answer.

    That takes minus its input for the log ratios, and then the input's mean under them. So under a
    half-life it is given w·log p, plus the constant that turns that mean into the mean of p.
    """
    from scipy.special import logsumexp

    weights = discount(fit.curves.notnull().any("grid").values, fit.model.half_life)
    if weights is None:
        return log_density
    powered = np.maximum(weights[rows], _LEAST_POWER) * log_density
    return powered + logsumexp(log_density - powered, axis=0, b=1 / len(log_density))


@dataclass(frozen=True)
class Judged:
    """Which curves of a series have a density, and on what `support` of which scale."""

    curves: Observed
    rows: Array
    support: Array | None
    scaling: Scaling

    @property
    def _seen(self) -> xr.DataArray:
        """The data alone. A fit of several series pads each with empty curves to one calendar."""
        return as_table(self.curves).dropna("time", how="all")

    @property
    def _are_cut(self) -> Array:
        return np.isin(self._seen.values, self.scaling.bounds or ())

    def difference(self, other: "Judged") -> str:
        """Why two densities cannot be set side by side. Empty if they can."""
        if not self._seen.equals(other._seen):
            return (
                "they were fitted to different data. Give both the same curves, and use "
                "transform= rather than transforming them yourself."
            )
        if not np.array_equal(self.curves.time[self.rows], other.curves.time[other.rows]):
            return (
                "some curves have a density under only one of them, as when one takes a square "
                "root and the curves hold zeros."
            )
        if not np.array_equal(self._are_cut, other._are_cut):
            warn(
                "The fits have different bounds=, so one gives some values a probability where the "
                "other gives a density. Their likelihoods do not compare: use backtest()."
            )
        supports = [each for each in (self.support, other.support) if each is not None]
        if not supports:
            return ""
        if len(supports) == 2 and self.scaling == other.scaling:
            together = np.linalg.matrix_rank(np.vstack(supports), rtol=1e-5)
            if len(supports[0]) == len(supports[1]) == together:
                return ""
        return (
            "the density is degenerate, since under one of them the curves vary in only "
            f"{min(map(len, supports))} of {self.curves.grid.size} directions. Smoothing, "
            "interpolation and constant grid points cause this."
        )


@dataclass(frozen=True)
class LeftOut:
    """How well a fit predicts the curves of each time when they are left out."""

    judged: Mapping[Any, Judged]  # by series, or under None if there is only one
    elpd: pd.Series  # the log density, by time
    unreliable: pd.Series  # by time: whether reweighting fails there
    parameters: float  # their effective number
    remedy: str  # for unreliable curves

    @classmethod
    def of(cls, fit: Fitted) -> Self:
        """For one model of one series."""
        from scipy.special import logsumexp

        if fit.n_draws == 1:
            raise InputError("It is a classical fit, and leave-one-out needs a posterior.")
        fit = thinned(fit)
        density = fit.law.density()
        values = density.log_likelihood(np.arange(fit.n_draws))
        loo = compat.leave_one_out(fit.posterior, for_reweighting(fit, density.rows, values))
        in_sample = logsumexp(values, axis=0, b=1 / len(values))
        time, options = fit.curves.time.values[density.rows], Options(fit)
        return cls(
            judged={None: Judged(fit.curves, density.rows, density.support, fit.space.scaling)},
            elpd=pd.Series(loo.elpd, time),
            unreliable=pd.Series(loo.pareto_k > _UNRELIABLE_K, time),
            parameters=float(np.sum(in_sample - loo.elpd)),
            remedy=options.either(options.student, "backtest()"),
        )

    @classmethod
    def mixed(cls, members: Sequence["LeftOut"], weights: Sequence[float]) -> "LeftOut":
        """For a mixture, whose weights are taken as given."""
        from scipy.special import logsumexp

        first = members[0]
        for other in members[1:]:
            if reason := first.difference(other):
                raise InputError(f"Its members' densities cannot be mixed: {reason}")
        elpd = logsumexp([each.elpd for each in members], axis=0, b=np.array(weights)[:, None])
        return replace(
            first,
            elpd=pd.Series(elpd, first.elpd.index),
            unreliable=pd.concat([each.unreliable for each in members], axis=1).any(axis=1),
            parameters=float(np.dot(weights, [each.parameters for each in members])),
        )

    @classmethod
    def together(cls, series: Mapping[Any, "LeftOut"]) -> Self:
        """For series that are independent given the past of them all."""
        parts = list(series.values())
        return cls(
            judged={name: each.judged[None] for name, each in series.items()},
            elpd=pd.concat([each.elpd for each in parts]).groupby(level=0).sum(),
            unreliable=pd.concat([each.unreliable for each in parts]).groupby(level=0).any(),
            parameters=sum(each.parameters for each in parts),
            remedy=parts[0].remedy,
        )

    def difference(self, other: "LeftOut") -> str:
        """See `Judged.difference`."""
        if self.judged.keys() != other.judged.keys():
            return "they were fitted to different data, with other series in it."
        reasons = (own.difference(other.judged[name]) for name, own in self.judged.items())
        return next(filter(None, reasons), "")
