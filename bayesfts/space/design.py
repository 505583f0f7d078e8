"""The columns that the mean is regressed on: the calendar, a trend and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_choice, warn
from bayesfts.curves.calendars import DAY, weekday
from bayesfts.curves.cycles import (
    LEAST_PER_WEEKDAY,
    YEAR,
    curves_per_weekday,
    longest_gap_in_the_year,
    usual_step,
)
from bayesfts.curves.holidays import FIRST_KINDS, SPECIAL_DAYS, Days, days_of, warn_if_uncovered
from bayesfts.space.regression import Rows, f_ratio
from bayesfts.space.remainder import window_mean
from bayesfts.space.table import columns_by_name, input_names, scalar_names

MEANS = ("auto", "constant", "zero", "weekday", "annual", "trend", "moving")

_HARMONICS = 3
_EPOCH = np.datetime64("2000-01-01")
# The F ratio that weekday means must reach. Chance gives it under 1% of the time.
_WEEKDAY_EVIDENCE = 3.0
_FAINT = 1 / 16  # a curve of less weight than this does not show what its season is like
# Each kind of special day is shrunk as if it had also come this often with no effect.
_IDLE_DAYS = (0.1, 1.0, 2.0, 2.0, 2.0, 0.5, 1.0, 0.5)
_NAMED_KINDS = 2  # the first ones, in which each holiday also has an effect of its own
_USUAL_POOLING = (0.5, 1.0)


def mean_terms(mean: str | Sequence[str]) -> tuple[str, ...]:
    """The `mean=` argument, checked, as a tuple."""
    terms = tuple(mean) if isinstance(mean, list | tuple) else (mean,)
    for term in terms:
        require_choice("mean", term, MEANS)
    if not terms or ("zero" in terms and len(terms) > 1):
        raise InputError(f"mean={mean!r} must name at least one term, and 'zero' stands alone.")
    return tuple(str(term) for term in terms)


def _clock(time: Array) -> Array:
    return (time - _EPOCH) / DAY if time.dtype.kind == "M" else time.astype(float)


@dataclass(frozen=True)
class Design:
    """The columns of the regression: constant, trend, weekdays, harmonics, holidays, covariates.

    A fit's table has the covariates that are numbers first, in their `order`. The regression
    leaves out the `idle` ones, whose effect the data cannot show. Then come the points of each of
    the `inputs`, which are curves.

    The holidays' columns are the `special` kinds of day, each `named` holiday, and one for all the
    unseen names of each kind. A date stands for each name, since the calendar's wording may change.
    A design of format 2 has only the kinds, and no `pooling`: see `space.pooling`.
    """

    constant: bool
    weekdays: tuple[int, ...] = ()
    harmonics: int = 0
    covariates: tuple[str, ...] = ()
    centres: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()
    trend: tuple[float, ...] = ()  # the time of the last curve, and the span of the curves
    holidays: str | None = None
    special: tuple[int, ...] = ()  # positions in `SPECIAL_DAYS`
    order: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    dated_trend: bool = False
    moving: bool = False  # whether a level follows what the regression leaves
    named: tuple[str, ...] = ()
    pooling: tuple[float, ...] = ()  # the idle days of a named holiday, and of one at a weekend
    spreads: tuple[float, ...] = ()  # what multiplies the errors of each of the `classes`

    @property
    def dated(self) -> bool:
        """Whether any column is read from the calendar."""
        return bool(self.weekdays or self.harmonics or self.holidays or self.dated_trend)

    @property
    def idle(self) -> tuple[str, ...]:
        """The covariates that are given no effect."""
        return tuple(name for name in self.order if name not in self.covariates)

    @property
    def ridge(self) -> Array:
        """Rows (row, term) of imagined curves of zeros, which shrink the special days' effects."""
        idle = [_IDLE_DAYS[kind] for kind in self.special]
        idle += [self.pooling[kind] for kind in self._own_kinds]
        return np.pad(np.diag(np.sqrt(idle)), ((0, 0), (self.first_special, len(self.covariates))))

    @property
    def families(self) -> list[tuple[int, Array]]:
        """For holidays and for those at a weekend: the common column, and the names' own."""
        first = self.first_special + len(self.special)
        return [
            (self.first_special + kind, first + np.flatnonzero(self._own_kinds == kind))
            for kind in range(_NAMED_KINDS)
        ]

    @property
    def first_special(self) -> int:
        """The position of the holidays' first column."""
        return self.constant + bool(self.trend) + len(self.weekdays[1:]) + 2 * self.harmonics

    @property
    def holiday_terms(self) -> list[str]:
        """The names of the holidays' columns."""
        if not self.special:
            return []
        named = list(self._samples.name) if self._samples else []
        own = zip([*named, *["new holiday"] * len(self.pooling)], self._own_kinds, strict=True)
        kinds = [SPECIAL_DAYS[kind] for kind in self.special]
        return kinds + [f"{name} at a weekend" if kind else name for name, kind in own]

    @cached_property
    def _samples(self) -> Days | None:
        """A day of each `named` holiday."""
        return self._days(np.array(self.named, "datetime64[D]")) if self.named else None

    @cached_property
    def _own_kinds(self) -> Array:
        """The kind of each column that follows the `special` ones."""
        named = self._samples.weekend if self._samples else np.empty(0)
        return np.append(named, np.arange(len(self.pooling))).astype(int)

    def _days(self, time: Array) -> Days:
        assert self.holidays is not None
        return days_of(self.holidays, time, plain=not self.pooling)

    def matrix(self, time: Array, covariates: Array) -> Array:
        """The regressors, (time, term), given a fit's table of covariates in their own units."""
        columns = [np.ones((len(time), int(self.constant)))]
        if self.trend:
            columns.append((_clock(time)[:, None] - self.trend[0]) / self.trend[1])
        if self.weekdays or self.harmonics:
            # Contrasts with the first weekday, so that a weekday never seen gets the average.
            is_day = np.equal.outer(self._weekday(time), self.weekdays).astype(float)
            angles = np.outer(2 * np.pi * _clock(time) / YEAR, np.arange(1, self.harmonics + 1))
            columns += [is_day[:, 1:] - is_day[:, :1], np.sin(angles), np.cos(angles)]
        if self.special:
            columns += self._special_columns(self._days(time))
        own = covariates[:, [self.order.index(name) for name in self.covariates]]
        return np.ascontiguousarray(np.hstack([*columns, (own - self.centres) / self.scales]))

    def shifted(self, changes: Array) -> Array:
        """What changes in a fit's table of covariates, (..., column), add to the regressors."""
        own = changes[..., [self.order.index(name) for name in self.covariates]] / self.scales
        before = self.ridge.shape[1] - len(self.covariates)
        return np.concatenate([np.zeros((*own.shape[:-1], before)), own], axis=-1)

    def _weekday(self, time: Array) -> Array:
        """A weekend day that is worked counts as a Tuesday, which is worked in every country."""
        if not self.holidays:
            return weekday(time)
        return np.where(self._days(time).are("working weekend"), 1, weekday(time))

    def _special_columns(self, days: Days) -> list[Array]:
        own = np.zeros((len(days.name), 0), dtype=bool)
        if samples := self._samples:
            own = np.equal.outer(days.name, samples.name) & (samples.name != "")
            own &= np.equal.outer(days.weekend, samples.weekend)
        unseen = days.kinds[:, : len(self.pooling)] * ~own.any(axis=1, keepdims=True)
        return [days.kinds[:, list(self.special)], own, unseen]

    def classes(self, time: Array) -> Array:
        """0 for an ordinary day, 2 for a holiday, 3 for one at a weekend, and 1 for other kinds."""
        kinds = self._days(time).kinds > 0
        return np.select([kinds[:, 0], kinds[:, 1], kinds.any(axis=1)], [2, 3, 1])

    def spread(self, time: Array) -> Array | None:
        """What multiplies each day's errors. None if all days are alike."""
        return np.array(self.spreads)[self.classes(time)] if self.spreads else None

    def weekends(self, time: Array) -> Array:
        """Which dates are a weekend that is not worked, in the holidays' country if any."""
        if not self.holidays:
            return weekday(time) > 4
        days = self._days(time)
        return days.weekend & ~days.are("working weekend")

    def calendar(self, time: Array, windows: Sequence[tuple[int, int]]) -> tuple[Array, Array]:
        """The calendar as regressors for the dynamics: its usual columns, and its special days.

        Those are followed by the holidays in each of the earlier `windows` of lags.
        """
        usual = replace(self, trend=(), special=(), covariates=(), centres=(), scales=())
        special = np.empty((len(time), 0))
        if self.holidays:
            special = self._days(time).kinds[:, :FIRST_KINDS]
        earlier = [window_mean(special[:, :1], *window) for window in windows]
        return usual.matrix(time, np.empty((len(time), 0))), np.hstack([special, *earlier])

    def __str__(self) -> str:
        terms = self.weekdays, self.harmonics, self.trend, self.moving, self.holidays
        names = "weekday", "annual", "trend", "moving", f"{self.holidays} holidays"
        calendar = [name for name, term in zip(names, terms, strict=True) if term]
        plain = ["constant" if self.constant else "zero"]
        return " + ".join([*(calendar or plain), *self.covariates])


