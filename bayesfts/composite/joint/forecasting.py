"""The series' own forecasts, stepped together.

At each step, every path first takes its leaders' news. Then the shared factors are drawn, given
whatever is known of any series at that time, and each series' innovation is drawn given them.
Whatever is resampled from the fit is taken from the same day in every series.

Each series' own dynamics are damped as usual, but loops through the leaders could still explode,
above all where one series is a sum of others. So drawn news stays near the fitted news' range.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfts.composite.joint.factors import Factors, whitened
from bayesfts.composite.joint.links import Links, lagged_news, on_calendar, padded, with_news
from bayesfts.composite.joint.part import Part
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.core.limits import require_size
from bayesfts.curves.several import each_series
from bayesfts.evaluate.series import aligned, covariates_by_series, for_some
from bayesfts.forecasting.arguments import coming_times, history_curves
from bayesfts.forecasting.conditioning import seen_whitener
from bayesfts.forecasting.damping import forecast_process
from bayesfts.forecasting.paths import Paths, mirrored
from bayesfts.forecasting.simulation import Outset
from bayesfts.processes.base import Law
from bayesfts.processes.noise import apply
from bayesfts.space.remainder import weighted_picks

_REACH = 1.25  # times the largest fitted news


def outsets(
    parts: Mapping[Any, Part], steps: int, history: Any, partial: Any, covariates: Any, times: Any
) -> dict[Any, Outset]:
    """Each series' outset, on one calendar. One that `history` lacks has only its fitted curves."""
    newer, today = for_some("history", history, parts), for_some("partial", partial, parts)
    tables, curves = (
        covariates_by_series(covariates, parts),
        {n: p.curves for n, p in parts.items()},
    )
    if newer:
        newer = each_series({n: n for n in newer}, lambda n: history_curves(parts[n], newer[n]))
        end = max(each.time.values[-1] for each in aligned(newer).values())
        alike = {n: c for n, c in curves.items() if c.time.dtype.kind == end.dtype.kind}
        curves = {n: c[c.time.values <= end] for n, c in alike.items()} | newer
        if lacking := [name for name in parts if not len(curves.get(name, ()))]:
            raise InputError(f"history= needs curves for the series {lacking[0]!r} too.")
        curves = aligned(curves)
    longest = max(parts, key=lambda name: len(parts[name].curves))
    future = coming_times(parts[longest], curves[longest].time.values, steps, times)
    times = future if future.dtype.kind == curves[longest].time.dtype.kind else None

    def outset(name: Any) -> Outset:
        past = curves[name] if newer else None
        found = Outset.of(parts[name], steps, past, today.get(name), tables[name], times)
        if len(found.curves) != len(curves[name]):
            raise InputError("history= does not share a calendar with the other series.")
        return found

    return each_series({name: name for name in parts}, outset)


def with_past_news(starts: Sequence[Outset], links: Sequence[Links], lags: int) -> list[Outset]:
    """The outsets with the news of their history as features, up to each one's origin."""
    found, series = [], [start.encoded.scores for start in starts]
    for start, scores, news in zip(starts, series, lagged_news(links, series, lags), strict=True):
        inputs = scores.features if start.fit.space.blocks else None
        scores = with_news(replace(scores, features=inputs), news[: start.origin])
        found.append(replace(start, encoded=replace(start.encoded, scores=scores)))
    return found


@dataclass(frozen=True)
class Days:
    """The fitted times that forecasts resample from."""

    shocks: Array  # (day, series): that day's row in each pool of remainders, or −1
    shapes: Array | None  # (day, series, component): the whitened errors, if they are resampled

    @classmethod
    def of(cls, parts: Sequence[Part], factors: Factors) -> "Days":
        """Days are repeated as their weights say. A series that lacks one has its errors drawn."""
        errors = [part.errors() for part in parts]
        white, seen = whitened(errors, [part.covariance for part in parts])
        days, shocks = np.flatnonzero(seen.any(axis=1)), np.full(seen.shape, -1)
        if (weights := max(errors, key=lambda each: len(each.seen)).weights) is not None:
            days = days[weighted_picks(weights[days])]
        for at, part in enumerate(parts):
            scores = part.encoded.scores
            times = part.space.rule.pairs(scores.seen)
            times = (
                times if scores.weights is None else times[weighted_picks(scores.weights[times])]
            )
            shocks[len(seen) - len(scores.seen) + times, at] = np.arange(len(times))
        if not parts[0].model.resamples or len(np.unique(days)) < 2 * white.shape[-1] + 2:
            return cls(shocks[days], None)
        white = factors.completed(white[days], seen[days], np.random.default_rng(0))
        white = (white - white.mean(axis=0)).swapaxes(0, 1)
        root = np.linalg.cholesky(white.mT @ white / len(days) + 1e-14 * np.eye(white.shape[-1]))
        return cls(shocks[days], (white @ np.linalg.inv(root).mT).swapaxes(0, 1))


