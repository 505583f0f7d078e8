"""The hierarchical prior on full AR and MA operators, and their likelihood's statistics.

On standardised scores, the effect of component j on another component i at lag l has deviation

    shrinkage · σ_i · target_scale_i · source_scale_j · j^(−rank_decay) · lag_decay^(l − 1).

A component's effect on itself at lag 1 is Normal(persistence, persistence_spread), which reaches
from white noise to a random walk.

Curves cut from one continuous record start where the last one ended, which touches every element a
little, and shrinkage alone would erase it. So the first lag's prior mean has a term of rank one,
from the last grid point to the first (`continuity`), and the innovations' prior lets the first
point vary less (`pinning`). Other data switches both off.

The laws read their hyperparameters through `value`, and serve both PyMC and NumPy, as `xp` says.
σ and the statistics may have a first axis of series, which the laws then have too.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.labels import Variables
from bayesfts.families.linear import block_prior, chain
from bayesfts.families.linear.block_prior import Law, Value
from bayesfts.families.linear.process import MATRIX
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.priors import REAL, UNIT, Prior, Slot
from bayesfts.space import ScoreSpace

_PERSISTENCE, _CONTINUITY = (0.3, 0.5), (0, 0.5)  # means and deviations
_FENCE = 0.2
_OWN_MA = 0.35  # the deviation of a component's first MA coefficient on itself

#: The deviation of a coefficient that is fixed at zero.
ABSENT = 1e-9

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


def _lag_deviations(
    value: Value, sigma: Any, size: int, orders: Mapping[str, int], xp: Any
) -> dict[str, list[Any]]:
    """The prior deviations of `ar` and `ma`: for each lag, (..., component, source)."""
    rank, own = np.log(np.arange(1, size + 1)), np.eye(size)
    targets = value("shrinkage") * sigma[..., None, :] * value("target_scale")
    sources = value("source_scale") * xp.exp(-value("rank_decay") * rank)
    cross = targets.mT * sources * (1 - own)
    decay = value("lag_decay") if max(orders.values()) > 1 else 1
    found = {}
    for name, order in orders.items():
        sd = cross + (value("persistence_spread") if name == "ar" else _OWN_MA) * own
        found[name] = [sd, *(sd * decay**lag for lag in range(1, order))]
    return found


def _join(edge: Any) -> Any:
    """(..., component, source): the operator that carries a curve's last point to the first."""
    return edge[..., 0, :, None] * edge[..., 1, None, :]


def _first_lag_mean(value: Value, edge: Any, size: int) -> Any:
    return value("persistence") * np.eye(size) + value("continuity") * _join(edge)


def _operator_law(first: Any, deviations: list[Any], xp: Any) -> Law:
    """The lags side by side, (..., component, lag × source). Only the `first` has a mean."""
    means = [first, *(xp.zeros_like(first) for _ in deviations[1:])]
    return xp.concatenate(means, axis=-1), xp.concatenate(deviations, axis=-1)


def coefficient_laws(
    value: Value, data: Mapping[str, Any], sigma: Any, size: int, p: int, xp: Any
) -> dict[str, Law]:
    """The prior of a regression on `p` lags (`ar`) and then on any blocks (`block`)."""
    laws = {}
    if p:
        deviations = _lag_deviations(value, sigma, size, {"ar": p}, xp)["ar"]
        laws["ar"] = _operator_law(_first_lag_mean(value, data["edge"], size), deviations, xp)
    if "member" in data:
        laws["block"] = block_prior.block_law(value, data, sigma, xp)
    return laws