def choose_design(
    terms: tuple[str, ...],
    holidays: str | None,
    time: Array,
    values: Array,
    rows: Rows,
    covariates: pd.DataFrame,
    dynamic: bool = False,
) -> Design:
    """Turn the `mean=` terms into columns. `values` has no NaN in the rows that were seen.

    If the inputs are `dynamic`, the days round holidays go with them into the dynamics, because an
    input such as a forecast of load often explains them already.
    """
    dated, seen = time.dtype.kind == "M", rows.seen
    if not dated and {"weekday", "annual"} & set(terms):
        raise InputError(f"mean={list(terms)} needs dates, but the curves are only numbered.")
    daily = usual_step(time) <= 1
    design = Design("zero" not in terms, holidays=holidays, inputs=input_names(covariates))
    if "moving" in terms:
        design = replace(design, moving=True)
    if "trend" in terms:
        first, last = _clock(time[seen][[0, -1]]).tolist()
        design = replace(design, trend=(last, last - first), dated_trend=dated)
    if "annual" in terms:
        design = replace(design, harmonics=_harmonics(time[seen][rows.recency > _FAINT]))
    if holidays and not daily:
        raise InputError(f"holidays={holidays!r} needs dated curves, one a day.")
    if holidays and design.constant:
        design = _with_holidays(design, holidays, time[seen], dynamic and bool(design.inputs))

    numbers = covariates[list(scalar_names(covariates))]

    def completed(design: Design) -> tuple[Design, Array]:
        design = _with_covariates(design, time[seen], tuple(numbers), numbers.to_numpy()[seen])
        return design, design.matrix(time, numbers.to_numpy())

    days = np.unique(weekday(time[seen]) if dated else [])
    weekly = replace(design, weekdays=tuple(days.tolist()))
    chosen, small = completed(weekly if "weekday" in terms else design)
    possible = daily and len(days) > 1 and curves_per_weekday(time[seen]) >= LEAST_PER_WEEKDAY
    if "auto" in terms and "weekday" not in terms and possible:
        weekly, large = completed(weekly)
        if f_ratio(small, large, values, rows) > _weekday_evidence(time[seen], large.shape[1]):
            chosen = weekly
    _report_idle(chosen, covariates[seen])
    return chosen


