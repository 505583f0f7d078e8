"""`method="laplace"` for a Gaussian vector autoregression, under the priors of `shrinkage`.

Two regressions take turns: the scores on their past, and each innovation on those before it, which
gives their covariance. The hyperparameters of both go to their marginal mode.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.core.labels import Variables
from bayesfts.families.linear import block_prior, shrinkage
from bayesfts.families.linear.process import MATRIX
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.laplace import Conditional, Hyperparameters, joint_draws

_MOST_STEPS = 25
_SETTLED = 0.3  # posterior deviations of the hyperparameters, all together
_ROUGH = 4.0
_ABSENT = 1e-9  # the deviation of a coefficient that is fixed at zero
_SIGMA_GRID = np.linspace(-6, 6, 121)


@dataclass(frozen=True)
class Mode:
    """The hyperparameters, and given them the coefficients and the innovations' covariance."""

    hyperparameters: dict[str, Array]
    coefficients: Conditional  # (component, regressor)
    coupling: Conditional  # G, (component, source)
    sigma: Array
    count: float  # the degrees of freedom of `sigma`
    moves: Array | None = None  # see `Hyperparameters`

    @property
    def covariance(self) -> Array:
        """Of the innovations."""
        return _covariance(self.coupling.coefficients, self.sigma)


def _covariance(coupling: Array, sigma: Array) -> Array:
    """diag(σ) (I − G)⁻¹ times its transpose, for any leading axes."""
    size = sigma.shape[-1]
    root = np.broadcast_to(np.eye(size), coupling.shape).copy()
    for row in range(1, size):  # forward substitution, which is quicker than a batch of inverses
        root[..., row, :row] = (coupling[..., row : row + 1, :row] @ root[..., :row, :row])[
            ..., 0, :
        ]
    root *= sigma[..., None]
    return root @ root.mT


def find_mode(
    model: Declaration, data: Mapping[str, Any], p: int, guesses: dict[Any, Array] | None = None
) -> Mode:
    """From the cross-products of the rows `past` and `now`, of which there are `count`.

    With `guesses`, which earlier searches fill in, a rough mode is found in a step or two.
    """
    settled, guesses, slots = (
        _SETTLED if guesses is None else _ROUGH,
        {} if guesses is None else guesses,
        model.slots,
    )
    past, now, count = data["past"], data["now"], float(data["count"])
    size, gram, cross = now.shape[1], past.T @ past, now.T @ past
    sizes: Any = {
        **model.dims(size),
        "block": len(data.get("member", ())),
        "shape": len(data.get("shapes", ())),
    }

    def hyperparameters(names: Sequence[str]) -> Hyperparameters:
        priors: Any = {name: model.priors.get(name, slots[name].default) for name in names}
        shapes = {name: tuple(sizes[dim] for dim in slots[name].dims) for name in names}
        return Hyperparameters({name: (priors[name], shapes[name]) for name in names}, guesses)

    on_errors = [name for name in ("coupling", "pinning") if name in slots and size > 1]
    hierarchical = p and "ar" not in model.priors
    on_past = [
        n for n in shrinkage.slots(p, 0) if hierarchical and n not in shrinkage.NOT_ON_OPERATORS
    ]
    outer = hyperparameters(
        on_past
        + list(block_prior.BLOCK_SLOTS) * ("member" in data)
        + list(block_prior.SHAPE_SLOTS) * ("shapes" in data)
    )
    inner, below = hyperparameters(on_errors), np.tri(size, k=-1)

    def past_law(value: Callable[[str], Array]) -> tuple[Array, Array]:
        laws = [_lag_law(model, value, data, sigma, p)] if p else []
        laws += (
            [block_prior.shaped(block_prior.block_law(value, data, sigma, np), value, data)]
            if "member" in data
            else []
        )
        return _side_by_side([mean for mean, _ in laws], size), _side_by_side(
            [s for _, s in laws], size
        )

    def error_law(value: Callable[[str], Array]) -> tuple[Array, Array]:
        if size == 1:
            return np.zeros(1), np.full(1, _ABSENT)
        pinning = value("pinning") if "pinning" in on_errors else None
        mean, sd = shrinkage.coupling_law(value("coupling"), pinning, data["edge"], sigma, size)
        return mean * below, sd * below + _ABSENT

    ridge = np.linalg.solve(gram + 20 * np.eye(len(gram)), cross.T)
    scatter = _scatter(now - past @ ridge, count)
    sigma = np.diag(np.linalg.cholesky(scatter + np.diag(np.diag(scatter)) / count))
    for _ in range(_MOST_STEPS):
        given, moved = outer.step(past_law, gram, cross, np.diag(scatter))
        spare = np.maximum(count - given.learnt.sum(axis=1), count / 4)
        scatter = _scatter((now - past @ given.coefficients.T) * np.sqrt(count / spare), count)
        for _ in range(2):
            white = spare.mean() * scatter / np.outer(sigma, sigma)
            coupling, shifted = inner.step(error_law, white, white, np.ones(size))
            unmixing = np.eye(size) - coupling.coefficients
            freedom = np.maximum(spare.mean() - coupling.learnt.sum(axis=1), spare.mean() / 4)
            ratio = np.sqrt(np.einsum("ki,ij,kj->k", unmixing, white, unmixing) / freedom)
            sigma = sigma * ratio
        if max(moved, shifted) < settled:
            break
    return Mode(
        outer.values | inner.values,
        given,
        coupling,
        sigma / ratio,
        float(freedom.mean()),
        outer.moves,
    )


def _scatter(errors: Array, count: float) -> Array:
    return errors.T @ errors / count + 1e-12 * np.eye(errors.shape[1])


