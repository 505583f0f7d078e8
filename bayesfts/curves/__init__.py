"""Curves in: checking, calendars, file readers, intraday returns and bundled data."""

from bayesfts.curves.calendars import future_times
from bayesfts.curves.convert import as_curves
from bayesfts.curves.wording import describe_time

__all__ = ["as_curves", "describe_time", "future_times"]
