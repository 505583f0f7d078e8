"""Each fitted curve against its prediction from the curves before it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.forecasting.fitted import Fitted
from bayesfts.space import FPCA
from bayesfts.space.remainder import weighted_picks

BATCH_VALUES = 2_000_000  # in any one array of a batch of draws

_AVERAGED_DRAWS = 200
_SHAPE_DRAWS = 40
_PIT_DRAWS = 199  # 200 possible ranks, so that the usual levels fall between two of them


def averages(
    fit: Fitted, standardised: bool = False, draws: int = _AVERAGED_DRAWS
) -> tuple[Array, Array]:
    """Posterior means of the scores' errors (time, component) and of the level (time, 1)."""
    values = fit.encoded.scores.values
    errors, level = np.zeros_like(values), np.zeros((len(values), 1))
    count = min(draws, fit.n_draws)
    for process in fit.processes(count):
        law, batch = process.filter(fit.encoded.scores), len(process.noise.factor)
        error = (values - law.mean) / (law.scale if standardised else 1)
        errors += np.broadcast_to(error, (batch, *errors.shape)).sum(axis=0)
        level += np.broadcast_to(law.level, (batch, *level.shape)).sum(axis=0)
    return errors / count, level / count


def mean_level(fit: Fitted) -> Array:
    """What multiplies the remainder's shock at each time, (time, 1)."""
    return averages(fit)[1] if fit.process(1).volatile else np.ones((len(fit.curves), 1))


def carried(fit: Fitted) -> Array:
    """What each remainder takes from the earlier ones and from inputs, (time, grid)."""
    return fit.space.carried(fit.encoded)


def unpredicted(fit: Fitted) -> Array:
    """Which points are missing, or belong to a curve whose past is, (time, grid)."""
    lags = max(fit.process(1).lags, fit.model.remainder_rule.lag * bool(fit.space.persistence))
    return fit.encoded.missing | ~fit.encoded.scores.usable(lags)[:, None]


def residuals(fit: Fitted, standardised: bool) -> Array:
    """See `Fit.residuals`."""
    errors, level = averages(fit, standardised)
    shocks = fit.encoded.remainder - carried(fit)
    values = errors @ fit.space.loadings + shocks / (level if standardised else 1)
    values[unpredicted(fit)] = np.nan
    return values


def fitted_shocks(fit: Fitted) -> Array:
    """The remainder's shocks at level 1, (shock, grid)."""
    encoded, level = fit.encoded, mean_level(fit)[:, 0]
    rows = fit.space.rows(encoded.scores.seen)
    return fit.space.rule.shocks(encoded.remainder - carried(fit), encoded.missing, level, rows)


def future_shocks(fit: Fitted) -> Array:
    """`fitted_shocks`, widened: fitting the mean and the basis left them smaller than new ones."""
    if fit.model.remainder_rule.empirical:
        return fitted_shocks(fit)
    fitted = fit.space.rows(fit.encoded.scores.seen).worth
    used = len(fit.space.coefficients) + fit.space.size * isinstance(fit.model.basis, FPCA)
    return fitted_shocks(fit) * np.sqrt((fitted + used) / max(fitted - used, 2))


def innovation_shapes(fit: Fitted) -> Array | None:
    """The scores' fitted errors, whitened, if the model resamples them and they are enough."""
    if not fit.model.resamples:
        return None
    scores = fit.encoded.scores
    usable = scores.usable(fit.model.lags)
    errors = averages(fit, True, _SHAPE_DRAWS)[0][usable]
    picks = slice(None) if scores.weights is None else weighted_picks(scores.weights[usable])
    if len(np.unique(np.arange(len(errors))[picks])) < 2 * fit.space.size + 2:
        return None
    errors = errors[picks]
    errors -= errors.mean(axis=0)
    root = np.linalg.cholesky(errors.T @ errors / len(errors) + 1e-14 * np.eye(fit.space.size))
    return errors @ np.linalg.inv(root).T


def excess_spread(fit: Fitted) -> float:
    """How much larger the standardised errors are than their fitted covariance says; at least 1.

    A level of variance is fitted to rougher errors than it then follows, and under weights that
    play down the largest. Both leave the covariance a little small.
    """
    if not (fit.model.resamples and fit.process(1).volatile):
        return 1.0
    scores, sizes = fit.encoded.scores, fit.space.scale**2
    weights = scores.usable(fit.model.lags) * (1 if scores.weights is None else scores.weights)
    found = np.average(averages(fit, True, _SHAPE_DRAWS)[0] ** 2 @ sizes, weights=weights)
    expected = np.diag(fit.process(_AVERAGED_DRAWS).noise.covariance.mean(axis=0)) @ sizes
    return float(np.sqrt(max(found / expected, 1)))


def replicates(
    fit: Fitted,
    draws: Array,
    rows: Array,
    columns: Array,
    rng: np.random.Generator,
    source: Fitted | None = None,
    along: Fitted | None = None,
) -> Iterator[Array]:
    """Yield batches (draw, row, column) of curves drawn given their real past, in the data's units.

    `draws` are positions in the posterior of `source`, which is the fit itself by default.
    `along` is the fit's record with other curves in it, which are then the real past.
    """
    source, along = source or fit, along or fit
    space, scores = fit.space, along.encoded.scores
    centre = space.mean_curves(along.curves.time.values, along.covariates) + carried(along)
    centre, loadings = centre[np.ix_(rows, columns)], space.loadings[:, columns]
    pool = (along if fit.model.remainder_rule.empirical else fit).once(fitted_shocks)[:, columns]
    batch = max(BATCH_VALUES // max(centre.size, scores.values.size), 1)
    for start in range(0, len(draws), batch):
        chosen = draws[start : start + batch]
        process = source.process(chosen[: 1 if fit.n_draws == 1 else None])
        law, shape = process.filter(scores), (len(chosen), len(rows))
        mean, scale, level = (
            np.broadcast_to(part, (len(chosen), len(scores.seen), width))[:, rows]
            for part, width in ((law.mean, space.size), (law.scale, space.size), (law.level, 1))
        )
        noise = replace(
            process.noise, shapes=fit.once(innovation_shapes) if source is fit else None
        )
        curves = (mean + scale * noise.draw(shape, rng)) @ loadings
        curves += centre + level * pool[rng.integers(len(pool), size=shape)]
        yield space.scaling.inverse(curves)


class Chances(NamedTuple):
    """One-step probabilities, (time, column), of a value below the observed one and below zero."""

    pit: Array
    negative: Array


def chances(fit: Fitted, columns: Array) -> Chances:
    """See `Fit.pit`. The ranks are those of `stats.pit`, counted a batch of draws at a time."""
    observed, rows = fit.curves.values[:, columns], np.arange(len(fit.curves))
    draws = np.arange(_PIT_DRAWS) * fit.n_draws // _PIT_DRAWS
    below, negative = np.zeros((2, *observed.shape))
    # A point that never varies is reproduced only to rounding, and must count as a tie.
    slack = 1e-12 * np.nanmax(np.abs(observed))
    for curves in replicates(fit, draws, rows, columns, np.random.default_rng(0)):
        below += np.sum(curves < observed - slack, axis=0) / 2
        below += np.sum(curves <= observed + slack, axis=0) / 2
        negative += np.sum(curves < -slack, axis=0)
    blank = np.where(unpredicted(fit)[:, columns], np.nan, 0)
    return Chances((below + 0.5) / (_PIT_DRAWS + 1) + blank, negative / _PIT_DRAWS + blank)