def _side_by_side(parts: list[Array], size: int) -> Array:
    trials = max((len(part) for part in parts if part.ndim == 3), default=1)
    shaped = [np.broadcast_to(part, (trials, size, part.shape[-1])) for part in parts]
    return np.concatenate([np.empty((trials, size, 0)), *shaped], axis=2)


def _lag_law(
    model: Declaration, value: Callable[[str], Array], data: Mapping[str, Any], sigma: Array, p: int
) -> tuple[Array, Array]:
    size = len(sigma)
    if prior := model.priors.get("ar"):
        law = prior.twin()
        moments = (np.broadcast_to(x, (p, size, size)) for x in (law.mean(), law.std()))
        mean, sd = (
            np.nan_to_num(x, nan=0, posinf=1).swapaxes(0, 1).reshape(size, -1) for x in moments
        )
        return mean, sd
    lags = shrinkage.lag_deviations(value, sigma, size, {"ar": p}, np)["ar"]
    first = value("persistence") * np.eye(size) + value("continuity") * np.outer(*data["edge"])
    return np.pad(first, ((0, 0), (0, 0), (0, (p - 1) * size))), np.concatenate(lags, axis=2)


def draws(
    model: Declaration, data: Mapping[str, Any], p: int, shape: tuple[int, int], rng: Any
) -> Variables:
    """The variables that NUTS would give, (chain, draw, ...). Hyperparameters are constant."""
    if "ar" in model.priors and model.priors["ar"].distribution != "Normal":
        raise InputError("method='laplace' needs a Normal prior for ar. Use method='nuts'.")
    mode, past, now = find_mode(model, data, p), data["past"], data["now"]
    count, size = shape[0] * shape[1], now.shape[1]
    found: dict[str, tuple[tuple[str, ...], Array]] = {}
    if past.shape[1]:
        gram, cross = past.T @ past, now.T @ past
        sampled = joint_draws(
            mode.coefficients, gram, cross, mode.covariance, count, rng, mode.moves
        )
        ar = sampled[..., : p * size].reshape(count, size, p, size).swapaxes(1, 2)
        found |= {"ar": (("ar_lag", *MATRIX), ar)} if p else {}
        if "member" in data:
            found["blocks_raw"] = ("component", "regressor"), sampled[..., p * size :]
    sigma, coupling = _sigma_draws(model, mode, count, rng), mode.coupling
    noise = np.linalg.cholesky(coupling.covariance) @ rng.standard_normal((size, size, count))
    below = (coupling.coefficients + coupling.sd * noise.transpose(2, 0, 1)) * np.tri(size, k=-1)
    found["sigma"] = ("component",), sigma
    # A draw keeps the slopes of each innovation on the earlier ones, in the scores' own units.
    below *= sigma[:, None] / sigma[..., None] * (mode.sigma[:, None] / mode.sigma)
    found["covariance"] = MATRIX, _covariance(below, sigma)
    for name, value in mode.hyperparameters.items():
        found[name] = model.slots[name].dims, np.broadcast_to(value, (count, *value.shape))
    return {name: (dims, x.reshape(*shape, *x.shape[1:])) for name, (dims, x) in found.items()}


def _sigma_draws(model: Declaration, mode: Mode, count: int, rng: Any) -> Array:
    """Each deviation from its own posterior, by inverting its distribution on a grid."""
    prior = model.prior("sigma")
    assert prior is not None
    logs = _SIGMA_GRID / np.sqrt(2 * mode.count)
    values = mode.sigma * np.exp(logs)[:, None]
    likelihood = (1 - mode.count) * logs - mode.count * np.exp(-2 * logs) / 2
    density = prior.twin().logpdf(values) + likelihood[:, None]
    if not np.isfinite(density.max(axis=0)).all():
        raise InputError("The prior for sigma rules out what the data show. Use method='nuts'.")
    masses = np.exp(density - density.max(axis=0))
    chances = (np.cumsum(masses, axis=0) - masses / 2) / masses.sum(axis=0)
    pairs = zip(chances.T, values.T, strict=True)
    return np.stack([np.interp(rng.random(count), *pair) for pair in pairs], axis=1)


def marginal_guesses(given: Conditional) -> tuple[Array, Array]:
    """The guesses and precisions that, with their priors, give the coefficients' posteriors."""
    learnt = np.clip(given.learnt, 1e-6, 1 - 1e-12)
    return given.mean + given.sd * given.shift / learnt, learnt / (1 - learnt) / given.sd**2


def chained_guesses(given: Conditional, widths: Sequence[int]) -> dict[str, Array]:
    """`marginal_guesses` for each stretch of columns, given the stretches to its right.

    A stretch's guess is its `chain_guess` plus their coefficients times `chain_slope`, which all
    equations nearly share. Sampled from right to left, a block whose prior tightens then moves the
    blocks that are correlated with it, in place of pulling against them.
    """
    root = np.linalg.cholesky(np.linalg.inv(given.covariance)).mT
    guess, information = np.empty((2, *given.sd.shape))
    slope = np.zeros((sum(widths), sum(widths)))
    for start, stop in pairwise(np.cumsum([0, *widths])):
        own = slice(start, stop)
        inverse = np.linalg.inv(root[:, own, own])
        part = Conditional(
            given.mean[:, own], given.sd[:, own], given.shift[:, own], inverse @ inverse.mT
        )
        guess[:, own], information[:, own] = marginal_guesses(part)
        pulls = inverse @ root[:, own, stop:] * part.sd[..., None] / given.sd[:, None, stop:]
        slope[stop:, own] = -pulls.sum(axis=0).T / np.maximum(part.learnt, 1e-6).sum(axis=0)
    guess -= given.coefficients @ slope
    return {"chain_guess": guess, "chain_information": information, "chain_slope": slope}
