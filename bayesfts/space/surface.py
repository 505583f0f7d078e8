"""A smooth nonlinear function of the past and the inputs, which all the grid's points share.

Each point s of each curve t is a case, with the arguments a_ts:

- the last curve's departure there, at its end and on average, and the last week's mean there;
- each input there, its change since the last curve, and its mean over the last week;
- the place on the grid, and for dated curves the weekend and the time of year.

The surface is g(a) = Σ_m w_m cos(ω_m′ a + b_m), with random ω and b. That is a Gaussian process
with a squared-exponential kernel (Rahimi and Recht 2007). The w come from a ridge regression of a
linear model's errors. The scores of the curve g(a_t·) are then regressors of the dynamics, whose
coefficients are its amplitude. Those are fitted to values of g that were predicted without the
curves round them, so a surface that has only learnt noise gets none.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesfts.core.arrays import Array, Scores, unit_grid
from bayesfts.curves.calendars import DAY, find_calendar
from bayesfts.curves.cycles import LEAST_YEARS, YEAR, usual_step, years_spanned
from bayesfts.space.remainder import window_mean

#: The number of latest curves that it reads.
WEEK = 7

_WAVES = 256
_MOST_NODES = 12
_SMOOTHNESS = 0.9  # the kernel's length scale, over the root of the number of arguments
_RIDGES = _WAVES * np.array([0.15, 0.5, 1.5, 5])
_FOLDS, _RUN = 6, 5  # each fold is made of runs of so many curves
_HUBER = 1.5  # a case whose error is over so many times the mean counts for less
_LINEAR_RIDGE = 20.0
_MOST_CURVES = 2000  # the latest ones, to which it is fitted
_MOST_CASES = 4000  # whose waves are held at once
_EPOCH = np.datetime64("2000-01-01")


@dataclass(frozen=True)
class Surface:
    """The function, at a few `nodes` of the grid."""

    nodes: Array  # (node,): positions in the grid
    loadings: Array  # (component, node, 3): a score's part at the node, at the end and on average
    to_scores: Array  # (node, component): the scores of the line through values at the nodes
    fixed: Array  # (node, 3): the place on the grid
    calendar: Array  # (3,): whether the weekend and the two waves of the year are arguments
    centre: Array  # (argument,)
    frequencies: Array  # ω, (argument, wave), in the arguments' own units
    phases: Array  # b, (wave,)
    weights: Array  # w, (wave,)
    held_out: Array  # (time, component): the change in a fitted curve's scores without its fold
    gain: Array  # the share of the linear model's absolute error that it saves, when so held out

    @classmethod
    def blank(
        cls, grid: Array, quadrature: Array, loadings: Array, projection: Array, time: Array
    ) -> Self:
        """Its arguments, for a basis on this grid. `fitted` adds the rest."""
        nodes = np.unique(np.linspace(0, len(grid) - 1, _MOST_NODES).round().astype(int))
        lines = np.array([np.interp(grid, grid[nodes], unit) for unit in np.eye(len(nodes))])
        parts = loadings[:, nodes], loadings[:, -1:], loadings @ quadrature[:, None]
        place, has_years = unit_grid(grid)[nodes], years_spanned(time) > LEAST_YEARS
        calendar, empty = [usual_step(time) <= 1, has_years, has_years], np.empty(0)
        return cls(
            nodes=nodes,
            loadings=np.stack(np.broadcast_arrays(*parts), axis=-1),
            to_scores=lines @ (projection * quadrature).T,
            fixed=np.column_stack([place, np.sin(2 * np.pi * place), np.cos(2 * np.pi * place)]),
            calendar=np.array(calendar, dtype=int) * (find_calendar(time) is not None),
            centre=empty,
            frequencies=empty,
            phases=empty,
            weights=empty,
            held_out=empty,
            gain=empty,
        )

    def known(self, time: Array, inputs: Array, weekends: Callable[[Array], Array]) -> Array:
        """The arguments that no curve changes, (time, node, argument).

        `inputs` is (input, time, grid). Times that are no dates get the calendar's average.
        """
        now = np.moveaxis(inputs[..., self.nodes], 0, -1)
        before = np.concatenate([np.repeat(now[:1], WEEK, axis=0), now])
        last, week = (window_mean(before, 1, lags)[WEEK:] for lags in (1, WEEK))
        parts = [now, now - last, week, self.fixed]
        if self.calendar.any() and time.dtype.kind != "M":
            parts.append(self.centre[-self.calendar.sum() :])
        elif self.calendar.any():
            angle = 2 * np.pi * ((time - _EPOCH) / DAY) / YEAR
            dates = np.column_stack([weekends(time), np.sin(angle), np.cos(angle)])
            parts.append(dates[:, None, self.calendar > 0])
        shape = len(time), len(self.nodes)
        return np.concatenate([np.broadcast_to(x, (*shape, x.shape[-1])) for x in parts], axis=-1)

    def shifted(self, known: Array, rises: Array) -> Array:
        """`known` as (time, scenario, node, argument), for the inputs' `rises` in each."""
        now = np.moveaxis(rises[..., self.nodes], 0, -1)
        last, week = (window_mean(now, 1, lags) for lags in (1, WEEK))
        found = np.repeat(known[:, None], now.shape[1], axis=1)
        found[..., : 3 * len(rises)] += np.concatenate([now, now - last, week], axis=-1)
        return found

    @staticmethod
    def with_input(known: Array, at: int, count: int, rise: Array | float) -> Array:
        """`known`, had one of `count` inputs been higher that day by a `rise`, (time, node)."""
        changed = known.copy()
        changed[..., at] += rise
        changed[..., count + at] += rise
        return changed

    def along(self, scores: Array, known: Array) -> Array:
        """Its scores at each time of a series, (time, component), given the earlier ones."""
        return self.given(window_mean(scores, 1, 1), window_mean(scores, 1, WEEK), known)

    def given(self, last: Array, week: Array, known: Array) -> Array:
        """Its scores, (row, component), from the last scores and the last week's mean ones."""
        arguments = self._arguments(last, week, known)
        weights, size = self.weights.astype(np.float32), max(_MOST_CASES // len(self.nodes), 1)
        values = [
            self._waves(arguments[first : first + size]) @ weights
            for first in range(0, len(arguments), size)
        ]
        return np.concatenate(values) @ self.to_scores

    def _arguments(self, last: Array, week: Array, known: Array) -> Array:
        """(row, node, argument)."""
        own = [np.tensordot(last, self.loadings, 1), (week @ self.loadings[..., 0])[..., None]]
        return np.concatenate([*own, np.broadcast_to(known, (len(last), *known.shape[-2:]))], -1)

    def _waves(self, arguments: Array) -> Array:
        """(row, node, wave). Single precision makes the cosines several times as fast."""
        cases = (arguments - self.centre).astype(np.float32).reshape(-1, len(self.centre))
        angles = cases @ self.frequencies.astype(np.float32)
        angles += self.phases.astype(np.float32)
        return np.cos(angles, out=angles).reshape(*arguments.shape[:2], -1)

    def fitted(
        self, scores: Array, known: Array, errors: Scores, levels: Array, linear: Array
    ) -> Self:
        """From a linear model's `errors`, seen where they are known, and their volatility.

        `linear`, (time, regressor), has that model's regressors. It will be fitted again with the
        surface, so only what it cannot do itself counts in a wave (Frisch and Waugh 1933).
        """
        rows = np.flatnonzero(errors.seen)[-_MOST_CURVES:]
        last, week = (window_mean(scores, 1, lags)[rows] for lags in (1, WEEK))
        arguments = self._arguments(last, week, known[rows])
        surface, target = self._with_waves(arguments), errors.values[rows] @ self.loadings[..., 0]
        waves = _less_linear(surface._waves(arguments), linear[rows])
        counts = errors.discount[rows] / levels[rows]
        root = np.sqrt(_case_weights(target, levels[rows]) * errors.discount[rows, None])

        # Each fold's cross-products give the fit to all the other folds, under every ridge.
        folds = [np.flatnonzero(rows // _RUN % _FOLDS == at) for at in range(_FOLDS)]
        grams, pulls = np.zeros((_FOLDS, _WAVES, _WAVES)), np.zeros((_FOLDS, _WAVES))
        for at, fold in enumerate(folds):
            cases = (waves[fold] * root[fold, :, None].astype(np.float32)).reshape(-1, _WAVES)
            grams[at] = cases.T @ cases
            pulls[at] = (target * root)[fold].ravel().astype(np.float32) @ cases
        gram, pull = grams.sum(axis=0), pulls.sum(axis=0)
        predicted = np.zeros((*target.shape, len(_RIDGES)))
        for fold, own_gram, own_pull in zip(folds, grams, pulls, strict=True):
            predicted[fold] = waves[fold] @ _ridged(gram - own_gram, pull - own_pull, _RIDGES)

        losses = counts @ np.abs(target[..., None] - predicted).sum(axis=1)
        best = int(np.argmin(losses))
        weights = _ridged(gram, pull, _RIDGES[[best]])[:, 0]
        held_out = np.zeros_like(scores)
        held_out[rows] = (predicted[..., best] - waves @ weights) @ self.to_scores
        gain = 1 - losses[best] / (counts @ np.abs(target).sum(axis=1))
        return replace(
            surface, weights=weights.astype(float), held_out=held_out, gain=np.array(gain)
        )

    def _with_waves(self, arguments: Array) -> Self:
        """The same waves for all data, once their arguments are standardised."""
        cases, rng = arguments.reshape(-1, arguments.shape[-1]), np.random.default_rng(0)
        spread = cases.std(axis=0)
        spread[spread <= 1e-9 * np.abs(cases).max(axis=0)] = np.inf
        length = _SMOOTHNESS * np.sqrt(cases.shape[1])
        frequencies = rng.standard_normal((cases.shape[1], _WAVES)) / (length * spread[:, None])
        phases = rng.uniform(0, 2 * np.pi, _WAVES)
        return replace(self, centre=cases.mean(axis=0), frequencies=frequencies, phases=phases)


def _less_linear(waves: Array, regressors: Array) -> Array:
    """What a ridge regression over time leaves of the waves, (row, node, wave)."""
    ridge = _LINEAR_RIDGE * np.eye(regressors.shape[1])
    solver = np.linalg.solve(regressors.T @ regressors + ridge, regressors.T).astype(np.float32)
    flat = waves.reshape(len(waves), -1)
    flat -= regressors.astype(np.float32) @ (solver @ flat)
    return waves


def _case_weights(target: Array, levels: Array) -> Array:
    """(row, node), with a mean of 1. Wild spells and wild errors count for less."""
    sizes = np.abs(target) / levels[:, None]
    weights = 1 / levels[:, None] ** 2 / np.maximum(sizes / (_HUBER * sizes.mean()), 1)
    return weights / weights.mean()


def _ridged(gram: Array, pull: Array, ridges: Array) -> Array:
    """The solutions, (wave, ridge)."""
    from scipy.linalg import cho_factor, cho_solve

    factors = (cho_factor(gram + ridge * np.eye(len(gram)), check_finite=False) for ridge in ridges)
    return np.column_stack([cho_solve(factor, pull) for factor in factors]).astype(np.float32)
