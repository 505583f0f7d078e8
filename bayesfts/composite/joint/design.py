"""The series' regressions, each on its own and side by side.

Each has the columns of its own lags, then those of the season's and inputs' blocks, then the news.
The blocks of all series are matched in order, so that they can share their hyperparameters.
Laplace's method reads each series at its own size. NUTS reads them padded with zeros to one shape.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesfts.composite.joint.links import (
    SUMMARIES,
    Links,
    lagged_news,
    on_calendar,
    padded,
    with_news,
)
from bayesfts.core.arrays import Array, Scores, triangle
from bayesfts.families.farma.settings import ArmaModel, Regressors
from bayesfts.families.linear import block_prior, shrinkage
from bayesfts.model.base import Prepared
from bayesfts.space import ScoreSpace
from bayesfts.space.remainder import season_windows


@dataclass(frozen=True, eq=False)
class Group:
    """Prepared series with their links. Their scores' features end with the lagged news."""

    names: Sequence[Any]
    parts: Sequence[Prepared]
    links: Sequence[Links]
    lags: int  # of the news

    @classmethod
    def linked(
        cls, names: Sequence[Any], parts: Sequence[Prepared], links: Sequence[Links], lags: int
    ) -> Self:
        """From series whose scores have no news yet."""
        news = lagged_news(links, [part.scores for part in parts], lags)
        parts = [
            replace(part, encoded=replace(part.encoded, scores=with_news(part.scores, own)))
            for part, own in zip(parts, news, strict=True)
        ]
        return cls(names, parts, links, lags)

    @property
    def space(self) -> ScoreSpace:
        """The space with the most components."""
        return max((part.space for part in self.parts), key=lambda space: space.size)

    @property
    def news(self) -> int:
        """The number of columns of news."""
        return self.lags * len(self.links[0].leaders) * SUMMARIES


def _matched(blocks: Sequence[Mapping[str, Array]]) -> tuple[Array, list[list[int]]]:
    """The `member` of all the series' blocks, and where each series' regressors are in it.

    Two regressors match if they have the same place in the same turn of the same kind of block.
    A block's kind is its first rank, which is lower for those of the calendar, which come last.
    """
    each = []
    for own in blocks:
        keys, turns = [], Counter[float]()
        for block in own.get("member", ()):
            ranks = own["rank"][block > 0]
            keys += [(-ranks[0], turns[ranks[0]], place) for place in range(len(ranks))]
            turns[ranks[0]] += 1
        each.append(keys)
    order = {key: at for at, key in enumerate(sorted(set().union(*each)))}
    numbers = np.cumsum([place == 0 for _, _, place in order])
    member = np.equal.outer(np.unique(numbers), numbers).astype(float)
    return member, [[order[key] for key in keys] for keys in each]


