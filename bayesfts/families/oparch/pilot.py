"""A quick estimate of a variance equation. It shapes the sampler's coordinates, not the prior."""

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.families.oparch.equation import Volatility
from bayesfts.families.oparch.shares import Shares

_ROUNDS = 20
_MOST_CURVES = 5000
_NUDGE = 1e-4
_NU = 8.0
# A rough copy of the default prior: the precisions of a logit round its mean, and of that mean.
_POOLED, _VAGUE = 3.0, 0.5


def rough_logits(
    shares: Shares, scores: Scores, log_eigenvalues: Array, student: bool
) -> tuple[Array, Array]:
    """What the data says of each logit: a guess and its precision, (row, component).

    Fisher scoring finds the mode under a pooled prior. The likelihood is far from Gaussian in the
    logits, so its curvature is of use only near where pooling will put them.
    """
    recent = scores.window(-_MOST_CURVES)
    weight = len(scores.seen) / len(recent.seen) if scores.weights is None else 1
    size, count = len(log_eigenvalues), len(shares.groups) + 1  # the log floor comes last
    precision = np.append(np.full(count - 1, _POOLED), _VAGUE)
    design = np.tile(np.eye(count, count + 1), (size, 1, 1))  # of the means and the fade
    design[:, 0, -1] = log_eigenvalues  # the reaction comes first
    point = np.zeros((size, count))
    for number in range(_ROUNDS):
        slope, curvature = (weight * d for d in _derivatives(shares, point, recent, student))
        covariance = np.linalg.inv(curvature + np.diag(precision))
        alone = np.matvec(covariance, np.matvec(curvature, point) + slope)
        shrinking = covariance * precision
        evidence = design.mT @ (precision[:, None] * (np.eye(count) - shrinking)) @ design
        total = np.matvec(design.mT, precision * alone).sum(axis=0)
        total[-1] += _VAGUE
        centre = design @ np.linalg.solve(evidence.sum(axis=0) + _VAGUE * np.eye(count + 1), total)
        step = alone + np.matvec(shrinking, centre) - point
        # Scoring overshoots on heavy tails, so its steps are capped, and shrink.
        point += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1) / (1 + number / 5)
    information = np.maximum(1 / np.diagonal(covariance, axis1=1, axis2=2) - precision, 0.01)
    guess = point + (point - centre) * precision / information
    if "exposure" in shares.groups:  # only its differences between components count
        row = shares.groups.index("exposure")
        guess[:, row] -= centre[:, row]
    return guess.T[:-1], information.T[:-1]


def _derivatives(
    shares: Shares, point: Array, scores: Scores, student: bool
) -> tuple[Array, Array]:
    """Each component's score and Fisher information, at a `point` (component, unknown)."""
    size, count = point.shape
    *logits, log_floor = point.T[:, None] + _NUDGE * np.eye(count, count + 1, k=1)[..., None]
    weights = {"beta": np.empty((0, count + 1, size))}
    weights |= shares.weights(logits, None, np.exp(log_floor), {}, np)
    usable = scores.usable(shares.terms.p)
    variances = Volatility(**weights).filter(scores.values[:, None], scores.seen)[0][usable]
    slopes = np.log(variances[:, 1:] / variances[:, :1]).transpose(2, 1, 0) / _NUDGE
    surprise = scores.values[usable] ** 2 / variances[:, 0]
    if student:
        surprise *= (_NU + size) / (_NU - 2 + surprise.sum(axis=1, keepdims=True))
    weighted = slopes if scores.weights is None else slopes * scores.weights[usable]
    return np.matvec(weighted, surprise.T - 1) / 2, weighted @ slopes.mT / 2
