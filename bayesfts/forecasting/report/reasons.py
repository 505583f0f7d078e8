"""Why the forecast is what it is: `Forecast.explain` in words, a table and a chart."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from bayesfts import plots
from bayesfts.core.arrays import Array
from bayesfts.forecasting import views
from bayesfts.forecasting.draws import CurveDraws
from bayesfts.forecasting.report.words import Rounding, in_units, period, place
from bayesfts.pages.charts import chart
from bayesfts.pages.markup import Row, table, tag
from bayesfts.plots import labels
from bayesfts.space.causes import HOLIDAY, LEVEL, RECENT, USUAL, Cause, Parts

# Each of the model's own causes: its heading, what it is, and its name in a sentence.
_WORDS = {
    USUAL: ("Usual", "the average for such a {}", "the usual curve"),
    LEVEL: ("Level", "lasting change", "the level"),
    RECENT: ("Recent {}s", "what carries over from them", "the recent {}s"),
    HOLIDAY: ("Holiday", "or a day near one", "the holiday"),
}


def reasons(forecast: CurveDraws) -> list[Element]:
    """The parts of one curve on average and at its highest, or else of each curve on average."""
    parts = views.ordered(forecast.source.parts())
    words, explanation = _Reasons(forecast, parts), views.explanation(forecast, parts)
    description = "The usual curve and the forecast, and the parts that lie between them."
    return [
        tag("p", words.sentence()),
        words.of_one_curve() if forecast.time.size == 1 else words.by_curve(),
        chart(lambda ax: plots.parts(explanation, ax=ax), description, height=4.8),
        tag("p.note", "The parts are the model's reading of the past, and no proof of cause."),
    ]


@dataclass(frozen=True, eq=False)
class _Reasons:
    forecast: CurveDraws
    parts: Parts

    @property
    def _text(self) -> Rounding:
        largest = max(np.abs(part).max() for cause, part in self.parts.items() if cause != USUAL)
        overall = np.abs(self.parts[USUAL]).max()
        return Rounding.of(largest, 3) if largest > 1e-6 * overall else Rounding.of(overall, 4)

    def _words(self, cause: Cause) -> list[str]:
        usual = cause.name, "beside its usual values" if cause.is_covariate else "", cause.name
        if cause not in _WORDS:
            return list(usual)
        return [text.format(period(self.forecast.history)) for text in _WORDS[cause]]

    def sentence(self) -> str:
        """How far the forecast is from the usual, and chiefly why."""
        sizes = {cause: part.mean() for cause, part in self.parts.items() if cause != USUAL}
        gap, text = sum(sizes.values()), self._text
        if not text.value(gap):
            return "On average the forecast is as usual."
        amount, side = in_units(text(abs(gap)), self.forecast.history), "above"
        if gap < 0:
            side = "below"
        chief = max(sizes, key=lambda cause: np.sign(gap) * sizes[cause])
        return (
            f"On average the forecast is {amount} {side} the usual. The chief reason is "
            f"{self._words(chief)[2]}, with {text(sizes[chief], signed=True)}."
        )

    def of_one_curve(self) -> Element:
        """A row for each part."""
        column = int(self.forecast.mean.values[0].argmax())
        sizes = {c: np.array([part.mean(), part[0, column]]) for c, part in self.parts.items()}
        rows: list[Row] = []
        for cause, cells in self._cells(sizes).items():
            heading, meaning, _ = ("Expected", "", "") if cause is None else self._words(cause)
            rows.append([tag("span", heading, tag("small", meaning)), *cells])
        where = place(self.forecast.grid.values[column], self.forecast.grid)
        return table(["", "On average", f"At the highest point ({where})"], rows)

    def by_curve(self) -> Element:
        """A row for each curve, and a column for each part's average over it."""
        columns = self._cells({cause: part.mean(axis=1) for cause, part in self.parts.items()})
        headings = ["Expected" if cause is None else self._words(cause)[0] for cause in columns]
        times = labels.time_words(self.forecast.time.values, self.forecast.history.time.values)
        return table(["On average", *headings], list(zip(times, *columns.values(), strict=True)))

    def _cells(self, sizes: dict[Cause, Array]) -> dict[Cause | None, list[Element]]:
        """The parts that show, and their sum under None. The usual one takes up their rounding."""
        text, whole = self._text, np.sum([*sizes.values()], axis=0)
        rounded = {c: np.round(own, text.decimals) for c, own in sizes.items() if c != USUAL}
        usual = np.round(whole, text.decimals) - np.sum([*rounded.values()], axis=0)
        cells: dict[Cause | None, list[Element]] = {USUAL: [tag("span", text(x)) for x in usual]}
        for cause, own in rounded.items():
            if own.any():
                cells[cause] = [tag("span", text(x, signed=True)) for x in own]
        return cells | {None: [tag("b", text(x)) for x in whole]}
