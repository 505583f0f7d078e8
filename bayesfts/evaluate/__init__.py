"""Backtests, fits of many series and Monte Carlo studies, here or on many workers."""

from bayesfts.evaluate.arh_study import arh_study
from bayesfts.evaluate.backtesting import backtest
from bayesfts.evaluate.many import Fits, fit_many
from bayesfts.evaluate.oparch_simulation import simulate_oparch
from bayesfts.evaluate.oparch_study import oparch_study
from bayesfts.evaluate.scoreboard import Backtest

__all__ = [
    "Backtest",
    "Fits",
    "arh_study",
    "backtest",
    "fit_many",
    "oparch_study",
    "simulate_oparch",
]
