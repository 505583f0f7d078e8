"""The checks behind `Fit.diagnose`.

Each statistical check has the level 1%, shared among its tests by Bonferroni's rule, so a right
model is flagged in at most about one data set in 25. Nothing here is random.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesfts import stats
from bayesfts.checks import advice
from bayesfts.checks.convergence import convergence_of
from bayesfts.checks.coverage import check_calibration
from bayesfts.checks.evidence import Evidence
from bayesfts.checks.extremes import absurd_forecast, check_outliers
from bayesfts.checks.options import Options
from bayesfts.checks.report import Finding, Report
from bayesfts.core.arrays import Array, quadrature
from bayesfts.core.errors import InputError
from bayesfts.forecasting.fitted import Fitted

LEVEL = 0.01

# A short window has the power against a missing lag, and a long one against weekly patterns.
_WINDOWS = (2, 14)
_CURVES_PER_LAG = 5
_LEAST_CURVES = 20
_NO_CURE = "This model has no further setting for that. Use backtest() to see whether it matters."
_LEAST_STATIONARY = 0.9
_STATIONARITY_DRAWS = 400
_UNIT_ROOT = 11.2  # a random walk keeps T(1 − ρ̂) under this 90% of the time (Dickey and Fuller)


def diagnose(fit: Fitted) -> Report:
    """See `Fit.diagnose`."""
    options, evidence = Options(fit), Evidence.of(fit)
    checks: dict[str, Callable[[], Finding]] = {
        "sampling": lambda: check_sampling(fit),
        "dependence": lambda: _dependence(options, evidence),
        "volatility": lambda: _volatility(options, evidence),
        "calibration": lambda: check_calibration(options, evidence, LEVEL),
        "stationarity": lambda: _explosion(options, evidence) or _stationarity(options, evidence),
        "outliers": lambda: check_outliers(options),
    }
    return Report(repr(fit.model), tuple(_attempted(*each) for each in checks.items()))


def check_mixture(mixture: Fitted, member: Fitted) -> Finding:
    """The calibration of a mixture's own intervals, with advice for one `member` of it."""
    options, evidence = Options(member), Evidence.of(member, mixture)
    return _attempted("calibration", lambda: check_calibration(options, evidence, LEVEL))


def _attempted(name: str, check: Callable[[], Finding]) -> Finding:
    try:
        return check()
    except InputError as error:
        return Finding(name, "skipped", str(error))


def check_sampling(fit: Fitted) -> Finding:
    if fit.info.get("method") == "nuts" and (chains := fit.once(convergence_of)):
        if problems := chains.explained():
            seen, cures = (" ".join(parts) for parts in zip(*problems, strict=True))
            return Finding("sampling", "problem", seen, cures)
        message = f"No divergences, R-hat up to {chains.rhat:.3f}, ESS from {chains.ess:,.0f}."
        return Finding("sampling", "ok", message)
    if fit.n_draws == 1:
        return Finding("sampling", "skipped", "A classical fit has no draws to check.")
    method = fit.info.get("method")
    if method == "exact":
        return Finding("sampling", "ok", "The draws are independent, from the exact posterior.")
    kind = "Laplace" if method == "laplace" and fit.info.get("at_mode", True) else "variational"
    if fit.info.get("converged", True):
        message = (
            f"The {kind} approximation settled. Its intervals for parameters may be too narrow."
        )
        return Finding("sampling", "ok", message)
    message = f"The {kind} approximation had not settled when it stopped."
    longer = "more iterations=, or " if kind == "variational" else ""
    return Finding("sampling", "problem", message, f"Try {longer}method='nuts'.")


def _residuals(evidence: Evidence) -> xr.DataArray:
    """The residuals, numbered, if they are enough for a test."""
    if (count := evidence.count) < _LEAST_CURVES:
        raise InputError(f"There are {count} residual curves, and a test needs {_LEAST_CURVES}.")
    return evidence.residuals.assign_coords(time=np.arange(len(evidence.residuals)))


