"""Cumulative intraday returns from prices."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_flag, warn
from bayesfts.curves.calendars import LONGEST_HOLIDAY
from bayesfts.curves.convert import as_curves
from bayesfts.curves.times import holds_dates, to_times
from bayesfts.curves.wording import counted, describe_time, some_times

RETURNS = {"overnight": "overnight cumulative return", "intraday": "cumulative intraday return"}


def intraday_returns(
    prices: Any,
    *,
    overnight: bool = True,
    every: str | None = None,
    carry: bool = False,
    **options: Any,
) -> xr.DataArray:
    """Cumulative log returns in percent, with dims ("time", "grid").

    R_t(s) = 100 (log P_t(s) − log P_{t−1}(close)), so the first day gives only its close. A day's
    close is its last price, however early. A missing price gives a missing return. One warning
    lists the days that lack opening or closing prices.

    Parameters
    ----------
    prices
        A table with a row for each day, or timestamped prices: anything that `as_curves` takes.
    overnight
        If False, returns start from each day's own first price, and the first day is kept.
    every
        For a Series of trades, the length of a bar, such as "10min". A bar takes its last price
        and is labelled by its end.
    carry
        Carry the last price forward over later gaps in the same day, as after an early close.
    options
        Passed to `as_curves`, such as `value="close"`.

    Examples
    --------
    >>> import bayesfts as bf
    >>> prices = [[99, 98, 100], [101, 102, 103]]  # two days, of which the first closes at 100
    >>> bf.intraday_returns(prices).round(1).values.tolist()
    [[1.0, 2.0, 3.0]]
    """
    require_flag("overnight", overnight)
    require_flag("carry", carry)
    curves = _price_curves(prices, every, options)
    time, table = curves["time"].to_numpy(), curves.to_numpy()
    if (table <= 0).any():
        day, point = np.argwhere(table <= 0)[0]
        place = f"{describe_time(time[day])}, grid point {curves['grid'].values[point]:g}"
        raise _not_positive(table[day, point], place)
    logs = pd.DataFrame(np.log(table))
    carried = logs.ffill(axis=1)
    if overnight:
        # An empty row or two is a holiday. After a longer gap there is no overnight return.
        base = carried.iloc[:, -1].ffill(limit=LONGEST_HOLIDAY).shift(1)
    else:
        base = logs.bfill(axis=1).iloc[:, 0]
    values = 100 * (carried if carry else logs).sub(base, axis=0).to_numpy()
    returns = curves.copy(data=values)[int(overnight) :].rename("return")
    if returns.isnull().all():
        raise InputError("Overnight returns need prices on at least two days in a row.")
    _report(time, ~np.isnan(table), base.notna().to_numpy(), overnight, carry)
    returns.attrs = {"long_name": RETURNS["overnight" if overnight else "intraday"], "units": "%"}
    return returns


def _price_curves(prices: Any, every: str | None, options: dict[str, Any]) -> xr.DataArray:
    if isinstance(prices, xr.DataArray) and prices.ndim == 1:
        prices = prices.to_series()
    if isinstance(prices, pd.Series) and holds_dates(prices.index.to_series()):
        # Resampling leaves NaN through nights and weekends, which are no part of the grid.
        prices = prices.dropna()
        numbers = pd.to_numeric(prices, errors="coerce")
        if (bad := numbers[numbers <= 0]).size:  # before a bar or an average can hide one
            raise _not_positive(bad.iloc[0], describe_time(bad.index[0]))
        if every is not None:
            prices = _bars(prices, every, options.get("dayfirst"))
        return as_curves(prices, **{"period": "D", **options})
    if every is not None:
        raise InputError("every makes bars from a Series of prices with timestamps as its index.")
    return as_curves(prices, **options)


def _bars(trades: pd.Series, every: str, dayfirst: bool | None) -> pd.Series:
    try:
        length = pd.Timedelta(every)
    except (TypeError, ValueError):
        length = pd.NaT
    if not pd.Timedelta("1ms") <= length <= pd.Timedelta("12h"):
        raise InputError(f"every must be a part of a day, such as '10min', not {every!r}.")
    stamps = pd.DatetimeIndex(to_times(trades.index, dayfirst=dayfirst))
    trades = trades.set_axis(stamps).sort_index(kind="stable")
    days = trades.index.normalize()
    return trades.groupby(days + (trades.index - days).ceil(length)).last()


def _not_positive(price: float, place: str) -> InputError:
    return InputError(
        f"Prices must be positive, but the one at {place} is {price:g}. Mark a missing price "
        "with NaN."
    )


def _report(time: Array, seen: Array, based: Array, overnight: bool, carry: bool) -> None:
    traded = seen.any(axis=1)
    late = "those returns are missing" if overnight else "returns start from the first price"
    early = "the last price is the close, and " + (
        "is carried forward" if carry else "later returns are missing"
    )
    stranded = traded & ~based & (np.arange(len(time)) > 0)
    findings = [
        (traded & ~seen[:, 0], "without opening prices", late),
        (traded & ~seen[:, -1], "with an early or missing close", early),
        (~traded, "without prices", "those curves are missing"),
        (stranded, "without a recent close to start from", "those curves are missing"),
    ]
    notes = [
        f"{counted(int(days.sum()), 'day')} {fault} ({some_times(time[days])}): {outcome}."
        for days, fault, outcome in findings
        if days.any()
    ]
    if notes:
        warn(" ".join(["The prices have gaps.", *notes]))
