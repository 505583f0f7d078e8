"""Ranking fits of the same curves by leave-one-out cross-validation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesfts.checks.arviz_groups import NAME, log_likelihood, thinned
from bayesfts.checks.likelihood import CurveDensity
from bayesfts.checks.options import Options, either
from bayesfts.core import compat
from bayesfts.core.errors import InputError, warn
from bayesfts.forecasting.fitted import Fitted

_UNRELIABLE_K = 0.7
_INSTEAD = "Use backtest() instead."


def compare(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    """Rank Bayesian fits by how well they predict each curve, left out, from the curves before.

    The density is that of the curves themselves, so fits may differ in family, lags, basis, mean
    and transform. Fits that cannot be compared are refused with the reason. The table is ArviZ's
    (PSIS-LOO; Vehtari, Gelman and Gabry 2017), best first, with the same columns on any release:

    - `elpd`, `se`: the log predictive density summed over curves, and its standard error.
    - `elpd_diff`, `dse`: how far below the best it lies, and the standard error of that.
    - `p`: the effective number of parameters in the score model.
    - `weight`: the stacking weight.
    - `unreliable`: how many curves have a Pareto k above 0.7.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError('compare takes two or more fits by name, as {"arh": fit, "farma": other}.')
    densities = {name: _density(name, fit) for name, fit in fits.items()}
    first, *others = densities
    for name in others:
        _require_comparable(f"{first!r} and {name!r}", densities[first], densities[name])

    groups = {name: log_likelihood(density) for name, density in densities.items()}
    # Stacking exponentiates each curve's log density, which can be in the thousands. Taking one
    # number for each curve from all models changes no difference and no weight.
    offset = np.max([group[NAME].mean(("chain", "draw")) for group in groups.values()], axis=0)
    weights, pointwise = compat.compare_by_loo(
        {name: (densities[name].fit.posterior, group - offset) for name, group in groups.items()}
    )
    best = max((loo.elpd for loo in pointwise.values()), key=np.sum)
    rows = {
        name: {
            "elpd": np.sum(loo.elpd + offset),
            "se": np.std(loo.elpd + offset) * np.sqrt(len(offset)),
            "elpd_diff": np.sum(loo.elpd - best),
            "dse": np.std(loo.elpd - best) * np.sqrt(len(offset)),
            "p": loo.parameters,
            "weight": weights[name],
            "unreliable": int(np.sum(loo.pareto_k > _UNRELIABLE_K)),
        }
        for name, loo in pointwise.items()
    }
    table = pd.DataFrame.from_dict(rows, "index").sort_values("elpd", ascending=False)
    table.insert(0, "rank", range(len(table)))
    for name, count in table["unreliable"][table["unreliable"] > 0].items():
        cures = either([Options(fits[str(name)]).student, "backtest()"])
        warn(
            f"{count} of {len(offset)} curves sway the fit {name!r} too much to be left out by "
            f"reweighting, so its elpd is optimistic. {cures}"
        )
    return table.rename_axis("model")


def _density(name: str, fit: Fitted) -> CurveDensity:
    if not isinstance(fit, Fitted):
        raise InputError(f"{name!r} is {fit!r}, not a fit. Call its fit() first.")
    if fit.n_draws == 1:
        raise InputError(
            f"{name!r} is a classical fit, and leave-one-out needs a posterior. {_INSTEAD}"
        )
    try:
        return getattr(type(fit), "curve_density", CurveDensity.of)(thinned(fit))
    except InputError as error:
        raise InputError(f"{name!r} cannot be compared. {error} {_INSTEAD}") from None


def _require_comparable(pair: str, one: CurveDensity, other: CurveDensity) -> None:
    if not one.fit.curves.equals(other.fit.curves):
        raise InputError(
            f"{pair} were fitted to different data. Give both the same curves, and use "
            "transform= rather than transforming them yourself."
        )
    if not np.array_equal(one.rows, other.rows):
        raise InputError(
            f"{pair} cannot be compared: some curves have a density under only one of them, as "
            f"when one takes a square root and the curves hold zeros. {_INSTEAD}"
        )
    if one.support is None and other.support is None:
        return
    if one.support is not None and other.support is not None:
        together = np.linalg.matrix_rank(np.vstack([one.support, other.support]), rtol=1e-5)
        same_span = len(one.support) == len(other.support) == together
        if same_span and one.fit.space.scaling == other.fit.space.scaling:
            return
    fewest = min(len(each.support) for each in (one, other) if each.support is not None)
    raise InputError(
        f"{pair} cannot be compared: the density is degenerate, since under one of them the "
        f"curves vary in only {fewest} of {one.fit.curves.grid.size} directions. Smoothing, "
        f"interpolation and constant grid points cause this. {_INSTEAD}"
    )
