"""The result of a backtest: its forecasts, their scores, and comparisons."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts import plots
from bayesfts.core.errors import (
    InputError,
    require_choice,
    require_count,
    require_flag,
    require_probability,
)
from bayesfts.curves import describe_time
from bayesfts.evaluate.results import BySeries, long_table
from bayesfts.pages.cards import card
from bayesfts.pages.charts import chart
from bayesfts.pages.markup import frame_table
from bayesfts.plots.panels import panels
from bayesfts.stats.result import HypothesisTest
from bayesfts.stats.scores import diebold_mariano, interval_score, pinball_loss

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LEVELS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99)

_SHOWN = ["rmse", "crps", "coverage_95", "interval_score_95", "failures"]  # when it is displayed


class _Score(NamedTuple):
    """A score at each point. A rate should be near its `nominal` value, and a loss small."""

    pointwise: Callable[[xr.Dataset], xr.DataArray]
    nominal: float | None = None


def _quantile(data: xr.Dataset, level: float) -> xr.DataArray:
    require_probability("level", level)
    kept = data["quantile"].values
    if not (matches := np.flatnonzero(np.isclose(kept, level, rtol=0, atol=1e-9))).size:
        raise InputError(
            f"The {level:g} quantile was not kept: give backtest quantiles=[{level:g}]. It kept "
            f"{', '.join(f'{known:g}' for known in kept)}."
        )
    return data["quantiles"].isel(quantile=matches[0], drop=True)


def _limits(data: xr.Dataset, prob: float) -> tuple[xr.DataArray, xr.DataArray]:
    return _quantile(data, (1 - prob) / 2), _quantile(data, (1 + prob) / 2)


def _error(data: xr.Dataset) -> xr.DataArray:
    return data["mean"] - data["observed"]


def _covered(prob: float, data: xr.Dataset) -> xr.DataArray:
    lower, upper = _limits(data, prob)
    return (lower <= data["observed"]) & (upper >= data["observed"])


def _interval_score(prob: float, data: xr.Dataset) -> xr.DataArray:
    return xr.apply_ufunc(interval_score, *_limits(data, prob), data["observed"], prob)


def _violated(level: float, data: xr.Dataset) -> xr.DataArray:
    return _quantile(data, level) > data["observed"]


def _pinball(level: float, data: xr.Dataset) -> xr.DataArray:
    return xr.apply_ufunc(pinball_loss, _quantile(data, level), data["observed"], level)


SCORES = {
    "rmse": _Score(lambda data: _error(data) ** 2),  # the root is taken after the mean
    "mae": _Score(lambda data: abs(_error(data))),
    "crps": _Score(lambda data: data["crps"]),
    "coverage_80": _Score(partial(_covered, 0.8), 0.8),
    "coverage_95": _Score(partial(_covered, 0.95), 0.95),
    "interval_score_80": _Score(partial(_interval_score, 0.8)),
    "interval_score_95": _Score(partial(_interval_score, 0.95)),
    "violation_5": _Score(partial(_violated, 0.05), 0.05),
    "violation_1": _Score(partial(_violated, 0.01), 0.01),
    "pinball_5": _Score(partial(_pinball, 0.05)),
    "pinball_1": _Score(partial(_pinball, 0.01)),
    "mae_median": _Score(lambda data: abs(_quantile(data, 0.5) - data["observed"])),
}


def _pointwise(data: xr.Dataset, score: str) -> xr.DataArray:
    """A score at each point, NaN where the point is missing or its forecast failed."""
    require_choice("score", score, SCORES)
    return SCORES[score].pointwise(data).where(_error(data).notnull()).drop_attrs(deep=False)


def _average(data: xr.Dataset, score: str, *kept: str) -> xr.DataArray:
    values = _pointwise(data, score)
    mean = values.mean([dim for dim in values.dims if dim not in ("model", *kept)])
    return (mean**0.5 if score == "rmse" else mean).rename(score)


def _table(data: xr.Dataset, *kept: str, relative_to: str | None = None) -> pd.DataFrame:
    scores = xr.Dataset({score: _average(data, score, *kept) for score in SCORES})
    if relative_to is not None:
        require_choice("model", relative_to, data["model"].values.tolist())
        # Both sides of a ratio are scored on the targets that both forecast.
        other = data.sel(model=relative_to, drop=True)
        both = data["mean"].notnull() & other["mean"].notnull()
        sides = [side.assign(mean=side["mean"].where(both)) for side in (data, other)]
        for score in (name for name, rule in SCORES.items() if rule.nominal is None):
            own, theirs = (_average(side, score, *kept) for side in sides)
            scores[score] = own / theirs
    return scores.to_dataframe(dim_order=["model", *kept])


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `backtest` returns. Scores are plain means over the target points that are not missing.

    Attributes:
        data: `mean`, `crps` and `pit`, (model, horizon, time, grid), with `quantiles` and the
            `observed` curves. `time` is the target's.
        origins: A row for each model and origin, with its `seconds` and any `error`. An origin is
            labelled by the latest curve that was known.
        warnings: A row for each warning from a fit or a forecast.

    Examples:
        >>> import bayesfts as bf
        >>> models = {"naive": bf.classical.Naive(), "mean": bf.classical.Mean()}
        >>> curves = bf.ARH().simulate(100, rho=[0.95], seed=1)
        >>> result = bf.backtest(models, curves, last=20, steps=2, refit_every=None, seed=1)
        >>> result.summary(horizon=1)["crps"].idxmin(), result.mean.dims
        ('naive', ('model', 'horizon', 'time', 'grid'))
    """

    data: xr.Dataset
    origins: pd.DataFrame
    warnings: pd.DataFrame

    @property
    def models(self) -> list[str]:
        """The models' names."""
        return self.data["model"].values.tolist()

    @property
    def observed(self) -> xr.DataArray:
        """The target curves, (time, grid)."""
        return self.data["observed"]

    @property
    def mean(self) -> xr.DataArray:
        """The forecast means, (model, horizon, time, grid)."""
        return self.data["mean"]

    @property
    def quantiles(self) -> xr.DataArray:
        """The forecast quantiles, (model, horizon, quantile, time, grid)."""
        return self.data["quantiles"]

    @property
    def failures(self) -> pd.DataFrame:
        """A row for each forecast that failed: `model`, `origin` and `error`."""
        failed = self.origins[self.origins["error"].notna()]
        return failed.drop(columns="seconds").reset_index(drop=True)

    def summary(
        self, horizon: int | None = None, *, common: bool = False, relative_to: str | None = None
    ) -> pd.DataFrame:
        """A row of scores for each model, at one `horizon` or over them all.

        `common` keeps only the targets that every model forecast, which matters after failures.
        `relative_to` names a model by whose losses the others' are divided; rates stay as they are.
        The `seconds`, `origins` and `failures` are those of the whole run.
        """
        require_flag("common", common)
        data = self._at(horizon)
        if common:
            data = data.assign(mean=data["mean"].where(data["mean"].notnull().all("model")))
        runs = self.origins.groupby("model")
        table = _table(data, relative_to=relative_to).assign(
            seconds=runs["seconds"].sum(), origins=runs.size(), failures=runs["error"].count()
        )
        # Programs may read the columns by position, so a newer score comes after them all.
        return table[[*table.columns.drop("mae_median"), "mae_median"]]

    def by_horizon(self, *, relative_to: str | None = None) -> pd.DataFrame:
        """The scores for each model and horizon."""
        return _table(self.data, "horizon", relative_to=relative_to)

    def by_grid(
        self, horizon: int | None = None, *, relative_to: str | None = None
    ) -> pd.DataFrame:
        """The scores for each model and grid point."""
        return _table(self._at(horizon), "grid", relative_to=relative_to)

    def by_time(
        self, horizon: int | None = None, *, relative_to: str | None = None
    ) -> pd.DataFrame:
        """The scores for each model and target curve."""
        return _table(self._at(horizon), "time", relative_to=relative_to)

    def compare(
        self, first: str, second: str, score: str = "rmse", horizon: int = 1
    ) -> HypothesisTest:
        """The Diebold–Mariano test of two models. A negative statistic favours the first.

        A target's loss is its mean `score` along the grid; for `"rmse"`, its mean squared error.
        """
        require_choice("loss", score, [k for k, rule in SCORES.items() if rule.nominal is None])
        losses = (_pointwise(self._of(name, horizon), score) for name in (first, second))
        loss_a, loss_b = (loss.mean("grid").values for loss in losses)
        return diebold_mariano(loss_a, loss_b, horizon)

    def average_quantile(self, level: float = 0.05, horizon: int = 1) -> xr.DataArray:
        """The quantile curve averaged over the targets, (model, grid).

        Of two value-at-risk models with the right violation rate, the one nearer zero ties up
        less capital.
        """
        curve = _quantile(self._at(horizon), level).mean(["horizon", "time"], keep_attrs=True)
        return curve.assign_attrs(long_name=f"average {100 * level:g}% quantile")

    def plot(
        self, score: str = "crps", by: str | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """A line for each model `by` "horizon", "grid" or "time". One step goes by the grid."""
        if by is None:
            by = next((dim for dim in ("horizon", "grid") if self.data.sizes[dim] > 1), "time")
        require_choice("by", by, ("horizon", "grid", "time"))
        values, nominal = _average(self.data, score, by), SCORES[score].nominal
        if nominal is None:
            values.attrs["units"] = self.observed.attrs.get("units")
        return plots.lines(values, reference=nominal, ax=ax)

    def plot_violations(
        self,
        model: str | None = None,
        level: float = 0.05,
        horizon: int = 1,
        *,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The targets that broke a model's quantile curve. The first model is the default."""
        quantile = _quantile(self._of(model, horizon), level).assign_coords(quantile=level)
        return plots.violations(self.observed, quantile, ax=ax)

    def plot_calibration(
        self, model: str | None = None, horizon: int = 1, *, ax: "Axes | None" = None
    ) -> "Axes":
        """The coverage of a model's intervals along the grid. The first model is the default."""
        return plots.calibration(self._of(model, horizon)["pit"], ax=ax)

    def _at(self, horizon: int | None) -> xr.Dataset:
        if horizon is None:
            return self.data
        require_count("horizon", horizon)
        if horizon > (steps := self.data.sizes["horizon"]):
            raise InputError(f"horizon is {horizon}, but the backtest has steps={steps}.")
        return self.data.sel(horizon=[horizon])

    def _of(self, model: str | None, horizon: int) -> xr.Dataset:
        name = self.models[0] if model is None else model
        require_choice("model", name, self.models)
        return self._at(horizon).sel(model=name, horizon=horizon, drop=True)

    def __repr__(self) -> str:
        return _described(self.data, self.summary())

    def _repr_html_(self) -> str:
        by = "horizon" if self.data.sizes["horizon"] > 1 else "time"
        picture = chart(lambda ax: self.plot(by=by, ax=ax), f"CRPS by {by}.", for_phones=False)
        return card(_title(self.data), frame_table(self.summary()[_SHOWN]), picture)


class Backtests(BySeries):
    """What `backtest` returns for several series: a `Backtest` for each, and for each total.

    Its tables are theirs, under a first level `series`, and take the same arguments.
    """

    def __init__(self, parts: Mapping[Any, Backtest]) -> None:
        self.parts = dict(parts)

    def summary(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """A row of scores for each series and model. `seconds` is for all the series together."""
        return self._tidy(lambda part: part.summary(*arguments, **options))

    def by_horizon(self, **options: Any) -> pd.DataFrame:
        """The scores for each series, model and horizon."""
        return self._tidy(lambda part: part.by_horizon(**options))

    def by_grid(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """The scores for each series, model and grid point."""
        return self._tidy(lambda part: part.by_grid(*arguments, **options))

    def by_time(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """The scores for each series, model and target curve."""
        return self._tidy(lambda part: part.by_time(*arguments, **options))

    @property
    def failures(self) -> pd.DataFrame:
        """A row for each forecast that failed: `series`, `model`, `origin` and `error`."""
        return long_table({name: part.failures for name, part in self.items()})

    def plot(
        self, score: str = "crps", by: str | None = None, *, figure: "Figure | None" = None
    ) -> "Figure":
        """`Backtest.plot` in a panel for each series."""
        return panels(self, lambda name, ax: self[name].plot(score, by, ax=ax), figure)

    def __repr__(self) -> str:
        return _described(next(iter(self.values())).data, self.summary())

    def _repr_html_(self) -> str:
        return card(_title(next(iter(self.values())).data), frame_table(self.summary()[_SHOWN]))


def _title(data: xr.Dataset) -> str:
    first, last = (describe_time(data["time"].values[end]) for end in (0, -1))
    what = f"{data.sizes['time']:,} curve(s)"
    if "reduction" in data.attrs:
        what = f"the {data.attrs['reduction']} in {what}"
    return f"Backtest of {what}, {first} to {last}, up to {data.sizes['horizon']} step(s) ahead"


def _described(data: xr.Dataset, summary: pd.DataFrame) -> str:
    table = summary[_SHOWN].to_string(float_format="{:.4g}".format, index_names=False)
    return f"{_title(data)}\n{table}"
