"""Bayesian models. PyMC, PyTensor and nutpie are imported only to build or sample one."""

from bayesfts.bayes.arh import ARH
from bayesfts.bayes.custom import ScoreModel
from bayesfts.bayes.factors import PredictiveFactors
from bayesfts.bayes.farma import FARMA
from bayesfts.bayes.fiarma import FIARMA
from bayesfts.bayes.model import BayesianModel
from bayesfts.bayes.oparch import OpARCH
from bayesfts.bayes.priors import Prior

__all__ = [
    "ARH",
    "FARMA",
    "FIARMA",
    "BayesianModel",
    "OpARCH",
    "PredictiveFactors",
    "Prior",
    "ScoreModel",
]
