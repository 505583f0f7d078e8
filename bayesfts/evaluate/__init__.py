"""Backtests and fits of many series, here or on many workers."""

from bayesfts.evaluate.backtesting import backtest
from bayesfts.evaluate.many import Fits, fit_many
from bayesfts.evaluate.scoreboard import Backtest

__all__ = ["Backtest", "Fits", "backtest", "fit_many"]
