"""The series' regressions side by side, padded with zeros to one shape.

Each has the columns of its own lags, then those of the season's and inputs' blocks, then the news.
The blocks of all series are matched in order, so that they can share their hyperparameters.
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


@dataclass(frozen=True, eq=False)
class Design:
    """The regressions of a group's `scores` under the settings of `model`."""

    model: ArmaModel
    group: Group
    scores: Sequence[Scores]

    @property
    def size(self) -> int:
        """The number of components."""
        return self.group.space.size

    @cached_property
    def regressors(self) -> list[Regressors]:
        """Each series' own."""
        pairs = zip(self.scores, self.group.parts, strict=True)
        return [self.model._regressors(scores, part.space) for scores, part in pairs]

    @cached_property
    def _blocks(self) -> list[dict[str, Array]]:
        seasonal = 2 * bool(self.model.season)
        return [block_prior.block_statistics(part.space, seasonal) for part in self.group.parts]

    @cached_property
    def _keys(self) -> list[list[tuple[float, int, int]]]:
        """For each column of each series' blocks: its block's kind and turn, and its place."""
        found = []
        for own in self._blocks:
            ranks = [own["rank"][block > 0] for block in own.get("member", ())]
            kinds = [float(rank[0]) for rank in ranks]  # the calendar's blocks have their own ranks
            blocks = (
                (kind, kinds[:at].count(kind), len(ranks[at])) for at, kind in enumerate(kinds)
            )
            found.append([(-kind, turn, n) for kind, turn, count in blocks for n in range(count)])
        return found

    @cached_property
    def _places(self) -> dict[tuple[float, int, int], int]:
        """The order of all the series' `_keys`."""
        return {key: at for at, key in enumerate(sorted(set().union(*self._keys)))}

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.model.p * self.size + len(self._places) + self.group.news

    @property
    def stretches(self) -> list[int]:
        """The widths of the runs of columns that share a prior scale."""
        blocks = Counter(key[:2] for key in self._places).values()
        news = [SUMMARIES] * (self.group.news // SUMMARIES)
        return [self.model.p * self.size] * bool(self.model.p) + [*blocks, *news]

    @cached_property
    def columns(self) -> list[Array]:
        """Where each series' regressors go among the columns."""
        p, found = self.model.p, []
        for part, keys in zip(self.group.parts, self._keys, strict=True):
            lags = self.size * np.arange(p)[:, None] + np.arange(part.space.size)
            blocks = [p * self.size + self._places[key] for key in keys]
            news = np.arange(self.width - self.group.news, self.width)
            found.append(np.concatenate([lags.ravel(), blocks, news]).astype(int))
        return found

    def _spread(self, at: int, past: Array) -> Array:
        placed = np.zeros((len(past), self.width))
        placed[:, self.columns[at]] = past
        return placed

    def rows(self, at: int) -> Array:
        """A series' weighted regressors and scores, (time, column + component); 0 if unusable."""
        own, now = self.regressors[at], self.scores[at].values
        both = np.hstack([self._spread(at, own.past), padded(now, len(now), self.size)])
        return both * own.roots * own.usable[:, None]

    def statistics(self) -> dict[str, Array]:
        """Triangles with each series' cross-products, and the patterns that the prior reads."""
        size, p, spaces = self.size, self.model.p, [part.space for part in self.group.parts]
        whole, places = self.width + size, range(len(spaces))
        counts = [own.weights[own.usable].sum() for own in self.regressors]
        edges = np.stack([padded(shrinkage.edge(space), 2, size) for space in spaces])
        found = {
            "rows": np.stack([padded(triangle(self.rows(at)), whole, whole) for at in places]),
            "count": np.stack(
                [n * (np.arange(size) < s.size) for n, s in zip(counts, spaces, strict=True)]
            ),
            "edge": edges,
        }
        if p:
            joins = edges[:, 0, :, None] * edges[:, 1, None]
            found["join"] = padded(joins.reshape(-1, size), len(spaces) * size, p * size)
        if self._places:
            found |= self._block_patterns()
        if self.group.news:
            leaders = np.eye(len(self.group.links[0].leaders)).repeat(SUMMARIES, axis=1)
            found["leader"] = np.hstack([leaders / lag for lag in range(1, self.group.lags + 1)])
        return found

    def _block_patterns(self) -> dict[str, Array]:
        block = np.cumsum([place == 0 for _, _, place in self._places])
        shape = len(self._blocks), self.size, len(block)
        pattern, rank = np.zeros(shape), np.ones(shape)
        for at, (own, keys) in enumerate(zip(self._blocks, self._keys, strict=True)):
            if columns := [self._places[key] for key in keys]:
                pattern[at][: len(own["pattern"]), columns] = own["pattern"]
                rank[at][:, columns] = own["rank"]
        member = np.equal.outer(np.unique(block), block).astype(float)
        return {
            "member": member,
            "rank": np.vstack(list(rank)),
            "pattern": np.vstack(list(pattern)),
        }

    def errors(self, coefficients: Array) -> list[Scores]:
        """Each series' errors at its level, under coefficients (series, component, column)."""
        found = []
        for at, (own, scores) in enumerate(zip(self.regressors, self.scores, strict=True)):
            matrix = coefficients[at][: scores.values.shape[1], self.columns[at]]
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
            each.append(found | ({"lead": (("component", "news"), news)} if news.size else {}))
        return stacked(each, {"component": size, "source": size})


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
