"""The effects of covariates: along the grid, and for an input also against its value."""

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_probability
from bayesfts.forecasting import score_terms
from bayesfts.forecasting.fitted import Fitted
from bayesfts.space.inputs import pointwise_slopes
from bayesfts.space.regression import standard_errors
from bayesfts.space.remainder import window_mean
from bayesfts.space.score_space import input_values
from bayesfts.space.surface import WEEK

_DRAWS = 1000
_LEVELS = np.linspace(0.01, 0.99, 25)
_SURFACE_CURVES = 60
_NUDGE = 0.05  # of an input's deviation
_ENDS = ("mean", "lower", "upper")


def effects(fit: Fitted, prob: float) -> xr.Dataset:
    """See `Fit.effects`."""
    require_probability("prob", prob)
    design = fit.space.design
    if not (design.covariates or design.inputs):
        raise InputError(
            "The model was fitted without covariates= that vary, so it has no effects."
        )
    curves = [_of_numbers(fit, prob)] if design.covariates else []
    found = xr.Dataset(attrs={"prob": prob})
    if design.inputs:
        along, values, responses = _of_inputs(fit, prob)
        curves.append(along)
        dims = "input", "quantile"
        found = found.assign_coords(
            input=list(design.inputs), quantile=_LEVELS, value=(dims, values)
        )
        for name, response in zip(
            ("response", "response_lower", "response_upper"), responses, strict=True
        ):
            found[name] = dims, response
    for name, values in zip(_ENDS, np.concatenate(curves, axis=1), strict=True):
        found[name] = ("covariate", "grid"), values
    return found.assign_coords(covariate=[*design.covariates, *design.inputs], grid=fit.curves.grid)


def _centred(fit: Fitted) -> Array:
    """What the mean leaves of the curves, with any level that moves."""
    encoded = fit.encoded
    departures = encoded.scores.values @ fit.space.loadings + encoded.remainder
    return encoded.frames.scale[:-1] * departures


def _less_level(fit: Fitted, series: Array) -> Array:
    """A regressor (time, ...) as it acts on `_centred`."""
    return fit.space.movement.less_level(series, fit.encoded.scores.seen)


def _of_numbers(fit: Fitted, prob: float) -> Array:
    """(end, covariate, grid), by the regression of the mean."""
    from scipy.special import stdtrit

    space, design = fit.space, fit.space.design
    count, scales = len(design.covariates), np.array(design.scales)[:, None]
    regressors = design.matrix(fit.curves.time.values, fit.covariates.to_numpy())
    if design.moving:  # the level takes the constant's place
        regressors = _less_level(fit, regressors[:, 1:])
    errors, freedom = standard_errors(
        regressors, _centred(fit), space.rows(fit.encoded.scores.seen)
    )
    reach = (stdtrit(freedom, (1 + prob) / 2)[:, None] * errors)[-count:] / scales
    mean = space.coefficients[-count:] / scales
    return np.stack([mean, mean - reach, mean + reach])


