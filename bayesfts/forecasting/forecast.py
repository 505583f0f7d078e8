"""`Forecast`: the front through which users reach a forecast's answers, charts and report."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesfts import plots
from bayesfts.core.arrays import Array
from bayesfts.core.files import PathLike
from bayesfts.curves import describe_time
from bayesfts.forecasting import tables, views
from bayesfts.forecasting.draws import LEVELS, CurveDraws
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.reductions import Reduction
from bayesfts.forecasting.report import page

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Forecast(CurveDraws):
    """Draws of the next curves, in the data's own units. `Fit.forecast` makes one.

    Only `draws` needs memory for every draw at every point. The summaries expand the score paths
    a few grid points at a time.

    Examples:
        >>> import bayesfts as bf
        >>> forecast = bf.classical.FARMA().fit(bf.datasets.el_nino()).forecast(steps=2, seed=1)
        >>> dict(forecast.quantiles([0.05, 0.5, 0.95]).sizes)
        {'quantile': 3, 'time': 2, 'grid': 12}
        >>> float(forecast.mean.sel(time=2011).idxmax("grid"))  # the warmest month
        3.0
    """

    def with_futures(self, futures: Futures) -> "Forecast":
        """Other draws of the same curves. Their `source` is yet to be set."""
        other = Forecast(futures, self.time.values, self.history, self.certain)
        other.places, other.seen = self.places, self.seen
        return other

    def reduce(self, how: str | Callable[[Array], Any], between: Any = None) -> xr.DataArray:
        """Draws of one number for each curve, (sample, time), such as the day's peak.

        Each comes from one whole simulated curve, so its spread allows for how the points move
        together. On a day of 23 or 25 hours, the named reductions count the hours that it has.

        Args:
            how: `"sum"`, `"mean"`, `"max"` or `"min"` of the curve's values; `"argmax"` or
                `"argmin"`, which give a grid point; or a function from one curve, as a NumPy
                array, to a number.
            between: The first and the last grid point that count. None leaves an end open.

        Examples:
            >>> import bayesfts as bf
            >>> forecast = bf.classical.FARMA().fit(bf.datasets.traffic()).forecast(2, seed=1)
            >>> peak = forecast.reduce("max", between=(6, 10))
            >>> chance = (peak > 6000).mean("sample")  # of passing 6,000
            >>> peak.shape, chance.dims
            ((4000, 2), ('time',))
        """
        reduction = Reduction.of(how, between)
        reduction.require_points(self.places)
        return self.reduced(reduction).draws.isel(grid=0, drop=True)

    def explain(self) -> xr.DataArray:
        """The mean by cause, (part, time, grid), in the data's units. The parts sum to `mean`.

        They are `usual`, the curve of that weekday and season; `level`, any trend or moving mean;
        `recent`, what the latest curves' own surprises add; `holiday`; and each covariate by name,
        measured from its usual value. Under a transform or bounds, the others share what they add
        to the usual curve in proportion to their sizes on the transformed scale.

        Examples:
            >>> import bayesfts as bf
            >>> fit = bf.classical.FARMA(holidays="US").fit(bf.datasets.traffic()[:-28])
            >>> parts = fit.forecast(seed=1).explain()  # for Labor Day
            >>> parts.mean(["time", "grid"]).idxmin().item()
            'holiday'
        """
        return views.explanation(self)

    def to_frame(
        self,
        quantiles: Sequence[float] = LEVELS,
        *,
        stamps: bool = False,
        above: float | Sequence[float] = (),
    ) -> pd.DataFrame:
        """One row for each time and grid point: `time`, `grid`, `mean`, `q0.05`, ...

        Args:
            quantiles: The levels to give.
            stamps: Puts a `timestamp` first, in the data's own zone if that is known, and gives a
                row for each real moment: 23 or 25 hours on the days that have them.
            above: Values, each of which gets a column such as `above4700` with its `chance_above`.
        """
        return tables.summary(self, quantiles, stamps, above)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        observed: Any = None,
        history: int | None = None,
        band: float | None = None,
        quantiles: Sequence[float] = views.FAN_LEVELS,
        title: str | None = None,
    ) -> "Axes":
        """A fan chart of the `quantiles` and the median, headed by the series' name and the dates.

        Args:
            ax: Where to draw. By default, on a new figure.
            observed: Curves to overlay. The rows of a bare array are the steps in order.
            history: How many past curves to draw: by default 7 behind one step, and from 3 to 14
                before several.
            band: The probability of a simultaneous band to outline.
            quantiles: Levels in pairs are shaded, and any other is a line.
            title: Takes the place of the series' name.
        """
        ax = views.fan(self, ax, quantiles, history, observed, band)
        return views.titled(ax, self, title)

    def plot_explanation(self, ax: "Axes | None" = None, *, title: str | None = None) -> "Axes":
        """The usual curve and the forecast, above the parts of `explain` that lie between them."""
        return views.titled(plots.parts(self.explain(), ax=ax), self, title)

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        quantiles: Sequence[float] = LEVELS,
        reduce: Any = "max",
        between: Any = None,
        above: float | Sequence[float] = (),
        warnings: Sequence[str] = (),
    ) -> None:
        """Write one HTML page that needs no network, to send to those who act on the forecast.

        It has the fan chart, the peak and the total, the reasons, how the latest curves were
        forecast, and any warnings.

        Args:
            path: The file, whose name ends in .html.
            title: Takes the place of the series' name.
            quantiles: The levels of the fan chart.
            reduce, between: A figure to give beside the usual ones, as in the method `reduce`.
            above: Values, each with the chance that this figure passes it. By default, the peak.
            warnings: Sentences to list with the forecast's own warnings.
        """
        page.write(self, path, page.Options.of(title, quantiles, reduce, between, above, warnings))

    def __repr__(self) -> str:
        first, last = (describe_time(self.time.values[end]) for end in (0, -1))
        span = f"the curve at {first}"
        if self.time.size > 1:
            span = f"{self.time.size} curves, {first} to {last}"
        return f"<Forecast of {span}: {self.grid.size:,} grid points, {self.samples:,} draws>"

    def _repr_html_(self) -> str:
        return page.in_notebook(self)
