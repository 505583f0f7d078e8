"""What to try for each problem: first its likeliest cause is found, then what the fit can take."""

import numpy as np
import xarray as xr

from bayesfts.checks.evidence import Evidence
from bayesfts.checks.options import Offer, Options, Suggestion
from bayesfts.core.arrays import Array, quadrature
from bayesfts.core.limits import MAX_COMPONENTS
from bayesfts.curves import describe_time
from bayesfts.curves.calendars import DAY
from bayesfts.curves.cycles import YEAR
from bayesfts.stats.longrun import best_break

_STRENGTHS = (None, "sqrt", "log")  # each transform pulls large values in more than the last
_EVIDENCE = 3.0  # standard errors
_SPIKY = 5.0  # as a kurtosis
_MISJUDGED = 0.3  # as a share of a variance
_PILED = 0.03  # the share of the values at an end of their range
_CURVES_PER_COMPONENT = 4
_LONG_SERIES = 100  # curves, to tell long memory from short
_ENOUGH_ALONE = 40  # curves after a break
_HALF_LIVES_TO_BREAK = 8
_SHORTEST_HALF_LIFE = 10
_TOO_SHORT = "A larger model would need more curves."


def _weighted(options: Options, evidence: Evidence) -> tuple[Array, Array]:
    """The residuals, and their scores on the basis, where inner products are dot products."""
    root = np.sqrt(quadrature(evidence.residuals.grid.values, options.fit.model.weights))
    curves = np.nan_to_num(evidence.residuals.values) * root
    return curves, curves @ (evidence.functions * root).T


def for_dependence(options: Options, evidence: Evidence, lag: int) -> str:
    """For residuals that are autocorrelated, most clearly at this lag."""
    settings, size, week = options.settings, len(evidence.functions), options.week
    weekly, yearly = week > 1 and lag % week == 0, 1 < lag == round(YEAR / options.step)
    if weekly and (cure := options.mean("weekday") or options.farma("season", week)):
        return f"That is a weekly pattern. {options.either(cure)}"
    if yearly and (cure := options.mean("annual") or options.farma("season", lag)):
        return f"That is a yearly pattern. {options.either(cure)}"
    if options.variance_only:
        return f"This model forecasts only the variance. {options.either(options.full_model)}"
    if not size:
        return options.either(options.full_model, opening="Try a model with dynamics, such as")

    curves, scores = _weighted(options, evidence)
    factors = options.setting("n", size + 1)
    if cure := _negative_coefficients(options, scores):
        return f"Some components change sign from curve to curve. {options.either(cure)}"
    _, singular, directions = np.linalg.svd(curves[-1000:], full_matrices=False)
    own, whole = (np.sum((x[lag:].T @ x[:-lag]) ** 2) for x in (scores, curves @ directions.T))
    if own < whole / 2:
        basis = _larger_basis(options, evidence, rank=int(np.sum(singular > 1e-5 * singular[0])))
        cures = options.either(options.setting("remainder", "persistent"), basis, factors)
        return f"Most of it lies outside the basis. {cures or _TOO_SHORT}"

    rank = options.fit.info.get("rank") or settings.get("rank") or size
    if lag == 1 and rank < size:
        return options.either(options.setting("rank", min(2 * rank, size)))
    if lag == 1 and "rho" in options.fit.posterior:
        cures = options.either(options.lags(1), options.lags(2)) or _TOO_SHORT
        return f"This model has one lag, and lets no component act on another. {cures}"
    order = max(lag, options.fit.model.lags + 1)
    if options.fit.model.kind.startswith("user.") and "p" not in settings:
        return f"Set lags = {order} in the class, and use them in transition()."
    moving_average = options.sampled(options.setting("q", settings.get("q", 0) + 1))
    advice = options.either(options.lags(order), moving_average, factors)
    if "memory" not in settings and evidence.count >= _LONG_SERIES:
        opening = " If plot_autocorrelation() dies away slowly, try"
        advice += options.either(options.model("FIARMA"), opening=opening)
    return advice.strip() or _TOO_SHORT


