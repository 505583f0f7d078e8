"""Point estimators and reference forecasters. Their fits forecast and save like Bayesian ones."""

from bayesfts.classical.arh import ARH
from bayesfts.classical.baselines import Historical, Mean, Naive
from bayesfts.classical.diebold_li import DieboldLi
from bayesfts.classical.factors import PredictiveFactors
from bayesfts.classical.farma import FARMA
from bayesfts.classical.fiarma import FIARMA
from bayesfts.classical.oparch import OpARCH
from bayesfts.classical.pointwise import PointwiseARCH

__all__ = [
    "ARH",
    "FARMA",
    "FIARMA",
    "DieboldLi",
    "Historical",
    "Mean",
    "Naive",
    "OpARCH",
    "PointwiseARCH",
    "PredictiveFactors",
]
