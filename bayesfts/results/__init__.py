"""What fitting and forecasting return, and how fits are stored."""

from bayesfts.results.comparison import compare
from bayesfts.results.fit import Fit
from bayesfts.results.forecast import Forecast
from bayesfts.results.report import Finding, Report
from bayesfts.results.storage import load

__all__ = ["Finding", "Fit", "Forecast", "Report", "compare", "load"]
