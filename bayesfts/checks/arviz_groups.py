"""The groups that ArviZ's checks and comparisons read.

LOO-PIT reweights each prediction by the likelihood of the same draw, so the predictions and the
log-likelihood share their draws and their curves. ArviZ's calibration checks also need one number
for each term of the likelihood, and take those to be nearly independent, which the points of one
curve are not. So beside `curves` there is `point`: one point of each curve, at a place that moves
along the grid from curve to curve.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesfts.checks.leave_one_out import LEAST_DRAWS, for_reweighting, thinned
from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, require_count, warn
from bayesfts.core.limits import MAX_DRAWS, require_size
from bayesfts.forecasting.density import judged_rows
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.law import CurveLaw, Density

NAME, POINT = "curves", "point"

_PREDICTIVE_VALUES = 16_000_000  # in each predictive group, unless more draws are asked for
_GOLDEN = (5**0.5 - 1) / 2  # a stride that keeps in step with no season


def groups_of(
    fit: Fitted, draws: int | None, prior_draws: int, seed: Seed
) -> dict[str, xr.Dataset]:
    """See `Fit.to_arviz`. If the curves share no grid, `grid` counts along each curve."""
    require_count("draws", 1 if draws is None else draws, most=MAX_DRAWS)
    require_count("prior_draws", prior_draws, least=0, most=MAX_DRAWS)
    rng, fit = generator(seed), thinned(fit)
    law, table = fit.law, fit.law.table
    density, rows = _judged(fit)

    # A classical fit's one draw is repeated, as a single chain.
    chains = fit.posterior.sizes.get("chain", 1)
    labels = fit.posterior["draw"].values if fit.n_draws > 1 else np.arange(LEAST_DRAWS)
    least, columns = min(-(-LEAST_DRAWS // chains), len(labels)), np.arange(table.shape[1])
    if draws is None:
        room = _PREDICTIVE_VALUES // (chains * len(rows))
        draws = max(room // len(columns), least)
        columns = evenly(max(room // least, 1), len(columns))
    rows = rows[~np.isnan(table.values[np.ix_(rows, columns)]).all(axis=1)]
    numbers, cells = evenly(draws, len(labels)), (rows, columns)
    size = chains * len(numbers) * len(rows) * len(columns)
    require_size("The predictions", size, "Use fewer draws=.")

    def positions(numbers: Array) -> Array:
        """Of these draws of each chain, (chain, draw)."""
        return np.add.outer(np.arange(chains) * len(labels), numbers) % fit.n_draws

    observed = _observed(table[rows, columns])
    groups = {
        "posterior": fit.posterior,
        "sample_stats": fit.sample_stats,
        "observed_data": observed,
        "posterior_predictive": _predictive(law, positions(numbers), labels[numbers], cells, rng),
    }
    if fit.n_draws > 1:
        # LOO-PIT needs the predictions' own draws. If those are too few, LOO gets them all.
        shared = numbers if len(numbers) >= least else np.arange(len(labels))
        chosen = positions(shared).ravel()
        if density is None:
            values = law.likelihood_factor(chosen, rows)
        else:
            values = density.log_likelihood(chosen)[:, np.isin(density.rows, rows)]
        values = for_reweighting(fit, rows, values).reshape(chains, len(shared), len(rows))
        coords = {"chain": np.arange(chains), "draw": labels[shared], "time": observed.time}
        groups["log_likelihood"] = xr.Dataset({NAME: (tuple(coords), values)}, coords)

    if (prior := _prior(fit, prior_draws, rng)) is not None:
        groups["prior"], (before, tame) = prior, law.under(prior)
        if len(tame):
            tame = tame[evenly(chains * draws, len(tame))]
            groups["prior_predictive"] = _predictive(before, tame[None], tame, cells, rng)
    return groups


def prior_groups(prior: Fitted, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """See `BayesianModel.prior_predictive`. The record holds a prior's draws as its posterior."""
    tame = prior.law.under(prior.posterior)[1]
    if not len(tame):
        raise InputError("Every draw from the prior explodes. Take more draws=, or narrow it.")
    # The law's terms that average over the draws must not see those that explode.
    law = replace(prior, posterior=prior.posterior.isel(draw=tame)).law.under(prior.posterior)[0]
    rows, points = _predicted_rows(law), law.table.shape[1]
    columns = evenly(max(_PREDICTIVE_VALUES // (len(tame) * len(rows)), 1), points)
    rows = rows[~np.isnan(law.table.values[np.ix_(rows, columns)]).all(axis=1)]
    return {
        "prior": prior.posterior,
        "prior_predictive": _predictive(law, tame[None], tame, (rows, columns), rng),
        "observed_data": _observed(law.table[rows, columns]),
    }


def _observed(placed: xr.DataArray) -> xr.Dataset:
    observed = placed.reset_coords(drop=True)
    return with_point(observed, observed).assign_coords(placed.coords)


def _predicted_rows(law: CurveLaw) -> Array:
    """The whole curves, or if those are few, all that have any prediction."""
    rows = judged_rows(law.table.values)
    if len(rows) < len(law.table) / 2:
        return np.flatnonzero(~law.unpredicted().all(axis=1))
    return rows


def _judged(fit: Fitted) -> tuple[Density | None, Array]:
    """The density of whole curves if there is one, and the rows that the groups hold."""
    law = fit.law
    if fit.n_draws > 1:
        try:
            density = law.density()
        except InputError as error:
            warn(
                f"{error} So the log_likelihood group is that of the scores alone. It serves "
                "LOO-PIT, but cannot compare fits: use backtest() for that."
            )
        else:
            return density, density.rows
    return None, _predicted_rows(law)


def _prior(fit: Fitted, draws: int, rng: np.random.Generator) -> xr.Dataset | None:
    try:
        return fit.model.sample_prior(fit, draws, rng) if draws else None
    except NotImplementedError as error:  # a user's improper prior
        warn(f"The prior groups are left out, because the prior cannot be sampled: {error}")
        return None


def evenly(count: int, length: int) -> Array:
    """At most `count` positions, spread over `length`."""
    return np.arange(min(count, length)) * length // min(count, length)


def with_point(curves: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    """A group of these curves, and of one point of each that was `observed`."""
    length, points = observed.shape
    wanted = (np.arange(length) * _GOLDEN % 1 * points).astype(int)
    distance = np.abs(np.arange(points) - wanted[:, None]) + points * np.isnan(observed.values)
    point = curves.isel(grid=xr.DataArray(distance.argmin(axis=1), coords=[observed.time]))
    return xr.Dataset({POINT: point.drop_vars("grid"), NAME: curves})


def _predictive(
    law: CurveLaw,
    positions: Array,
    labels: Array,
    cells: tuple[Array, Array],
    rng: np.random.Generator,
) -> xr.Dataset:
    """One-step predictions of some rows and columns, under the draws at (chain, draw)."""
    observed = law.table[cells].reset_coords(drop=True)
    values, done = np.empty((positions.size, *observed.shape)), 0
    with np.errstate(over="ignore"):
        for batch in law.replicates(positions.ravel(), *cells, rng):
            values[done : done + len(batch)] = batch
            done += len(batch)
    curves = observed.expand_dims(chain=np.arange(len(positions)), draw=labels)
    return with_point(curves.copy(data=values.reshape(curves.shape)), observed)
