"""The figures that people ask for first: each curve's peak, total, mean and lowest value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self
from xml.etree.ElementTree import Element

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.forecasting.draws import CurveDraws
from bayesfts.forecasting.reductions import Reduction
from bayesfts.forecasting.report.words import ENDS, RANGE, Rounding, chance, place
from bayesfts.pages.markup import Row, table, tag
from bayesfts.plots import labels

PEAK = Reduction("max")


class Figure(NamedTuple):
    """A number in words, and a line about how sure it is."""

    value: str
    doubt: str = ""


@dataclass(frozen=True)
class Figures:
    """A `Figure` for each of some curves, under each heading."""

    times: list[str]
    columns: dict[str, list[Figure]]

    @classmethod
    def of(cls, forecast: CurveDraws, asked: Reduction = PEAK, above: Sequence[float] = ()) -> Self:
        """The usual figures, any other that was `asked` for, and its chances of passing values.

        A sum over an uneven grid, as of maturities, means nothing. The mean is given instead.
        """

        @cache
        def draws(reduction: Reduction) -> Array:
            return forecast.reduced(reduction).draws.values[..., 0]

        steps, peaks, lows = np.diff(forecast.grid.values), draws(PEAK), draws(Reduction("min"))
        whole = Reduction("sum" if np.allclose(steps, steps[:1], rtol=1e-3, atol=0) else "mean")
        text = Rounding.like(peaks)
        columns = {"Peak": _ranges(peaks, text), "Peak at": _likeliest(forecast, peaks, lows)}
        for reduction in dict.fromkeys([whole, Reduction("min"), asked]):
            is_a_value = reduction.how in ("mean", "min", "max")
            rounding = text if is_a_value else Rounding.like(draws(reduction))
            columns[_heading(reduction, forecast)] = _ranges(draws(reduction), rounding)
        subject = "" if asked == PEAK else f"{_heading(asked, forecast)}: "
        for value in above:
            heading = f"{subject}chance of passing {value:,.10g}"
            shares = np.mean(draws(asked) > value, axis=0)
            columns[heading[0].upper() + heading[1:]] = [Figure(chance(own)) for own in shares]
        return cls(labels.time_words(forecast.time.values, forecast.history.time.values), columns)

    def shown(self) -> Element:
        """Large for one curve, and otherwise a table with a row for each."""
        if len(self.times) > 1:
            rows: list[Row] = [
                [time, *self.cells(step).values()] for step, time in enumerate(self.times)
            ]
            return table(["", *self.columns], rows)
        boxes = (
            tag("div", heading, tag("b", figure.value), tag("small", figure.doubt))
            for heading, (figure,) in self.columns.items()
        )
        return tag("div.figures", *boxes)

    def cells(self, step: int) -> dict[str, Element]:
        """One curve's figures, by heading."""
        return {
            heading: tag("span", figures[step].value, tag("small", figures[step].doubt))
            for heading, figures in self.columns.items()
        }


def overview(series: Mapping[str, Figures]) -> Element:
    """A row for the first curve of each series."""
    cells = {name: figures.cells(0) for name, figures in series.items()}
    headings = list(dict.fromkeys(heading for own in cells.values() for heading in own))
    return table(["", *headings], [[name, *map(own.get, headings)] for name, own in cells.items()])


def key(figures: Figures, units: str | None) -> Element:
    """How to read the figures."""
    text = (
        f"Each figure is a median, above the range in which the outcome is {RANGE} likely to lie."
    )
    if units:
        text = f"Values are in {units}. {text}"
    if "Total" in figures.columns:
        text += " A total is the plain sum of the values."
    return tag("p.note", text)


def _heading(reduction: Reduction, forecast: CurveDraws) -> str:
    """Such as "Peak", or "Peak from 08:00 to 20:00"."""
    heading = reduction.words.removesuffix(" value").capitalize()
    for word, end in ("from", reduction.low), ("to", reduction.high):
        if np.isfinite(end):
            heading += f" {word} {place(end, forecast.grid)}"
    return heading


def _ranges(draws: Array, text: Rounding) -> list[Figure]:
    low, median, high = np.quantile(draws, [ENDS[0], 0.5, ENDS[1]], axis=0)
    return [
        Figure("–") if np.isnan(middle) else Figure(text(middle), f"{text(lower)} to {text(upper)}")
        for lower, middle, upper in zip(low, median, high, strict=True)
    ]


def _likeliest(forecast: CurveDraws, peaks: Array, lows: Array) -> list[Figure]:
    """The point that most often has the peak, which may come morning or evening but not between.

    Points that tie all have it, and a flat curve has none.
    """
    shares = np.empty(forecast.certain.shape)
    for step, columns, block in forecast.chunks():
        is_peak = (block == peaks[:, [step]]) & (block > lows[:, [step]])
        shares[step, columns] = is_peak.mean(axis=0)
    points = np.broadcast_to(forecast.places, shares.shape)
    return [
        Figure(place(at[own.argmax()], forecast.grid), f"{chance(own.max())} likely")
        if own.any()
        else Figure("–")
        for at, own in zip(points, shares, strict=True)
    ]
