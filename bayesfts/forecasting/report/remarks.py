"""The warnings at the head of a report, and what its foot says of how it was made."""

import re
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from bayesfts.core.version import __version__
from bayesfts.curves.wording import listed
from bayesfts.forecasting.draws import CurveDraws
from bayesfts.forecasting.report.words import place
from bayesfts.forecasting.sources import Remarks
from bayesfts.pages.markup import bullets, tag

_LATEST = 28  # curves
_MUCH_MISSING = 0.1
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
_OPTION = re.compile(r"\b[a-z_]+=|--[a-z]")
_GRID_POINT = re.compile(r"grid point (-?\d+(?:\.\d+)?(?:e[+-]\d+)?)")


def of(forecast: CurveDraws) -> Remarks:
    """The forecast's own, and a warning if its total cannot be set beside those of the data."""
    said, missing = forecast.source.remarks(), float(forecast.history[-_LATEST:].isnull().mean())
    if missing <= _MUCH_MISSING:
        return said
    warning = (
        f"The latest data lack {missing:.0%} of their values. The figures here count every point, "
        "and so include such gaps."
    )
    return Remarks.merged([said, Remarks(warnings=(warning,))])


def of_several(series: Mapping[Any, CurveDraws], given: Sequence[str]) -> Remarks:
    """Those of several series, after some warnings that were `given`."""
    each = {name: of(forecast) for name, forecast in series.items()}
    warnings = _by_series({name: own.warnings for name, own in each.items()}, given)
    notes = _by_series({name: own.notes for name, own in each.items()}, ())
    return Remarks(Remarks.merged([*each.values()]).models, (*given, *warnings), tuple(notes))


def _by_series(sentences: Mapping[Any, Sequence[str]], given: Sequence[str]) -> list[str]:
    """Each that is not among those `given`, led by its series unless all of them share it."""
    owners: dict[str, list[Any]] = {}
    for name, own in sentences.items():
        for sentence in own:
            owners.setdefault(sentence, []).append(name)
    return [
        sentence if len(names) == len(sentences) else f"In {listed(names)}: {sentence}"
        for sentence, names in owners.items()
        if not any(sentence in other for other in given)
    ]


def warnings_box(said: Remarks, forecast: CurveDraws) -> Element | None:
    """The warnings without their advice, which is for whoever runs the forecast."""
    if not said.warnings:
        return None

    def plain(warning: str) -> str:
        facts = _split(warning)[0]
        return _GRID_POINT.sub(lambda found: place(float(found[1]), forecast.grid), facts)

    sentences = dict.fromkeys(map(plain, said.warnings))
    return tag("div.warnings", tag("h3", "Warnings"), bullets(sentences))


def about(said: Remarks, forecast: CurveDraws) -> Element:
    """The models, their notes, and the warnings' advice, folded away."""
    made = f"It summarises {forecast.samples:,} simulated futures, by bayesfts {__version__}."
    models = [f"Model: {model}" for model in said.models]
    advice = dict.fromkeys(f"Advice: {text}" for _, text in map(_split, said.warnings) if text)
    contents = tag("div.note", tag("p", made), bullets([*models, *said.notes, *advice]))
    return tag("details", tag("summary", "How this forecast was made"), contents)


def _split(warning: str) -> tuple[str, str]:
    """What was seen, and any later sentences that name an option."""
    first, *others = _SENTENCE_END.split(warning)
    advice = [sentence for sentence in others if _OPTION.search(sentence)]
    facts = [first, *(sentence for sentence in others if sentence not in advice)]
    return " ".join(facts), " ".join(advice)
