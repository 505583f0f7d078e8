"""Grid points that start late or stop early, such as a new or a retired maturity.

A point that is never seen, such as the hour at which a sensor is off, is only interpolated.

Such a point's own average says little once the level has drifted. So it is first taken from the
points that span the whole series: their interpolation, plus a shrunk regression on their leading
scores. How far that may be off is measured by hiding the same rows of its neighbours.
"""

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.curves.wording import counted, some_times
from bayesfts.space.linalg import leading_directions
from bayesfts.space.missing import rough_fill

_LEAST_RUN = 3  # missing values at an end of the series
_SCORES = 3
_NEIGHBOURS = 4
_MOST_TRIED = 16  # points whose doubt is measured; the others take it from these
_NEVER_SEEN = 2.0  # times its neighbours' error, since nothing shows that such a point is like them
_SLOPE_DOUBT = 0.05  # the ridge, in rows of unit scores


def first_fill(values: Array, grid: Array) -> tuple[Array, Array]:
    """`rough_fill`, with related values for the short points; and each point's doubt, (grid,)."""
    present = ~np.isnan(values)
    seen = present.any(axis=1)
    rows = present[seen]
    short = np.maximum(rows.argmax(axis=0), rows[::-1].argmax(axis=0)) >= _LEAST_RUN
    gaps = np.arange(len(rows))[:, None] - np.maximum.accumulate(
        rows * np.arange(len(rows))[:, None]
    )
    short |= gaps.max(axis=0) > max(len(rows) / 10, _LEAST_RUN)  # suspended for a long time
    short |= ~rows.any(axis=0)
    if short.all():  # the points that are seen most must do
        short = rows.sum(axis=0) < 0.9 * rows.sum(axis=0).max()
    doubt = np.zeros(len(grid))
    if not short.any():
        return rough_fill(values, grid), doubt
    filled = np.zeros_like(values)
    filled[:, ~short] = rough_fill(values[:, ~short], grid[~short])
    known, places, points = filled[seen][:, ~short], np.flatnonzero(~short), np.flatnonzero(short)
    scores = _leading_scores(known)
    for point in points:
        beside = rows[:, point] & rows[:, ~short].any(axis=1)
        beside = beside if beside.any() else rows[:, point]
        related = _related(values[seen, point], beside, known, scores, places, int(point))
        filled[seen, point] = np.where(rows[:, point], values[seen, point], related)
    tried = points[:: -(-len(points) // _MOST_TRIED)]
    errors = [_hidden_error(rows[:, point], known, places, point) for point in tried]
    doubt[points] = np.interp(points, tried, errors)
    doubt[~rows.any(axis=0)] *= _NEVER_SEEN
    return filled, doubt


def absent_points(points: Array) -> str:
    """What becomes of these grid points, which no curve has, in plain words."""
    listed = some_times([f"{point:g}" for point in points])
    return (
        f"No curve has a value at {counted(len(points), 'grid point')} ({listed}). The forecast "
        "there is a wide one, from the neighbouring points."
    )


def _leading_scores(known: Array) -> Array:
    centred = known - known.mean(axis=0)
    variances, vectors = leading_directions(centred, _SCORES)
    return centred @ vectors.T / np.sqrt(variances)


def _related(
    target: Array, seen: Array, known: Array, scores: Array, places: Array, point: int
) -> Array:
    """A point's values at all times, from the columns `known` at other `places` of the grid."""
    position = np.interp(point, places, np.arange(len(places)))
    below, share = int(position), position % 1
    base = (1 - share) * known[:, below] + share * known[:, min(below + 1, len(places) - 1)]
    if not seen.any():
        return base
    rest, regressors = (target - base)[seen], scores - scores[seen].mean(axis=0)
    # Slopes are only learnt from rows that span a fair part of the scores' range.
    ridge = (1 + _SLOPE_DOUBT * seen.sum()) * np.eye(scores.shape[1])
    used = regressors[seen]
    return base + rest.mean() + regressors @ np.linalg.solve(used.T @ used + ridge, used.T @ rest)


def _hidden_error(seen: Array, known: Array, places: Array, point: int) -> float:
    """The root mean square error of `_related` at the nearest places, were they as short."""
    if len(places) == 1:
        return float(known.std())
    # A retired point is wanted after the last row, so the latest of the hidden rows tell most.
    hidden = np.flatnonzero(~seen)
    hidden = hidden if seen[-1] else hidden[-max(len(hidden) // 4, _LEAST_RUN) :]
    squares, distances = [], np.abs(places - point)
    for at in np.argsort(distances, kind="stable")[:_NEIGHBOURS]:
        # The stand-in is as far from its own neighbours as the point is from the known ones.
        others = np.abs(places - places[at]) >= distances.min()
        others = others if others.any() else places != places[at]
        rest = known[:, others]
        guess = _related(
            known[:, at], seen, rest, _leading_scores(rest), places[others], places[at]
        )
        squares.append((guess - known[:, at])[hidden] ** 2)
    return float(np.sqrt(np.mean(squares, axis=1).max()))
