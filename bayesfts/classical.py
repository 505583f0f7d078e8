"""Point estimators and reference forecasters. Their fits forecast and save like Bayesian ones."""

from bayesfts.families.arh.classical import ARH
from bayesfts.families.baselines import Historical, Mean, Naive
from bayesfts.families.diebold_li import DieboldLi
from bayesfts.families.factors.classical import PredictiveFactors
from bayesfts.families.farma.classical import FARMA
from bayesfts.families.fiarma.classical import FIARMA
from bayesfts.families.latent.classical import Latent
from bayesfts.families.oparch.classical import OpARCH
from bayesfts.families.oparch.pointwise import PointwiseARCH

__all__ = [
    "ARH",
    "FARMA",
    "FIARMA",
    "DieboldLi",
    "Historical",
    "Latent",
    "Mean",
    "Naive",
    "OpARCH",
    "PointwiseARCH",
    "PredictiveFactors",
]