def _with_holidays(design: Design, code: str, time: Array, dynamic: bool) -> Design:
    """Holidays have their columns even if none was seen, so that the first is forecast widely."""
    warn_if_uncovered(code, time, "fitted curve")
    days = days_of(code, time)
    occurs = days.kinds.sum(axis=0) > 0
    occurs[:_NAMED_KINDS] = True
    occurs[_NAMED_KINDS:FIRST_KINDS] &= not dynamic
    dates = time.astype("datetime64[D]").astype(str).tolist()
    latest = dict(zip(zip(days.name, days.weekend, strict=True), dates, strict=True))
    return replace(
        design,
        special=tuple(np.flatnonzero(occurs).tolist()),
        named=tuple(date for (name, _), date in latest.items() if name),
        pooling=_USUAL_POOLING,
    )


def _weekday_evidence(time: Array, terms: int) -> float:
    """The F ratio to reach. In under three weeks, chance gives far larger ones."""
    from scipy.special import fdtri

    if curves_per_weekday(time) > LEAST_PER_WEEKDAY:
        return _WEEKDAY_EVIDENCE
    return max(float(fdtri(6, max(len(time) - terms, 1), 0.99)), _WEEKDAY_EVIDENCE)


def _harmonics(time: Array) -> int:
    """As many as the days of the year that were seen can hold in place."""
    days = _clock(time)
    step = min(usual_step(time), YEAR)
    gap = max(longest_gap_in_the_year(time), step)
    count, usual = (min(_HARMONICS, int(YEAR / width / 2 - 0.25)) for width in (gap, step))
    if days[-1] - days[0] + step < 360 or step > 100:
        raise InputError(
            "mean='annual' needs a year of curves or more, four a year at least, and any "
            "half_life= to be a quarter of a year or more."
        )
    unseen = f"there is no curve for {gap:.0f} days of the year in a row"
    if not count:
        raise InputError(f"mean='annual' cannot be fitted: {unseen}. Leave that term out.")
    if count < usual:
        warn(f"mean='annual' keeps {count} of {usual} harmonics, because {unseen}.")
    return count


