"""The terms of the one-step law of curves that are projected on a basis. On the transformed scale,

    Y_t = mean_t + frame_t(Σ_k x_tk e_k + carried_t + level_t·v_t) + doubt_t·z,
    x_t = μ_t + c·s_t ∘ (ε_t + Σ_j leverage_tj η_j).

The frame adds any moving mean and multiplies by any moving scale: see `space.moving`. μ, s and the
level come from the `dynamics` of a posterior draw, and the last two are multiplied by the spread
of a special day. The mean curves and the basis are estimated outside the posterior, so what their
estimation costs has terms of its own:

- c is the `inflation`, for the degrees of freedom that the mean curves used up;
- η_j, normal with the covariance of ε, is the mean curves' error, which acts through `leverage`;
- v is drawn from the remainder's `shocks`, which are widened for the mean and the basis;
- z, standard normal, is the error of a point that starts late or stops early: see `doubt`.

ε has the draw's `noise`. Forecasts and one-step checks both take every term from here.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.forecasting.fitted import Fitted
from bayesfts.processes.base import Law, Process
from bayesfts.processes.noise import Noise, whitened_shapes
from bayesfts.space import FPCA
from bayesfts.space.remainder import weighted_picks

#: A key of `Fit.info`: the level was fitted, as in format 2, with less weight on large errors.
DOWNWEIGHTED = "downweighted_errors"

_AVERAGED_DRAWS = 200
_SHAPE_DRAWS = 40


def dynamics(fit: Fitted, draws: Array) -> Process:
    """The scores' process under some draws.

    A fit of format 2 or 1 has no moving mean. Where its trend is a random walk's drift, it has a
    unit root put back in its place.
    """
    process, walks = fit.process(draws), fit.space.walks
    return process if walks is None else process.walking(walks)


def noise(fit: Fitted, process: Process) -> Noise:
    """ε: the process's own, with the shape of the fitted errors if the model resamples them."""
    return replace(process.noise, shapes=fit.once(innovation_shapes))


def with_mean_error(law: Law, inflation: float, error: Array) -> Law:
    """The law of the scores, given c and a draw of Σ_j leverage_j η_j, (draw, ..., component)."""
    scale = inflation * law.scale
    return Law(law.mean + scale * error, scale, law.level)


def inflation(fit: Fitted) -> float:
    """c = √(n / (n − m)), for n curves and m terms of the mean."""
    count, terms = _effective_count(fit), _charged_terms(fit)
    factor = np.sqrt(count / max(count - terms, 2))
    if fit.info.get(DOWNWEIGHTED):
        factor *= fit.once(_excess_spread)
    return float(factor)


def leverage(fit: Fitted, time: Array, covariates: pd.DataFrame) -> Array:
    """How the mean curves' error reaches each time's scores, (time, term).

    It enters as an error in the intercept. In a regression on the design D, the coefficients' has
    the covariance (D′D)⁻¹ ⊗ Σ, and the dynamics then carry it on.
    """
    return fit.space.design.matrix(time, covariates.to_numpy()) @ fit.space.spread


def doubt(fit: Fitted, lacked: Array, ahead: Array | int) -> Array:
    """The error of each short point's relation to the others, (..., grid).

    `lacked` marks the points that the latest curve lacked, which was so many steps `ahead`. Such a
    retired point has all of the error. A new one gains it over as many steps as it was seen for.
    """
    sightings = np.maximum(np.sum(~fit.encoded.missing, axis=0), 1)
    share = np.minimum(1 / sightings + ahead / len(fit.curves), 1)
    return fit.space.doubt * np.sqrt(np.where(lacked, 1, share))


def shocks(fit: Fitted) -> Array:
    """The v to draw from, (shock, grid).

    Fitting m mean terms and principal components to n curves leaves their remainders (n − m) / n of
    their variance, and gives a new curve's (n + m) / n of it.
    """
    encoded, space = fit.encoded, fit.space
    errors = encoded.remainder - space.carried(encoded)
    rows = space.rows(encoded.scores.seen)
    fitted = space.rule.shocks(errors, encoded.missing, mean_level(fit)[:, 0], rows)
    if space.rule.empirical:
        return fitted
    components = space.size if isinstance(fit.model.basis, FPCA) else 0
    count, used = _effective_count(fit), _charged_terms(fit, components)
    return fitted * np.sqrt((count + used) / max(count - used, 2))


def averages(
    fit: Fitted, standardised: bool = False, draws: int = _AVERAGED_DRAWS
) -> tuple[Array, Array]:
    """Posterior means of the scores' errors (time, component) and of the level (time, 1)."""
    values = fit.encoded.scores.values
    errors, level = np.zeros_like(values), np.zeros((len(values), 1))
    chosen = fit.spread_draws(draws)
    for batch in fit.batches(chosen):
        law = dynamics(fit, batch).condensed().one_step(fit.encoded.scores)
        error = (values - law.mean) / (law.scale if standardised else 1)
        errors += len(batch) * np.array(error, copy=None, ndmin=3).mean(axis=0)
        level += len(batch) * np.array(law.level, copy=None, ndmin=3).mean(axis=0)
    return errors / len(chosen), level / len(chosen)


def mean_level(fit: Fitted) -> Array:
    """What multiplies the remainder's shock at each time, (time, 1)."""
    return averages(fit)[1] if fit.process(1).volatile else 1 / fit.encoded.scores.scales[:, None]


def innovation_shapes(fit: Fitted) -> Array | None:
    """The scores' fitted errors, whitened, if the model resamples them and they are enough."""
    if not fit.model.resamples:
        return None
    scores = fit.encoded.scores
    times = np.flatnonzero(scores.usable(fit.model.lags))
    if scores.weights is not None:
        times = times[weighted_picks(scores.weights[times])]
    return whitened_shapes(averages(fit, True, _SHAPE_DRAWS)[0][times], len(np.unique(times)))


def _effective_count(fit: Fitted) -> float:
    return fit.space.rows(fit.encoded.scores.seen).worth


def _charged_terms(fit: Fitted, others: int = 0) -> float:
    """The degrees of freedom of the mean and of some `others`, for which errors are widened.

    A pooled holiday takes less than one, and an unseen one none. Values on a bound are not charged:
    the estimates already give them the right chance, and a wider law would give them too little.
    """
    space, values = fit.space, fit.curves.values
    terms = len(space.coefficients) + others
    if space.design.pooling:
        terms -= np.sum((space.design.ridge @ space.spread) ** 2)
    if space.censoring:
        terms *= 1 - np.isin(values[:, space.censoring.points], space.scaling.limits).mean()
    return float(terms)


def _excess_spread(fit: Fitted) -> float:
    """By how much a `DOWNWEIGHTED` fit's errors exceed its covariance; at least 1.

    Those weights left the covariance too small, and such a fit's forecasts have always had this.
    """
    if not fit.model.resamples:
        return 1.0
    scores, sizes = fit.encoded.scores, fit.space.scale**2
    weights = scores.usable(fit.model.lags) * scores.discount
    found = np.average(averages(fit, True, _SHAPE_DRAWS)[0] ** 2 @ sizes, weights=weights)
    expected = np.diag(fit.process(_AVERAGED_DRAWS).noise.covariance.mean(axis=0)) @ sizes
    return float(np.sqrt(max(found / expected, 1)))
