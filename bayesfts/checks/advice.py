"""What to try for each problem: first its likeliest cause is found, then what the fit can take."""

import numpy as np
import xarray as xr

from bayesfts.checks.evidence import Evidence
from bayesfts.checks.options import YEAR, Options, either
from bayesfts.core.arrays import Array, quadrature
from bayesfts.core.errors import InputError
from bayesfts.core.limits import MAX_COMPONENTS
from bayesfts.curves import describe_time
from bayesfts.curves.calendars import DAY
from bayesfts.stats.longrun import best_break

_STRENGTHS = (None, "sqrt", "log")  # each transform pulls large values in more than the last
_EVIDENCE = 3.0  # standard errors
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
        return f"That is a weekly pattern. Try {cure}."
    if yearly and (cure := options.mean("annual") or options.farma("season", lag)):
        return f"That is a yearly pattern. Try {cure}."
    if options.volatile and "volatility" not in settings:
        return f"This model forecasts only the variance. Try {options.full_model}."
    if not size:
        return f"Try a model with dynamics, such as {options.full_model}."

    curves, scores = _weighted(options, evidence)
    if cure := _negative_coefficients(options, scores):
        return f"Some components change sign from curve to curve. Try {cure}."
    _, singular, directions = np.linalg.svd(curves[-1000:], full_matrices=False)
    own, whole = (np.sum((x[lag:].T @ x[:-lag]) ** 2) for x in (scores, curves @ directions.T))
    if own < whole / 2:
        rank = int(np.sum(singular > 1e-5 * singular[0]))
        more = min(2 * size + 2, rank, evidence.count // _CURVES_PER_COMPONENT, MAX_COMPONENTS)
        basis = f"basis=FPCA({more})"
        basis = basis if settings.get("basis") else options.model("FARMA", basis)
        cures = options.setting("remainder", "persistent"), basis * (more > size)
        return f"Most of it lies outside the basis. {either(cures) or _TOO_SHORT}"

    rank = options.fit.info.get("rank") or settings.get("rank") or size
    if lag == 1 and rank < size:
        return either([options.setting("rank", min(2 * rank, size))])
    if lag == 1 and "rho" in options.fit.posterior:
        cure = either([options.lags(1), options.lags(2)]) or _TOO_SHORT
        return f"This model has one lag, and lets no component act on another. {cure}"
    order = max(lag, options.fit.model.lags + 1)
    if options.fit.model.kind.startswith("user.") and "p" not in settings:
        return f"Set lags = {order} in the class, and use them in transition()."
    advice = either([options.lags(order), options.setting("q", settings.get("q", 0) + 1)])
    if "memory" not in settings and evidence.count >= _LONG_SERIES:
        advice += f" If plot_autocorrelation() dies away slowly, try {options.model('FIARMA')}."
    return advice.strip() or _TOO_SHORT


def _negative_coefficients(options: Options, scores: Array) -> str:
    """The setting that frees a coefficient held at zero, if its errors alternate in sign."""
    posterior, products = options.fit.posterior, scores[1:] * scores[:-1]
    name = next((name for name in ("rho", "d") if name in posterior), None)
    if name is None or posterior[name].min() < 0:
        return ""
    alternating = products.sum(axis=0) < -_EVIDENCE * np.linalg.norm(products, axis=0)
    if not np.any(alternating & (posterior[name].mean(("chain", "draw")).values < 0.15)):
        return ""
    return (
        options.setting("signed", True)
        or options.setting("positive", False)
        or options.setting("estimator", "moment")
    )


def for_volatility(options: Options, evidence: Evidence) -> str:
    """For large errors that come in runs."""
    settings = options.settings
    if not options.volatile:
        full = "volatility=OpARCH(1, 1)" * options.bayesian
        if full and "volatility" not in settings:
            full = f"FARMA({full})"
        advice = either([options.farma("volatility", "level"), full])
        if _spread_follows_level(evidence) and (cure := _stronger_transform(options, evidence)):
            return f"The spread grows with the level. {cure} Otherwise t{advice[1:]}"
        return advice
    if "volatility" not in settings:
        cures = [options.setting("q", 1) * (not settings.get("q"))]
        cures += [options.setting(name, True) for name in ("spillover", "leverage")]
        cures += [options.setting("p", settings.get("p", 0) + 1)]
        return either([*cures, "the Bayesian OpARCH(1, 1)" * ("q" not in settings)])
    if not options.bayesian:
        return "Try the Bayesian FARMA(volatility=OpARCH(1, 1))."
    terms = settings["volatility"]
    if not isinstance(terms, dict):
        return "Try volatility=OpARCH(1, 1), which gives each component its own variance."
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
    stronger += ("asinh",) * (now is None and evidence.lowest <= 0)
    return either(options.transform(name, evidence.lowest) for name in stronger)


def for_calibration(options: Options, evidence: Evidence, shape: str) -> str:
    """For errors that are skewed `"up"` or `"down"`, `"peaked"`, or otherwise miscalibrated."""
    if bounds := _bounds(options, evidence):
        return f"Many values lie exactly at a limit. Try {bounds}."
    now = options.settings["transform"]
    marks = [options.holidays, "covariates= that mark the unusual curves"]
    if shape == "up":
        cure = _stronger_transform(options, evidence) or either(marks)
        return f"The errors are skewed upwards. {cure}"
    if shape == "down":
        weaker = _STRENGTHS[: _STRENGTHS.index(now)] if now in _STRENGTHS else ()
        cures = [options.transform(name, evidence.lowest) for name in weaker[::-1]]
        return f"The errors are skewed downwards. {either(cures + marks)}"
    if shape == "peaked":
        volatility = "" if options.volatile else options.farma("volatility", "level")
        return (
            "Most errors are smaller than the model expects, as happens when a few are very "
            f"large. {either([options.student, volatility, *marks])}"
        )
    look = "Look at plot_calibration() for where along the grid."
    if len(evidence.functions) > 1 and "covariance" not in options.fit.posterior:
        return (
            f"{look} Try {options.full_model}, whose innovations are correlated across components."
        )
    return f"{look} {either([options.setting('resample', True), *marks])}"


def _bounds(options: Options, evidence: Evidence) -> str:
    """`bounds=` at each end of the data's range where values pile up, unless it is a bound."""
    values = evidence.observed[~np.isnan(evidence.observed)]
    held = options.limits
    ends = {0: evidence.lowest, 1: float(np.nanmax(options.fit.curves))}
    piled = {
        side: end
        for side, end in ends.items()
        if np.mean(values == end) > 0.03 and end != held[side]
    }
    if not piled:
        return ""
    given = options.settings.get("bounds") or [np.inf, np.inf]
    bounds = (piled.get(side, end) for side, end in enumerate(given))
    return options.setting("bounds", tuple(None if np.isinf(end) else end for end in bounds))


def for_sign(options: Options, evidence: Evidence) -> str:
    """For intervals that reach below zero, where the data never do."""
    cures = [options.transform(name, evidence.lowest) for name in ("sqrt", "log")]
    high = options.limits[1]
    cures.append(options.setting("bounds", (0, None if np.isinf(high) else high)))
    return either(cures).removesuffix(".") + ": then no forecast is negative."


def for_explosion(options: Options, evidence: Evidence) -> str:
    """For dynamics that are not stationary."""
    cures = [options.setting("stationary", True) * options.volatile]
    if _can_keep_stationary_draws(options):
        cures = ["fit.given_stationary(), which keeps the other draws"]
    if evidence.count >= _ENOUGH_ALONE and not options.volatile and len(evidence.functions):
        growing = options.transform("log", evidence.lowest) * (not options.settings["transform"])
        cause = for_shift(options, evidence, wanders=True)
        return (
            f"{cause} {either([*cures, growing and f'{growing} if growth is exponential'])}".strip()
        )
    return either(cures) or "Trust short forecasts only, or fit on more curves."


def _can_keep_stationary_draws(options: Options) -> bool:
    if options.fit.n_draws == 1 or not hasattr(options.fit, "given_stationary"):
        return False
    try:
        return bool(options.fit.given_stationary().process(100).stationary().all())
    except InputError:
        return False


def for_shift(options: Options, evidence: Evidence, wanders: bool) -> str:
    """For a mean that moves: in the largest score if it `wanders`, and else in the residuals."""
    series, time = evidence.leading, evidence.pit.time.values
    if not wanders:
        curves, time = _weighted(options, evidence)[0], evidence.residuals.time.values
        sums = np.cumsum(curves - curves.mean(axis=0), axis=0)
        furthest = sums[np.argmax(np.sum(sums**2, axis=1))]
        series = np.where(evidence.residuals.notnull().any("grid"), curves @ furthest, np.nan)
    series, time = series[~np.isnan(series)], time[~np.isnan(series)]
    clock = (time - time[0]) / (DAY if time.dtype.kind == "M" else 1)
    start = best_break(series[:, None], np.ones((len(series), 1), bool), margin=2)[1]
    since, first = len(series) - start, describe_time(time[start])
    half_life = since // _HALF_LIVES_TO_BREAK
    recent = [
        f"only the curves from {first} on" * (since >= _ENOUGH_ALONE),
        f"covariates= with a column that is 1 from {first} on",
        options.setting("half_life", half_life) * (half_life >= _SHORTEST_HALF_LIFE),
    ]
    angles = np.outer(2 * np.pi * clock / YEAR, [1, 2])
    causes = [  # the cure, its regressors, and its price in multiples of log T
        ("a break", either(recent), (np.arange(len(series)) >= start)[:, None], 5),
        ("a trend", either([options.mean("trend")]), clock[:, None], 3),
        (
            "a yearly cycle",
            either([options.mean("annual")]),
            np.c_[np.sin(angles), np.cos(angles)],
            6,
        ),
    ]
    costs = {
        f"It looks like {cause}. {cure}": _misfit(series, columns) + price * np.log(len(series))
        for cause, cure, columns, price in causes
        if cure
    }
    if walk := either([options.integrated]):
        costs[f"It looks like a random walk. {walk}"] = _log_squares(
            np.diff(series) - np.diff(series).mean()
        )
    return min(costs, key=costs.__getitem__)


def _misfit(series: Array, columns: Array) -> float:
    """Minus twice the log-likelihood of an AR(1) round a regression, up to a constant."""
    regressors = np.c_[np.ones(len(series) - 1), series[:-1], columns[1:], columns[:-1]]
    return _log_squares(series[1:] - regressors @ np.linalg.lstsq(regressors, series[1:])[0])


def _log_squares(errors: Array) -> float:
    return float(len(errors) * np.log(errors @ errors + np.finfo(float).tiny))
