"""Scores with operator-level ARCH errors, round zero or round a linear model's prediction."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.families.linear.process import LinearProcess
from bayesfts.families.oparch.equation import Recent, Terms, Volatility
from bayesfts.processes.base import Cursor, Law, Process
from bayesfts.processes.noise import Noise, apply

_BATCH_VALUES = 250_000  # draws × times × components filtered at once; this much stays in cache
_FEWEST_DRAWS = 32


def volatile_law(mean: Array, variances: Array) -> Law:
    """The law with these variances h. The remainder's variance follows their mean."""
    return Law(mean, np.sqrt(variances), np.sqrt(variances.mean(axis=-1, keepdims=True)))


class VolatileProcess(Process):
    """x_t = mean_t + √h_t ∘ ε_t, where the mean is that of `linear`, or else zero.

    The variances h are driven by the errors x − mean, each in units of the deviation of its ε.
    """

    volatile = True

    def __init__(
        self, volatility: Volatility, noise: Noise, linear: LinearProcess | None = None
    ) -> None:
        self.volatility, self.noise, self.linear = volatility, noise, linear
        self.lags = len(volatility.alpha) + (linear.lags if linear else 0)
        units = np.sqrt(np.einsum("dij,dij->di", noise.factor, noise.factor))
        # With one row, draws that see the same errors also share the work of squaring them.
        self.units = units[:1] if np.allclose(units, units[0], rtol=1e-12, atol=0) else units

    @classmethod
    def of(
        cls, parameters: Mapping[str, Array], terms: Terms, linear: LinearProcess | None = None
    ) -> "VolatileProcess":
        """Without `sigma` or `covariance`, the ε are uncorrelated with unit variance."""
        volatility = Volatility.of(parameters, terms)
        noise = Noise.of({"sigma": np.ones_like(volatility.omega), **parameters})
        return cls(volatility, noise, linear)

    def _errors(self, scores: Scores, draws: Array | slice) -> tuple[Array, Array, Array]:
        """Some draws' means, their standardised errors (time, draw, component), and which count."""
        mean, known = np.zeros((1, *scores.values.shape[-2:])), scores.seen
        if self.linear:
            part = self.linear.take(draws)
            mean, known = part.filter(scores).mean, scores.usable(part.lags)
        units = self.units if len(self.units) == 1 else self.units[draws]
        return mean, np.ascontiguousarray((scores.values - mean).swapaxes(0, 1)) / units, known

    def filter(self, scores: Scores) -> Law:
        mean, errors, known = self._errors(scores, slice(None))
        return volatile_law(mean, self.volatility.filter(errors, known)[0].swapaxes(0, 1))

    def start(self, history: Scores, steps: int) -> "VolatileCursor":
        recent = self._recent(history) if len(history.seen) else self.volatility.settled()
        mean = self.linear.start(history, steps) if self.linear else None
        return VolatileCursor(self, recent, mean)

    def _recent(self, history: Scores) -> Recent:
        """The state after a history. Draws that forget alike are filtered together, as far back
        as they remember, so neither time nor memory grows with the length of the history."""
        length, size = history.values.shape[-2:]
        reach = self.volatility.reach(gaps=not history.seen.all())
        reach = np.minimum(reach + (self.linear.reach() if self.linear else 0), length)
        waiting, recent = np.argsort(-reach, kind="stable"), Recent.empty(self.volatility)
        while len(waiting):
            back = reach[waiting[0]]
            draws, waiting = np.split(waiting, [max(_BATCH_VALUES // (back * size), _FEWEST_DRAWS)])
            window = history.window(length - back)
            if window.values.ndim == 3 and len(window.values) > 1:
                window = replace(window, values=window.values[draws])
            _, errors, known = self._errors(window, draws)
            recent.put(draws, self.volatility.take(draws).filter(errors, known)[1])
        return recent

    def expected_variances(self, history: Scores, steps: int) -> Array:
        """E h for each of the `steps` curves after a history, (draw, step, component)."""
        recent = self.start(history, steps).recent
        expected = np.empty((steps, *self.volatility.omega.shape))
        for step in range(steps):
            expected[step] = recent.variance(self.volatility)
            recent.push(expected[step])
        return expected.swapaxes(0, 1)

    def stationary(self) -> Array:
        """Whether each draw is weakly stationary, (draw,)."""
        weak = self.volatility.persistence() < 1
        return weak & self.linear.stationary() if self.linear else weak

    def response(self, features: Array) -> Array:
        assert self.linear is not None
        return self.linear.response(features)

    def growth(self) -> Array | None:
        return self.linear.growth() if self.linear else None

    def damped(self, factors: Array) -> "VolatileProcess":
        assert self.linear is not None
        return VolatileProcess(self.volatility, self.noise, self.linear.damped(factors))

    def lyapunov(self, steps: int, rng: np.random.Generator) -> Array:
        """The top Lyapunov exponent of the variances, (draw,). Below 0, a solution that is
        strictly stationary exists.

        It is the rate at which the state grows under a product of `steps` random companion
        matrices. Each component's normal draws are a shuffle of evenly spaced quantiles, which
        removes most of the simulation error.
        """
        from scipy.special import ndtri

        draws, size = shape = self.volatility.omega.shape
        sizes = ndtri(0.5 + (np.arange(steps) + 0.5) / (2 * steps))
        normal = rng.permutation(sizes * (-1) ** np.arange(steps))
        offsets = rng.integers(steps, size=shape)
        free = replace(self.volatility, omega=np.zeros(shape))
        recent = Recent(np.ones(free.alpha.shape), np.ones((draws, 1)), np.ones(free.beta.shape))
        growth = np.full(draws, -np.log(size * (len(free.alpha) + len(free.beta)) + 1))
        for step in range(steps):
            shocks = apply(self.noise.factor, normal[(offsets + step) % steps]) / self.units
            variance, mixing = recent.variance(free), self.noise.draw_mixing((draws,), rng)
            recent.push(variance, np.sqrt(variance * mixing[:, None]) * shocks)
            norm = np.concatenate(recent.arrays(), axis=1).sum(axis=1)
            growth += np.log(norm, out=np.full(draws, -np.inf), where=norm > 0)
            for entry in recent.arrays():
                entry /= np.where(norm > 0, norm, 1)[:, None]
        return growth / steps


class VolatileCursor(Cursor):
    """The `recent` squares and variances, beside the cursor of the mean if there is one."""

    def __init__(self, process: VolatileProcess, recent: Recent, linear: Cursor | None) -> None:
        self._process, self.recent, self._linear = process, recent, linear
        self._look_ahead()

    def _look_ahead(self) -> None:
        self._variance = self.recent.variance(self._process.volatility)
        self._mean = self._linear.law().mean if self._linear else np.zeros_like(self._variance)

    def law(self) -> Law:
        return volatile_law(self._mean, self._variance)

    def advance(self, scores: Array) -> None:
        self.recent.push(self._variance, (scores - self._mean) / self._process.units)
        if self._linear:
            self._linear.advance(scores)
        self._look_ahead()
