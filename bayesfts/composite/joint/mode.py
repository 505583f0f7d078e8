"""Laplace's method for related series, which also gives NUTS its coordinates and the factors.

As in `linear.laplace`, each equation is taken with its errors alone. The shared hyperparameters and
each series' lead scales take turns to step towards their marginal mode.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesfts.composite.joint.design import Design
from bayesfts.composite.joint.factors import Factors, estimate_factors
from bayesfts.composite.joint.links import padded
from bayesfts.composite.joint.prior import PooledPrior, Value
from bayesfts.core.arrays import Array
from bayesfts.families.linear import block_prior, laplace
from bayesfts.inference.laplace import Conditional, Hyperparameters, joint_draws

_MOST_STEPS = 25
_SETTLED = 0.3  # posterior deviations
_ON_ERRORS = ("sigma", "coupling", "pinning")


@dataclass(frozen=True)
class Mode:
    """The hyperparameters at their mode, and what follows from them."""

    values: dict[str, Array]  # the hyperparameters
    given: Conditional  # the coefficients
    on_errors: list[dict[str, Any]]  # each series' statistics for its innovations' covariance
    modes: list[laplace.Mode]  # and what `laplace.find_mode` makes of them
    factors: Factors

    def guesses(self, at: int, rows: Array, widths: Sequence[int]) -> dict[str, Array]:
        """`laplace.chained_guesses` for one series.

        Correlated innovations tell more of a coefficient than its equation alone does. So each
        equation's noise is taken halfway, in logs, to its variance given all the other innovations.
        """
        size, mode = self.factors.own.shape[1], self.modes[at]
        root, noise = np.linalg.cholesky(mode.covariance), np.full(size, np.inf)  # for the padding
        whitener = padded(np.linalg.inv(root), size, len(root))
        precision = np.diag(whitener.T @ self.factors.sharpness(at) @ whitener)
        noise[: len(root)] = np.sqrt(np.diag(mode.covariance) / precision)
        (past, now), law = np.split(rows, [-size], axis=1), _of_series(self.given, at, size)
        given = Conditional.of(law.mean, law.sd, past.T @ past, now.T @ past, noise)
        return laplace.chained_guesses(given, widths) if widths else {}

    def operators(
        self, at: int, rows: Array, columns: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Draws of one series' coefficients, (draw, component, column)."""
        covariance, own = (
            self.modes[at].covariance,
            _of_series(self.given, at, self.factors.own.shape[1]),
        )
        size, width, past = len(covariance), own.sd.shape[1], rows[:, columns]
        drawn = np.zeros((count, size, width))
        if columns.size:
            law = replace(own, mean=own.mean[:size, columns], sd=own.sd[:size, columns])
            cross = rows[:, width : width + size].T @ past
            drawn[..., columns] = joint_draws(law, past.T @ past, cross, covariance, count, rng)
        return drawn


def find_mode(model: PooledPrior, design: Design, data: Mapping[str, Array]) -> Mode:
    """From the design's `statistics`."""
    shape, size = data["count"].shape, design.size
    past, now = np.split(data["rows"], [-size], axis=2)
    gram, cross, counts = past.mT @ past, now.mT @ past, data["count"][:, 0]
    real = data["count"] > 0
    grams = gram[:, None] * real[..., None, None]
    sizes = {**model.dims(size), "block": len(data.get("member", ()))}

    def hyperparameters(name: str) -> Any:
        return model.prior(name), tuple(sizes[dim] for dim in model.slots[name].dims)

    skipped = {*_ON_ERRORS, "lead_scale", *(() if "member" in data else block_prior.BLOCK_SLOTS)}
    shared = Hyperparameters({n: hyperparameters(n) for n in model.slots if n not in skipped}, {})
    leader = data.get("leader", np.zeros((1, 0)))
    lead_prior: Any = {"lead_scale": (model.prior("lead_scale"), (len(leader),))}
    leads = [Hyperparameters(lead_prior, {}) for _ in counts]
    first = design.width - leader.shape[1]

    def law(value: Value) -> Any:
        scales = np.stack([own.values["lead_scale"] for own in leads]) @ leader
        sd = np.repeat(scales, size, axis=0) * sigma.reshape(-1, 1)
        laws = [*model.own_laws(value, data, sigma.ravel(), shape, np), (0 * sd, sd)]
        return [_joined(each) for each in zip(*laws, strict=True)]

    def lead_law(at: int, value: Value) -> Any:
        own = _of_series(given, at, size)
        news = value("lead_scale") @ leader * sigma[at, :, None]
        return own.mean, _joined([own.sd[:, :first], news])

    coefficients = np.linalg.solve(gram + 20 * np.eye(design.width), cross.mT).mT
    spare = np.broadcast_to(counts[:, None], shape)
    for _ in range(_MOST_STEPS):
        errors = (now - past @ coefficients.mT) / np.sqrt(spare)[:, None]
        noise = np.where(real, np.sum(errors**2, axis=1) + 1e-12, 1)
        steadied = np.where(real, noise / counts[:, None], 1)[:, None] * np.eye(size)
        sigma = np.linalg.cholesky(errors.mT @ errors + steadied).diagonal(0, 1, 2)
        flat = grams.reshape(sigma.size, *gram.shape[1:]), cross.reshape(sigma.size, -1)
        given, moved = shared.step(law, *flat, noise.ravel())
        for at, own in enumerate(leads if leader.size else ()):
            moved = max(moved, own.step(partial(lead_law, at), grams[at], cross[at], noise[at])[1])
        coefficients = given.coefficients.reshape(cross.shape) * real[..., None]
        learnt = given.learnt.sum(axis=1).reshape(shape)
        spare = np.maximum(counts[:, None] - learnt, counts[:, None] / 4)
        if moved < _SETTLED:
            break
    values = shared.values
    if leader.size:
        values["lead_scale"] = np.stack([own.values["lead_scale"] for own in leads])
    errors = (now - past @ coefficients.mT) * np.sqrt(
        spare.mean(1, where=real, keepdims=True) / spare
    )[:, None]
    on_errors = [
        {"past": e[:, :0], "now": e[:, own], "count": n[own].mean(), "edge": edge[:, own]}
        for e, n, edge, own in zip(errors, spare, data["edge"], real, strict=True)
    ]
    modes = [laplace.find_mode(model, each, 0) for each in on_errors]
    covariances = [mode.covariance for mode in modes]
    factors = estimate_factors(design.errors(coefficients), covariances, model.factors)
    return Mode(values, given, on_errors, modes, factors)


def _of_series(given: Conditional, at: int, size: int) -> Conditional:
    return Conditional(*(array[at * size : (at + 1) * size] for array in vars(given).values()))


def _joined(parts: Sequence[Array]) -> Array:
    """Columns side by side, whether or not they vary along a first axis of trials."""
    rows = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(p, (*rows, p.shape[-1])) for p in parts], axis=-1)
