"""Ranking fits of the same curves by leave-one-out cross-validation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesfts.checks.leave_one_out import LeftOut
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.model.contract import AnyFit

_INSTEAD = "Use backtest() instead."
_STACKING_ROUNDS = 5000
_SETTLED = 1e-9


def compare(fits: Mapping[str, AnyFit]) -> pd.DataFrame:
    """Rank Bayesian fits by how well they predict each curve, left out, from the curves before.

        elpd = Σ_t log ∫ p(y_t | earlier curves, θ) p(θ | every term of the likelihood but t's) dθ

    The density is that of the curves themselves, so fits may differ in family, lags, basis, mean
    and transform. They may be ensembles, or fits of several series. Fits that cannot be compared
    are refused with the reason. The estimates are ArviZ's (PSIS-LOO; Vehtari, Gelman and Gabry
    2017), best first, with the same columns on any release:

    - `elpd`, `se`: the log predictive density summed over curves, and its standard error.
    - `elpd_diff`, `dse`: how far below the best it lies, and the standard error of that.
    - `p`: the effective number of parameters in the score model.
    - `weight`: the stacking weight.
    - `unreliable`: how many curves have a Pareto k above 0.7.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.FARMA().simulate(200, ar=[[0.2, 0.7], [0.0, 0.5]], seed=1)
        >>> diagonal = bf.ARH().fit(curves, method="exact", draws=100, seed=1)
        >>> full = bf.FARMA().fit(curves, method="laplace", draws=100, seed=1)
        >>> bf.compare({"diagonal": diagonal, "full": full}).index.tolist()
        ['full', 'diagonal']
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError('compare takes two or more fits by name, as {"arh": fit, "farma": other}.')
    found = {name: _left_out(name, fit) for name, fit in fits.items()}
    first, *others = found
    for name in others:
        if reason := found[first].difference(found[name]):
            raise InputError(f"{first!r} and {name!r} cannot be compared: {reason} {_INSTEAD}")

    elpd = np.array([each.elpd for each in found.values()])  # (fit, time)
    below_best, count = elpd - elpd[np.argmax(elpd.sum(axis=1))], elpd.shape[1]
    columns = {
        "elpd": elpd.sum(axis=1),
        "se": elpd.std(axis=1) * np.sqrt(count),
        "elpd_diff": below_best.sum(axis=1),
        "dse": below_best.std(axis=1) * np.sqrt(count),
        "p": [each.parameters for each in found.values()],
        "weight": _stacking_weights(elpd),
        "unreliable": [int(each.unreliable.sum()) for each in found.values()],
    }
    table = pd.DataFrame(columns, list(found)).sort_values("elpd", ascending=False)
    table.insert(0, "rank", range(len(table)))
    for name, each in found.items():
        if each.unreliable.any():
            warn(
                f"{each.unreliable.sum()} of {count} curves sway the fit {name!r} too much to be "
                f"left out by reweighting, so its elpd is optimistic. {each.remedy}"
            )
    return table.rename_axis("model")


def _left_out(name: str, fit: AnyFit) -> LeftOut:
    if not isinstance(fit, AnyFit):
        raise InputError(f"{name!r} is {fit!r}, not a fit. Call its fit() first.")
    try:
        return fit.left_out()
    except InputError as error:
        raise InputError(f"{name!r} cannot be compared. {error} {_INSTEAD}") from None


def _stacking_weights(elpd: Array) -> Array:
    """The mixture of the fits with the highest density (Yao and others 2018), by EM.

    ArviZ's own stacking takes only its own estimates, which a mixture or several series are not.
    """
    densities = np.exp(elpd - elpd.max(axis=0))  # a factor for each time changes no weight
    weights = np.full(len(elpd), 1 / len(elpd))
    for _ in range(_STACKING_ROUNDS):
        last, weights = weights, weights * np.mean(densities / (weights @ densities), axis=1)
        if np.abs(weights - last).max() < _SETTLED:
            break
    return weights