class Regressions:
    """The regressions of a group's `scores` under the settings of `model`.

    Attributes:
        size: The most components of any series.
        width: The number of columns.
        stretches: The widths of the runs of columns that share a prior scale.
        columns: Where each series' regressors go among the columns.
    """

    def __init__(self, model: ArmaModel, group: Group, scores: Sequence[Scores]) -> None:
        self.model, self.group, self.scores, self.size = model, group, scores, group.space.size
        seasonal = len(season_windows(model.season))
        self._blocks = [block_prior.block_statistics(part.space, seasonal) for part in group.parts]
        self._member, self._places = _matched(self._blocks)

        first_block = model.p * self.size
        self.width = first_block + self._member.shape[1] + group.news
        self.stretches = [first_block] if model.p else []
        self.stretches += self._member.sum(axis=1).astype(int).tolist()
        self.stretches += [SUMMARIES] * (group.news // SUMMARIES)

        self.columns: list[Array] = []
        news = np.arange(self.width - group.news, self.width)
        for part, places in zip(group.parts, self._places, strict=True):
            lags = self.size * np.arange(model.p)[:, None] + np.arange(part.space.size)
            blocks = first_block + np.array(places, dtype=int)
            self.columns.append(np.concatenate([lags.ravel(), blocks, news]))

    @cached_property
    def regressors(self) -> list[Regressors]:
        """Each series' own."""
        pairs = zip(self.scores, self.group.parts, strict=True)
        return [self.model._regressors(scores, part.space) for scores, part in pairs]

    def placed(self, at: int, array: Array) -> Array:
        """One series' (..., regressor) as (..., column), with zeros in the columns it lacks."""
        found = np.zeros((*array.shape[:-1], self.width))
        found[..., self.columns[at]] = array
        return found

    def rows(self, at: int) -> Array:
        """A series' weighted regressors and scores, (time, column + component); 0 if unusable."""
        own, now = self.regressors[at], self.scores[at].values
        both = np.hstack([self.placed(at, own.past), padded(now, len(now), self.size)])
        return both * own.roots * own.usable[:, None]

    @cached_property
    def each(self) -> list[dict[str, Any]]:
        """Each series' statistics for `laplace.find_modes`, and the triangle of its `rows`."""
        found = []
        for at, (part, own) in enumerate(zip(self.group.parts, self.regressors, strict=True)):
            rows = triangle(self.rows(at))
            data = {
                "rows": rows,
                "past": rows[:, self.columns[at]],
                "now": rows[:, self.width : self.width + part.space.size],
                "count": own.weights[own.usable].sum(),
                "edge": shrinkage.edge(part.space),
            }
            if self._places[at]:  # its blocks are numbered among those of all the series
                data |= self._blocks[at] | {"member": self._member[:, self._places[at]]}
            if self.group.news:  # (leader, news): what a leader's scale is multiplied by
                leader = np.eye(len(self.group.links[at].leaders)).repeat(SUMMARIES, axis=1)
                data["leader"] = np.hstack([leader / (lag + 1) for lag in range(self.group.lags)])
            found.append(data)
        return found

    def statistics(self) -> dict[str, Array]:
        """What NUTS reads of `each`, padded, with a first axis of series.

        `count` is (series, component), and 0 for the padding.
        """
        whole = self.width + self.size
        found = {
            "rows": np.stack([padded(own["rows"], whole, whole) for own in self.each]),
            "count": stack([np.full(own["now"].shape[1], own["count"]) for own in self.each]),
            "edge": stack([own["edge"] for own in self.each]),
        }
        if self._member.size:
            found |= self._padded_blocks()
        if self.group.news:
            found["leader"] = self.each[0]["leader"]
        return found

    def _padded_blocks(self) -> dict[str, Array]:
        """`block_prior.block_statistics`, with (series, component) in place of (component,)."""
        rank = np.ones(self._member.shape[1])
        pattern = np.zeros((len(self._blocks), self.size, len(rank)))
        shapes = np.zeros((max(len(own.get("shapes", ())) for own in self._blocks), *pattern.shape))
        for at, (own, places) in enumerate(zip(self._blocks, self._places, strict=True)):
            if places:
                size = len(own["pattern"])
                rank[places] = own["rank"]
                pattern[at][:size, places] = own["pattern"]
                for number, shape in enumerate(own.get("shapes", ())):
                    shapes[number, at][:size, places] = shape.reshape(size, -1)
        found = {"member": self._member, "rank": rank, "pattern": pattern}
        if len(shapes):
            found |= block_prior.with_axes(shapes.reshape(len(shapes), -1))
        return found

    def errors(self, coefficients: Sequence[Array]) -> list[Scores]:
        """Each series' errors at its level, under its own coefficients (component, regressor)."""
        found = []
        for own, scores, matrix in zip(self.regressors, self.scores, coefficients, strict=True):
            errors = (scores.values - own.past @ matrix.T) * own.scales[:, None]
            found.append(replace(scores, values=errors, seen=own.usable))
        return found

    def together(self) -> tuple[Array, Array]:
        """All the series' `rows` side by side, and which series each row has, (row, series).

        Times at which the same series are usable are replaced by as few rows as have the same
        cross-products, which is never more rows than times.
        """
        length = max(len(scores.seen) for scores in self.scores)
        rows = np.hstack([on_calendar(self.rows(at), length) for at in range(len(self.scores))])
        seen = np.stack([on_calendar(own.usable, length) for own in self.regressors], axis=1)
        kept, patterns = [], []
        for pattern in np.unique(seen[seen.any(axis=1)], axis=0):
            own = rows[(seen == pattern).all(axis=1)]
            if len(own) > rows.shape[1] / 2:
                _, singular, vectors = np.linalg.svd(own, full_matrices=False)
                own = (singular[:, None] * vectors)[singular > 1e-5 * singular[0]]
            kept.append(own)
            patterns += [pattern] * len(own)
        return np.vstack(kept), np.array(patterns)

    def named(self, coefficients: Array) -> Mapping[str, tuple[tuple[str, ...], Array]]:
        """Coefficients (..., series, component, column) by name, with zeros as the padding."""
        size, p, each = self.size, self.model.p, []
        for at, part in enumerate(self.group.parts):
            own = coefficients[..., at, : part.space.size, :][..., self.columns[at]]
            lags, blocks, news = np.split(
                own, [p * part.space.size, own.shape[-1] - self.group.news], axis=-1
            )
            found = self.model._named_blocks(blocks)
            if p:
                by_lag = lags.reshape(*lags.shape[:-1], p, -1).swapaxes(-2, -3)
                found["ar"] = ("ar_lag", "component", "source"), by_lag
            if news.size:
                found["lead"] = ("component", "news"), news
            each.append(found)
        return stacked(each, {"component": size, "source": size})


def stack(arrays: Sequence[Array]) -> Array:
    """Each series' array along a new first axis, padded with zeros to the largest."""
    shape = np.max([array.shape for array in arrays], axis=0)
    return np.stack([padded(array, *shape) for array in arrays])


def stacked(
    each: Sequence[Mapping[str, tuple[tuple[str, ...], Any]]], sizes: Mapping[str, int]
) -> dict[str, tuple[tuple[str, ...], Array]]:
    """Each series' variables along a new dim `series`, which follows any dims of draws."""
    found = {}
    for name, (dims, first) in {name: v for own in each for name, v in own.items()}.items():
        arrays = [np.asarray(own[name][1]) if name in own else None for own in each]
        shape = np.max([array.shape for array in arrays if array is not None], axis=0).astype(int)
        drawn = np.ndim(first) - len(dims)
        shape[drawn:] = [sizes.get(dim, n) for dim, n in zip(dims, shape[drawn:], strict=True)]
        values = np.zeros((*shape[:drawn], len(each), *shape[drawn:]))
        for at, array in enumerate(arrays):
            if array is not None:
                place: Any = ..., at, *map(slice, array.shape[drawn:])
                values[place] = array
        found[name] = ("series", *dims), values
    return found
