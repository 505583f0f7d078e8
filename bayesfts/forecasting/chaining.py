"""Chaining the law of `score_terms` over the coming curves: from an `Origin` to a `Forecast`."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.core.limits import require_size
from bayesfts.curves.observed import as_table
from bayesfts.forecasting import score_terms as terms
from bayesfts.forecasting.damping import Guards, path_dynamics, require_finite
from bayesfts.forecasting.draws import SAMPLES
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.law import Origin
from bayesfts.forecasting.paths import Nonlinear, Paths, Walk, mirrored
from bayesfts.forecasting.scenarios import Shifts
from bayesfts.forecasting.simulation import certain_values
from bayesfts.processes.noise import balanced_picks
from bayesfts.space.score_space import Encoded
from bayesfts.space.surface import WEEK

_LATENT_DRAWS = 500


@dataclass(frozen=True, eq=False)
class Chain:
    """An origin in the score space. The curves from position `first` on are simulated.

    That is the coming ones, any missing ones at the end of the history, and before those one
    that is unfinished or has values on a bound.
    """

    fit: Fitted
    origin: Origin
    first: int
    known: dict[int, Array]  # transformed curves with some points seen, by their step from `first`
    encoded: Encoded  # the history; its inputs run on through the future
    pool: Array  # the remainder's shocks

    @classmethod
    def of(cls, fit: Fitted, origin: Origin) -> Self:
        """Encode the history, and find where it stops being whole."""
        space, curves, today = fit.space, as_table(origin.curves), as_table(origin.today)
        missing = np.isnan(curves.values)
        last = int(np.flatnonzero(~missing.all(axis=1))[-1])
        needed = max(fit.process(1).lags, space.rule.reach)
        if last + 1 < needed:
            raise InputError(
                f"history= has {last + 1} curve(s), but this model looks back {needed}."
            )
        is_cut = space.censoring and np.isin(curves.values[last], space.scaling.limits).any()
        first = last if (is_cut or missing[last].any()) and last >= needed else last + 1
        width = len(curves) - first + len(origin.future)
        require_size("The forecast", width * curves.grid.size * 8, "Ask for fewer steps.")

        encoded = fit.encoded if origin.is_fitted else space.projected(curves, origin.past)
        encoded = space.with_inputs(encoded, *timeline(origin))
        if space.surface and encoded.scores.features is not None:
            encoded.scores.features[first:, -space.size :] = 0  # the paths have their own
        if space.rule.empirical:
            pool = terms.shocks(replace(fit, curves=curves, encoded=encoded))
        else:
            pool = fit.once(terms.shocks)
        known = {}
        if first == last:
            known[0] = space.scaling.apply(curves[[last]])
        if today.notnull().any():
            known[len(curves) - first] = space.scaling.apply(today)
        return cls(fit, origin, first, known, encoded, pool)

    @property
    def curves(self) -> xr.DataArray:
        """The history."""
        return as_table(self.origin.curves)

    @property
    def width(self) -> int:
        """The number of steps to simulate."""
        return len(self.curves) - self.first + len(self.origin.future)

    def samples(self, asked: int | None) -> int:
        """The number of paths, if they fit in memory."""
        size = (asked or SAMPLES) * self.width * (self.fit.space.size + 2)
        require_size("The score paths", size, "Ask for fewer steps or samples.")
        return asked or (len(self.pool) if self.fit.space.rule.empirical else SAMPLES)

    def walk(self, samples: int, rng: np.random.Generator) -> Walk:
        """The paths before their first step. The second half repeats the draws of the first."""
        fit, half = self.fit, (samples + 1) // 2
        order = np.arange(samples) % half
        draws, process = path_dynamics(fit, half, order, self.width == 1)
        time, covariates = (part[self.first :] for part in timeline(self.origin))
        leverage = terms.leverage(fit, time, covariates)
        white = rng.standard_normal((half, leverage.shape[1], fit.space.size))
        paths = self._paths(fit.space.mean_curves(time, covariates), samples, rng)
        if self.origin.scenarios is not None:
            given = self.origin.scenarios, np.asarray(covariates)
            paths.shifts = Shifts.of(fit.space, *given, paths.count, samples)
        own_draws = draws[order] if len(draws) > 1 else draws
        walk = Walk(
            paths,
            process,
            self.encoded.scores.window(0, self.first),
            noise=terms.noise(fit, process),
            inflation=terms.inflation(fit),
            leverage=leverage,
            known={step: self._known(step, samples, rng) for step in self.known},
            rng=rng,
            nonlinear=self._nonlinear(own_draws, paths.shifts),
            input_gain=self._input_gain(own_draws, paths.shifts),
        )
        walk.set_mean_errors(mirrored(white, samples))
        return walk

    def _known(self, step: int, samples: int, rng: np.random.Generator) -> Array:
        """A `known` curve, (sample or 1, grid). Each path has its own draw of any latent values."""
        space = self.fit.space
        if space.censoring is None:
            return self.known[step]
        values = np.vstack([self.curves.values, self.origin.today.values])
        time, covariates = (part[: len(values)] for part in timeline(self.origin))
        seen = space.evidence(values, time, covariates)
        draws = space.censoring.redrawn(seen, self.first + step, _LATENT_DRAWS, rng)
        return draws[balanced_picks(len(draws), samples, rng)]

    def _input_gain(self, draws: Array, shifts: Shifts | None) -> Array | None:
        """The coefficients of any features that differ between the paths."""
        if shifts is None or not shifts.features.size:
            return None
        gain = self.fit.posterior["input_gain"].values[..., : shifts.features.shape[-1]]
        return gain.reshape(-1, *gain.shape[2:])[draws]

    def _nonlinear(self, draws: Array, shifts: Shifts | None) -> Nonlinear | None:
        """Any surface, under the posterior draws at these positions."""
        space = self.fit.space
        if space.surface is None:
            return None
        gain = self.fit.posterior["nonlinear_gain"].values.reshape(-1, space.size, space.size)
        known = space.known(*timeline(self.origin))[self.first :]
        past = self.encoded.scores.values[: self.first][-WEEK:]
        if shifts is None:
            return Nonlinear(space.surface, gain[draws], known[:, None], past, np.zeros(1, int))
        known = space.surface.shifted(known, shifts.inputs)
        return Nonlinear(space.surface, gain[draws], known, past, shifts.chosen)

    def _paths(self, means: Array, samples: int, rng: np.random.Generator) -> Paths:
        """All of the paths that does not depend on their scores."""
        space, encoded, first, width = self.fit.space, self.encoded, self.first, self.width
        lacked = encoded.missing[encoded.scores.seen][-1]
        # Every shock is used equally often, so quantiles of the pool are reproduced closely.
        balanced = np.resize(rng.permutation(len(self.pool)), samples)
        picks = [rng.permutation(balanced) for _ in range(width)]
        doubt = terms.doubt(self.fit, lacked, np.arange(1, width + 1)[:, None])
        doubt = np.hypot(doubt, space.woken(timeline(self.origin)[1][first:]))
        offset = np.zeros((1, 1))
        if doubt.any():
            offset = mirrored(rng.standard_normal(((samples + 1) // 2, 1)), samples)
        scaling = space.scaling.given(self.curves.values, self.origin.today.values)
        return Paths(
            space=replace(space, scaling=scaling),
            means=means,
            pool=self.pool,
            past=encoded.remainder[first - space.rule.reach : first].copy(),
            picks=np.stack(picks, axis=1),
            scores=np.empty((samples, width, space.size)),
            level=np.ones((samples, width)),
            lead=len(self.curves) - first,
            guards=Guards.of(
                encoded.scores.values, self.curves.values, space.scaling, encoded.frames.scale
            ),
            driven=np.zeros_like(means) if encoded.driven is None else encoded.driven[first:],
            doubt=doubt,
            offset=offset,
            frame=encoded.frames[first : first + 1],
            count=int(encoded.scores.seen[:first].sum()),
        )

    def forecast(self, paths: Paths) -> Forecast:
        """The finished paths, labelled."""
        require_finite(paths.scores, len(self.origin.future))
        certain = certain_values(self.fit, self.origin, self.fit.space.grid[None])
        is_woken = self.fit.space.woken(self.origin.ahead) > 0
        is_woken[0] &= np.isnan(self.origin.today.values[0])
        certain[is_woken] = np.nan
        return Forecast(paths, self.origin.future, self.curves, certain)


def timeline(origin: Origin) -> tuple[Array, pd.DataFrame]:
    """The labels and covariates of the history and the future together."""
    # Dates with no calendar go on as numbers, and then no term of the mean reads them.
    past = origin.curves.time.values.astype(origin.future.dtype)
    covariates = pd.DataFrame(np.vstack([origin.past, origin.ahead]))
    return np.concatenate([past, origin.future]), covariates
