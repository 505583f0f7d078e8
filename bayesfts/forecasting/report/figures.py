"""The figures that people ask for first: each curve's peak, total, mean and lowest value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self
from xml.etree.ElementTree import Element

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.forecasting.draws import CurveDraws
from bayesfts.forecasting.reductions import Reduction
from bayesfts.forecasting.report.words import ENDS, RANGE, Rounding, chance, place
from bayesfts.pages.markup import Row, table, tag
from bayesfts.plots import labels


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
    def of(cls, forecast: CurveDraws, above: Sequence[float] = ()) -> Self:
        """A sum over an uneven grid, as of maturities, means nothing. The mean is given instead."""

        def draws(how: str) -> Array:
            return forecast.reduced(Reduction(how)).draws.values[..., 0]

        peaks, steps = draws("max"), np.diff(forecast.grid.values)
        text = Rounding.like(peaks)
        columns = {"Peak": _ranges(peaks, text), "Peak at": _likeliest(draws("argmax"), forecast)}
        if np.allclose(steps, steps[:1], rtol=1e-3, atol=0):
            totals = draws("sum")
            columns["Total"] = _ranges(totals, Rounding.like(totals))
        else:
            columns["Mean"] = _ranges(draws("mean"), text)
        columns["Lowest"] = _ranges(draws("min"), text)
        for value in above:
            shares = np.mean(peaks > value, axis=0)
            columns[f"Chance of passing {value:,.10g}"] = [Figure(chance(own)) for own in shares]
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


def _ranges(draws: Array, text: Rounding) -> list[Figure]:
    low, median, high = np.quantile(draws, [ENDS[0], 0.5, ENDS[1]], axis=0)
    return [
        Figure(text(middle), f"{text(lower)} to {text(upper)}")
        for lower, middle, upper in zip(low, median, high, strict=True)
    ]


def _likeliest(places: Array, forecast: CurveDraws) -> list[Figure]:
    """The commonest place at each step. A peak may come morning or evening, but not between."""
    found = []
    for own in places.T:
        points, counts = np.unique(own, return_counts=True)
        share = chance(counts.max() / len(own))
        found.append(Figure(place(points[counts.argmax()], forecast.grid), f"{share} likely"))
    return found
