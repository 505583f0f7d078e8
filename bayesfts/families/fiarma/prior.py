"""The hierarchical prior on the memory operator, and the pilot fit that shapes its coordinates.

Each d is a sigmoid of a latent number with the law Normal(memory_level, memory_spread), so the
components pool their evidence. For a function d(v), the cosine of order j has deviation
memory_spread / j, as in a random walk along the curve. For an operator, an entry off the diagonal
has deviation memory_mixing times the smaller of its two components' scales over the larger: a
large component may then not swamp a small one.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.limits import require_size
from bayesfts.families.fiarma.filters import FilterBank, Span
from bayesfts.families.fiarma.forms import Form, Function, Geometry, Operator
from bayesfts.families.fiarma.search import least_squares
from bayesfts.families.linear import pilot
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.priors import REAL, Prior, Slot

_TYPICAL_D = 0.25
_PULL = 2.0  # the root of the precision of the pilot's rough prior on each latent number
_NUDGE = 1e-5


def slots(memory: str, form: Form) -> dict[str, Slot]:
    """The priors of a form of D. One given for `d` replaces the hierarchy."""
    found = {
        "memory_level": Slot(Prior("Normal", mu=0, sigma=0.7), REAL),
        "memory_spread": Slot(Prior("LogNormal", mu=-1, sigma=0.5)),
    }
    if memory == "operator":
        found["memory_mixing"] = Slot(Prior("LogNormal", mu=-1.5, sigma=1))
    if memory in ("scalar", "diagonal"):
        dims = ("component",) if memory == "diagonal" else ()
        found["d"] = Slot(None, (form.lowest, form.highest), dims)
    return found


def declare_values(model: Declaration, form: Form, data: Mapping[str, Any]) -> Any:
    """The numbers that D is linear in, which are kept as `memory_values_raw`."""
    from bayesfts.inference.blocks import adaptive_normal, draw, pm, pt

    count = len(form.level)
    if "d" in model.priors:
        values = draw(model, "d", "d_raw").reshape((count,))
    else:
        mean, sd = draw(model, "memory_level") * form.level, draw(model, "memory_spread")
        if isinstance(form, Function):
            sd = sd / np.maximum(np.arange(count), 1)
        if isinstance(form, Operator):
            ratio = pt.minimum(data["ratio"], 1 / data["ratio"])[form.triangle]
            sd = sd * form.level + draw(model, "memory_mixing") * ratio * (1 - form.level)
            latent = _correlated_normal(mean, sd, data, count)
        else:
            guess, information = data["memory_guess"], data["memory_information"]
            latent = adaptive_normal("memory", mean, sd, guess, information, count)
        values = form.values(latent, pt)
    return pm.Deterministic("memory_values_raw", values)


def _correlated_normal(mean: Any, sd: Any, data: Mapping[str, Any], count: int) -> Any:
    """Like `blocks.adaptive_normal`, but the pilot's correlations are taken out as well.

    A sigmoid stretches an operator along its own eigenvectors, so the latent entries move together.
    This too is only a change of variables: they remain independent Normal(mean, sd) in the prior.
    """
    from bayesfts.inference.stack import pm, pt

    def log_density(raw: Any, centre: Any, widening: Any, root: Any) -> Any:
        offset = (root * raw).sum(axis=1)
        volume = pt.log((root * np.eye(count)).sum(axis=1)).sum()
        return pm.logp(pm.Normal.dist(-centre, widening), offset).sum() + volume

    def random(centre: Array, widening: Array, root: Array, rng: Any, size: Any) -> Array:
        return rng.normal(-centre, widening, (*(size or ()), count)) @ np.linalg.inv(root).T

    information, root = data["memory_information"], data["memory_root"]
    widening = pt.sqrt(1 + information * sd**2)
    centre = (data["memory_guess"] - mean) * information * sd / widening
    raw = pm.CustomDist(
        "memory_raw",
        *(centre, widening, root),
        logp=log_density,
        random=random,
        signature="(n),(n),(n,n)->(n)",
    )
    return mean + sd * ((root * raw).sum(axis=1) + centre) / widening


def following(data: Mapping[str, Any], values: Any, size: int, p: int, q: int) -> dict[str, Any]:
    """The guesses of the ARMA operators, moved to suit this D.

    Memory and short lags trade off along a narrow ridge. Sampling the operators as distances from
    guesses that follow the ridge takes it out of the sampler's way.
    """
    moved = (values - data["memory_values"]).reshape((-1, 1))
    return {
        f"{name}_guess": data[f"{name}_guess"] + (data[f"{name}_slope"] @ moved).reshape((size, -1))
        for name, order in {"ar": p, "ma": q}.items()
        if order
    }


def guesses(
    scores: Scores, start: Array | None, form: Form, geometry: Geometry, p: int, q: int
) -> dict[str, Array]:
    """A rough fit of D; `pilot.guesses` given that D; and their slopes as D moves.

    The search for D begins at the latent vector `start`, if there is one.
    """
    require_size(
        "The pilot fit",
        len(form.level) * (p + q) * form.size**2,
        "Use fewer components, or memory='diagonal'.",
    )
    # A longer autoregression stands in for the MA terms.
    latent, precision = _penalised(scores, start, form, geometry, p + q + 2 if q else p)
    bank, values = FilterBank.of(scores, Span(0, form.integrated)), form.values(latent)

    def arma(values: Array) -> dict[str, Array]:
        differenced = bank.differenced(form.operator(values, geometry))[0]
        return pilot.guesses(replace(scores, values=differenced), p, q)

    found = arma(values)
    if p or q:
        nudged = [arma(values + step) for step in _NUDGE * np.eye(len(values))]
        for name in "ar", "ma":
            changes = [
                (other[f"{name}_guess"] - found[f"{name}_guess"]).ravel() for other in nudged
            ]
            found[f"{name}_slope"] = np.stack(changes, axis=1) / _NUDGE
    information = np.diag(precision)
    if isinstance(form, Operator):
        covariance = np.linalg.inv(precision)
        information = 1 / np.diag(covariance)
        found["memory_root"] = np.sqrt(information)[:, None] * np.linalg.cholesky(covariance)
    differenced = bank.differenced(form.operator(values, geometry))[0][scores.seen]
    return found | {
        "first_deviation": np.sqrt(np.mean(differenced**2, axis=0)),
        "memory_guess": latent,
        "memory_values": values,
        "memory_information": np.maximum(information - _PULL**2, 0),
    }


def _penalised(
    scores: Scores, start: Array | None, form: Form, geometry: Geometry, lags: int
) -> tuple[Array, Array]:
    """The latent numbers of a penalised least-squares fit, and their precision matrix."""
    whole = FilterBank.of(
        scores, Span(lags if scores.usable(lags).sum() > 3 else 0, form.integrated)
    )
    bank = whole.compressed()
    typical = np.full(form.size, _TYPICAL_D)
    errors = bank.regression(
        typical if start is None else form.operator(form.values(start), geometry)
    )[1]
    covariance = errors.T @ errors / whole.weights.sum()
    covariance += np.diag(np.diag(covariance) / whole.weights.sum() + 1e-8)
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))

    def residuals(latent: Array) -> Array:
        white = bank.regression(form.operator(form.values(latent), geometry))[1] @ whitener.T
        return np.append(white, _PULL * latent)

    latent, jacobian = least_squares(residuals, form.level, start)
    return latent, jacobian.T @ jacobian
