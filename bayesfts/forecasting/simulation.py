"""From a fit and the arguments of `Fit.forecast` to a `Forecast`."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, require_count, require_flag
from bayesfts.core.limits import MAX_DRAWS, MAX_STEPS, require_size
from bayesfts.forecasting.arguments import (
    coming_times,
    covariate_tables,
    history_curves,
    partial_curve,
    screens_of,
)
from bayesfts.forecasting.damping import Reins, forecast_process
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.one_step import excess_spread, future_shocks, innovation_shapes
from bayesfts.forecasting.paths import Paths, Walk
from bayesfts.forecasting.plausibility import warn_if_far
from bayesfts.forecasting.recalibration import Recalibrated, past_pit, tracked_logits
from bayesfts.processes.base import Process
from bayesfts.space.score_space import Encoded

SAMPLES = 4000

_SIGHTINGS = 8  # a point seen less often has had too little chance to vary


def make_forecast(
    fit: Fitted,
    steps: int,
    *,
    history: Any,
    partial: Any,
    covariates: Any,
    times: Any,
    samples: int | None,
    seed: Seed,
    recalibrate: bool,
) -> Forecast:
    """See `Fit.forecast`."""
    require_arguments(steps, samples, recalibrate)
    rng = generator(seed)
    outset = Outset.of(fit, steps, history, partial, covariates, times)
    samples = outset.samples(samples)
    with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported by `forecast`
        walk = outset.walk(forecast_process(fit, samples), samples, rng)
        walk.run()
    return outset.forecast(walk.paths, recalibrate)


def require_arguments(steps: int, samples: int | None, recalibrate: bool) -> None:
    """Check the arguments of `Fit.forecast` that do not depend on the data."""
    require_count("steps", steps, most=MAX_STEPS)
    require_count("samples", SAMPLES if samples is None else samples, least=2, most=MAX_DRAWS)
    require_flag("recalibrate", recalibrate)


@dataclass(frozen=True, eq=False)
class Outset:
    """What a forecast starts from. The curves from `origin` on are simulated."""

    fit: Fitted
    curves: xr.DataArray
    future: Array  # the coming curves' labels
    today: Array  # (grid,): the next curve, NaN where unseen
    origin: int
    known: dict[int, Array]  # transformed curves, by their step from the origin
    past: pd.DataFrame  # the covariates of the curves
    ahead: pd.DataFrame
    encoded: Encoded  # its inputs run on through the future
    pool: Array  # the remainder's shocks

    @classmethod
    def of(
        cls, fit: Fitted, steps: int, history: Any, partial: Any, covariates: Any, times: Any
    ) -> Self:
        """Check, screen and encode the arguments."""
        space, rule, curves = fit.space, fit.model.remainder_rule, fit.curves

        def refused(values: Array) -> Array:
            return space.scaling.refusals(values)[0]

        if history is not None:
            curves = fit.once(screens_of).clean_curves(
                history_curves(fit, history), "history=", refused
            )
        future = coming_times(fit, curves.time.values, steps, times)
        today = partial_curve(partial, curves, future[0])
        if partial is not None:
            labelled = curves[:1].copy(data=[today]).assign_coords(time=future[:1])
            labelled = fit.once(screens_of).clean_curves(labelled, "partial=", refused)
            today = labelled.values[0]

        # Missing curves at the end, and an unfinished one before them, are simulated too.
        missing = np.isnan(curves.values)
        seen = ~missing.all(axis=1)
        if not seen.any():
            raise InputError(
                "Every value of history= is wild beside the fitted curves. Check its units, or fit "
                "with outliers='keep'."
            )
        last = int(np.flatnonzero(seen)[-1])
        needed = max(fit.process(1).lags, rule.lag, rule.season or 0)
        if last + 1 < needed:
            raise InputError(
                f"history= has {last + 1} curve(s), but this model looks back {needed}."
            )
        origin = last if missing[last].any() and last >= needed else last + 1
        lead = len(curves) - origin
        require_size("The forecast", (lead + steps) * curves.grid.size * 8, "Ask for fewer steps.")

        past, ahead = covariate_tables(fit, curves, future, covariates)
        encoded = fit.encoded if history is None else space.encode(curves, past)
        pool = fit.once(future_shocks)
        if rule.empirical:
            rows = space.rows(seen)
            pool = rule.shocks(encoded.remainder, encoded.missing, np.ones(len(curves)), rows)
        known = {0: space.scaling.apply(curves[[origin]])[0]} if origin == last else {}
        if not np.isnan(today).all():
            known[lead] = space.scaling.apply(labelled)[0]
        found = cls(fit, curves, future, today, origin, known, past, ahead, encoded, pool)
        return replace(found, encoded=space.with_inputs(encoded, *found._timeline))

    @property
    def _timeline(self) -> tuple[Array, pd.DataFrame]:
        """The labels and covariates of the curves and the future together."""
        # Dates with no calendar go on as numbers, and then no term of the mean reads them.
        time = np.concatenate([self.curves.time.values.astype(self.future.dtype), self.future])
        return time, pd.DataFrame(np.vstack([self.past, self.ahead]))

    @property
    def width(self) -> int:
        """The number of steps to simulate."""
        return len(self.curves) - self.origin + len(self.future)

    def samples(self, asked: int | None) -> int:
        """The number of paths, if they fit in memory."""
        size = (asked or SAMPLES) * self.width * (self.fit.space.size + 2)
        require_size("The score paths", size, "Ask for fewer steps or samples.")
        return asked or (len(self.pool) if self.fit.model.remainder_rule.empirical else SAMPLES)

    def walk(self, process: Process, samples: int, rng: np.random.Generator) -> Walk:
        """The paths before their first step."""
        fit, encoded, origin, width = self.fit, self.encoded, self.origin, self.width
        space, rule = fit.space, fit.model.remainder_rule
        time, table = self._timeline
        time, table = time[origin:], table[origin:]
        regressors = space.design.matrix(time, table.to_numpy())
        fitted = space.rows(fit.encoded.scores.seen).worth
        return Walk(
            space,
            process.start(encoded.scores.window(0, origin), width),
            replace(process.noise, shapes=fit.once(innovation_shapes)),
            regressors=regressors,
            means=space.mean_curves(time, table),
            driven=np.zeros((width, 1)) * space.grid
            if encoded.driven is None
            else encoded.driven[origin:],
            doubt=_doubt(fit, encoded.missing[encoded.scores.seen], width),
            reins=Reins.of(encoded.scores.values, self.curves.values, space.scaling),
            known=self.known,
            pool=self.pool,
            past=encoded.remainder[origin - max(rule.lag, rule.season or 0) : origin].copy(),
            lead=len(self.curves) - origin,
            inflation=fit.once(excess_spread)
            * np.sqrt(fitted / max(fitted - regressors.shape[1], 2)),
            samples=samples,
            rng=rng,
        )

    def forecast(self, paths: Paths, recalibrate: bool) -> Forecast:
        """The finished paths, checked and labelled."""
        fit, curves, future = self.fit, self.curves, self.future
        if not np.isfinite(paths.scores).all():
            raise InputError(
                f"The paths overflow within {len(future)} steps, because the model is explosive. "
                "Ask for fewer steps."
            )
        certain = _certain(fit, curves, self.today, len(future))
        forecast = Forecast(paths, future, curves, certain)
        warn_if_far(forecast, fit.curves, self.today)
        if not recalibrate:
            return forecast
        along = replace(fit, curves=curves, covariates=self.past, encoded=self.encoded)
        logits = tracked_logits(past_pit(fit, None if curves is fit.curves else along))
        return Forecast(Recalibrated(paths, logits), future, curves, certain)


def _doubt(fit: Fitted, missing: Array, steps: int) -> Array:
    """The error of each short point's relation to the others, (step, grid).

    A retired point has all of it. A new one, which the last curve shows, gains it over as many
    steps as it was measured over.
    """
    sightings = np.sum(~fit.encoded.missing, axis=0)
    share = 1 / sightings + np.arange(1, steps + 1)[:, None] / len(fit.curves)
    return fit.space.doubt * np.sqrt(np.where(missing[-1], 1, np.minimum(share, 1)))


def _certain(fit: Fitted, history: xr.DataArray, today: Array, steps: int) -> Array:
    """Today's seen points, and the grid points that have never varied, (step, grid); else NaN."""
    tables = [fit.curves.values] if history is fit.curves else [fit.curves.values, history.values]
    low, high = (end.reduce([end.reduce(table) for table in tables]) for end in (np.fmin, np.fmax))
    fixed = (low == high) & (np.sum(~np.isnan(tables[0]), axis=0) >= _SIGHTINGS)
    certain = np.tile(np.where(fixed, low, np.nan), (steps, 1))
    certain[0] = np.where(np.isnan(today), certain[0], today)
    return certain
