"""The weights under which a mixture would have forecast the latest curves best.

With C_i the CRPS of member i and G_ij = ∫ (F_i − F_j)², that of the mixture is

    Σ_i w_i E|X_i − y| − ½ Σ_ij w_i w_j E|X_i − X_j|  =  Σ_i w_i C_i − ½ Σ_ij w_i w_j G_ij.

So one pass over the forecasts gives the loss of every set of weights.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.core.progress import progress_bar
from bayesfts.evaluate.backtesting import default_origins
from bayesfts.evaluate.subjects import Subject
from bayesfts.forecasting.forecast import Forecast
from bayesfts.model.base import Model
from bayesfts.stats import crps

_SAMPLES = 500
_PULL = 1.0  # towards equal weights, as a share of one curve's loss
_NEGLIGIBLE = 1e-4


def loss_terms(draws: Sequence[Array], observed: Array) -> Array:
    """A matrix M, (member, member), such that w′M w is the mixture's CRPS summed over the points.

    Each member has as many `draws`, (sample, point). Since the weights sum to 1, the formula above
    is M_ij = (C_i + C_j − G_ij) / 2, and an even mixture of two members gives each M_ij.
    """
    own = [np.nansum(crps(each, observed)) for each in draws]
    terms = np.diag(own)
    for i, j in combinations(range(len(draws)), 2):
        even = np.nansum(crps(np.concatenate([draws[i], draws[j]]), observed))
        terms[i, j] = terms[j, i] = 2 * even - (own[i] + own[j]) / 2
    return terms


def stacking_weights(
    models: Sequence[Model],
    options: Sequence[Mapping[str, Any]],
    curves: Any,
    covariates: Any,
    rng: np.random.Generator,
    progress: bool,
) -> Array:
    """Fit the models without a backtest's targets, and score their forecasts one step ahead."""
    if models[0].several:
        subject = Subject.of_several(curves, None, None)
    else:
        subject = Subject.of_one(curves, models)
    origins = default_origins(subject)
    settings = {
        "curves": subject.curves,
        "targets": subject.targets(origins.start),
        "covariates": subject.covariates(covariates, 0),
        "origins": origins,
        "seeds": rng.integers(2**62, size=len(origins)).tolist(),
        "steps": 1,
        "levels": (),
        "samples": _SAMPLES,
        "recalibrate": False,
    }
    streams = [
        subject.block(model=model, options=own, **settings).forecasts()
        for model, own in zip(models, options, strict=True)
    ]
    totals: dict[Any, Any] = {}
    with progress_bar("Weighing", len(origins), progress) as advance:
        for by_model in zip(*streams, strict=True):
            for name, (_, target) in by_model[0].items():
                terms = _terms_of([own[name][0] for own in by_model], target.values)
                totals[name] = totals.get(name, 0) + terms
            advance()
    # Series may differ in their units, so each counts relative to its best member.
    relative = [terms / np.diag(terms).min() for terms in totals.values() if np.diag(terms).all()]
    if not np.isfinite(relative).all():
        raise InputError("A member's forecasts are not finite.")
    if not relative:  # some member is never wrong
        relative = list(totals.values())
    return _best_weights(np.mean(relative, axis=0), _PULL / len(origins))


def _terms_of(forecasts: Sequence[Forecast], observed: Array) -> Array:
    total = np.zeros((len(forecasts), len(forecasts)))
    for chunks in zip(*(forecast.chunks() for forecast in forecasts), strict=True):
        step, columns, _ = chunks[0]
        total += loss_terms([draws for _, _, draws in chunks], observed[step, columns])
    return total


def _best_weights(terms: Array, pull: float) -> Array:
    """The least of w′M w + pull·‖w − equal‖², over weights that sum to 1."""
    from scipy.optimize import minimize

    equal = np.full(len(terms), 1 / len(terms))
    found = minimize(
        lambda weights: weights @ terms @ weights + pull * np.sum((weights - equal) ** 2),
        equal,
        method="SLSQP",
        bounds=[(0, 1)] * len(terms),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
    )
    return np.where(found.x < _NEGLIGIBLE, 0, found.x)
