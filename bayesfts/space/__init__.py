"""The score space: curves to a few standardised scores, and back."""

from bayesfts.space.bases import FPCA, Basis, BSpline, FixedBasis, Fourier, KernelBasis
from bayesfts.space.remainder import RemainderRule
from bayesfts.space.score_space import ScoreSpace

__all__ = [
    "FPCA",
    "BSpline",
    "Basis",
    "FixedBasis",
    "Fourier",
    "KernelBasis",
    "RemainderRule",
    "ScoreSpace",
]