class Lockstep:
    """Time is counted from the first coming curve. A series joins in at its own origin."""

    def __init__(
        self,
        starts: Sequence[Outset],
        links: Sequence[Links],
        lags: int,
        factors: Factors,
        samples: int,
        rng: np.random.Generator,
    ) -> None:
        size = samples * sum(start.width * (start.fit.space.size + 2) for start in starts)
        require_size("The score paths", size, "Ask for fewer steps or samples.")
        self.starts, self.links, self.lags, self.factors = starts, links, lags, factors
        self.samples, self.rng = samples, rng
        self.walks, self.leads, self.limits = [], list[Any](), list[Array]()
        for start, own in zip(starts, links, strict=True):
            process: Any = forecast_process(start.fit, samples)
            self.walks.append(start.walk(process, samples, rng))
            gain, count = getattr(process, "linear", process).gain, lags * own.gain.size
            self.leads.append(gain[..., -count:] if count else None)
            fitted: Any = start.fit.encoded.scores.features
            self.limits.append(_REACH * np.abs(fitted[:, -count:][:, : own.gain.size]).max(axis=0))
        self._errors: dict[int, Array] = {}

    def run(self, days: Days) -> list[Paths]:
        """Every series' paths."""
        rng, count = self.rng, len(days.shocks)
        for time in range(-max(walk.paths.lead for walk in self.walks), len(self.starts[0].future)):
            steps = {at: time + walk.paths.lead for at, walk in enumerate(self.walks)}
            laws = {at: self._law(at, time) for at, step in steps.items() if step >= 0}
            day = rng.permutation(np.resize(rng.permutation(count), self.samples))
            known = [at for at in laws if steps[at] in self.walks[at].known]
            evidence = [self._partly_seen(at, steps[at], laws[at]) for at in known]
            evidence += [self._seen(at, time) for at in steps if at not in laws]
            shared = self._factors(evidence)
            white = self.factors.draw(shared, self._normal(*self.factors.own.shape[:2]))
            if days.shapes is not None and not evidence:  # as in `Noise.reshaped`
                white = count**-0.2 * white + np.sqrt(1 - count**-0.4) * days.shapes[day]
            for at, law in laws.items():
                walk, step, size = self.walks[at], steps[at], law.mean.shape[-1]
                rows, root = days.shocks[day, at], walk.noise.factor
                np.copyto(walk.paths.picks[:, step], rows, where=rows >= 0)
                if at in known:
                    mean = law.mean + law.scale * apply(
                        root, shared @ self.factors.loadings[at, :size].T
                    )
                    own = root @ self.factors.own[at, :size, :size]
                    walk.advance(step, mean + walk.conditioned(step, replace(law, mean=mean), own))
                else:
                    walk.advance(step, law.mean + law.scale * apply(root, white[:, at, :size]))
        return [walk.paths for walk in self.walks]

    def _normal(self, *shape: int) -> Array:
        return mirrored(self.rng.standard_normal(((self.samples + 1) // 2, *shape)), self.samples)

    def _scores(self, at: int, time: int) -> tuple[Array, bool]:
        """A series' scores, (sample or 1, component), and whether there are any at that time."""
        paths, (values, seen) = self.walks[at].paths, self.starts[at].encoded.scores
        if time >= -paths.lead:
            return paths.scores[:, time + paths.lead], True
        return on_calendar(values[time:], -time)[:1], bool(on_calendar(seen[time:], -time)[0])

    def _law(self, at: int, time: int) -> Law:
        walk, links = self.walks[at], self.links[at]
        if self.leads[at] is not None:
            news = []
            for earlier in range(time - 1, time - 1 - self.lags, -1):
                (own, seen), *theirs = (self._scores(s, earlier) for s in (at, *links.leaders))
                shown = [
                    x @ self.links[s].summary
                    for s, (x, _) in zip(links.leaders, theirs, strict=True)
                ]
                found = links.news(own, shown, [seen and both for _, both in theirs])
                drawn = len(found) > 1
                news.append(np.clip(found, -self.limits[at], self.limits[at]) if drawn else found)
            walk.cursor.push(apply(self.leads[at], np.hstack(np.broadcast_arrays(*news))))
        return walk.law(time + walk.paths.lead)

    def _factors(self, evidence: Sequence[tuple[Array, Array]]) -> Array:
        """f, (sample, factor), given each known series' pull on it and added precision."""
        count = self.factors.loadings.shape[-1]
        covariance = np.linalg.inv(sum((each for _, each in evidence), np.eye(count)))
        mean = sum((pull for pull, _ in evidence), np.zeros(count)) @ covariance
        return mean + self._normal(count) @ np.linalg.cholesky(covariance).T

    def _seen(self, at: int, time: int) -> tuple[Array, Array]:
        """The evidence of a series whose origin is still to come."""
        start, loadings, readers = (
            self.starts[at],
            self.factors.loadings[at],
            self.factors.readers[at],
        )
        if at not in self._errors:
            part: Any = replace(start.fit, curves=start.curves, encoded=start.encoded)
            white, seen = whitened([part.errors()], [part.covariance])
            self._errors[at] = np.hstack([padded(white[:, 0], len(seen), len(readers)), seen])
        *white, seen = on_calendar(self._errors[at][time:], -time)[0]
        return white @ readers, seen * loadings.T @ readers

    def _partly_seen(self, at: int, step: int, law: Law) -> tuple[Array, Array]:
        """The evidence of some points of a curve, in the terms of `conditioning`."""
        walk, part = self.walks[at], self.starts[at].fit
        assert isinstance(part, Part)
        surprise, size = walk.surprise(step, law) / law.level, part.space.size
        seen = ~np.isnan(surprise[0])
        whitener = seen_whitener(walk.paths.pool, part.space.loadings, seen)
        reach = whitener @ part.space.loadings[:, seen].T @ np.linalg.cholesky(part.covariance)
        own, shared = (
            walk.inflation * reach @ each
            for each in (self.factors.own[at, :size, :size], self.factors.loadings[at, :size])
        )
        readers = np.linalg.solve(np.eye(len(own)) + own @ own.T, shared)
        return surprise[:, seen] @ whitener.T @ readers, shared.T @ readers
