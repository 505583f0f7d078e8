"""Labelled curves from arrays and tables; calendars; intraday returns; bundled data."""

from bayesfts.curves.calendars import future_times
from bayesfts.curves.convert import as_curves
from bayesfts.curves.options import LAYOUTS
from bayesfts.curves.returns import intraday_returns
from bayesfts.curves.wording import describe_holidays, describe_time

__all__ = [
    "LAYOUTS",
    "as_curves",
    "describe_holidays",
    "describe_time",
    "future_times",
    "intraday_returns",
]
