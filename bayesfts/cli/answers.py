"""The options that say what to tell of a forecast, and where."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

from bayesfts.cli import outputs
from bayesfts.cli.messages import say
from bayesfts.cli.options import Group, listed, option
from bayesfts.core.errors import InputError, require_choice
from bayesfts.curves.observed import Observed, binned, is_irregular
from bayesfts.curves.stamps import require_stamps
from bayesfts.evaluate.results import long_table
from bayesfts.evaluate.totals import Forecasts
from bayesfts.forecasting import tables
from bayesfts.forecasting.draws import CurveDraws, thresholds
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.reductions import REDUCTIONS, Reduction
from bayesfts.plots.labels import subject

_option = functools.partial(option, panel="Answers")
_file = functools.partial(_option, metavar="FILE")


@dataclass(frozen=True)
class Reducing(Group):
    """The arguments of `Forecast.reduce`."""

    reduce: Annotated[
        str | None, _option(f"One number for each curve: {', '.join(REDUCTIONS)}.", metavar="HOW")
    ] = None
    between: Annotated[
        str | None,
        _option("The grid points that --reduce takes, such as 8,20.", metavar="LOW,HIGH"),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """`reduce` and `between`, checked."""
        if self.reduce is None:
            self.refuse("it limits what --reduce takes")
            return {}
        require_choice("--reduce", self.reduce, REDUCTIONS)
        if self.between is None:
            return {"reduce": self.reduce}
        like = "two grid points, the lower first, such as 8,20"
        ends = listed("between", [self.between], lambda end: float(end) if end else None, like)
        try:
            Reduction.of(self.reduce, ends)
        except InputError:
            raise InputError(f"--between cannot take {self.between!r}. Give {like}.") from None
        return {"reduce": self.reduce, "between": ends}

    def reduction(self) -> Reduction | None:
        """None if the curves are wanted whole."""
        given = self.arguments()
        return Reduction.of(given["reduce"], given.get("between")) if given else None


@dataclass(frozen=True)
class Answers(Group):
    """Further columns of the table, and further files."""

    above: Annotated[
        list[str] | None, _option("Add the chance of passing these values.", metavar="VALUES")
    ] = None
    stamps: Annotated[bool, _option("Add real timestamps, in the data's zone.", "--stamps")] = False
    paths: Annotated[Path | None, _file("Write every draw to this table.")] = None
    explain: Annotated[Path | None, _file("Write the parts of the mean to this table.")] = None
    report: Annotated[Path | None, _file("Write a page to send: .html.")] = None
    title: Annotated[
        str | None, _option("What the report and the plot call the data.", metavar="TEXT")
    ] = None

    def limits(self) -> list[float]:
        """The values of `--above`."""
        return thresholds(listed("above", self.above, float, "numbers such as 4700"))

    def require_possible(
        self, reduction: Reduction | None, fitted: Iterable[Observed], plot: Path | None
    ) -> None:
        """Refuse what could not be told of these curves, before any model is fitted to them."""
        self.limits()
        if self.report is None and plot is None:
            Answers(title=self.title).refuse("it names the data in --report and --plot")
        if reduction is not None and self.explain is None:
            Answers(stamps=self.stamps).refuse("--reduce gives a row for each whole curve")
        for curves in fitted:
            if self.stamps:
                require_stamps(binned(curves))
            if reduction is not None and not is_irregular(curves):
                reduction.require_points(curves.grid.values)


@dataclass(frozen=True)
class Telling:
    """A forecast of one series or several, and what was asked of it."""

    forecast: Forecast | Forecasts
    answers: Answers
    reduction: Reduction | None
    levels: Sequence[float]

    @functools.cached_property
    def _wanted(self) -> dict[Any, CurveDraws]:
        """The curves or their reductions, by series."""
        each = self._series
        if self.reduction is None:
            return dict(each)
        for forecast in each.values():
            self.reduction.require_points(forecast.places)
        return {name: forecast.reduced(self.reduction) for name, forecast in each.items()}

    @property
    def _series(self) -> dict[Any, Forecast]:
        return (
            dict(self.forecast) if isinstance(self.forecast, Forecasts) else {None: self.forecast}
        )

    def _joined(self, each: dict[Any, pd.DataFrame]) -> pd.DataFrame:
        return long_table(each) if isinstance(self.forecast, Forecasts) else each[None]

    def _of_wanted(self, make: Callable[[CurveDraws, bool], pd.DataFrame]) -> pd.DataFrame:
        stamps = self.answers.stamps and self.reduction is None
        table = self._joined({name: make(own, stamps) for name, own in self._wanted.items()})
        return table if self.reduction is None else table.drop(columns="grid")

    def table(self) -> pd.DataFrame:
        """The mean, the quantiles and any chances."""
        limits = self.answers.limits()
        return self._of_wanted(lambda own, stamps: tables.summary(own, self.levels, stamps, limits))

    def put_files(self, plot: Path | None, data: Path, warnings: Sequence[str]) -> None:
        """All but the `table`. Curves with no name of their own take that of their `data` file."""
        answers, forecast = self.answers, self.forecast
        several = isinstance(forecast, Forecasts)
        name = "" if isinstance(forecast, Forecasts) else subject(forecast.history)
        title = answers.title or name or data.name.partition(".")[0]
        if answers.paths is not None:
            draws = self._of_wanted(lambda own, stamps: tables.long(own, own.draws, stamps))
            outputs.put_table(draws, answers.paths)
        if answers.explain is not None:
            each = self._series.items()
            parts = {key: tables.long(own, own.explain(), answers.stamps) for key, own in each}
            outputs.put_table(self._joined(parts), answers.explain)
        outputs.put_plot(
            lambda on: forecast.plot(on, quantiles=self.levels, title=title), plot, panels=several
        )
        if answers.report is not None:
            shown: Any = {"title": title, "quantiles": self.levels, "above": answers.limits()}
            if reduction := self.reduction:
                shown |= {"reduce": reduction.how, "between": (reduction.low, reduction.high)}
            forecast.report(answers.report, **shown, warnings=warnings)
            say(f"Wrote {answers.report}")
