"""`JointFit`: forecasts, checks, plots and storage for related series."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.checks.convergence import Convergence, convergence_of, summarise
from bayesfts.checks.diagnosis import check_sampling
from bayesfts.checks.leave_one_out import LeftOut
from bayesfts.checks.report import Report
from bayesfts.composite.joint import forecasting
from bayesfts.composite.joint.design import Group
from bayesfts.composite.joint.factors import Factors, held_out_dependence
from bayesfts.composite.joint.links import SUMMARIES, Links, padded
from bayesfts.composite.joint.part import Part
from bayesfts.composite.joint.shared_errors import SharedErrors
from bayesfts.core import compat
from bayesfts.core.arguments import suggesting
from bayesfts.core.arrays import Seed, generator
from bayesfts.core.errors import InputError, collected_warnings, require_probability
from bayesfts.core.labels import numbered, with_names
from bayesfts.core.spec import plain
from bayesfts.core.threads import single_threaded
from bayesfts.curves import describe_time
from bayesfts.curves.several import each_series
from bayesfts.curves.wording import counted, listed
from bayesfts.evaluate.results import joint_report
from bayesfts.evaluate.series import aligned, covariates_by_series, for_some, partial_by_series
from bayesfts.evaluate.series_fit import SeriesFit
from bayesfts.evaluate.totals import Forecasts
from bayesfts.families.farma import level
from bayesfts.forecasting.arguments import is_unfinished, warn_if_unfinished
from bayesfts.forecasting.chaining import Chain
from bayesfts.forecasting.draws import SAMPLES
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.score_law import ScoreLaw
from bayesfts.forecasting.simulation import BEGUN, finished, read_origin, require_arguments
from bayesfts.model import packing, storage, updating
from bayesfts.model.base import Prepared
from bayesfts.model.equation import written
from bayesfts.model.files import restore
from bayesfts.model.fit import Fit
from bayesfts.pages.cards import Facts
from bayesfts.plots.panels import leads

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(SeriesFit):
    """What `Joint.fit` returns. `fit["north"]` is one series' fit, with all but `forecast`.

    In the `posterior`, each series' parameters have the dim `series`, and zeros past its own number
    of components. `lead` holds the coefficients on the leaders' news. A series that never changes
    is among the `constants`, and has no part in the posterior.
    """

    model: Any
    group: Group
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    info: Mapping[str, Any]
    constants: Mapping[Any, Fit] = field(default_factory=dict)
    order: Sequence[Any] = ()  # of all the names, if there are constants

    def __post_init__(self) -> None:
        # A dim gets names only if every series has the same ones along it.
        first, *others = (self.model.model.labels(part.space) for part in self.group.parts)
        names = {dim: own for dim, own in first.items() if all(o[dim] == own for o in others)}
        posterior = self.posterior.assign_coords(series=[str(name) for name in self.group.names])
        object.__setattr__(self, "posterior", with_names(posterior, names))

    @cached_property
    def parts(self) -> dict[Any, Fit]:  # type: ignore[override]
        """Each series' fit, by name."""
        found = {**self._joined, **self.constants}
        return {name: found[name] for name in self.order or found}

    @cached_property
    def _joined(self) -> dict[Any, Part]:
        """The fits of the series in the `group`, in its order."""
        found, shared = {}, self.posterior.drop_vars(["loadings", "lead_scale"], errors="ignore")
        for at, (name, data) in enumerate(zip(self.group.names, self.group.parts, strict=True)):
            assert data.scores.features is not None
            size, inputs = data.space.size, data.scores.features.shape[1] - self.group.news
            lengths = {"component": size, "source": size, "feature": inputs, "root": inputs}
            own = {dim: slice(length) for dim, length in lengths.items()} | {"series": at}
            posterior = shared.isel(own, drop=True, missing_dims="ignore")
            posterior = posterior.drop_dims([d for d, n in posterior.sizes.items() if not n])
            found[name] = Part.of(self.model.model, data, posterior, self.sample_stats, self.info)
        return found

    def with_fitted_norms(self) -> Self:
        """The fit with each series' `level.fitted_norm`, if they have levels."""
        if "level_norm" not in self.posterior:
            return self
        size = self.group.space.size
        norms = [padded(level.fitted_norm(part), size) for part in self._joined.values()]
        return replace(self, posterior=level.with_norm(self.posterior, np.array(norms)))

    @cached_property
    def _factors(self) -> Factors:
        if "loadings" in self.posterior:
            return Factors(self.posterior["loadings"].values[0, 0])
        return Factors(np.zeros((len(self._joined), self.group.space.size, 0)))

    @cached_property
    def _shared_errors(self) -> SharedErrors:
        return SharedErrors.of(list(self._joined.values()), self._factors)

    @suggesting
    @single_threaded()
    def forecast(
        self,
        steps: int = 1,
        history: Any = None,
        partial: Any = None,
        seed: Seed = None,
        *,
        covariates: Any = None,
        times: Any = None,
        samples: int | None = None,
        recalibrate: bool = False,
    ) -> Forecasts:
        """The joint distribution of every series' next curves. See `Fit.forecast`.

        `history` and `partial` are by series, and may leave some out: what is known of one series
        updates the others. `covariates` is one table for all, or a dict with a table for each.
        """
        require_arguments(steps, samples, recalibrate)
        rng, samples = generator(seed), samples or SAMPLES
        newer, today = for_some("history", history, self), partial_by_series(partial, self)
        tables = covariates_by_series(covariates, self._joined)
        moving = {**self._joined, **{name: self[name] for name in newer}}
        pasts, shared_times = forecasting.on_one_calendar(moving, newer, steps, times)
        latest = {name: pasts.get(name, fit.curves) for name, fit in moving.items()}
        has_begun = isinstance(partial, str) and any(map(is_unfinished, latest.values()))
        if isinstance(partial, str):  # all the series then start on the same day, or none does
            today = dict.fromkeys(self, BEGUN if has_begun else None)
        may_overlook = partial is None and times is None and shared_times is not None
        times = times if has_begun else shared_times
        weather = rng.spawn(1)[0]  # series that share a covariate share its draws

        def chain(name: Any) -> Chain:
            part, past = self._joined[name], pasts.get(name)
            origin = read_origin(
                part, steps, past, today.get(name), tables[name], times, rng=deepcopy(weather)
            )
            if past is not None and len(origin.curves) + has_begun != len(past):
                raise InputError("history= does not share a calendar with the other series.")
            with collected_warnings(passed_on=True) as raised:
                if may_overlook:  # `read_origin` leaves that warning out once it is given times
                    warn_if_unfinished(origin.curves, origin.future[0])
            return Chain.of(part, replace(origin, warnings=(*origin.warnings, *raised)))

        links, lags = self.group.links, self.group.lags
        chains = list(each_series({name: name for name in self._joined}, chain).values())
        chains = forecasting.with_past_news(chains, links, lags)
        with np.errstate(over="ignore", invalid="ignore"):  # each chain reports any overflow
            together = forecasting.Lockstep(chains, links, lags, self._factors, samples, rng)
            paths = together.run(self._shared_errors)

        def forecast(name: Any) -> Forecast:
            if name in self.constants:
                past = pasts.get(name)
                if pasts and past is None:  # it is the same at any time, so it keeps pace
                    time = next(iter(pasts.values())).time
                    past = self[name].curves.max("time", keep_attrs=True).expand_dims(time=time)
                given = past, today.get(name), rng
                return self[name].forecast(steps, *given, times=times, samples=samples)
            at = self.group.names.index(name)
            own = chains[at]
            # Its history's features hold the leaders' news, which its own curves cannot give.
            history = replace(
                own.fit, curves=own.curves, covariates=own.origin.past, encoded=own.encoded
            )
            law = ScoreLaw(own.fit, history, own.fit)
            return finished(own.fit, own.origin, own.forecast(paths[at]), recalibrate, law)

        return Forecasts(each_series({name: name for name in self}, forecast))

    @suggesting
    def update(
        self,
        curves: Any,
        *,
        covariates: Any = None,
        seed: Seed = None,
        window: int | None = None,
        progress: bool = True,
    ) -> Self:
        """As `Fit.update`. `curves` is by series, and those that it leaves out stay as they were.

        `covariates` is one table for all, or a dict with a table for each of those in `curves`.
        """
        newer = for_some("curves", curves, self)
        given = covariates_by_series(covariates, newer)
        # What was set aside is each series' own, and so is kept apart from the shared `info`.
        aside = dict(zip(self, self.info.get("asides", [{}] * len(self)), strict=True))

        def merged(name: Any) -> tuple[Any, Any]:
            own = replace(self[name], info=aside[name])
            whole, time = updating.merged_curves(own, newer.get(name, own.curves), window)
            if name in self.constants:  # which kept no covariates
                return whole, given.get(name)
            return whole, updating.merged_covariates(own, whole, time, given.get(name))

        pairs = each_series({name: name for name in self}, merged)
        series = {name: whole for name, (whole, _) in pairs.items()}
        tables = {name: table for name, (_, table) in pairs.items()}
        fit = self.model.refit(self, series, tables, generator(seed), progress)
        ends = aligned(series)
        asides = [updating.set_aside(ends[name], fit[name].curves) for name in fit]
        return replace(fit, info={**fit.info, "asides": asides})

    def leads(self) -> xr.DataArray:
        """Which series leads which, (series, leader).

        Each value is the share of a series' one-step squared error, in its scores, that the
        leader's past removes when it is added to the series' own. Leaders that resemble each other
        share their credit.
        """
        shares = np.where(np.eye(len(self)), np.nan, 0)
        places = np.array([[*self].index(name) for name in self._joined])
        for at, part, links in zip(places, self._joined.values(), self.group.links, strict=True):
            if "lead" in part.posterior:
                errors, count = part.errors(), self.group.news
                assert part.encoded.scores.features is not None
                news = part.encoded.scores.features[errors.seen, -count:]
                gain = part.posterior["lead"].values.mean(axis=(0, 1)) * part.space.scale[:, None]
                each = np.sum(gain.T @ gain * (news.T @ news) / len(news), axis=1)
                each = each.reshape(self.group.lags, -1, SUMMARIES).sum(axis=(0, 2))
                left = np.mean(errors.values[errors.seen] ** 2, axis=0) @ part.space.scale**2
                shares[at, places[links.leaders]] = np.maximum(each, 0) / (left + each.sum())
        attrs, names = {"long_name": "share of the squared error removed"}, pd.Index([*self])
        return xr.DataArray(shares, {"series": names, "leader": names}, name="lead", attrs=attrs)

    def plot_leads(self, ax: "Axes | None" = None) -> "Axes":
        """`leads` as a matrix, in which a dark column is a series that leads the others."""
        return leads(self.leads(), ax=ax)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """A row for each parameter, as in `Fit.summary`. The padding is left out."""
        require_probability("prob", prob)
        table = summarise(self.posterior, prob, sampled="diverging" in self.sample_stats)
        return table[table["mean"] != 0]

    @cached_property
    def convergence(self) -> Convergence | None:
        """Divergences and the worst R-hat and ESS. None unless the method was NUTS."""
        return convergence_of(self)  # type: ignore[arg-type]

    @property
    def idata(self) -> Any:
        """The posterior and the sampler's statistics, in the form the installed ArviZ takes."""
        return compat.inference_data(posterior=self.posterior, sample_stats=self.sample_stats)

    def diagnose(self) -> Report:
        """Every check of `Fit.diagnose`, over all the series, which share its level.

        `fit[name].diagnose()` has the whole report of one series.
        """
        report = joint_report(repr(self.model), self)
        whole = replace(next(iter(self._joined.values())), posterior=self.posterior)
        return replace(report, findings=(check_sampling(whole), *report.findings[1:]))

    def arviz_groups(self, draws: int | None, prior_draws: int, seed: Seed) -> dict[str, Any]:
        groups = {"posterior": self.posterior, "sample_stats": self.sample_stats}
        groups["log_prior"] = self.model.log_prior(self)
        return groups | self._curve_groups(draws, seed)

    def left_out(self) -> LeftOut:
        """The series' own, and what their shared factors add to that."""
        apart, count = super().left_out(), self._factors.loadings.shape[-1]
        if not count:
            return apart
        errors, parts = [], list(self._joined.values())
        for name, part in self._joined.items():
            own = part.errors()
            judged = np.isin(np.arange(len(own.seen)), apart.judged[name].rows)
            errors.append(replace(own, seen=own.seen & judged))
        added = held_out_dependence(errors, [part.covariance for part in parts], count)
        time = max((part.curves.time.values for part in parts), key=len)
        return replace(apart, elpd=apart.elpd + pd.Series(added, time)[apart.elpd.index])

    def to_stored(self) -> storage.Stored:
        """The fit as plain values, with a part for each series' data, space and links."""
        parts = []
        for part, links in zip(self._joined.values(), self.group.links, strict=True):
            own = packing.pack(replace(part, posterior=xr.Dataset(), sample_stats=xr.Dataset()))
            arrays = {k: ([f"{k}_{i}" for i in range(v.ndim)], v) for k, v in vars(links).items()}
            parts.append(replace(own, groups={**own.groups, "links": xr.Dataset(arrays)}))
        parts += [fit.to_stored() for fit in self.constants.values()]
        header = {
            "model": self.model.to_dict(),
            "info": plain(self.info),
            "series": list(self.group.names),
            "lags": self.group.lags,
            "constants": list(self.constants),
            "order": list(self.order),
        }
        groups = {
            "posterior": numbered(self.posterior.drop_vars("series")),
            "sample_stats": self.sample_stats,
        }
        return storage.Stored(header, groups, parts)

    @classmethod
    def from_stored(cls, model: Any, stored: storage.Stored) -> Self:
        """The inverse of `to_stored`."""
        header, groups = stored.header, stored.groups
        joined, rest = stored.parts[: len(header["series"])], stored.parts[len(header["series"]) :]
        parts = [Prepared(*packing.unpack(model.model, own)[1:5]) for own in joined]
        links = [
            Links(**{str(k): v.values for k, v in own.groups["links"].items()}) for own in joined
        ]
        return cls(
            model,
            Group.linked(header["series"], parts, links, header["lags"]),
            groups["posterior"],
            groups["sample_stats"],
            header["info"],
            constants=dict(zip(header.get("constants", ()), map(restore, rest), strict=True)),
            order=header.get("order", ()),
        )

    def equation(self) -> str:
        """Each series' `Fit.equation`, and then what ties them together."""
        leaders, factors = len(self.group.links[0].leaders), self.posterior.sizes.get("factor", 0)
        news = (
            f"each series' x(t) gains lead · the last {self.group.lags} news of {leaders} other(s)"
        )
        lines = [("leaders", news)] if leaders else []
        if factors:
            lines.append(("factors", f"the series' whitened ε(t) share {factors}, with loadings"))
        ties = written("Together", [*lines, *self.model.prior_lines(self)])
        return f"{super().equation()}\n\n{ties}"

    def facts(self) -> Facts:
        sizes, lengths = self.posterior.sizes, [len(part.curves) for part in self.values()]
        last = describe_time(self.group.parts[0].curves.time.values[-1])
        draws = f", {sizes['chain']} × {sizes['draw']:,} draws" if sizes["draw"] > 1 else ""
        lines = {
            "series": f"{len(self):,}: {listed([*self])}",
            "curves": f"{_span(lengths)} each, up to {last}",
            "scores": f"{_span([part.space.size for part in self.group.parts])} each",
            "shared": f"{counted(len(self.group.links[0].leaders), 'leader')} each, and "
            f"{counted(sizes.get('factor', 0), 'factor')}",
            "method": self.info["method"] + draws,
        }
        if chains := self.convergence:
            lines["sampling"] = chains.brief()
        rows = [*lines.items(), *(("note", note) for note in self.notes)]
        return Facts(f"Fit of {self.model!r}", rows)


def _span(counts: list[int]) -> str:
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
