"""How each series sees the others' past.

A series j shows the others a few summaries z_j of its scores: its curve's last point, and its first
components. A follower s takes from each of its leaders only the news,

    n_sj,t = (z_j,t − blend_sj′ [1, x_s,t]) / unit_sj,

which is what its own curve of that time does not already tell, and is zero where either is missing.
So its own operator keeps the meaning that it has alone, and can be pooled with the others'.

Every series here ends at the same time, so rows line up from the last.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.families.linear import pilot, shrinkage
from bayesfts.space import ScoreSpace

SUMMARIES = 4

_LEAST_OVERLAP = 8
_RIDGE = 2.0
_LEAST_UNIT = 0.1  # news from a near copy is not blown up to unit size


def on_calendar(rows: Array, length: int) -> Array:
    """The last `length` rows, with zeros before the first."""
    padding = np.zeros((max(length - len(rows), 0), *rows.shape[1:]), rows.dtype)
    return np.concatenate([padding, rows[-length:]])


def padded(array: Array, *shape: int) -> Array:
    """The array with zeros after it, up to this shape."""
    return np.pad(array, [(0, want - has) for want, has in zip(shape, array.shape, strict=True)])


def summary_of(space: ScoreSpace) -> Array:
    """Orthonormal columns (component, summary). With few components, the last ones are zero."""
    directions = np.vstack([shrinkage.edge(space)[1], np.eye(space.size)[: SUMMARIES - 1]])
    return padded(np.linalg.qr(directions.T)[0], space.size, SUMMARIES)


@dataclass(frozen=True)
class Links:
    """One series' own summaries, and its leaders."""

    summary: Array  # (component, summary)
    leaders: Array  # (leader,): their places among the series
    blend: Array  # (leader, 1 + component, summary)
    gain: Array  # (leader, summary): 1 / unit, and 0 for a leader that it hardly overlaps

    def news(self, own: Array, theirs: Sequence[Array], seen: Sequence[Array | bool]) -> Array:
        """(row, leader × summary), from scores and the leaders' summaries. Rows broadcast."""
        parts = [
            (z - blend[0] - own @ blend[1:]) * gain * np.reshape(both, (-1, 1))
            for z, both, blend, gain in zip(theirs, seen, self.blend, self.gain, strict=True)
        ]
        return np.hstack(np.broadcast_arrays(*parts)) if parts else np.empty((len(own), 0))


def lagged_news(links: Sequence[Links], series: Sequence[Scores], lags: int) -> list[Array]:
    """Each series' regressors, (time, lag × leader × summary)."""
    shown = [scores.values @ own.summary for own, scores in zip(links, series, strict=True)]
    found = []
    for own, (values, seen) in zip(links, series, strict=True):
        theirs = [on_calendar(shown[at], len(seen)) for at in own.leaders]
        both = [seen & on_calendar(series[at].seen, len(seen)) for at in own.leaders]
        found.append(pilot.lag_matrix(Scores(own.news(values, theirs, both), seen), lags))
    return found


def with_news(scores: Scores, news: Array) -> Scores:
    """The scores, with the news after their inputs' features, and none past its last row."""
    inputs = np.empty((len(scores.seen), 0)) if scores.features is None else scores.features
    return replace(scores, features=np.hstack([inputs, padded(news, len(inputs), news.shape[1])]))


def estimate_links(
    spaces: Sequence[ScoreSpace], series: Sequence[Scores], most: int, lags: int
) -> list[Links]:
    """Each series follows all the others, or the `most` whose past best predicts its errors."""
    summaries, length = [summary_of(space) for space in spaces], max(len(s.seen) for s in series)
    seen = np.stack([on_calendar(scores.seen, length) for scores in series], axis=1)
    pairs = zip(series, summaries, strict=True)
    shown = np.stack([on_calendar(s.values @ summary, length) for s, summary in pairs], axis=1)
    shown *= seen[..., None]
    found = []
    for at, (space, scores) in enumerate(zip(spaces, series, strict=True)):
        start, leaders = length - len(scores.seen), np.delete(np.arange(len(series)), at)
        if len(leaders) > most:
            promise = _promise(scores, space.scale, shown[start:], lags)[leaders]
            leaders = np.sort(leaders[np.argsort(-promise)[:most]])
        blend = np.zeros((len(leaders), 1 + space.size, SUMMARIES))
        gain = np.zeros((len(leaders), SUMMARIES))
        for place, leader in enumerate(leaders):
            if (both := scores.seen & seen[start:, leader]).sum() >= _LEAST_OVERLAP:
                blend[place], unit = _regression(scores.values[both], shown[start:, leader][both])
                gain[place] = 1 / np.maximum(unit, _LEAST_UNIT)
        found.append(Links(summaries[at], leaders, blend, gain))
    return found


def _regression(own: Array, theirs: Array) -> tuple[Array, Array]:
    """Ridge coefficients with an intercept, and the deviations of the held-out errors."""
    rows = np.column_stack([np.ones(len(own)), own])
    inverse = np.linalg.inv(rows.T @ rows + _RIDGE * np.diag(np.arange(rows.shape[1]) > 0))
    blend = inverse @ (rows.T @ theirs)
    errors = (theirs - rows @ blend) / (1 - np.sum(rows @ inverse * rows, axis=1, keepdims=True))
    return blend, np.sqrt(np.mean(errors**2, axis=0))


def _promise(scores: Scores, scale: Array, shown: Array, lags: int) -> Array:
    """(series,): about how much each one's news, taken alone, would cut the squared errors."""
    flat = shown.reshape(len(shown), -1) * scores.seen[:, None]
    blend, unit = _regression(scores.values[scores.seen], flat[scores.seen])
    news = (
        (flat - blend[0] - scores.values @ blend[1:]) * (flat != 0) / np.maximum(unit, _LEAST_UNIT)
    )
    errors = pilot.rough_errors(scores, lags, 0) * scale * scores.usable(lags)[:, None]
    cuts = sum((news[:-lag].T @ errors[lag:]) ** 2 for lag in range(1, lags + 1))
    return np.reshape(cuts, (shown.shape[1], -1)).sum(axis=1)
