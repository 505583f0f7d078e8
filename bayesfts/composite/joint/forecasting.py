"""The series' own forecasts, stepped together.

At each step, every path first takes its leaders' news. Then the shared factors are drawn, given
whatever is known of any series at that time, and each series' innovation is drawn given them.
Whatever else is random in their laws, they draw together: see `shared_errors`.

Each series' own dynamics are damped as usual, but loops through the leaders could still explode,
above all where one series is a sum of others. So drawn news stays near the fitted news' range.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.composite.joint.factors import Factors, whitened
from bayesfts.composite.joint.links import Links, lagged_news, on_calendar, padded, with_news
from bayesfts.composite.joint.part import Part
from bayesfts.composite.joint.shared_errors import SharedErrors
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.core.limits import require_size
from bayesfts.curves.several import each_series
from bayesfts.evaluate.series import aligned
from bayesfts.families.farma.level import linear_part
from bayesfts.forecasting.arguments import coming_times, history_curves
from bayesfts.forecasting.chaining import Chain
from bayesfts.forecasting.conditioning import seen_whitener
from bayesfts.forecasting.paths import Paths, mirrored
from bayesfts.model.fit import Fit
from bayesfts.processes.base import Law
from bayesfts.processes.noise import apply, balanced_picks, smoothed_bootstrap

_REACH = 1.25  # times the largest fitted news


def on_one_calendar(
    fits: Mapping[Any, Fit], newer: Mapping[Any, Any], steps: int, times: Any
) -> tuple[dict[Any, xr.DataArray], Array | None]:
    """Each series' `history=`, all ending together, and the `times=` that they share.

    A series that has nothing `newer` has only its fitted curves. If none has, there is no history.
    """
    curves = {name: fit.curves for name, fit in fits.items()}
    if newer:
        newer = each_series({n: n for n in newer}, lambda n: history_curves(fits[n], newer[n]))
        end = max(each.time.values[-1] for each in aligned(newer).values())
        alike = {n: c for n, c in curves.items() if c.time.dtype.kind == end.dtype.kind}
        curves = {n: c[c.time.values <= end] for n, c in alike.items()} | newer
        if lacking := [name for name in fits if not len(curves.get(name, ()))]:
            raise InputError(f"history= needs curves for the series {lacking[0]!r} too.")
        curves = aligned(curves)
    longest = max(fits, key=lambda name: len(fits[name].curves))
    future = coming_times(fits[longest], curves[longest].time.values, steps, times)
    is_labelled = future.dtype.kind == curves[longest].time.dtype.kind
    return curves if newer else {}, future if is_labelled else None


def with_past_news(chains: Sequence[Chain], links: Sequence[Links], lags: int) -> list[Chain]:
    """The chains with the news of their history as features, up to each one's first step."""
    found, series = [], [chain.encoded.scores for chain in chains]
    for chain, scores, news in zip(chains, series, lagged_news(links, series, lags), strict=True):
        space = chain.fit.space
        inputs = scores.features if space.blocks or space.surface else None
        scores = with_news(replace(scores, features=inputs), news[: chain.first])
        found.append(replace(chain, encoded=replace(chain.encoded, scores=scores)))
    return found


