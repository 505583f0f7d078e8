"""What related series' laws take from the same fitted days: resampled errors, and mean curves.

A series alone draws its remainder's shocks and its innovations' shapes from its own fitted days,
and the error of its mean curves afresh. Together they must take each from the same day, and the
errors of their means are as correlated as the innovations that caused them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesfts.composite.joint.factors import Factors, whitened
from bayesfts.composite.joint.links import on_calendar
from bayesfts.composite.joint.part import Part
from bayesfts.core.arrays import Array
from bayesfts.forecasting import score_terms
from bayesfts.processes.noise import whitened_shapes
from bayesfts.space.remainder import weighted_picks

_FAINT = 0.03  # a direction of the designs this weak carries under 0.1% of a term's variance


@dataclass(frozen=True)
class SharedErrors:
    """The fitted days to resample, and how the series' mean terms overlap on them."""

    shocks: Array  # (day, series): that day's row in each pool of remainders, or −1
    shapes: Array | None  # (day, series, component): the whitened errors, if they are resampled
    overlaps: list[Array]  # each series' (term, direction): see `_overlaps`

    @classmethod
    def of(cls, parts: Sequence[Part], factors: Factors) -> Self:
        """Days are repeated as their weights say. A series that lacks one has its errors drawn."""
        errors = [part.errors() for part in parts]
        white, seen = whitened(errors, [part.covariance for part in parts])
        days = np.flatnonzero(seen.any(axis=1))
        if (weights := max(errors, key=lambda each: len(each.seen)).weights) is not None:
            days = days[weighted_picks(weights[days])]

        shocks = np.full(seen.shape, -1)
        for at, part in enumerate(parts):
            own = part.encoded.scores.seen
            times = part.space.rule.shock_times(part.space.rows(own))
            shocks[len(seen) - len(own) + times, at] = np.arange(len(times))

        shapes = None
        if parts[0].model.resamples:
            white = factors.completed(white[days], seen[days], np.random.default_rng(0))
            shapes = whitened_shapes(white.swapaxes(0, 1), len(np.unique(days)))
        by_day = None if shapes is None else shapes.swapaxes(0, 1)
        return cls(shocks[days], by_day, _overlaps(parts, len(seen)))


def _overlaps(parts: Sequence[Part], length: int) -> list[Array]:
    """Each series' mean terms in an orthonormal basis U for those of all the series.

    With Q_s a series' design made orthonormal over its days, the error of its coefficients is
    Q_s′ε_s. The part of ε_s that is due to the shared factors f thus enters as (Q_s′U)(U′f), and
    the rows of U′f are again independent draws of f.
    """
    frames = []
    for part in parts:
        scores = part.encoded.scores
        design = score_terms.leverage(part, part.curves.time.values, part.covariates)
        weighted = design * np.sqrt(scores.seen * scores.discount)[:, None]
        left, _, right = np.linalg.svd(weighted, full_matrices=False)
        frames.append(on_calendar(left @ right, length))
    basis, strength, _ = np.linalg.svd(np.hstack(frames), full_matrices=False)
    return [frame.T @ basis[:, strength > _FAINT] for frame in frames]
