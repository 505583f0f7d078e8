"""The fit of an `Ensemble`: its members' fits, and their weights."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce, wraps
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.checks.arviz_groups import NAME, with_point
from bayesfts.checks.convergence import Convergence
from bayesfts.checks.diagnosis import check_mixture
from bayesfts.checks.leave_one_out import LeftOut
from bayesfts.checks.report import Report
from bayesfts.composite import mixture
from bayesfts.core import compat
from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, warn, warnings_once
from bayesfts.core.spec import plain
from bayesfts.curves.observed import as_table
from bayesfts.evaluate.results import joint_report
from bayesfts.evaluate.series_fit import SeriesFit
from bayesfts.evaluate.totals import Forecasts
from bayesfts.forecasting.draws import SAMPLES
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.law import Chances, CurveLaw
from bayesfts.forecasting.recalibration import recalibrated
from bayesfts.forecasting.simulation import require_arguments
from bayesfts.model.contract import AnyFit
from bayesfts.model.files import restore
from bayesfts.model.fit import Fit
from bayesfts.model.storage import Stored
from bayesfts.pages.cards import Facts
from bayesfts.processes.base import Process
from bayesfts.space.transforms import Scaling

_NO_DYNAMICS = "An ensemble has no dynamics of its own: its members have."


class _Mixed(AnyFit):
    """What an ensemble's fit is, whether its members have one series or several."""

    model: Any
    info: Mapping[str, Any]
    members: Sequence[Any]
    weights: Sequence[float]

    @classmethod
    def of(cls, model: Any, members: Sequence[Any], weights: Array, info: Any = None) -> Self:
        """From fits to the same curves, and weights that sum to 1."""
        raise NotImplementedError

    @property
    def _ranked(self) -> list[int]:
        """The places of the members that have any weight, heaviest first."""
        order = np.argsort(-np.array(self.weights), kind="stable")
        return [int(at) for at in order if self.weights[at]]

    @property
    def _shares(self) -> Array:
        return np.array(self.weights)[self._ranked]

    @property
    def _heaviest(self) -> Any:
        return self.members[self._ranked[0]]

    @property
    def _leading_model(self) -> Any:
        """The heaviest member's fit, and within that the heaviest again if it is an ensemble."""
        member = self._heaviest
        return member._leading_model if isinstance(member, _Mixed) else member

    def _numbered(self) -> dict[Any, Any]:
        """Each model's fit by its number from 1, which is like "2.1" in an inner ensemble."""
        found: dict[Any, Any] = {}
        for number, member in enumerate(self.members, 1):
            if isinstance(member, _Mixed):
                found |= {f"{number}.{inner}": fit for inner, fit in member._numbered().items()}
            else:
                found[number] = member
        return found

    def _each(self, verb: Callable[[Any], Any]) -> list[Any]:
        """`verb` of the `_ranked` members."""
        with warnings_once():
            return [verb(self.members[at]) for at in self._ranked]

    def forecast(
        self,
        steps: int = 1,
        history: Any = None,
        partial: Any = None,
        seed: Seed = None,
        *,
        samples: int | None = None,
        recalibrate: bool = False,
        **arguments: Any,
    ) -> Any:
        """As for any fit. Each member is given the same arguments, and its share of the paths."""
        require_arguments(steps, samples, recalibrate)
        rng, total = generator(seed), samples or SAMPLES
        counts = mixture.path_counts(self.weights, total)
        with warnings_once():
            parts = [
                member.forecast(steps, history, partial, rng, samples=int(count), **arguments)
                for member, count in zip(self.members, counts, strict=True)
                if count
            ]
        order = rng.permutation(total)  # one for all series, so that their paths stay together

        def mixed(own: Sequence[Forecast]) -> Forecast:
            found = mixture.mixed_forecast(own, order)
            return recalibrated(found) if recalibrate else found

        if self.model.several:
            return Forecasts({name: mixed([part[name] for part in parts]) for name in parts[0]})
        return mixed(parts)

    def update(self, curves: Any, *, seed: Seed = None, **arguments: Any) -> Self:
        """As for any fit. Each member is updated, and the weights are kept."""
        rng = generator(seed)
        with warnings_once():
            members = [member.update(curves, seed=rng, **arguments) for member in self.members]
        return self.of(self.model, members, np.array(self.weights), self.info)

    def like_chains(self) -> Self:
        members = [member.like_chains() for member in self.members]
        return self.of(self.model, members, np.array(self.weights), self.info)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """The members' tables one after another, by their number from 1."""
        tables = {number: fit.summary(prob) for number, fit in self._numbered().items()}
        return pd.concat(tables, names=["member"])

    def equation(self) -> str:
        """Each member's, after its weight in the mixture."""
        pairs = zip(self.weights, self.members, strict=True)
        return "\n\n".join(f"Weight {weight:.2f}: {fit.equation()}" for weight, fit in pairs)

    @property
    def notes(self) -> list[str]:
        """Those of all the members."""
        return list(dict.fromkeys(note for member in self.members for note in member.notes))

    @property
    def convergence(self) -> Convergence | None:
        """The worst signs among the members. None unless the method was NUTS."""
        return Convergence.worst(member.convergence for member in self.members)

    @property
    def idata(self) -> Any:
        """The parameter groups of `to_arviz`."""
        return compat.inference_data(**self._parameter_groups())

    def _parameter_groups(self) -> dict[str, xr.Dataset]:
        """The heaviest member's under the usual names, and the others' under their numbers."""
        groups = {}
        for number, fit in self._numbered().items():
            suffix = "" if fit is self._leading_model else f"_member{number}".replace(".", "_")
            groups[f"posterior{suffix}"] = fit.posterior.assign_attrs(member=number)
            groups[f"sample_stats{suffix}"] = fit.sample_stats
        return groups

    def left_out(self) -> LeftOut:
        each = []
        for at in self._ranked:
            try:
                each.append(self.members[at].left_out())
            except InputError as error:
                raise InputError(f"The cause is member {at + 1}. {error}") from None
        return LeftOut.mixed(each, self._shares.tolist())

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

    def __getattr__(self, name: str) -> Any:
        """A method that only the members' family has, such as `operator`, is the heaviest's."""
        if name.startswith("_") or not callable(getattr(type(self._leading_model), name, None)):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return self._of_the_heaviest(name)

    def _of_the_heaviest(self, name: str) -> Callable[..., Any]:
        method, at = getattr(self._leading_model, name), self._ranked[0]

        @wraps(method)
        def announced(*arguments: Any, **options: Any) -> Any:
            found = method(*arguments, **options)
            if len(self._ranked) > 1 or self._heaviest is not self._leading_model:
                warn(
                    f"{name}() belongs to one model, so this is that of the ensemble's member "
                    f"{at + 1}, whose weight is {self.weights[at]:.2f}. Ask fit.members[{at}] "
                    "for it, or another member for its own."
                )
            return found

        return announced

    def facts(self) -> Facts:
        pairs = zip(self.weights, self.members, strict=True)
        return Facts(
            f"Fit of an Ensemble of {len(self.members)} models",
            [("chose", choice) for choice in self.info.get("choices", ())],
            [(f"Weight {weight:.2f}", member.facts()) for weight, member in pairs],
        )


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleFit(_Mixed, Fit):
    """A fit of `Ensemble`, with each model's fit in `members` and its share in `weights`.

    Forecasts, `pit`, `residuals`, `to_arviz` and `compare` speak of the mixture, and `diagnose`
    and `summary` of all the members. What belongs to one model, such as `posterior` or `basis`,
    is the heaviest member's. Methods of that kind, such as `effects`, say so in a warning.
    """

    members: Sequence[Fit] = ()
    weights: Sequence[float] = ()

    @classmethod
    def of(cls, model: Any, members: Sequence[Fit], weights: Array, info: Any = None) -> Self:
        heaviest = members[int(np.argmax(weights))]
        record = {field.name: getattr(heaviest, field.name) for field in fields(Fitted)}
        record |= {"model": model, "info": info or {"method": heaviest.info["method"]}}
        return cls(**record, members=tuple(members), weights=tuple(map(float, weights)))

    def chances(self, columns: Array | None = None, fine: bool = False) -> Chances:
        each = self._each(lambda member: member.chances(columns, fine))
        return Chances(*np.average(each, axis=0, weights=self._shares))

    def _errors(self, standardised: bool) -> tuple[Array, dict[str, str]]:
        """The members' mean. Where their transforms differ, it is taken in the data's units."""
        tables, attrs = zip(*self._each(lambda member: member._errors(standardised)), strict=True)
        scalings = self._each(lambda member: member._error_scaling)
        if len(set(scalings)) == 1:
            return np.average(tables, axis=0, weights=self._shares), attrs[0]
        observed = as_table(self.curves).values
        with np.errstate(invalid="ignore", divide="ignore"):  # where a member has no error
            errors = [
                observed - scaling.inverse(scaling.forward(observed) - table)
                for scaling, table in zip(scalings, tables, strict=True)
            ]
        return np.average(errors, axis=0, weights=self._shares), dict(self.curves.attrs)

    @property
    def _error_scaling(self) -> Scaling:
        first, *others = self._each(lambda member: member._error_scaling)
        return first if all(other == first for other in others) else Scaling()

    def diagnose(self) -> Report:
        """The mixture's own calibration, and for each other check the heaviest member at fault."""
        reports = dict(zip(self._ranked, self._each(lambda fit: fit.diagnose()), strict=True))
        findings, first = [], self._ranked[0]
        for check in (finding.check for finding in reports[first].findings):
            if check == "calibration":
                findings.append(check_mixture(self, self._leading_model))
                continue
            at = next((at for at, report in reports.items() if not report[check].ok), first)
            found = reports[at][check]
            findings.append(replace(found, message=f"Member {at + 1}: {found.message}"))
        return Report(f"an Ensemble of {len(self.members)} models", tuple(findings))

    def arviz_groups(self, draws: int | None, prior_draws: int, seed: Seed) -> dict[str, Any]:
        rng = generator(seed)
        each = self._each(lambda member: member.arviz_groups(draws, prior_draws, rng))
        cells = {
            dim: reduce(np.intersect1d, (own["observed_data"][dim].values for own in each))
            for dim in ("time", "grid")
        }
        placed = each[0]["observed_data"][NAME].sel(cells)
        observed = placed.reset_coords(drop=True)
        groups = self._parameter_groups()
        for name in "posterior", "sample_stats", "prior", "log_prior":  # the predictions' own draws
            if name in each[0]:
                groups[name] = each[0][name].assign_attrs(groups.get(name, xr.Dataset()).attrs)
        groups["observed_data"] = with_point(observed, observed).assign_coords(placed.coords)
        for name in "posterior_predictive", "prior_predictive":
            if having := [at for at, own in enumerate(each) if name in own]:
                parts, shares = [each[at][name] for at in having], self._shares[having]
                groups[name] = mixture.mixed_predictions(parts, shares, observed, rng)
        if "log_likelihood" in each[0]:
            groups["log_likelihood"] = self._log_likelihood(each).sel(time=observed.time)
        return groups

    def _log_likelihood(self, each: Sequence[Mapping[str, xr.Dataset]]) -> xr.Dataset:
        first = each[0]["log_likelihood"]
        try:
            elpd = self.left_out().elpd
        except InputError as error:
            warn(
                f"The mixture has no density. {error} So the log_likelihood group is that of "
                f"member {self._ranked[0] + 1} alone."
            )
            return first
        mixed = mixture.mixed_log_likelihood([own["log_likelihood"] for own in each], self._shares)
        # Each member was fitted alone, so reweighting the mixture as one posterior is a little
        # off. A constant for each curve makes ArviZ's `loo` agree with `compare`.
        posterior = each[0]["posterior"].sel(draw=mixed.draw)
        as_one = compat.leave_one_out(posterior, mixed.values.reshape(-1, mixed.sizes["time"]))
        return first.assign({NAME: mixed + (elpd[mixed.time.values].to_numpy() - as_one.elpd)})

    def effects(self, prob: float = 0.9) -> xr.Dataset:
        """The heaviest member's."""
        return self._of_the_heaviest("effects")(prob)

    def plot_basis(self, ax: Any = None) -> Any:
        """The heaviest member's."""
        return self._of_the_heaviest("plot_basis")(ax)

    @property
    def basis(self) -> xr.DataArray:
        """The heaviest member's."""
        return self._heaviest.basis

    @property
    def scores(self) -> xr.DataArray:
        """The heaviest member's."""
        return self._heaviest.scores

    @property
    def mean_curves(self) -> xr.DataArray:
        """The heaviest member's."""
        return self._heaviest.mean_curves

    @property
    def _quadrature(self) -> str:
        return self._heaviest._quadrature

    @property
    def law(self) -> CurveLaw:
        raise InputError(_NO_DYNAMICS)

    def process(self, draws: int | Array | None = None) -> Process:
        raise InputError(_NO_DYNAMICS)