def _of_inputs(fit: Fitted, prob: float) -> tuple[Array, Array, Array]:
    """The mean slopes (end, input, grid), some values (input, value), and the responses there."""
    inputs = fit.space.inputs
    assert inputs is not None
    given = input_values(fit.space.design, fit.covariates.to_numpy(), len(fit.space.grid))
    values = np.quantile(given, _LEVELS, axis=(1, 2)).T
    draws = _slope_draws(fit) if fit.space.blocks is None else _block_draws(fit)
    # A hinge adds its slope for the share of the time that the input is above its knot.
    above = (given[:, None] > inputs.knots[..., None, None]).mean(axis=2)
    shares = np.pad(above, ((0, 0), (1, 0), (0, 0)), constant_values=1)
    along = np.einsum("dimj,imj->dij", draws, shares) / inputs.units[:, None]
    terms = inputs.terms(values)
    terms = terms - terms[..., [len(_LEVELS) // 2]]
    responses = np.einsum("dim,imv->div", draws @ fit.space.weights, terms)
    if fit.space.surface:
        slopes, bends = _through_surface(fit, values)
        along, responses = along + slopes, responses + bends

    def ends(sampled: Array) -> Array:
        limits = np.quantile(sampled, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        return np.concatenate([sampled.mean(axis=0)[None], limits])

    return ends(along), values, ends(responses)


def _normal_quantiles(count: int) -> Array:
    from scipy.special import ndtri

    return ndtri((np.arange(count) + 0.5) / count)


def _slope_draws(fit: Fitted) -> Array:
    """(draw, input, 1, grid), for inputs in the mean. All points err together, to be safe."""
    space = fit.space
    assert space.inputs is not None
    departures = space.departures(fit.curves.time.values, fit.covariates)[:, 0]
    departures = np.array([_less_level(fit, each) for each in departures])
    errors = pointwise_slopes(departures, _centred(fit), space.rows(fit.encoded.scores.seen))[1]
    return (space.inputs.slopes + _normal_quantiles(_DRAWS)[:, None, None] * errors)[:, :, None]


def _block_draws(fit: Fitted) -> Array:
    """(draw, input, term, grid): what the same day's curve gains if a term rises by 1 all along."""
    space, blocks, parameters = fit.space, fit.space.blocks, fit.parameters(_DRAWS)
    assert blocks is not None and space.inputs is not None  # noqa: PT018
    gains, rng = parameters["input_gain"], np.random.default_rng(0)
    shocks = fit.once(score_terms.shocks)
    variances = np.diag(parameters["covariance"].mean(axis=0))
    if "input_gain_error" in parameters:  # a classical fit, with a root of each row's covariance
        noise = rng.standard_normal((_DRAWS, *gains.shape[1:]))
        root = np.linalg.cholesky(parameters["covariance"])
        gains = gains + root @ noise @ parameters["input_gain_error"].mT
    draws = np.zeros((len(gains), *space.inputs.usual.shape[:2], len(space.grid)))
    for at in np.flatnonzero(blocks.window[:, 1] == 0):
        own = np.flatnonzero(blocks.block == at)
        features = blocks.projection[own].sum(axis=1)
        inside, _ = space.split(space.gains[at] * (features @ blocks.loadings[own]))
        # What the features do not carry acts at the same point, as it does in the remainder.
        effect = gains[..., own] @ features @ space.loadings
        effect += space.gains[at] - inside @ space.loadings
        # The remainder's own response is not fitted, and is as uncertain as a fit would leave it.
        doubt = np.sqrt(np.mean(np.var(gains[..., own] @ features, axis=0) / variances))
        effect += doubt * shocks[rng.integers(len(shocks), size=len(effect))]
        draws[:, blocks.source[at], blocks.mixture[at].argmax()] = effect
    return draws * fit.encoded.frames.scale[-1]


def _through_surface(fit: Fitted, values: Array) -> tuple[Array, Array]:
    """The nonlinear term's slopes, (draw, input, grid), and responses, (draw, input, value).

    Both are averages over some of the fitted curves, with all else as it was.
    """
    space, surface, scores = fit.space, fit.space.surface, fit.encoded.scores.values
    assert surface is not None and space.inputs is not None  # noqa: PT018
    rows = np.linspace(0, len(scores) - 1, _SURFACE_CURVES).astype(int)
    known = space.known(fit.curves.time.values, fit.covariates)[rows]
    last, week = (window_mean(scores, 1, lags)[rows] for lags in (1, WEEK))

    def mean_scores(at: int, rise: Array | float) -> Array:
        changed = surface.with_input(known, at, len(values), rise)
        return surface.given(last, week, changed).mean(axis=0)

    slopes, responses = [], []
    for at, nudge in enumerate(_NUDGE * space.inputs.units):
        slopes.append((mean_scores(at, nudge) - mean_scores(at, -nudge)) / (2 * nudge))
        each = np.array([mean_scores(at, value - known[..., at]) for value in values[at]])
        responses.append(each - each[len(each) // 2])
    loadings = space.loadings * fit.encoded.frames.scale[-1]
    to_curves = fit.parameters(_DRAWS)["nonlinear_gain"].mT @ loadings  # (draw, source, grid)
    to_means = to_curves @ space.weights
    return np.array(slopes) @ to_curves, np.einsum("ivk,dk->div", responses, to_means)
