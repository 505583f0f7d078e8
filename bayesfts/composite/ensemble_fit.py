"""The fit of an `Ensemble`: its members' fits, and their weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.checks.report import Report
from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, collected_warnings, warn
from bayesfts.core.spec import plain
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.simulation import SAMPLES, require_arguments
from bayesfts.model.files import restore
from bayesfts.model.fit import Fit
from bayesfts.model.storage import Stored
from bayesfts.processes.base import Process


@dataclass(frozen=True)
class _Mixture(Futures):
    """The draws of some forecasts, shuffled together."""

    parts: list[Forecast]
    order: Array

    @property
    def samples(self) -> int:
        return len(self.order)

    def expand(self, columns: slice) -> Iterator[Array]:
        each = [map(part.futures.inverse, part.futures.expand(columns)) for part in self.parts]
        return (np.concatenate(blocks)[self.order] for blocks in zip(*each, strict=True))

    def mean(self) -> Array:
        counts = [part.samples for part in self.parts]
        return np.average([part.mean.values for part in self.parts], axis=0, weights=counts)


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleFit(Fit):
    """A fit of `Ensemble`, with each model's fit in `members` and its share in `weights`.

    Forecasts, `pit`, `diagnose` and `summary` speak of all the members. Whatever belongs to one
    model, such as `posterior`, `basis`, `residuals`, `effects` and `to_arviz`, is the heaviest's.
    """

    members: Sequence[Fit] = ()
    weights: Sequence[float] = ()

    @classmethod
    def of(cls, model: Any, members: Sequence[Fit], weights: Array, info: Any = None) -> Self:
        """From fits to the same curves, and weights that sum to 1."""
        heaviest = members[int(np.argmax(weights))]
        record = {field.name: getattr(heaviest, field.name) for field in fields(Fitted)}
        record |= {"model": model, "info": info or {"method": heaviest.info["method"]}}
        return cls(**record, members=tuple(members), weights=tuple(map(float, weights)))

    @property
    def _heaviest(self) -> Fit:
        return self.members[int(np.argmax(self.weights))]

    def forecast(
        self,
        steps: int = 1,
        history: Any = None,
        partial: Any = None,
        seed: Seed = None,
        *,
        samples: int | None = None,
        **arguments: Any,
    ) -> Forecast:
        """As for any fit. Each member is given the same arguments, and its share of the paths."""
        require_arguments(steps, samples, False)
        rng, total = generator(seed), samples or SAMPLES
        counts = np.diff(np.round(np.cumsum([0, *self.weights]) * total)).astype(int)
        counts[counts == 1] = 0  # a forecast has two paths at least
        counts[np.argmax(self.weights)] += total - counts.sum()
        with collected_warnings() as doubts:
            parts = [
                member.forecast(steps, history, partial, rng, samples=int(count), **arguments)
                for member, count in zip(self.members, counts, strict=True)
                if count
            ]
        for doubt in dict.fromkeys(doubts):
            warn(doubt)
        first = parts[0]
        if not all(part.time.equals(first.time) and part.grid.equals(first.grid) for part in parts):
            raise InputError(
                "The members forecast different times or grids. Give them the same holidays=, or "
                "give times=."
            )
        agreed = np.all([part.certain == first.certain for part in parts], axis=0)
        certain = np.where(agreed, first.certain, np.nan)
        return Forecast(
            _Mixture(parts, rng.permutation(total)), first.time.values, first.history, certain
        )

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """The members' tables one after another, by their number from 1."""
        tables = {at: member.summary(prob) for at, member in enumerate(self.members, 1)}
        return pd.concat(tables, names=["member"])

    def pit(self) -> xr.DataArray:
        """As for any fit: a mixture's chances are the weighted mean of its members'."""
        each = [member.pit() for member in self.members]
        return each[0].copy(data=np.average(each, axis=0, weights=self.weights))

    def diagnose(self) -> Report:
        """For each check, the heaviest member that has a problem, or else the heaviest of all."""
        order = [
            int(at) for at in np.argsort(self.weights, kind="stable")[::-1] if self.weights[at]
        ]
        reports = {at: self.members[at].diagnose() for at in order}
        findings = []
        for check in (finding.check for finding in reports[order[0]].findings):
            own = {
                at: f for at, report in reports.items() for f in report.findings if f.check == check
            }
            at = next((at for at in own if not own[at].ok), order[0])
            findings.append(replace(own[at], message=f"Member {at + 1}: {own[at].message}"))
        return Report(f"an Ensemble of {len(self.members)} models", tuple(findings))

    def residuals(self, standardised: bool = False) -> xr.DataArray:
        """The heaviest member's."""
        return self._heaviest.residuals(standardised)

    def effects(self, prob: float = 0.9) -> xr.Dataset:
        """The heaviest member's."""
        return self._heaviest.effects(prob)

    def to_arviz(self, draws: int | None = None, prior_draws: int = 200, seed: Seed = 0) -> Any:
        """The heaviest member's."""
        return self._heaviest.to_arviz(draws, prior_draws, seed)

    def plot_autocorrelation(self, ax: Any = None, *, lags: int | None = None) -> Any:
        """The heaviest member's."""
        return self._heaviest.plot_autocorrelation(ax, lags=lags)

    def process(self, draws: int | Array | None = None) -> Process:
        raise InputError("An ensemble has no dynamics of its own: its members have.")

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for member in self.members for note in member.notes))

    def to_stored(self) -> Stored:
        header = {
            "model": self.model.to_dict(),
            "info": plain(self.info),
            "weights": list(self.weights),
        }
        return Stored(header, {}, [member.to_stored() for member in self.members])

    @classmethod
    def from_stored(cls, model: Any, stored: Stored) -> Self:
        members, header = [restore(part) for part in stored.parts], stored.header
        return cls.of(model, members, np.array(header["weights"]), header["info"])

    def __repr__(self) -> str:
        lines = [f"Fit of an Ensemble of {len(self.members)} models"]
        lines += [f"  {'chose':<11}{choice}" for choice in self.info.get("choices", ())]
        for weight, member in zip(self.weights, self.members, strict=True):
            lines.append(f"Weight {weight:.2f}: {member!r}")
        return "\n".join(lines)
