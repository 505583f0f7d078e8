"""Statistics of curves and scores of forecasts: NumPy under a thin layer of labels."""

from bayesfts.stats.dependence import autocorrelation, portmanteau_test
from bayesfts.stats.operators import autocovariance, periodogram
from bayesfts.stats.result import HypothesisTest
from bayesfts.stats.scores import crps, diebold_mariano, interval_score, pinball_loss, pit
from bayesfts.stats.spherical import spherical_autocorrelation
from bayesfts.stats.stationarity import stationarity_test

__all__ = [
    "HypothesisTest",
    "autocorrelation",
    "autocovariance",
    "crps",
    "diebold_mariano",
    "interval_score",
    "periodogram",
    "pinball_loss",
    "pit",
    "portmanteau_test",
    "spherical_autocorrelation",
    "stationarity_test",
]
