"""The report of one forecast or of several series', and what a notebook shows of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Self
from xml.etree.ElementTree import Element

from bayesfts.core.errors import InputError
from bayesfts.core.files import PathLike, atomic, writable
from bayesfts.forecasting import views
from bayesfts.forecasting.draws import LEVELS, CurveDraws, quantile_levels, thresholds
from bayesfts.forecasting.reductions import Reduction
from bayesfts.forecasting.report import remarks
from bayesfts.forecasting.report.figures import PEAK, Figures, key, overview
from bayesfts.forecasting.report.reasons import reasons
from bayesfts.forecasting.report.record import record
from bayesfts.forecasting.sources import Remarks
from bayesfts.pages.cards import card
from bayesfts.pages.charts import chart
from bayesfts.pages.markup import Content, document, tag
from bayesfts.plots import labels

MOST_SERIES = 36

Several = Mapping[Any, CurveDraws]


@dataclass(frozen=True)
class Options:
    """The arguments of `Forecast.report`."""

    title: str | None = None
    levels: Sequence[float] = LEVELS
    reduction: Reduction = PEAK
    above: Sequence[float] = ()
    warnings: Sequence[str] = ()

    @classmethod
    def of(
        cls, title: Any, quantiles: Any, reduce: Any, between: Any, above: Any, warnings: Any
    ) -> Self:
        """Checked."""
        sentences = [warnings] if isinstance(warnings, str) else [str(text) for text in warnings]
        levels, reduction = quantile_levels(quantiles), Reduction.of(reduce, between)
        return cls(title and str(title), levels, reduction, thresholds(above), sentences)

    def figures(self, forecast: CurveDraws) -> Figures:
        """Those that these options ask for."""
        self.reduction.require_points(forecast.places)
        return Figures.of(forecast, self.reduction, self.above)


def require_page(path: PathLike) -> None:
    """Refuse a path at which no report could be written. Call it before long work."""
    writable(path)
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot write {path}: a report is a web page, so end its name in .html.")


def write(forecast: CurveDraws, path: PathLike, options: Options) -> None:
    """See `Forecast.report`."""
    require_page(path)
    body = _sections(forecast, options.figures(forecast), options, "h2")
    name = options.title or labels.subject(forecast.history)
    said = Remarks.merged([Remarks(warnings=tuple(options.warnings)), remarks.of(forecast)])
    _save(path, name, forecast, said, body)


def write_several(series: Several, path: PathLike, options: Options, first: Any = None) -> None:
    """An overview, and each series' own sections folded away. One may be put `first`, and open."""
    require_page(path)
    names = sorted(series, key=lambda name: name != first)[:MOST_SERIES]
    figures = {name: options.figures(series[name]) for name in names}
    given = list(options.warnings)
    if len(series) > len(names):
        given.append(f"Only the first {len(names)} of {len(series):,} series are shown.")
    body = [*_overview(figures), tag("h2", "Series by series")]
    for name in names:
        sections = _sections(series[name], figures[name], options, "h3")
        state = {"open": ""} if name == names[0] else {}
        body.append(tag("details", tag("summary", str(name)), *sections, **state))
    title = options.title or f"{len(series):,} series"
    _save(path, title, series[names[0]], remarks.of_several(series, given), body)


def in_notebook(forecast: CurveDraws) -> str:
    """The head of the report."""
    figures, name = Figures.of(forecast), labels.subject(forecast.history)
    head = _head(forecast, figures, LEVELS, for_phones=False)
    return card(views.heading(name, forecast), *head)


def several_in_notebook(series: Several) -> str:
    """The overview of the report."""
    figures = {name: Figures.of(own) for name, own in islice(series.items(), MOST_SERIES)}
    name = f"{len(series):,} series"
    if len(series) > len(figures):
        name = f"The first {len(figures)} of {name}"
    return card(views.heading(name, next(iter(series.values()))), *_overview(figures))


def _save(
    path: PathLike, name: str, forecast: CurveDraws, said: Remarks, body: Sequence[Content]
) -> None:
    time = forecast.history.time.values
    origin = f"From the data up to {labels.time_words(time[-1:], time)[0]}"
    if forecast.seen is not None:
        origin += ", and what has been seen since"
    title = views.heading(name, forecast)
    top = tag("h1", title), tag("p.note", f"{origin}."), remarks.warnings_box(said, forecast)
    text = document(title, *top, *body, remarks.about(said, forecast))
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _head(
    forecast: CurveDraws, figures: Figures, levels: Sequence[float], for_phones: bool = True
) -> list[Element]:
    description = "The forecast's median and ranges, with the latest curves."
    fan = chart(lambda ax: views.fan(forecast, ax, levels), description, for_phones=for_phones)
    numbers = [figures.shown(), key(figures, forecast.history.attrs.get("units"))]
    return [*numbers, fan] if forecast.time.size == 1 else [fan, *numbers]


def _sections(forecast: CurveDraws, figures: Figures, options: Options, rank: str) -> list[Content]:
    return [
        *_head(forecast, figures, options.levels),
        tag(rank, "Why"),
        *reasons(forecast),
        tag(rank, "How recent forecasts fared"),
        *record(forecast),
    ]


def _overview(figures: Mapping[Any, Figures]) -> list[Content]:
    first = next(iter(figures.values()))
    only = tag("p", f"For {first.times[0]}:") if len(first.times) > 1 else None
    return [only, overview({str(name): own for name, own in figures.items()}), key(first, None)]