def _portmanteau(
    residuals: xr.DataArray, count: int, weights: str, squared: bool
) -> tuple[float, int]:
    """The p-value over all windows, and the longest lag in any."""
    windows = {min(window, count // _CURVES_PER_LAG) for window in _WINDOWS}
    tests = (
        stats.portmanteau_test(residuals, lags, not squared, squared, weights=weights)
        for lags in windows
    )
    return min(len(windows) * min(test.pvalue for test in tests), 1), max(windows)


def _p(pvalue: float) -> str:
    return f"p = {pvalue:.2g}" if pvalue >= 1e-4 else "p < 0.0001"


def _dependence(options: Options, evidence: Evidence) -> Finding:
    residuals, weights = _residuals(evidence), options.fit.model.weights
    pvalue, lags = _portmanteau(residuals, evidence.count, weights, squared=False)
    if pvalue >= LEVEL:
        message = f"The residuals show no autocorrelation up to lag {lags} ({_p(pvalue)})."
        return Finding("dependence", "ok", message, pvalue=pvalue)

    found = stats.autocorrelation(residuals, lags, weights=weights)
    lag = 1 + int(np.nanargmax(found["autocorrelation"].values / found["robust_upper"].values))
    message = f"The residuals are autocorrelated, most clearly at lag {lag} ({_p(pvalue)})."
    cure = advice.for_dependence(options, evidence, lag)
    return Finding("dependence", "problem", message, cure, pvalue)


def _volatility(options: Options, evidence: Evidence) -> Finding:
    # The test needs eighth moments. Capping the largest curves keeps its size under heavy tails.
    residuals, weights = _residuals(evidence), options.fit.model.weights
    sizes = np.sqrt(
        np.nan_to_num(residuals.values) ** 2 @ quadrature(residuals.grid.values, weights)
    )
    cap = np.quantile(sizes[sizes > 0], 0.9) if sizes.any() else 1
    capped = residuals * (cap / np.maximum(sizes, cap))[:, None]
    pvalue, _ = _portmanteau(capped, evidence.count, weights, squared=True)
    if pvalue >= LEVEL:
        message = f"The residuals show no volatility clustering ({_p(pvalue)})."
        return Finding("volatility", "ok", message, pvalue=pvalue)
    message = (
        f"The residuals show volatility clustering ({_p(pvalue)}), so intervals are too narrow in "
        "volatile periods and too wide in calm ones."
    )
    cure = advice.for_volatility(options, evidence)
    return Finding("volatility", "problem", message, cure or _NO_CURE, pvalue)


def _explosion(options: Options, evidence: Evidence) -> Finding | None:
    fit = options.fit
    if absurd := absurd_forecast(fit):
        cure = advice.for_absurd_forecast(options, evidence)
        return Finding("stationarity", "problem", absurd, cure)
    stationary = fit.process(_STATIONARITY_DRAWS).stationary()
    share = 1.0 if stationary is None else float(np.mean(stationary))
    if share >= _LEAST_STATIONARY or options.settings.get("integrated"):
        return None
    which = f" in {1 - share:.0%} of the draws" if fit.n_draws > 1 else ""
    message = (
        f"The fitted dynamics are not stationary{which}. Long forecasts wander, and are damped "
        "where they would explode."
    )
    return Finding("stationarity", "problem", message, advice.for_explosion(options, evidence))


def _stationarity(options: Options, evidence: Evidence) -> Finding:
    drift = stats.stationarity_test(_residuals(evidence), weights=options.fit.model.weights).pvalue
    walk = 1.0 if options.settings.get("integrated") else _random_walk_pvalue(evidence.leading)
    pvalue = min(2 * min(drift, walk), 1)
    if pvalue >= LEVEL:
        message = f"The residuals show no trend or break in their mean ({_p(pvalue)})."
        return Finding("stationarity", "ok", message, pvalue=pvalue)
    message = f"The mean of the residuals shifts over time ({_p(pvalue)})."
    if wanders := 2 * walk < LEVEL:
        message = (
            f"The curves follow a trend, break or wander ({_p(pvalue)}), but long forecasts will "
            "return to the fitted mean."
        )
    cure = advice.for_shift(options, evidence, wanders)
    return Finding("stationarity", "problem", message, cure, pvalue)


def _random_walk_pvalue(score: Array) -> float:
    """The stationarity test of the largest score, if a unit root cannot be ruled out; else 1.

    On its own the test would also reject persistent series that the model describes well.
    """
    paired = ~np.isnan(score[1:] * score[:-1])
    if not paired.any():
        return 1.0
    score = score - np.nanmean(score)
    rho = score[1:][paired] @ score[:-1][paired] / np.sum(score[:-1][paired] ** 2)
    if len(score) * (1 - rho) > _UNIT_ROOT:
        return 1.0
    return stats.stationarity_test(np.column_stack([score, score])).pvalue
