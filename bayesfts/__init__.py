"""Bayesian functional time series: curves in, forecast curves with honest uncertainty out."""

from bayesfts import (
    _moved,  # noqa: F401
    classical,
    datasets,
    plots,
    stats,
)
from bayesfts.composite.auto import Auto
from bayesfts.composite.ensemble import Ensemble
from bayesfts.composite.joint.model import Joint
from bayesfts.core.errors import BayesFTSWarning, InputError
from bayesfts.core.version import __version__
from bayesfts.curves import as_curves, intraday_returns
from bayesfts.evaluate import Backtest, Fits, backtest, fit_many
from bayesfts.families.arh.bayes import ARH
from bayesfts.families.arh.study import arh_study
from bayesfts.families.custom.bayes import ScoreModel
from bayesfts.families.factors.bayes import PredictiveFactors
from bayesfts.families.farma.bayes import FARMA
from bayesfts.families.fiarma.bayes import FIARMA
from bayesfts.families.latent.bayes import Latent
from bayesfts.families.oparch.bayes import OpARCH
from bayesfts.families.oparch.simulation import simulate_oparch
from bayesfts.families.oparch.study import oparch_study
from bayesfts.forecasting.forecast import Forecast
from bayesfts.inference.priors import Prior
from bayesfts.io import read_covariates, read_curves
from bayesfts.model.base import Model
from bayesfts.model.comparison import compare
from bayesfts.model.files import load, load_model, save_model
from bayesfts.model.fit import Fit
from bayesfts.space import FPCA, BSpline, FixedBasis, Fourier, KernelBasis

__all__ = [
    "ARH",
    "FARMA",
    "FIARMA",
    "FPCA",
    "Auto",
    "BSpline",
    "Backtest",
    "BayesFTSWarning",
    "Ensemble",
    "Fit",
    "Fits",
    "FixedBasis",
    "Forecast",
    "Fourier",
    "InputError",
    "Joint",
    "KernelBasis",
    "Latent",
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