def declare_operators(
    model: Declaration, data: Mapping[str, Any], sigma: Any, size: int, p: int, q: int
) -> dict[str, Any]:
    """One series' `ar`, `ma` and `blocks`, where there are any, each (component, regressor)."""
    from bayesfts.inference.blocks import adaptive_normal, draw, pm, pt

    orders = {name: order for name, order in {"ar": p, "ma": q}.items() if order}
    matrices = {
        name: draw(model, name).transpose(1, 0, 2).reshape((size, order * size))
        for name, order in orders.items()
        if name in model.priors
    }
    pooled = {name: order for name, order in orders.items() if name not in matrices}

    value, laws = block_prior.declared(model, data), {}
    deviations = _lag_deviations(value, sigma, size, pooled, pt) if pooled else {}
    if "ar" in pooled:
        centre = _declare_centre(model, data, deviations["ar"][0], size)
        first = _first_lag_mean(centre.__getitem__, data["edge"], size)
        laws["ar"] = _operator_law(first, deviations["ar"], pt)
    if "ma" in pooled:
        laws["ma"] = _operator_law(pt.zeros((size, size)), deviations["ma"], pt)

    if "member" in data:
        # The lags are correlated with the blocks, so they are the last stretch of the same chain.
        chained = {"ar": laws.pop("ar")} if "ar" in laws else {}
        chained["block"] = block_prior.block_law(value, data, sigma, pt)
        widths = {"ar": [p * size], "block": chain.stretch_widths("block")}
        blocks = chain.declare_chained(chained, widths, data, (size,))
        if "ar" in chained:
            matrices["ar"], blocks = blocks[:, : p * size], blocks[:, p * size :]
        matrices["blocks"] = pm.Deterministic("blocks_raw", blocks, dims=("component", "regressor"))
    for name, (mean, sd) in laws.items():
        guess, information = data[f"{name}_guess"], data[f"{name}_information"]
        shape = size, orders[name] * size
        matrices[name] = adaptive_normal(name, mean, sd, guess, information, shape)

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


def _declare_centre(
    model: Declaration, data: Mapping[str, Any], sd: Any, size: int
) -> dict[str, Any]:
    """`persistence` and `continuity`, round which the first lag has the deviations `sd`.

    The smaller `sd` is, the more tightly the data fixes these two, which makes a funnel. So under
    normal priors they too are sampled as distances from their rough posterior given `sd`.
    """
    from bayesfts.inference.blocks import adaptive_normal, draw, pm, pt

    own, join = np.eye(size), _join(data["edge"])
    if {"persistence", "continuity"} & set(model.priors):
        return {name: draw(model, name) for name in ("persistence", "continuity")}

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
    return {"persistence": persistence, "continuity": continuity}


def coupling_law(coupling: Any, pinning: Any, edge: Any, sigma: Any, size: int) -> Law:
    """The prior of G, (..., component, source), of which only what is below the diagonal counts."""
    # Leading components get the most freedom, since their errors shape the intervals.
    ranks = np.arange(1, size + 1)
    sd = coupling / np.sqrt(np.outer(ranks, ranks))
    if pinning is None:
        return np.zeros((size, size)), sd
    # G for innovations of precision I + pinning·f f′, where f moves the first grid point.
    first, sigma = edge[..., 0, None, :], sigma[..., None, :]
    later = 1 / pinning + first**2 @ np.tri(size)
    return -(first / (later * sigma)).mT * (first * sigma), sd


def whitener(
    model: Declaration, data: Mapping[str, Any], sigma: Any, size: int, series: tuple[int, ...] = ()
) -> Any:
    """W = (I − G) diag(1 / σ), with G strictly lower triangular, so that W ε is white.

    σ_k is the deviation of component k's innovation given those of the components before it. W is
    (component, source). If `series` is (their number,), σ, W and the statistics have that axis
    first, and `data["count"]` is (series, component).
    """
    from bayesfts.inference.blocks import adaptive_normal, draw, pm, pt

    sigma = pt.atleast_1d(sigma)
    matrix = pt.as_tensor(np.tile(np.eye(size), (*series, 1, 1)))
    if size > 1:
        rows, columns = np.tril_indices(size, -1)
        coupling = draw(model, "coupling")
        pinning = draw(model, "pinning") if "pinning" in model.slots else None
        law = coupling_law(coupling, pinning, data["edge"], sigma, size)
        mean, sd = (pt.as_tensor(part)[..., rows, columns] for part in law)
        information = data["count"][:, rows] if series else data["count"]
        shape = *series, len(rows)
        below = adaptive_normal("coupling", mean, sd, data["coupling_guess"], information, shape)
        matrix = pt.set_subtensor(matrix[..., rows, columns], -below)
    dims = ("series", *MATRIX) if series else MATRIX
    return pm.Deterministic("whitener_raw", matrix / sigma[..., None, :], dims=dims)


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