def _larger_basis(options: Options, evidence: Evidence, rank: int) -> Offer:
    """About twice the components, as far as the residuals' `rank` and their number allow."""
    size = len(evidence.functions)
    more = min(2 * size + 2, rank, evidence.count // _CURVES_PER_COMPONENT, MAX_COMPONENTS)
    if more <= size:
        return None
    basis = f"basis=FPCA({more})"
    return basis if options.settings.get("basis") else options.model("FARMA", basis)


def _negative_coefficients(options: Options, scores: Array) -> Suggestion | None:
    """The setting that frees a coefficient held at zero, if its errors alternate in sign."""
    posterior, products = options.fit.posterior, scores[1:] * scores[:-1]
    name = next((name for name in ("rho", "d") if name in posterior), None)
    if name is None or posterior[name].min() < 0:
        return None
    alternating = products.sum(axis=0) < -_EVIDENCE * np.linalg.norm(products, axis=0)
    if not np.any(alternating & (posterior[name].mean(("chain", "draw")).values < 0.15)):
        return None
    return (
        options.setting("signed", True)
        or options.setting("positive", False)
        or options.setting("estimator", "moment")
    )


def for_volatility(options: Options, evidence: Evidence) -> str:
    """For large errors that come in runs."""
    settings = options.settings
    if options.scattered:
        return options.either(options.setting("constant_variance", False))
    if not options.volatile:
        changing = options.farma("volatility", "level"), options.arch_errors
        if _spread_follows_level(evidence) and (cure := _stronger_transform(options, evidence)):
            otherwise = options.either(*changing, opening="Otherwise try")
            return f"The spread grows with the level. {cure} {otherwise}"
        return options.either(*changing)
    if options.variance_only:
        return options.either(
            None if settings.get("q") else options.setting("q", 1),
            options.setting("spillover", True),
            options.setting("leverage", True),
            options.setting("p", settings.get("p", 0) + 1),
            None if "q" in settings else "the Bayesian OpARCH(1, 1)",
        )
    if not options.bayesian:
        return options.either(Suggestion("the Bayesian FARMA(volatility=OpARCH(1, 1))", "OpARCH"))
    terms = settings["volatility"]
    if not isinstance(terms, dict):
        return options.either(options.arch_errors)
    p = terms["p"] + bool(terms["q"] and terms["spillover"] and terms["leverage"])
    return f"Try volatility=OpARCH({p}, {terms['q'] or 1}, spillover=True, leverage=True)."


def _spread_follows_level(evidence: Evidence) -> bool:
    level = evidence.pit.copy(data=evidence.observed).mean("grid").shift(time=1)
    size, level = xr.align((evidence.residuals**2).mean("grid"), level)
    correlation = size.to_series().corr(level.to_series(), method="spearman")
    return bool(correlation > max(_EVIDENCE / np.sqrt(evidence.count), 0.2))


def _stronger_transform(options: Options, evidence: Evidence) -> str:
    """The transforms that pull in large values more than the present one does."""
    now = options.settings["transform"]
    stronger = _STRENGTHS[: _STRENGTHS.index(now) : -1] if now in _STRENGTHS else ()
    if now is None and evidence.lowest <= 0:
        stronger += ("asinh",)
    return options.either(*(options.transform(name, evidence.lowest) for name in stronger))


def for_calibration(options: Options, evidence: Evidence, shape: str) -> str:
    """For errors that are skewed `"up"` or `"down"`, `"peaked"`, or otherwise miscalibrated."""
    now = options.settings["transform"]
    others = options.resample, options.holidays, "covariates= that mark the unusual curves"
    if shape == "up":
        cure = _stronger_transform(options, evidence) or options.either(*others)
        return f"The errors are skewed upwards. {cure}"
    if shape == "down":
        weaker = _STRENGTHS[: _STRENGTHS.index(now)] if now in _STRENGTHS else ()
        cures = [options.transform(name, evidence.lowest) for name in weaker[::-1]]
        return f"The errors are skewed downwards. {options.either(*cures, *others)}"
    if "covariance" not in options.fit.posterior and _correlation_matters(options, evidence):
        return (
            "The errors are correlated across components, which this model leaves out. "
            f"{options.either(options.full_model)}"
        )
    if shape == "peaked":
        deviations = evidence.observed - np.nanmean(evidence.observed)
        spiky = np.nanmean(deviations**4) > _SPIKY * np.nanmean(deviations**2) ** 2
        asinh = options.setting("transform", "asinh") if spiky and now is None else None
        return (
            "Most errors are smaller than the model expects, as happens when a few are very "
            f"large. {options.either(options.student, asinh, *others)}"
        )
    return (
        "Look at plot_calibration() for where along the grid, and plot_residuals() for when. "
        f"{options.either(*others)}"
    )


def _correlation_matters(options: Options, evidence: Evidence) -> bool:
    """Whether taking the scores' errors as independent misjudges some point's variance."""
    scores = _weighted(options, evidence)[1]
    apart = np.sum(scores**2, axis=0) @ evidence.functions**2
    together = np.sum((scores @ evidence.functions) ** 2, axis=0)
    return bool(np.any(np.abs(together - apart) > _MISJUDGED * apart))


def for_limits(options: Options, evidence: Evidence) -> str:
    """For values that pile up at an end of their range that is no bound. Empty if none do."""
    values = evidence.observed[~np.isnan(evidence.observed)]
    held = options.limits
    ends = {0: evidence.lowest, 1: float(np.nanmax(options.fit.curves.values))}
    piled = {
        side: end
        for side, end in ends.items()
        if np.mean(values == end) > _PILED and end != held[side]
    }
    if not piled:
        return ""
    given = options.fit.space.scaling.bounds or (np.inf, np.inf)
    bounds = (piled.get(side, end) for side, end in enumerate(given))
    cure = options.setting("bounds", tuple(None if np.isinf(end) else end for end in bounds))
    return f"Many values lie exactly at a limit. {options.either(cure)}" if cure else ""


def for_sign(options: Options, evidence: Evidence) -> str:
    """For intervals that reach below zero, where the data never do."""
    cures = [options.transform(name, evidence.lowest) for name in ("sqrt", "log")]
    high = options.limits[1]
    cures.append(options.setting("bounds", (0, None if np.isinf(high) else high)))
    return options.either(*cures, ending=": then no forecast is negative.")


def for_explosion(options: Options, evidence: Evidence) -> str:
    """For dynamics that are not stationary."""
    cure = options.stationary_draws
    if cure is None and options.volatile:
        cure = options.setting("stationary", True)
    if evidence.count < _ENOUGH_ALONE or options.variance_only:
        return options.either(cure) or "Trust short forecasts only, or fit on more curves."
    otherwise = options.either(cure, opening=" If the curves are known to be stationary, try")
    return for_shift(options, evidence, wanders=True) + otherwise


def for_absurd_forecast(options: Options, evidence: Evidence) -> str:
    """For a long forecast far outside the data, which a log or an asinh magnifies."""
    weaker = ("sqrt", None) if options.settings["transform"] in ("log", "asinh") else ()
    cures = options.either(
        *(options.transform(name, evidence.lowest) for name in weaker),
        "bounds= with the lowest and highest values that can occur",
    )
    return f"{cures} If the curves really grow so, trust short forecasts only."


def for_shift(options: Options, evidence: Evidence, wanders: bool) -> str:
    """For a mean that moves: in the largest score if it `wanders`, and else in the residuals."""
    series, time = evidence.leading, evidence.pit.time.values
    if not wanders:
        curves, time = _weighted(options, evidence)[0], evidence.residuals.time.values
        sums = np.cumsum(curves - curves.mean(axis=0), axis=0)
        furthest = sums[np.argmax(np.sum(sums**2, axis=1))]
        series = np.where(evidence.residuals.notnull().any("grid"), curves @ furthest, np.nan)
    series, time = series[~np.isnan(series)] / np.nanstd(series), time[~np.isnan(series)]
    clock = (time - time[0]) / (DAY if time.dtype.kind == "M" else 1)
    start = best_break(series[:, None], np.ones((len(series), 1), bool), margin=2)[1]
    since, first = len(series) - start, describe_time(time[start])
    half_life = since // _HALF_LIVES_TO_BREAK
    recent = options.either(
        f"only the curves from {first} on" if since >= _ENOUGH_ALONE else None,
        f"covariates= with a column that is 1 from {first} on",
        options.setting("half_life", half_life) if half_life >= _SHORTEST_HALF_LIFE else None,
    )
    angles = np.outer(2 * np.pi * clock / YEAR, [1, 2])
    waves = np.hstack([np.sin(angles), np.cos(angles)])
    causes = [  # each with its cure, its regressors, and its price in multiples of log T
        ("a break", recent, (np.arange(len(series)) >= start)[:, None], 5),
        ("a trend", options.either(options.mean("trend")), clock[:, None], 3),
        ("a yearly cycle", options.either(options.mean("annual")), waves, 6),
    ]
    costs = {
        f"It looks like {cause}. {cure}": _misfit(series, columns) + price * np.log(len(series))
        for cause, cure, columns, price in causes
        if cure
    }
    walk = options.either(options.integrated) or "Trust short forecasts only."
    steps = np.diff(series)
    costs[f"It looks like a random walk. {walk}"] = _log_squares(steps - steps.mean())
    return min(costs, key=costs.__getitem__)


def _misfit(series: Array, columns: Array) -> float:
    """Minus twice the log-likelihood of an AR(1) round a regression, up to a constant."""
    regressors = np.c_[np.ones(len(series) - 1), series[:-1], columns[1:], columns[:-1]]
    return _log_squares(series[1:] - regressors @ np.linalg.lstsq(regressors, series[1:])[0])


def _log_squares(errors: Array) -> float:
    return float(len(errors) * np.log(errors @ errors + np.finfo(float).tiny))
