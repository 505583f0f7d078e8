"""Curves in: checking, calendars, file readers, intraday returns and bundled data."""

from bayesfts.curves.calendars import future_times
from bayesfts.curves.columns import LAYOUTS
from bayesfts.curves.convert import as_curves
from bayesfts.curves.readers import read_covariates, read_curves
from bayesfts.curves.returns import intraday_returns
from bayesfts.curves.wording import describe_holidays, describe_time
from bayesfts.curves.writers import table_suffix, table_text, write_table

__all__ = [
    "LAYOUTS",
    "as_curves",
    "describe_holidays",
    "describe_time",
    "future_times",
    "intraday_returns",
    "read_covariates",
    "read_curves",
    "table_suffix",
    "table_text",
    "write_table",
]
