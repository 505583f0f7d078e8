"""The conditional variances of operator-level ARCH, with its extensions.

    h_tk = ω_k + Σ_i α_ik x²_{t−i,k} + Σ_j β_jk h_{t−j,k}
               + spillover_k · mean_l x²_{t−1,l} + leverage_k · min(x_{t−1,1}, 0)²

The x are standardised, so before a series starts every x² and h is taken to be 1. The squares of a
missing curve are replaced by a weighted mean of the earlier ones.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError

#: The weights of that mean fall by this factor with each step back.
FILL_DECAY = 0.9
#: The weight of the long-run value in it, to which it returns over a long gap.
FILL_ANCHOR = 0.1

_FORGOTTEN = 1e-10


class Terms(NamedTuple):
    """Which terms the variance equation has."""

    p: int
    q: int = 0
    spillover: bool = False
    leverage: bool = False

    def text(self, series: str) -> str:
        """The equation, for scores of that name."""
        terms = ["omega_k"]
        terms += [f"alpha{lag}_k {series}_k(t−{lag})²" for lag in range(1, self.p + 1)]
        terms += [f"beta{lag}_k h_k(t−{lag})" for lag in range(1, self.q + 1)]
        if self.spillover:
            terms.append(f"spillover_k mean({series}(t−1)²)")
        if self.leverage:
            terms.append(f"leverage_k min({series}_1(t−1), 0)²")
        return f"h_k(t) = {' + '.join(terms)}"

    def lines(self) -> list[tuple[str, str]]:
        """The scores' part of `Fit.equation`, if they have no mean."""
        return [("scores", "x_k(t) = √h_k(t) ε_k(t)"), ("volatility", self.text("x"))]

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dims of each parameter that is present."""
        dims = {
            "omega": ("component",),
            "alpha": ("lag", "component"),
            "beta": ("lag", "component"),
            "spillover": ("component",),
            "leverage": ("component",),
        }
        present = zip(dims.items(), (True, *self), strict=True)
        return dict(item for item, count in present if count)


def recur(drive: Array, weights: Sequence[Array | float], before: float = 0) -> Array:
    """y_t = drive_t + Σ_j w_j y_{t−j} along the first axis, in place, with earlier y `before`."""
    for time in range(len(drive) if len(weights) else 0):
        for lag, weight in enumerate(weights, 1):
            drive[time] += weight * (drive[time - lag] if lag <= time else before)
    return drive


def fill_weight(seen: Array) -> Array:
    """The total weight in the mean that stands in for a missing curve, (time,)."""
    return recur(seen.astype(float), [FILL_DECAY]) + FILL_ANCHOR


def filled(values: Array, seen: Array, usual: float, lags: int) -> Array:
    """Values (time, ...) with gaps filled in, after `lags` rows of their `usual` size."""
    if not seen.all():
        known = seen.reshape(-1, *[1] * (values.ndim - 1))
        total = recur(values * known, [FILL_DECAY]) + FILL_ANCHOR * usual
        values = np.where(known, values, total / fill_weight(seen).reshape(known.shape))
    return np.concatenate([np.full((lags, *values.shape[1:]), usual), values])


def news(scores: Array, seen: Array, lags: int) -> tuple[Array, Array]:
    """The squares of scores (time, ..., component), and of the first one's falls, as `filled`."""
    falls = np.minimum(scores[..., :1], 0) ** 2
    return filled(scores**2, seen, 1.0, lags), filled(falls, seen, 0.5, 1)


def lag_weights(parameters: Mapping[str, Array], name: str, order: int) -> Array:
    """The first `order` lags of a parameter (draw, lag, ...). Later ones may only pad it."""
    values = parameters[name]
    if values.shape[1] < order or values[:, order:].any():
        raise InputError(f"The model has {order} lag(s) of {name}, not {values.shape[1]}.")
    return values[:, :order]


def require_positive(parameters: Mapping[str, Array], names: Iterable[str]) -> None:
    """Refuse parameters that could make a variance zero or negative."""
    for name in names:
        least = parameters[name].min() if name in parameters else 1
        if least < 0 or (name == "omega" and least == 0):
            bound = "above 0" if name == "omega" else "at least 0"
            raise InputError(f"{name} must be {bound} to keep variances positive, not {least:g}.")