@dataclass(frozen=True, eq=False, repr=False)
class JointEnsembleFit(_Mixed, SeriesFit):
    """A fit of an `Ensemble` of joint models. A path comes from one member for all the series."""

    model: Any
    info: Mapping[str, Any]
    members: Sequence[Any]
    weights: Sequence[float]

    @classmethod
    def of(cls, model: Any, members: Sequence[Any], weights: Array, info: Any = None) -> Self:
        info = info or {"method": members[int(np.argmax(weights))].info["method"]}
        return cls(model, info, tuple(members), tuple(map(float, weights)))

    @cached_property
    def parts(self) -> dict[Any, Fit]:  # type: ignore[override]
        """Each series' mixture, by name."""
        found: dict[Any, Fit] = dict(self.members[0])  # a constant series needs no mixing
        for name in self.members[0]._varying:
            members = [member[name] for member in self.members]
            found[name] = EnsembleFit.of(self.model, members, np.array(self.weights))
        return found

    @property
    def posterior(self) -> xr.Dataset:
        """The heaviest member's."""
        return self._heaviest.posterior

    @property
    def sample_stats(self) -> xr.Dataset:
        """The heaviest member's."""
        return self._heaviest.sample_stats

    def diagnose(self) -> Report:
        """Every check of `EnsembleFit.diagnose`, over all the series, which share its level."""
        return joint_report(f"an Ensemble of {len(self.members)} models", self)

    def arviz_groups(self, draws: int | None, prior_draws: int, seed: Seed) -> dict[str, Any]:
        groups = {"log_prior": self._leading_model.model.log_prior(self._leading_model)}
        return groups | self._parameter_groups() | self._curve_groups(draws, seed)
