"""The checks behind `Fit.diagnose`.

Each statistical check has the level 1%, shared among its tests by Bonferroni's rule, so a right
model is flagged in at most about one data set in 25. Nothing here is random.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesfts import stats
from bayesfts.checks.convergence import convergence_of
from bayesfts.checks.coverage import check_calibration
from bayesfts.checks.report import Finding, Report
from bayesfts.core.errors import InputError
from bayesfts.forecasting import one_step
from bayesfts.forecasting.fitted import Fitted

LEVEL = 0.01

# A short window has the power against a missing lag, and a long one against weekly patterns.
_WINDOWS = (2, 14)
_CURVES_PER_LAG = 5
_LEAST_CURVES = 20
_LEAST_STATIONARY = 0.9
_STATIONARITY_DRAWS = 400
_UNIT_ROOT = 11.2  # a random walk keeps T(1 − ρ̂) under this 90% of the time (Dickey and Fuller)


def diagnose(fit: Fitted) -> Report:
    """See `Fit.diagnose`."""
    residuals = fit.curves.copy(data=one_step.residuals(fit, standardised=True))
    if fit.space.size:
        # Errors made several steps ahead overlap, and are dependent even under the right model.
        residuals = residuals[:: 1 + getattr(fit.process(1), "delay", 0)]
    residuals = residuals.assign_coords(time=np.arange(len(residuals)))
    checks: dict[str, Callable[[], Finding]] = {
        "sampling": lambda: _sampling(fit),
        "dependence": lambda: _dependence(fit, residuals),
        "volatility": lambda: _volatility(fit, residuals),
        "calibration": lambda: check_calibration(fit, LEVEL),
        "stationarity": lambda: _stationarity(fit, residuals),
    }
    findings = []
    for name, check in checks.items():
        try:
            findings.append(check())
        except InputError as error:
            findings.append(Finding(name, "skipped", str(error)))
    return Report(repr(fit.model), tuple(findings))


def _sampling(fit: Fitted) -> Finding:
    if chains := fit.once(convergence_of):
        if problems := chains.explained():
            seen, advice = (" ".join(parts) for parts in zip(*problems, strict=True))
            return Finding("sampling", "problem", seen, advice)
        message = f"No divergences, R-hat up to {chains.rhat:.3f}, ESS from {chains.ess:,.0f}."
        return Finding("sampling", "ok", message)
    if fit.n_draws == 1:
        return Finding("sampling", "skipped", "A classical fit has no draws to check.")
    if "converged" not in fit.info:
        return Finding("sampling", "ok", "The draws are independent, from the exact posterior.")
    if fit.info["converged"]:
        message = "The variational fit settled. Its intervals for parameters may be too narrow."
        return Finding("sampling", "ok", message)
    message = f"The variational fit had not settled after {fit.info['iterations']:,} steps."
    return Finding("sampling", "problem", message, "Try more iterations=, or method='nuts'.")


def _count(residuals: xr.DataArray) -> int:
    count = int(residuals.notnull().any("grid").sum())
    if count < _LEAST_CURVES:
        raise InputError(f"There are {count} residual curves, and a test needs {_LEAST_CURVES}.")
    return count


def _portmanteau(fit: Fitted, residuals: xr.DataArray, squared: bool) -> tuple[float, int]:
    """The p-value over all windows, and the longest lag in any."""
    windows = {min(window, _count(residuals) // _CURVES_PER_LAG) for window in _WINDOWS}
    tests = (
        stats.portmanteau_test(residuals, lags, not squared, squared, weights=fit.model.weights)
        for lags in windows
    )
    return min(len(windows) * min(test.pvalue for test in tests), 1), max(windows)


def _p(pvalue: float) -> str:
    return f"p = {pvalue:.2g}" if pvalue >= 1e-4 else "p < 0.0001"


def _dependence(fit: Fitted, residuals: xr.DataArray) -> Finding:
    pvalue, lags = _portmanteau(fit, residuals, squared=False)
    if pvalue >= LEVEL:
        message = f"The residuals show no autocorrelation up to lag {lags} ({_p(pvalue)})."
        return Finding("dependence", "ok", message, pvalue=pvalue)

    found = stats.autocorrelation(residuals, lags, weights=fit.model.weights)
    lag = 1 + int(np.nanargmax(found["autocorrelation"].values / found["robust_upper"].values))
    message = f"The residuals are autocorrelated, most clearly at lag {lag} ({_p(pvalue)})."
    time, space = fit.curves.time.values, fit.space
    daily = time.dtype.kind == "M" and np.median(np.diff(time)) == np.timedelta64(1, "D")
    weekdays = len(np.unique(fit.curves.time.dt.weekday)) if daily else 0
    if weekdays > 1 and lag % weekdays == 0 and not space.design.weekdays:
        advice = "That is a weekly pattern. Try mean='weekday'."
    elif not space.size:
        advice = "Try a model with dynamics, such as FARMA()."
    elif _lies_outside_basis(fit, residuals, lag):
        advice = f"Most of it lies outside the basis. Try more than {space.size} component(s)."
    else:
        advice = (
            f"Try FARMA(p={max(lag, fit.model.lags + 1)}) or MA terms with q=1, or FIARMA() if "
            "plot_autocorrelation() dies away slowly."
        )
    return Finding("dependence", "problem", message, advice, pvalue)


def _lies_outside_basis(fit: Fitted, residuals: xr.DataArray, lag: int) -> bool:
    """Whether the scores' own lagged covariance is under half of the residuals', in norm²."""
    root = np.sqrt(fit.space.weights)
    curves = np.nan_to_num(residuals.values) * root
    inside = curves @ (fit.space.functions * root).T
    directions = curves @ np.linalg.svd(curves[:1000], full_matrices=False)[2].T
    own, whole = (np.linalg.norm(x[lag:].T @ x[:-lag]) ** 2 for x in (inside, directions))
    return bool(own < whole / 2)


def _volatility(fit: Fitted, residuals: xr.DataArray) -> Finding:
    # The test needs eighth moments. Capping the largest curves keeps its size under heavy tails.
    _count(residuals)
    sizes = np.sqrt(np.nan_to_num(residuals.values) ** 2 @ fit.space.weights)
    cap = np.quantile(sizes[sizes > 0], 0.9) if sizes.any() else 1
    capped = residuals * (cap / np.maximum(sizes, cap))[:, None]
    pvalue, _ = _portmanteau(fit, capped, squared=True)
    if pvalue >= LEVEL:
        message = f"Large errors do not come in runs ({_p(pvalue)})."
        return Finding("volatility", "ok", message, pvalue=pvalue)
    message = (
        f"Large errors come in runs ({_p(pvalue)}), so intervals are too narrow in rough spells "
        "and too wide in calm ones."
    )
    advice = (
        "Try OpARCH() for returns, or transform='log' if the spread grows with the level. Mend "
        "any dependence first, since it shows here too."
    )
    if fit.process(1).volatile:
        advice = "Try a larger p, GARCH terms with q=1, spillover=True or leverage=True."
    return Finding("volatility", "problem", message, advice, pvalue)


def _stationarity(fit: Fitted, residuals: xr.DataArray) -> Finding:
    stationary = fit.process(_STATIONARITY_DRAWS).stationary()
    share = 1.0 if stationary is None else float(np.mean(stationary))
    if share < _LEAST_STATIONARY:
        message = "The fitted dynamics are not stationary"
        if fit.n_draws > 1:
            message += f" in {1 - share:.0%} of the draws"
        advice = "Trust short forecasts only, or model the changes between curves."
        if hasattr(fit, "given_stationary") and share > 0:
            advice += " fit.given_stationary() keeps the other draws."
        return Finding("stationarity", "problem", f"{message}, so long paths may explode.", advice)

    _count(residuals)
    drift = stats.stationarity_test(residuals, weights=fit.model.weights).pvalue
    walk = _random_walk_pvalue(fit)
    pvalue = min(2 * min(drift, walk), 1)
    if pvalue >= LEVEL:
        message = f"The residuals show no trend or break in their mean ({_p(pvalue)})."
        return Finding("stationarity", "ok", message, pvalue=pvalue)
    if 2 * walk < LEVEL:
        message = (
            f"The curves wander like a random walk or follow a trend ({_p(pvalue)}), but long "
            "forecasts will return to the mean."
        )
        advice = (
            "Give a trend in covariates=, or model the changes between curves. Backtest against "
            "classical.Naive()."
        )
    else:
        message = f"The mean of the residuals shifts over time ({_p(pvalue)})."
        advice = (
            "Look at plot_residuals(). Try mean='annual', a trend or a break in covariates=, or "
            "only the recent curves."
        )
    return Finding("stationarity", "problem", message, advice, pvalue)


def _random_walk_pvalue(fit: Fitted) -> float:
    """The stationarity test of the largest score, if a unit root cannot be ruled out; else 1.

    On its own the test would also reject persistent series that the model describes well.
    """
    if not fit.space.size:
        return 1.0
    values, seen = fit.encoded.scores
    score = np.where(seen, values[:, np.argmax(fit.space.scale)], np.nan)
    score = score - np.nanmean(score)
    products = score[1:] * score[:-1]
    paired = ~np.isnan(products)
    if not paired.any():
        return 1.0
    rho = products[paired].sum() / np.sum(score[:-1][paired] ** 2)
    if len(score) * (1 - rho) > _UNIT_ROOT:
        return 1.0
    # The default window widens with the persistence, until it hides a random walk.
    window = int(np.sqrt(len(score)))
    return stats.stationarity_test(np.column_stack([score, score]), bandwidth=window).pvalue
