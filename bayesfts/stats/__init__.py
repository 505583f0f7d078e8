"""Statistics of curves and scores of forecasts."""

from bayesfts.stats.result import HypothesisTest
from bayesfts.stats.scores import crps, diebold_mariano, interval_score, pinball_loss, pit

__all__ = ["HypothesisTest", "crps", "diebold_mariano", "interval_score", "pinball_loss", "pit"]