@dataclass(frozen=True)
class Volatility:
    """The parameters of the variance equation. An absent term has no lags, or is None."""

    omega: Array  # (draw, component)
    alpha: Array  # (lag, draw, component)
    beta: Array  # (lag, draw, component)
    spillover: Array | None = None  # (draw, component)
    leverage: Array | None = None  # (draw, component)

    @classmethod
    def of(cls, parameters: Mapping[str, Array], terms: Terms) -> "Volatility":
        """From parameters with a leading axis of draws. `omega` is 1 if it is left out."""
        require_positive(parameters, terms.dims)
        alpha = lag_weights(parameters, "alpha", terms.p).swapaxes(0, 1)
        return cls(
            parameters.get("omega", np.ones(alpha.shape[1:])),
            alpha,
            lag_weights(parameters, "beta", terms.q).swapaxes(0, 1) if terms.q else alpha[:0],
            parameters["spillover"] if terms.spillover else None,
            parameters["leverage"] if terms.leverage else None,
        )

    def take(self, draws: Array) -> "Volatility":
        """The same equation for some of the draws."""
        arrays = vars(self).items()
        return Volatility(**{k: v[..., draws, :] for k, v in arrays if v is not None})

    def drive(self, squares: Sequence[Array], falls: Array) -> Array:
        """h without its GARCH terms, from squares (..., draw, component) that are newest first."""
        total = self.alpha[0] * squares[0]
        total += self.omega
        for weight, square in zip(self.alpha[1:], list(squares)[1:], strict=True):
            total += weight * square
        if self.spillover is not None:
            total += self.spillover * squares[0].mean(axis=-1, keepdims=True)
        if self.leverage is not None:
            total += self.leverage * falls
        return total

    def filter(self, scores: Array, seen: Array) -> tuple[Array, "Recent"]:
        """h for scores (time, draw, component), in that shape, and the state at their end."""
        p, q = len(self.alpha), len(self.beta)
        squares, falls = news(scores, seen, p)
        lagged = [squares[p - lag : -lag] for lag in range(1, p + 1)]
        variances = recur(self.drive(lagged, falls[:-1]), list(self.beta), before=1)
        latest = [*variances[::-1][:q], *[np.ones_like(self.omega)] * q][:q]
        return variances, Recent(squares[::-1][:p], falls[-1], latest)

    def reach(self, gaps: bool) -> Array:
        """How many past curves still move each draw's next variance, to rounding error, (draw,)."""
        q = len(self.beta)
        # The recursion forgets at least as fast as if all its weight were on the last lag.
        decay = self.beta.sum(axis=0).max(axis=1) ** (1 / max(q, 1))
        decay = np.clip(decay, FILL_DECAY if gaps else _FORGOTTEN, 1 - 1e-9)
        return len(self.alpha) + q + np.ceil(np.log(_FORGOTTEN) / np.log(decay)).astype(int)

    def feedback(self) -> Array:
        """M in the equation E h = ω + M E h of a stationary mean, (draw, component, source)."""
        size = self.omega.shape[1]
        matrix = (self.alpha.sum(axis=0) + self.beta.sum(axis=0))[..., None] * np.eye(size)
        if self.spillover is not None:
            matrix += self.spillover[..., None] / size
        if self.leverage is not None:
            matrix[..., 0] += self.leverage / 2
        return matrix

    def persistence(self) -> Array:
        """The spectral radius of `feedback`, (draw,). Under 1, the process is weakly stationary."""
        return np.abs(np.linalg.eigvals(self.feedback())).max(axis=1)

    def settled(self) -> "Recent":
        """A state near the long-run variance, or a large one where there is none."""
        level = self.omega / np.maximum(1 - self.feedback().sum(axis=2), 0.01)
        return Recent([level] * len(self.alpha), level[:, :1] / 2, [level] * len(self.beta))


class Recent:
    """What the next variances depend on. Each entry is (draw, component), and newest first."""

    def __init__(self, squares: Iterable[Array], falls: Array, variances: Iterable[Array]) -> None:
        self.squares, self.falls, self.variances = deque(squares), falls, deque(variances)

    @classmethod
    def empty(cls, volatility: Volatility) -> "Recent":
        """A state for every draw, to be filled in by `put`."""
        falls = np.empty((len(volatility.omega), 1))
        return cls(np.empty(volatility.alpha.shape), falls, np.empty(volatility.beta.shape))

    def arrays(self) -> list[Array]:
        """Every entry."""
        return [*self.squares, self.falls, *self.variances]

    def put(self, draws: Array, part: "Recent") -> None:
        """Copy in the state of some of the draws."""
        for target, values in zip(self.arrays(), part.arrays(), strict=True):
            target[draws] = values

    def variance(self, volatility: Volatility) -> Array:
        """The next h, (draw, component)."""
        carried = (w * h for w, h in zip(volatility.beta, self.variances, strict=True))
        return sum(carried, start=volatility.drive(self.squares, self.falls))

    def push(self, variance: Array, scores: Array | None = None) -> None:
        """Move one step on. Without `scores`, their squares take their expected values."""
        if scores is None:
            squares, self.falls = variance.copy(), variance[:, :1] / 2
        else:
            squares, self.falls = scores**2, np.minimum(scores[:, :1], 0) ** 2
        for queue, newest in (self.squares, squares), (self.variances, variance):
            queue.appendleft(newest)
            queue.pop()
