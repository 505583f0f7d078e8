"""`JointFit`: forecasts, checks, plots and storage for related series."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.checks.convergence import Convergence, convergence_of, summarise
from bayesfts.checks.diagnosis import check_sampling
from bayesfts.checks.report import Finding, Report
from bayesfts.composite.joint import forecasting
from bayesfts.composite.joint.design import Group
from bayesfts.composite.joint.factors import Factors
from bayesfts.composite.joint.links import SUMMARIES, Links
from bayesfts.composite.joint.part import Part
from bayesfts.core import compat
from bayesfts.core.arguments import suggesting
from bayesfts.core.arrays import Seed, generator
from bayesfts.core.errors import require_probability
from bayesfts.core.files import PathLike
from bayesfts.core.spec import plain
from bayesfts.curves import describe_time
from bayesfts.curves.several import each_series
from bayesfts.curves.wording import counted, listed
from bayesfts.evaluate.results import BySeries, joint_report
from bayesfts.evaluate.totals import Forecasts
from bayesfts.forecasting.simulation import SAMPLES, require_arguments
from bayesfts.model import packing, storage
from bayesfts.model.base import Prepared
from bayesfts.plots.panels import leads, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ONLY_APART = re.compile(
    r"OpARCH|FIARMA|innovations='student'|\bq=\d+|stationary=True|given_stationary"
)


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(BySeries):
    """What `Joint.fit` returns. `fit["north"]` is one series' fit, with all but `forecast`.

    In the `posterior`, each series' parameters have the dim `series`, and zeros past its own number
    of components. `lead` holds the coefficients on the leaders' news.
    """

    model: Any
    group: Group
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    info: Mapping[str, Any]

    def __post_init__(self) -> None:
        names = [str(name) for name in self.group.names]
        object.__setattr__(self, "posterior", self.posterior.assign_coords(series=names))

    @cached_property
    def parts(self) -> dict[Any, Part]:  # type: ignore[override]
        """Each series' fit, by name."""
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

    @cached_property
    def _factors(self) -> Factors:
        if "loadings" in self.posterior:
            return Factors(self.posterior["loadings"].values[0, 0])
        return Factors(np.zeros((len(self), self.group.space.size, 0)))

    @cached_property
    def _days(self) -> forecasting.Days:
        return forecasting.Days.of(list(self.values()), self._factors)

    @suggesting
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
        rng, links, lags = generator(seed), self.group.links, self.group.lags
        named = forecasting.outsets(self.parts, steps, history, partial, covariates, times)
        starts = forecasting.with_past_news(list(named.values()), links, lags)
        with np.errstate(over="ignore", invalid="ignore"):  # each outset reports any overflow
            walk = forecasting.Lockstep(starts, links, lags, self._factors, samples or SAMPLES, rng)
            ends: Any = dict(zip(self, zip(starts, walk.run(self._days), strict=True), strict=True))
        return Forecasts(each_series(ends, lambda end: end[0].forecast(end[1], recalibrate)))

    def leads(self) -> xr.DataArray:
        """Which series leads which, (series, leader).

        Each value is the share of a series' one-step squared error, in its scores, that the
        leader's past removes when it is added to the series' own. Leaders that resemble each other
        share their credit.
        """
        shares = np.where(np.eye(len(self)), np.nan, 0)
        for at, (part, links) in enumerate(zip(self.values(), self.group.links, strict=True)):
            if "lead" in part.posterior:
                errors, count = part.errors(), self.group.news
                news = part.encoded.scores.features[errors.seen, -count:]
                gain = part.posterior["lead"].values.mean(axis=(0, 1)) * part.space.scale[:, None]
                each = np.sum(gain.T @ gain * (news.T @ news) / len(news), axis=1)
                each = each.reshape(self.group.lags, -1, SUMMARIES).sum(axis=(0, 2))
                left = np.mean(errors.values[errors.seen] ** 2, axis=0) @ part.space.scale**2
                shares[at, links.leaders] = np.maximum(each, 0) / (left + each.sum())
        attrs, names = {"long_name": "share of the squared error removed"}, pd.Index([*self])
        return xr.DataArray(shares, {"series": names, "leader": names}, name="lead", attrs=attrs)

    def plot_leads(self, ax: "Axes | None" = None) -> "Axes":
        """`leads` as a matrix, in which a dark column is a series that leads the others."""
        return leads(self.leads(), ax=ax)

    def plot_residuals(self, figure: "Figure | None" = None) -> "Figure":
        """Each series' residual curves as a heat map."""
        return panels(self, lambda name, ax: self[name].plot_residuals(ax), figure)

    def plot_calibration(self, figure: "Figure | None" = None) -> "Figure":
        """The coverage of each series' one-step intervals along the grid."""
        return panels(self, lambda name, ax: self[name].plot_calibration(ax), figure)

    def residuals(self, standardised: bool = False) -> xr.DataArray:
        """Each series' `Fit.residuals`, (series, time, grid)."""
        return self._stacked(lambda part: part.residuals(standardised))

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
        sampling = check_sampling(replace(next(iter(self.values())), posterior=self.posterior))
        return replace(report, findings=(sampling, *map(_with_caveat, report.findings[1:])))

    def save(self, path: PathLike) -> None:
        """Write the model, data and posterior to one netCDF file, which `load` reads."""
        storage.write(self.to_stored(), path)

    def to_stored(self) -> storage.Stored:
        """The fit as plain values, with a part for each series' data, space and links."""
        parts = []
        for part, links in zip(self.values(), self.group.links, strict=True):
            own = packing.pack(replace(part, posterior=xr.Dataset(), sample_stats=xr.Dataset()))
            arrays = {k: ([f"{k}_{i}" for i in range(v.ndim)], v) for k, v in vars(links).items()}
            parts.append(replace(own, groups={**own.groups, "links": xr.Dataset(arrays)}))
        header = {"model": self.model.to_dict(), "info": plain(self.info)}
        groups = {
            "posterior": self.posterior.drop_vars("series"),
            "sample_stats": self.sample_stats,
        }
        return storage.Stored(header | {"series": [*self], "lags": self.group.lags}, groups, parts)

    @classmethod
    def from_stored(cls, model: Any, stored: storage.Stored) -> Self:
        """The inverse of `to_stored`."""
        header, groups = stored.header, stored.groups
        parts = [Prepared(*packing.unpack(model.model, own)[1:5]) for own in stored.parts]
        links = [
            Links(**{str(k): v.values for k, v in own.groups["links"].items()})
            for own in stored.parts
        ]
        group = Group.linked(header["series"], parts, links, header["lags"])
        return cls(model, group, groups["posterior"], groups["sample_stats"], header["info"])

    @property
    def notes(self) -> list[str]:
        """What the package did about each series' data or draws, in plain words."""
        return [f"{name}: {note}" for name, part in self.items() for note in part.notes]

    def __repr__(self) -> str:
        sizes, lengths = self.posterior.sizes, [len(part.curves) for part in self.values()]
        last = describe_time(self.group.parts[0].curves.time.values[-1])
        draws = f", {sizes['chain']} × {sizes['draw']:,} draws" * (sizes["draw"] > 1)
        lines = {
            "series": f"{len(self):,}: {listed([*self])}",
            "curves": f"{_span(lengths)} each, up to {last}",
            "scores": f"{_span([part.space.size for part in self.values()])} each",
            "shared": f"{counted(len(self.group.links[0].leaders), 'leader')} each, and "
            f"{counted(sizes.get('factor', 0), 'factor')}",
            "method": self.info["method"] + draws,
        }
        if chains := self.convergence:
            lines["sampling"] = (
                f"{chains.divergences} divergences, R-hat up to {chains.rhat:.3f}, "
                f"ESS from {chains.ess:,.0f}"
            )
        rows = [*lines.items(), *(("note", note) for note in self.notes)]
        return "\n".join([f"Fit of {self.model!r}", *(f"  {k:<11}{v}" for k, v in rows)])


def _with_caveat(finding: Finding) -> Finding:
    """The advice is that for one series, of which `Joint` cannot take all."""
    if not (apart := dict.fromkeys(_ONLY_APART.findall(finding.advice))):
        return finding
    return replace(
        finding, advice=f"{finding.advice} Only separate fits take {' or '.join(apart)}."
    )


def _span(counts: list[int]) -> str:
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