def _with_covariates(design: Design, time: Array, names: tuple[str, ...], values: Array) -> Design:
    """Add each covariate that is no combination of the columns before it. The others are idle.

    Of a full set of dummies the commonest is thus left out, and the others are measured from it.
    """
    from scipy.linalg import orth

    if not names:
        return design
    centres, scales = values.mean(axis=0) * design.constant, values.std(axis=0)
    varies = np.ptp(values, axis=0) > 0
    is_flag = np.all((values == 0) | (values == 1), axis=0)
    calendar, kept = design.matrix(time, values), []
    frame = orth(calendar) if calendar.size else calendar
    for at in np.argsort(np.where(is_flag, values.mean(axis=0), 0), kind="stable"):
        column = values[:, at] - centres[at]
        rest = column - frame @ (frame.T @ column)
        if varies[at] and np.linalg.norm(rest) > 1e-7 * np.linalg.norm(column):
            frame = np.column_stack([frame, rest / np.linalg.norm(rest)])
            kept.append(int(at))
    kept.sort()
    return replace(
        design,
        covariates=tuple(names[at] for at in kept),
        centres=tuple(centres[kept].tolist()),
        scales=tuple(scales[kept].tolist()),
        order=names,
    )


def _report_idle(design: Design, table: pd.DataFrame) -> None:
    """Flags that repeat the calendar or complete a set are usual, and pass without a warning."""
    columns = columns_by_name(table)
    for name in (*design.idle, *design.inputs):
        if not np.ptp(table[columns[name]].to_numpy()):
            warn(f"The covariate {name!r} never changes in these curves, so it is given no effect.")
        elif name in design.idle and not table[name].isin([0, 1]).all():
            warn(
                f"The covariate {name!r} is a combination of the other terms of the mean "
                f"({design}), so they take its effect."
            )