class Lockstep:
    """Time is counted from the first coming curve. A series joins in at its own first step."""

    def __init__(
        self,
        chains: Sequence[Chain],
        links: Sequence[Links],
        lags: int,
        factors: Factors,
        samples: int,
        rng: np.random.Generator,
    ) -> None:
        size = samples * sum(chain.width * (chain.fit.space.size + 2) for chain in chains)
        require_size("The score paths", size, "Ask for fewer steps or samples.")
        self.chains, self.links, self.lags, self.factors = chains, links, lags, factors
        self.samples, self.rng = samples, rng
        self.walks = [chain.walk(samples, rng) for chain in chains]
        self._errors: dict[int, Array] = {}

    def run(self, shared: SharedErrors) -> list[Paths]:
        """Every series' paths."""
        self._share_mean_errors(shared.overlaps)
        earliest = max(walk.paths.lead for walk in self.walks)
        for time in range(-earliest, len(self.chains[0].origin.future)):
            self._step(time, shared)
        return [walk.paths for walk in self.walks]

    def _share_mean_errors(self, overlaps: Sequence[Array]) -> None:
        factors = self._normal(overlaps[0].shape[1], self.factors.loadings.shape[-1])
        for at, (walk, overlap) in enumerate(zip(self.walks, overlaps, strict=True)):
            loadings, own = self.factors.of_series(at, walk.paths.space.size)
            white = overlap @ factors @ loadings.T + self._normal(len(overlap), len(own)) @ own.T
            walk.set_mean_errors(white)

    def _step(self, time: int, shared: SharedErrors) -> None:
        steps = {at: time + walk.paths.lead for at, walk in enumerate(self.walks)}
        laws = {at: self._law(at, time) for at, step in steps.items() if step >= 0}
        known = [at for at in laws if steps[at] in self.walks[at].known]
        evidence = [self._partly_seen(at, steps[at], laws[at]) for at in known]
        evidence += [self._seen(at, time) for at in steps if at not in laws]

        factors = self._factors(evidence)
        white = self.factors.draw(factors, self._normal(*self.factors.own.shape[:2]))
        days = balanced_picks(len(shared.shocks), self.samples, self.rng)
        if shared.shapes is not None and not evidence:
            white = smoothed_bootstrap(white, shared.shapes[days], len(shared.shapes))

        for at, law in laws.items():
            walk, step, size = self.walks[at], steps[at], law.mean.shape[-1]
            rows, root = shared.shocks[days, at], walk.noise.factor
            np.copyto(walk.paths.picks[:, step], rows, where=rows >= 0)
            if at in known:
                loadings, own = self.factors.of_series(at, size)
                law = replace(law, mean=law.mean + law.scale * apply(root, factors @ loadings.T))
                walk.advance(step, law.mean + walk.conditioned(step, law, root @ own))
            else:
                walk.advance(step, law.mean + law.scale * apply(root, white[:, at, :size]))

    def _normal(self, *shape: int) -> Array:
        return mirrored(self.rng.standard_normal(((self.samples + 1) // 2, *shape)), self.samples)

    def _scores(self, at: int, time: int) -> tuple[Array, bool]:
        """A series' scores, (sample or 1, component), and whether there are any at that time."""
        paths, (values, seen) = self.walks[at].paths, self.chains[at].encoded.scores
        if time >= -paths.lead:
            return paths.scores[:, time + paths.lead], True
        return on_calendar(values[time:], -time)[:1], bool(on_calendar(seen[time:], -time)[0])

    def _law(self, at: int, time: int) -> Law:
        walk = self.walks[at]
        pushed: Array | None = None
        if count := self.lags * self.links[at].gain.size:
            news = [self._news(at, time - lag) for lag in range(1, self.lags + 1)]
            gain = linear_part(walk.process).gain
            assert gain is not None
            pushed = apply(gain[..., -count:], np.hstack(np.broadcast_arrays(*news)))
        return walk.law(time + walk.paths.lead, pushed)

    def _news(self, at: int, time: int) -> Array:
        """What a series' leaders add to its own curve of that time, (sample or 1, news)."""
        links, (own, seen) = self.links[at], self._scores(at, time)
        summaries, both_seen = [], []
        for leader in links.leaders:
            scores, also_seen = self._scores(leader, time)
            summaries.append(scores @ self.links[leader].summary)
            both_seen.append(seen and also_seen)
        news = links.news(own, summaries, both_seen)
        if len(news) == 1:  # it is real, and not drawn
            return news
        return np.clip(news, -self._limits[at], self._limits[at])

    @cached_property
    def _limits(self) -> list[Array]:
        """How far each series' drawn news may go, going by the fitted news of one step back."""
        limits = []
        for chain, links in zip(self.chains, self.links, strict=True):
            features = chain.fit.encoded.scores.features
            assert features is not None
            latest = features[:, -self.lags * links.gain.size :][:, : links.gain.size]
            limits.append(_REACH * np.abs(latest).max(axis=0))
        return limits

    def _factors(self, evidence: Sequence[tuple[Array, Array]]) -> Array:
        """f, (sample, factor), given each known series' pull on it and added precision."""
        count = self.factors.loadings.shape[-1]
        covariance = np.linalg.inv(sum((each for _, each in evidence), np.eye(count)))
        mean = sum((pull for pull, _ in evidence), np.zeros(count)) @ covariance
        return mean + self._normal(count) @ np.linalg.cholesky(covariance).T

    def _seen(self, at: int, time: int) -> tuple[Array, Array]:
        """The evidence of a series whose first step is still to come."""
        chain = self.chains[at]
        loadings, readers = self.factors.loadings[at], self.factors.readers[at]
        if at not in self._errors:
            part: Any = replace(chain.fit, curves=chain.curves, encoded=chain.encoded)
            white, seen = whitened([part.errors()], [part.covariance])
            self._errors[at] = np.hstack([padded(white[:, 0], len(seen), len(readers)), seen])
        *white, seen = on_calendar(self._errors[at][time:], -time)[0]
        return white @ readers, seen * loadings.T @ readers

    def _partly_seen(self, at: int, step: int, law: Law) -> tuple[Array, Array]:
        """The evidence of some points of a curve, in the terms of `conditioning`."""
        walk, part = self.walks[at], self.chains[at].fit
        assert isinstance(part, Part)
        surprise, size = walk.surprise(step, law) / law.level, part.space.size
        seen = ~np.isnan(surprise[0])
        whitener = seen_whitener(walk.paths.pool, part.space.loadings, seen)
        reach = whitener @ part.space.loadings[:, seen].T @ np.linalg.cholesky(part.covariance)
        shared, own = (walk.inflation * reach @ each for each in self.factors.of_series(at, size))
        readers = np.linalg.solve(np.eye(len(own)) + own @ own.T, shared)
        return surprise[:, seen] @ whitener.T @ readers, shared.T @ readers
