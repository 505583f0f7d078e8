"""Bayesian functional time series: curves in, forecast curves with honest uncertainty out."""

from bayesfts import classical, datasets, plots, stats
from bayesfts.base.files import load_model, save_model
from bayesfts.base.model import Model
from bayesfts.bayes import ARH, FARMA, FIARMA, OpARCH, PredictiveFactors, Prior, ScoreModel
from bayesfts.core.errors import BayesFTSWarning, InputError
from bayesfts.core.version import __version__
from bayesfts.curves import as_curves, intraday_returns, read_covariates, read_curves
from bayesfts.evaluate import (
    Backtest,
    Fits,
    arh_study,
    backtest,
    fit_many,
    oparch_study,
    simulate_oparch,
)
from bayesfts.results import Fit, Forecast, compare, load
from bayesfts.space import FPCA, BSpline, FixedBasis, Fourier, KernelBasis

__all__ = [
    "ARH",
    "FARMA",
    "FIARMA",
    "FPCA",
    "BSpline",
    "Backtest",
    "BayesFTSWarning",
    "Fit",
    "Fits",
    "FixedBasis",
    "Forecast",
    "Fourier",
    "InputError",
    "KernelBasis",
    "Model",
    "OpARCH",
    "PredictiveFactors",
    "Prior",
    "ScoreModel",
    "__version__",
    "arh_study",
    "as_curves",
    "backtest",
    "classical",
    "compare",
    "datasets",
    "fit_many",
    "intraday_returns",
    "load",
    "load_model",
    "oparch_study",
    "plots",
    "read_covariates",
    "read_curves",
    "save_model",
    "simulate_oparch",
    "stats",
]
