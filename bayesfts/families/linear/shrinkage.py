"""The hierarchical prior on full AR and MA operators, and their likelihood's statistics.

On standardised scores, the effect of component j on another component i at lag l has deviation

    shrinkage · σ_i · target_scale_i · source_scale_j · j^(−rank_decay) · lag_decay^(l − 1).

A component's effect on itself at lag 1 is Normal(persistence, persistence_spread), which reaches
from white noise to a random walk.

Curves cut from one continuous record start where the last one ended, which touches every element a
little, and shrinkage alone would erase it. So the first lag's prior mean has a term of rank one,
from the last grid point to the first (`continuity`), and the innovations' prior lets the first
point vary less (`pinning`). Other data switches both off.

The laws read their hyperparameters through `value`, and serve both PyMC and NumPy.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.labels import Variables
from bayesfts.families.linear import block_prior
from bayesfts.families.linear.block_prior import Value
from bayesfts.families.linear.process import MATRIX
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.priors import REAL, UNIT, Prior, Slot
from bayesfts.space import ScoreSpace

_PERSISTENCE, _CONTINUITY = (0.3, 0.5), (0, 0.5)  # means and deviations
_FENCE = 0.2
_OWN_MA = 0.35  # the deviation of a component's first MA coefficient on itself


#: The slots of `slots` that are no hyperparameters of the operators.
NOT_ON_OPERATORS = ("sigma", "coupling", "pinning", "ar", "ma")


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


def _column(row: Any) -> Any:
    return row[:, None] if row.ndim == 1 else row.mT


def lag_deviations(
    value: Value, sigma: Any, size: int, orders: Mapping[str, int], xp: Any
) -> dict[str, list[Any]]:
    """The prior deviations of `ar` and `ma`, as a matrix for each lag."""
    rank = np.log(np.arange(1, size + 1))
    targets = value("shrinkage") * sigma * value("target_scale")
    sources = value("source_scale") * xp.exp(-value("rank_decay") * rank)
    cross, own = _column(targets) * sources * (1 - np.eye(size)), np.eye(size)
    decay = value("lag_decay") if max(orders.values()) > 1 else 1
    found = {}
    for name, order in orders.items():
        sd = cross + (value("persistence_spread") if name == "ar" else _OWN_MA) * own
        found[name] = [sd, *(sd * decay**lag for lag in range(1, order))]
    return found


def declare_operators(
    model: Declaration, data: Mapping[str, Any], sigma: Any, size: int, p: int, q: int
) -> dict[str, Any]:
    """`ar`, `ma` and `blocks`, where there are any, as matrices (component, regressor)."""
    from bayesfts.inference.blocks import adaptive_normal, draw, pm, pt

    orders = {name: order for name, order in {"ar": p, "ma": q}.items() if order}
    matrices = {
        name: draw(model, name).transpose(1, 0, 2).reshape((size, order * size))
        for name, order in orders.items()
        if name in model.priors
    }
    value, laws = partial(draw, model), {}
    pooled = {name: order for name, order in orders.items() if name not in matrices}
    for name, lags in (lag_deviations(value, sigma, size, pooled, pt) if pooled else {}).items():
        mean = (
            _first_lag_mean(model, data, lags[0], size) if name == "ar" else pt.zeros((size, size))
        )
        if len(lags) > 1:
            mean = pt.concatenate([mean, np.zeros((size, (len(lags) - 1) * size))], axis=1)
        laws[name] = mean, pt.concatenate(lags, axis=1) if len(lags) > 1 else lags[0]

    if "member" in data:
        law = block_prior.shaped(block_prior.block_law(value, data, sigma, pt), value, data)
        blocks = block_prior.chained(*law, data, size, p * size)
        matrices["blocks"] = pm.Deterministic("blocks_raw", blocks, dims=("component", "regressor"))
        if p:
            moved = (
                data["chain_guess"][:, : p * size]
                + blocks @ data["chain_slope"][p * size :, : p * size]
            )
            data = {
                **data,
                "ar_guess": moved,
                "ar_information": data["chain_information"][:, : p * size],
            }
    for name, (mean, sd) in laws.items():
        guess, information = data[f"{name}_guess"], data[f"{name}_information"]
        matrices[name] = adaptive_normal(
            name, mean, sd, guess, information, (size, orders[name] * size)
        )
    for name, order in pooled.items():
        pm.Deterministic(name, by_lag(matrices[name], order, size), dims=(f"{name}_lag", *MATRIX))
    if q:
        pm.Potential("invertibility", -_FENCE * _persistence_of_errors(matrices["ma"], size, q))
    return matrices


def _persistence_of_errors(ma: Any, size: int, q: int) -> Any:
    """‖C⁶⁴‖², for the companion C of the MA recursion: next to nothing while that is invertible.

    Past that point the errors explode except along a valley where the explosion cancels, and the
    valley narrows without end. NUTS diverges in it at any step size, so a prior fences it off.
    """
    from bayesfts.inference.stack import pt

    power = pt.concatenate([-ma, np.eye((q - 1) * size, q * size)]) if q > 1 else ma
    for _ in range(6):
        power = power @ power if q * size > 1 else power * power
    return pt.sum(power**2)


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


def coupling_law(coupling: Any, pinning: Any, edge: Any, sigma: Any, size: int) -> tuple[Any, Any]:
    """The prior means and deviations of G, of which only the part below the diagonal is used."""
    # Leading components get the most freedom, since their errors shape the intervals.
    sd = coupling / np.sqrt(np.outer(*2 * [np.arange(1, size + 1)]))
    if pinning is None:
        return np.zeros((size, size)), sd
    # G for innovations of precision I + pinning·f f′, where f moves the first grid point.
    first = edge[0]
    later = 1 / pinning + np.tri(size).T @ first**2
    return -_column(first / (later * sigma)) * (first * sigma), sd


def whitener(model: Declaration, data: Mapping[str, Any], sigma: Any, size: int) -> Any:
    """W = (I − G) diag(1 / σ), with G strictly lower triangular, so that W ε is white.

    σ_k is the deviation of component k's innovation given those of the components before it.
    """
    from bayesfts.inference.blocks import adaptive_normal, draw, pm, pt

    matrix = pt.as_tensor(np.eye(size).ravel())
    if size > 1:
        below = np.flatnonzero(np.tri(size, k=-1))
        coupling = draw(model, "coupling")
        pinning = draw(model, "pinning") if "pinning" in model.slots else None
        law = coupling_law(coupling, pinning, data["edge"], sigma, size)
        mean, sd = (pt.as_tensor(part).ravel()[below] for part in law)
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
    """Add the innovations' `covariance`, from the whitener, if that is what was sampled."""
    if "covariance" in variables:
        return variables
    root = np.linalg.inv(variables["whitener_raw"][1])
    return {**variables, "covariance": (MATRIX, root @ root.mT)}
