"""Mean curves: a regression of every grid point on the calendar and on covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_choice
from bayesfts.curves.calendars import DAY, weekday

MEANS = ("auto", "constant", "zero", "weekday", "annual")

_HARMONICS = 3
_YEAR = 365.2425
# The F ratio that weekday means must reach. Chance gives it under 1% of the time.
_WEEKDAY_EVIDENCE = 3.0
_CURVES_PER_WEEKDAY = 3


def mean_terms(mean: str | Sequence[str]) -> tuple[str, ...]:
    """The `mean=` argument, checked, as a tuple."""
    terms = tuple(mean) if isinstance(mean, list | tuple) else (mean,)
    for term in terms:
        require_choice("mean", term, MEANS)
    if not terms or ("zero" in terms and len(terms) > 1):
        raise InputError(f"mean={mean!r} must name at least one term, and 'zero' stands alone.")
    return tuple(str(term) for term in terms)


@dataclass(frozen=True)
class Design:
    """The columns of the regression, in the order of these fields."""

    constant: bool
    weekdays: tuple[int, ...] = ()
    harmonics: int = 0
    covariates: tuple[str, ...] = ()
    centres: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()

    @property
    def dated(self) -> bool:
        """Whether any column is read from the calendar."""
        return bool(self.weekdays or self.harmonics)

    def matrix(self, time: Array, covariates: Array) -> Array:
        """The regressors, (time, term), given covariates (time, covariate) in their own units."""
        columns = [np.ones((len(time), int(self.constant)))]
        if self.dated:
            # Contrasts with the first weekday, so that a weekday never seen gets the average.
            is_day = np.equal.outer(weekday(time), self.weekdays).astype(float)
            days = (time - np.datetime64("2000-01-01")) / DAY
            angles = np.outer(2 * np.pi * days / _YEAR, np.arange(1, self.harmonics + 1))
            columns += [is_day[:, 1:] - is_day[:, :1], np.sin(angles), np.cos(angles)]
        return np.ascontiguousarray(
            np.hstack([*columns, (covariates - self.centres) / self.scales])
        )

    def __str__(self) -> str:
        calendar = ["weekday"] * bool(self.weekdays) + ["annual"] * bool(self.harmonics)
        plain = ["constant" if self.constant else "zero"]
        return " + ".join([*(calendar or plain), *self.covariates])


def choose_design(
    terms: tuple[str, ...],
    time: Array,
    values: Array,
    seen: Array,
    weights: Array,
    covariates: pd.DataFrame,
) -> Design:
    """Turn the `mean=` terms into columns. `values` has no NaN in the `seen` rows."""
    known = covariates[seen]
    for name in known.columns[known.max() == known.min()]:
        raise InputError(f"The covariate {name!r} never changes, so its effect cannot be found.")
    design = Design(
        constant="zero" not in terms,
        covariates=tuple(known.columns),
        centres=tuple(known.mean() * ("zero" not in terms)),
        scales=tuple(known.std(ddof=0)),
    )
    dated = time.dtype.kind == "M"
    if not dated and {"weekday", "annual"} & set(terms):
        raise InputError(f"mean={list(terms)} needs dates, but the curves are only numbered.")
    if "annual" in terms:
        step = np.median(np.diff(time) / DAY)
        if (time[-1] - time[0]) / DAY + step < 360 or step > 100:
            raise InputError("mean='annual' needs a year of curves or more, four a year at least.")
        design = replace(design, harmonics=min(_HARMONICS, int(_YEAR / step / 2 - 0.25)))
    if not dated:
        return design
    days, counts = np.unique(weekday(time[seen]), return_counts=True)
    weekly = replace(design, weekdays=tuple(days.tolist()))
    if "weekday" in terms:
        return weekly
    daily = np.median(np.diff(time) / DAY) <= 1
    if "auto" in terms and daily and len(days) > 1 and counts.min() >= _CURVES_PER_WEEKDAY:
        small, large = (d.matrix(time, covariates.to_numpy()) for d in (design, weekly))
        if _f_ratio(small, large, values, seen, weights) > _WEEKDAY_EVIDENCE:
            return weekly
    return design


def _f_ratio(small: Array, large: Array, values: Array, seen: Array, weights: Array) -> float:
    """How much better the larger regression fits than chance would, serial dependence removed."""
    memory = _persistence(large, values, seen, weights)
    target = _whiten(values, seen, memory)
    misfit = [_residual(_whiten(x, seen, memory), target) for x in (small, large)]
    before, after = (np.einsum("tj,tj,j", rest, rest, weights) for rest in misfit)
    spare = len(target) - large.shape[1]
    return (before - after) / (large.shape[1] - small.shape[1]) / max(after / spare, 1e-300)


def _residual(regressors: Array, values: Array) -> Array:
    return values - regressors @ (np.linalg.pinv(regressors) @ values)


def _persistence(regressors: Array, values: Array, seen: Array, weights: Array) -> float:
    """The pooled lag-1 autocorrelation of the least-squares residuals."""
    rest = _residual(regressors[seen], values[seen])
    total = np.einsum("tj,tj,j", rest, rest, weights)
    lagged = np.einsum("tj,tj,j", rest[1:], rest[:-1], weights)
    return float(np.clip(lagged / total, 0, 0.99)) if total else 0.0


def _whiten(rows: Array, seen: Array, memory: float) -> Array:
    """The Prais–Winsten transform of the seen rows, which allows for gaps between them."""
    carried = np.insert(memory ** np.diff(np.flatnonzero(seen)), 0, 0)[:, None]
    rows = rows[seen]
    rows[1:] -= carried[1:] * rows[:-1]
    rows /= np.sqrt(1 - carried**2)
    return rows


def regress(design: Design, regressors: Array, values: Array, seen: Array, weights: Array) -> Array:
    """Coefficient curves, (term, grid), by generalised least squares with AR(1) errors."""
    if np.linalg.matrix_rank(regressors[seen]) < regressors.shape[1]:
        raise InputError(
            f"The mean terms ({design}) cannot be told apart on these {seen.sum()} curves: "
            "one is a combination of the others."
        )
    coefficients = np.zeros((regressors.shape[1], values.shape[1]))
    if regressors.shape[1] > design.constant:
        memory = _persistence(regressors, values, seen, weights)
        solver = np.linalg.pinv(_whiten(regressors, seen, memory))
        coefficients = solver @ _whiten(values, seen, memory)
    if design.constant:  # the score models have no intercept, so centre exactly
        coefficients[0] += values[seen].mean(axis=0) - regressors[seen].mean(axis=0) @ coefficients
    return coefficients


def standard_errors(
    regressors: Array, centred: Array, seen: Array, weights: Array
) -> tuple[Array, Array]:
    """Standard errors of what `regress` finds, (term, grid), and their degrees of freedom, (term,).

    They have the sandwich form, because holidays are often more variable than other days. A curve
    of leverage h keeps only 1 − h of its variance in its residual, and none if it is the only
    holiday, so the pooled variance makes up the rest. The degrees of freedom are Satterthwaite's.
    """
    memory = _persistence(regressors, centred, seen, weights)
    whitened, squares = _whiten(regressors, seen, memory), _whiten(centred, seen, memory) ** 2
    solver = np.linalg.pinv(whitened)
    leverage, spare = np.einsum("tk,kt->t", whitened, solver), len(squares) - len(solver)
    variances = solver**2 @ (squares + np.outer(leverage, squares.sum(axis=0) / spare))
    freedom = np.sum(solver**2, axis=1) ** 2 / np.maximum(solver**4 @ (1 - leverage), 1e-300)
    return np.sqrt(variances), np.minimum(freedom, spare)
