"""The hierarchical prior on full AR and MA operators, and their likelihood's statistics.

On standardised scores, the effect of component j on another component i at lag l has deviation

    shrinkage · σ_i · target_scale_i · source_scale_j · j^(−rank_decay) · lag_decay^(l − 1).

A component's effect on itself at lag 1 is Normal(persistence, persistence_spread), which reaches
from white noise to a random walk.

Curves cut from one continuous record start where the last one ended, which touches every element a
little, and shrinkage alone would erase it. So the first lag's prior mean has a term of rank one,
from the last grid point to the first (`continuity`), and the innovations' prior lets the first
point vary less (`pinning`). Other data switches both off.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.labels import Variables
from bayesfts.families.linear.process import MATRIX
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.priors import REAL, UNIT, Prior, Slot
from bayesfts.space import ScoreSpace

_PERSISTENCE, _CONTINUITY = (0.3, 0.5), (0, 0.5)  # means and deviations
_OWN_MA = 0.35  # the deviation of a component's first MA coefficient on itself


def slots(p: int, q: int) -> dict[str, Slot]:
    """The priors of a vector ARMA. One given for `ar` or `ma` replaces the hierarchy there."""
    found = {
        "sigma": Slot(Prior("HalfNormal", sigma=1), dims=("component",)),
        "coupling": Slot(Prior("LogNormal", mu=-1, sigma=1)),
    }
    if p:
        found["ar"] = Slot(None, REAL, ("ar_lag", *MATRIX))
        found["persistence"] = _normal(*_PERSISTENCE)
        found["persistence_spread"] = Slot(Prior("LogNormal", mu=-1.5, sigma=0.5))
        found["continuity"] = _normal(*_CONTINUITY)
        found["pinning"] = Slot(Prior("LogNormal", mu=-1, sigma=2))
    if q:
        found["ma"] = Slot(None, REAL, ("ma_lag", *MATRIX))
    if p or q:
        found["shrinkage"] = Slot(Prior("LogNormal", mu=-2.3, sigma=1))
        found["rank_decay"] = Slot(Prior("Gamma", alpha=3, beta=6))
        found["target_scale"] = Slot(Prior("LogNormal", mu=0, sigma=0.5), dims=("component",))
        found["source_scale"] = Slot(Prior("LogNormal", mu=0, sigma=0.5), dims=("source",))
    if max(p, q) > 1:
        found["lag_decay"] = Slot(Prior("Beta", alpha=3, beta=3), UNIT)
    return found


def dims(p: int, q: int) -> dict[str, int]:
    """The dims that the operators add to `component` and `source`."""
    return {name: order for name, order in {"ar_lag": p, "ma_lag": q}.items() if order}


def edge(space: ScoreSpace) -> Array:
    """The unit vectors of scores along which the first and last grid points move, as two rows."""
    loadings = space.loadings[:, [0, -1]].T
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    return np.round(loadings / np.maximum(lengths, 1e-8 * space.scale.max()), 6)


def declare_operators(
    model: Declaration, data: Mapping[str, Any], sigma: Any, size: int, p: int, q: int
) -> dict[str, Any]:
    """`ar` and `ma`, where the order is not 0, as matrices (component, lag × source)."""
    from bayesfts.inference.blocks import adaptive_normal, draw, pm, pt

    orders = {name: order for name, order in {"ar": p, "ma": q}.items() if order}
    matrices = {
        name: draw(model, name).transpose(1, 0, 2).reshape((size, order * size))
        for name, order in orders.items()
        if name in model.priors
    }
    if len(matrices) == len(orders):
        return matrices

    rank = np.log(np.arange(1, size + 1))
    targets = draw(model, "shrinkage") * sigma * draw(model, "target_scale")
    sources = draw(model, "source_scale") * pt.exp(-draw(model, "rank_decay") * rank)
    cross, own = targets[:, None] * sources * (1 - np.eye(size)), np.eye(size)
    decay = draw(model, "lag_decay") if max(p, q) > 1 else 1
    for name, order in orders.items():
        if name in matrices:
            continue
        mean, sd = pt.zeros((size, size)), cross + _OWN_MA * own
        if name == "ar":
            sd = cross + draw(model, "persistence_spread") * own
            mean = _first_lag_mean(model, data, sd, size)
        if order > 1:
            mean = pt.concatenate([mean, np.zeros((size, (order - 1) * size))], axis=1)
            sd = pt.concatenate([sd * decay**lag for lag in range(order)], axis=1)
        guess, information = data[f"{name}_guess"], data[f"{name}_information"]
        matrices[name] = adaptive_normal(name, mean, sd, guess, information, (size, order * size))
        pm.Deterministic(name, by_lag(matrices[name], order, size), dims=(f"{name}_lag", *MATRIX))
    return matrices


def _first_lag_mean(model: Declaration, data: Mapping[str, Any], sd: Any, size: int) -> Any:
    """persistence·I + continuity·(first point)(last point)′.

    The smaller `sd` is, the more tightly the data fixes these two, which makes a funnel. So under
    normal priors they too are sampled as distances from their rough posterior given `sd`.
    """
    from bayesfts.inference.blocks import adaptive_normal, draw, pm, pt

    own, join = np.eye(size), data["edge"][0][:, None] * data["edge"][1]
    if {"persistence", "continuity"} & set(model.priors):
        return draw(model, "persistence") * own + draw(model, "continuity") * join

    def sampled(name: str, law: tuple[float, float], pull: Any, information: Any) -> Any:
        guess = pull / (information + 1e-9)
        return pm.Deterministic(name, adaptive_normal(name, *law, guess, information, ()))

    # A weighted regression of the rough coefficients on both patterns.
    rough, precision = data["ar_guess"][:, :size], data["ar_information"][:, :size]
    weights = precision / (1 + precision * sd**2)
    own_own, own_join, join_join, own_pull, join_pull = (
        pt.sum(weights * pattern)
        for pattern in (own, own * join, join**2, own * rough, join * rough)
    )
    share = own_join / (join_join + _CONTINUITY[1] ** -2)
    persistence = sampled(
        "persistence", _PERSISTENCE, own_pull - share * join_pull, own_own - share * own_join
    )
    continuity = sampled("continuity", _CONTINUITY, join_pull - own_join * persistence, join_join)
    return persistence * own + continuity * join


def whitener(model: Declaration, data: Mapping[str, Any], sigma: Any, size: int) -> Any:
    """W = (I − G) diag(1 / σ), with G strictly lower triangular, so that W ε is white.

    σ_k is the deviation of component k's innovation given those of the components before it.
    """
    from bayesfts.inference.blocks import adaptive_normal, draw, pm, pt

    matrix = pt.as_tensor(np.eye(size).ravel())
    if size > 1:
        below = np.flatnonzero(np.tri(size, k=-1))
        # Leading components get the most freedom, since their errors shape the intervals.
        ranks = np.outer(*2 * [np.arange(1, size + 1)]).ravel()[below]
        mean, sd = 0, draw(model, "coupling") / np.sqrt(ranks)
        if "pinning" in model.slots:
            # G for innovations of precision I + pinning·f f′, where f moves the first grid point.
            first = data["edge"][0]
            later = 1 / draw(model, "pinning") + np.tri(size).T @ first**2
            mean = (-(first / (later * sigma))[:, None] * (first * sigma)).ravel()[below]
        guess, information = data["coupling_guess"], data["count"]
        coupling = adaptive_normal("coupling", mean, sd, guess, information, len(below))
        matrix = pt.set_subtensor(matrix[below], -coupling)
    matrix = matrix.reshape((size, size)) / sigma
    return pm.Deterministic("whitener_raw", matrix, dims=("component", "source"))


def _normal(mu: float, sigma: float) -> Slot:
    return Slot(Prior("Normal", mu=mu, sigma=sigma), REAL)


def by_lag(matrix: Any, order: int, size: int) -> Any:
    """(component, lag × source) as (lag, component, source)."""
    return matrix.reshape((size, order, size)).transpose(1, 0, 2)


def with_covariance(variables: Variables) -> Variables:
    """Add the innovations' `covariance`, from the whitener that was sampled."""
    root = np.linalg.inv(variables["whitener_raw"][1])
    return {**variables, "covariance": (MATRIX, root @ root.mT)}
