"""Whether the chains can be trusted, and the table of posterior summaries."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core import compat
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_choice
from bayesfts.forecasting.fitted import Fitted

MAX_RHAT = 1.01
MIN_ESS = 400

_SUSPECTS = 5
_SMALLEST_STEPS = 0.99  # as an acceptance rate

_TRACED = 12

NO_CHAINS = "A point estimate has no draws to trace."


def _flatten(posterior: xr.Dataset) -> tuple[list[str], Array]:
    """Names such as ar[1, 2, 3], and their draws as (chain, draw, parameter)."""
    names, columns = [], []
    for name, variable in posterior.items():
        labels = [variable[dim].values for dim in variable.dims[2:]]
        for index in np.ndindex(variable.shape[2:]):
            place = ", ".join(str(label[i]) for label, i in zip(labels, index, strict=True))
            names.append(f"{name}[{place}]" if place else str(name))
        columns.append(variable.values.reshape(*variable.shape[:2], -1))
    return names, np.concatenate(columns or [np.empty((1, 1, 0))], axis=2)


def worst_mixed(posterior: Mapping[Any, xr.DataArray], var_names: Any) -> dict[str, Array]:
    """For each variable, the draws (chain, draw) of the element whose half-chains differ most."""
    wanted = [*posterior] if var_names is None else np.atleast_1d(var_names).tolist()
    found = {}
    for variable in wanted:
        require_choice("variable", variable, list(posterior))
        names, draws = _flatten(xr.Dataset({variable: posterior[variable]}))
        varies = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0)
        if len(varies):
            half = draws.shape[1] // 2
            halves = draws[:, : 2 * half, varies].reshape(-1, half, len(varies))
            worst = varies[np.argmax(halves.mean(axis=1).var(axis=0) / halves.var(axis=(0, 1)))]
            found[names[worst]] = draws[..., worst]
    if not found:
        raise InputError(NO_CHAINS)
    return dict(list(found.items())[:_TRACED]) if var_names is None else found


def summarise(posterior: xr.Dataset, prob: float, sampled: bool) -> pd.DataFrame:
    """Means, deviations and equal-tailed intervals; for Markov chains also R-hat and ESS."""
    names, draws = _flatten(posterior)
    pooled = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    table = pd.DataFrame({"mean": pooled.mean(axis=0)}, index=pd.Index(names, name="parameter"))
    if len(pooled) > 1:
        table["sd"] = pooled.std(axis=0, ddof=1)
        for level in (1 - prob) / 2, (1 + prob) / 2:
            table[f"q{level:.10g}"] = np.quantile(pooled, level, axis=0)
    if sampled:
        varies = np.ptp(pooled, axis=0) > 0
        for column, values in compat.chain_statistics(draws[..., varies]).items():
            table.loc[varies, column] = values
    return table


@dataclass(frozen=True)
class Convergence:
    """The worst signs in a set of Markov chains."""

    divergences: int
    rhat: float
    rhat_of: str
    ess: float
    ess_of: str
    target_accept: float = 0.8

    @classmethod
    def measure(cls, posterior: xr.Dataset, sample_stats: xr.Dataset) -> "Convergence":
        """ArviZ's R-hat and bulk ESS, on the parameters that cheap versions of both rank worst."""
        names, draws = _flatten(posterior)
        half = draws.shape[1] // 2
        halves = draws[:, : 2 * half].reshape(-1, half, len(names))
        means = halves.mean(axis=1, keepdims=True)
        centred = halves - means
        within = np.einsum("cdp,cdp->p", centred, centred) + np.finfo(float).tiny
        memory = np.einsum("cdp,cdp->p", centred[:, 2:], centred[:, :-2]) / within
        varies = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0)
        divergences = int(sample_stats["diverging"].sum())
        if not len(varies):
            return cls(divergences, np.inf, names[0], 0, names[0])
        signs = means.var(axis=(0, 1))[varies] / within[varies], memory[varies]
        suspects = np.unique([varies[np.argsort(sign)[-_SUSPECTS:]] for sign in signs])
        statistics = compat.chain_statistics(draws[..., suspects], tail=False)
        rhat, ess = statistics["r_hat"], statistics["ess_bulk"]
        worst, slowest = suspects[np.argmax(rhat)], suspects[np.argmin(ess)]
        return cls(divergences, float(rhat.max()), names[worst], float(ess.min()), names[slowest])

    @classmethod
    def worst(cls, each: Iterable["Convergence | None"]) -> "Convergence | None":
        """The worst of each sign over several fits. None if NUTS made none of them."""
        sampled = [own for own in each if own is not None]
        if not sampled:
            return None
        slowest = min(sampled, key=lambda own: own.ess)
        return replace(
            max(sampled, key=lambda own: own.rhat),
            divergences=sum(own.divergences for own in sampled),
            ess=slowest.ess,
            ess_of=slowest.ess_of,
        )

    def brief(self) -> str:
        """The three signs in one line."""
        return (
            f"{self.divergences} divergences, R-hat up to {self.rhat:.3f}, ESS from {self.ess:,.0f}"
        )

    def problems(self) -> list[str]:
        """What is wrong and what to try, in plain words. Empty if nothing is."""
        return [" ".join(pair) for pair in self.explained()]

    def explained(self) -> list[tuple[str, str]]:
        """Each problem, and what to try for it."""
        found = {}
        if self.divergences:
            smaller_steps = self.target_accept < _SMALLEST_STEPS
            found[
                f"The sampler diverged {self.divergences} time(s), so it may have missed part of "
                "the posterior."
            ] = (
                f"Try target_accept={_SMALLEST_STEPS}."
                if smaller_steps
                else "Try a simpler model, or tighter priors."
            )
        if self.rhat > MAX_RHAT:
            found[
                f"The chains disagree about {self.rhat_of} (R-hat {self.rhat:.3f}, above "
                f"{MAX_RHAT})."
            ] = "Try more draws= and tune=."
        if not self.ess >= MIN_ESS:
            found[
                f"The draws of {self.ess_of} are worth only {self.ess:.0f} independent ones (ESS "
                f"below {MIN_ESS}), so its intervals are noisy."
            ] = f"Try {np.ceil(1.5 * MIN_ESS / np.fmax(self.ess, 30)):.0f} times as many draws=."
        return list(found.items())


def still_statistics(posterior: xr.Dataset) -> xr.Dataset:
    """NUTS's statistics for independent draws: no steps, no divergences, and NaN for the rest."""
    values = {"diverging": False, "tree_depth": 0, "n_steps": 0, "acceptance_rate": 1.0}
    values |= dict.fromkeys(("energy", "lp", "step_size"), np.nan)
    coords = {dim: posterior[dim].values for dim in ("chain", "draw")}
    shape = [len(labels) for labels in coords.values()]
    return xr.Dataset({k: (tuple(coords), np.full(shape, v)) for k, v in values.items()}, coords)


def convergence_of(fit: Fitted) -> Convergence | None:
    """See `Fit.convergence`."""
    if "diverging" not in fit.sample_stats:
        return None
    if fit.info["method"] != "nuts":  # independent draws, whose R-hat would show only chance
        count = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
        return Convergence(0, 1.0, "every parameter", count, "every parameter")
    found = Convergence.measure(fit.posterior, fit.sample_stats)
    return replace(found, target_accept=fit.info.get("target_accept", found.target_accept))
