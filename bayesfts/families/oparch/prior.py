"""The partially pooled prior on a variance equation, and the variances as a PyMC graph.

Each logit of `shares` is Normal round a mean and with a spread that all components have in common.
The reaction's mean also moves by `fade` · log(λ_k / λ_max), with λ the innovations' eigenvalues.
A fade of 0 pools the dimensionless b = λa, as suits returns, and a fade of 1 pools the operator's
own entries a.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError
from bayesfts.families.oparch.equation import Terms
from bayesfts.families.oparch.pilot import rough_logits
from bayesfts.families.oparch.shares import Shares
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.priors import REAL, Prior, Slot

_CENTRES = {
    "reaction": Prior("Normal", mu=0, sigma=1.5),
    "memory": Prior("Normal", mu=1, sigma=1),
    "contagion": Prior("Normal", mu=0, sigma=2),
    "split": Prior("Normal", mu=0, sigma=1),
}
_SPREAD = Prior("LogNormal", mu=-0.7, sigma=0.5)


@dataclass(frozen=True)
class VariancePrior:
    """A prior `given` for a parameter replaces the hierarchy there, and is not truncated."""

    terms: Terms
    stationary: bool
    given: Collection[str]

    @property
    def _shares(self) -> Shares:
        names = ("alpha", "beta", "spillover", "leverage")
        pooled: list[Any] = [
            0 if name in self.given else n for name, n in zip(names, self.terms, strict=True)
        ]
        return Shares(Terms(*pooled), self.stationary)

    @property
    def slots(self) -> dict[str, Slot]:
        """The priors, by name."""
        found = {
            name: Slot(None, dims=tuple(f"{name}_lag" if dim == "lag" else dim for dim in dims))
            for name, dims in self.terms.dims.items()
        }
        if "omega" not in self.given:
            found["floor"] = Slot(Prior("LogNormal", mu=-1, sigma=1.5), dims=("component",))
        for group in self._shares.groups:
            name = "contagion" if group == "exposure" else group
            found[name] = Slot(_CENTRES[name], REAL, ("share",) * (group == "split"))
            found[f"{group}_spread"] = Slot(_SPREAD)
        if "reaction" in found:
            found["fade"] = Slot(Prior("Normal", mu=1, sigma=1), REAL)
        return found

    @property
    def dims(self) -> dict[str, int]:
        """The dims that the equation adds to `component`."""
        splits = self._shares.groups.count("split")
        lengths = {"alpha_lag": self.terms.p, "beta_lag": self.terms.q, "share": splits}
        return {name: length for name, length in lengths.items() if length}

    def statistics(self, errors: Scores, eigenvalues: Array, student: bool) -> dict[str, Array]:
        """What `declare` reads, given standardised errors or a rough estimate of them."""
        counted = errors.usable(self.terms.p)
        if counted.sum() < 2:
            raise InputError(
                f"Too few curves come after {self.terms.p} others with no gap. Use fewer lags."
            )
        shares, logs = self._shares, np.log(eigenvalues / eigenvalues.max()).round(4)
        guess = information = np.zeros((len(shares.groups), len(eigenvalues)))
        if shares.terms == self.terms:
            guess, information = rough_logits(shares, errors, logs, student)
        evidence = np.sum(information[:1] / (1 + information[:1] / 3), axis=0)  # after pooling
        return {
            **({} if errors.weights is None else {"weights": errors.weights}),
            "counted": counted,
            "count": np.sum(counted * (1 if errors.weights is None else errors.weights)),
            "unborn": np.arange(len(counted))[:, None] <= np.arange(self.terms.q),
            "log_eigenvalues": logs,
            "pivot": evidence @ logs / (evidence.sum() + 1),
            "logit_guess": guess,
            "logit_information": information,
        }

    def declare(
        self, model: Declaration, data: Mapping[str, Any], squares: Any, falls: Any, size: int
    ) -> Any:
        """Declare the parameters, and return h (time, component), from `volatility.news`."""
        from bayesfts.inference.blocks import pt
        from bayesfts.inference.recursion import linear_recursion

        weights, p = self._declare_weights(model, data, size), self.terms.p
        drive = weights["omega"]
        for lag in range(1, p + 1):
            drive = drive + weights["alpha"][lag - 1] * squares[p - lag : -lag]
        if self.terms.spillover:
            drive = drive + weights["spillover"] * (squares[p - 1 : -1].sum(axis=1) / size)[:, None]
        if self.terms.leverage:
            drive = drive + weights["leverage"] * falls[:-1, 0][:, None]
        if not self.terms.q:
            return drive
        drive = drive + data["unborn"] @ weights["beta"]  # the lags that reach before the start
        always = pt.ones_like(data["counted"])
        return linear_recursion(drive, weights["beta"][:, :, None], always)

    def _declare_weights(
        self, model: Declaration, data: Mapping[str, Any], size: int
    ) -> dict[str, Any]:
        from bayesfts.inference.blocks import adaptive_normal, draw, pm, pt

        shares, logits = self._shares, list[Any]()
        for group in dict.fromkeys(shares.groups):
            count = shares.groups.count(group)
            if group == "reaction":
                mean = _declare_reaction(model, data)
            else:
                mean = 0 if group == "exposure" else draw(model, group)
            rows = slice(len(logits), len(logits) + count)
            values = adaptive_normal(
                group,
                mean[:, None] if group == "split" else mean,
                draw(model, f"{group}_spread"),
                data["logit_guess"][rows],
                data["logit_information"][rows],
                (count, size),
            )
            logits += [values[row] for row in range(count)]
        given = {name: draw(model, name) for name in self.terms.dims if name in self.given}
        floor = None if "omega" in given else draw(model, "floor")
        contagion = draw(model, "contagion") if "exposure" in shares.groups else None
        weights = shares.weights(logits, contagion, floor, given, pt)
        for name in (name for name in self.terms.dims if name not in given):
            pm.Deterministic(name, weights[name], dims=model.slots[name].dims)
        return weights


def _declare_reaction(model: Declaration, data: Mapping[str, Any]) -> Any:
    """The mean logit of each component's reaction: a line in the log eigenvalues."""
    from bayesfts.inference.blocks import draw, pm

    fade, prior = draw(model, "fade"), model.prior("reaction")
    if prior is None or prior.distribution != "Normal":
        return draw(model, "reaction") + fade * data["log_eigenvalues"]
    # The same prior, sampled as the line's height at a pivot where the slope does not move it.
    normal, shift = prior.twin(), fade * data["pivot"]
    height = pm.Normal("reaction_height_raw", normal.mean() + shift, normal.std())
    return pm.Deterministic("reaction", height - shift) + fade * data["log_eigenvalues"]
