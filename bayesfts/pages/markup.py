"""Pages as trees of elements. Text only ever goes in as text, so no name can become markup."""

import re
from collections.abc import Iterable, Sequence
from importlib import resources
from xml.etree.ElementTree import Element, tostring

import pandas as pd

from bayesfts.curves.wording import label_text

Content = Element | str | None
Row = Sequence[Content]

# Should anything ever slip through, the browser is told to run nothing and to fetch nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_MOST_ROWS = 60


def printable(text: str) -> str:
    """The text, with a mark for each character that no page or picture can hold."""
    return _UNPRINTABLE.sub("\ufffd", text)


def tag(name: str, /, *contents: Content, **attributes: str) -> Element:
    """An element. A `name` such as "p.note" gives it a class, and a content of None is skipped."""
    kind, *classes = name.split(".")
    element = Element(kind, {key: printable(value) for key, value in attributes.items()})
    if classes:
        element.set("class", " ".join(classes))
    for content in contents:
        if isinstance(content, Element):
            element.append(content)
        elif content is not None and len(element):
            element[-1].tail = (element[-1].tail or "") + printable(content)
        elif content is not None:
            element.text = (element.text or "") + printable(content)
    return element


def bullets(sentences: Iterable[str]) -> Element:
    """A list."""
    return tag("ul", *(tag("li", sentence) for sentence in sentences))


def table(header: Sequence[str], rows: Sequence[Row], labels: int = 1) -> Element:
    """A table whose first columns are `labels`. If it is long, it says how much is left out."""

    def row(cells: Row) -> Element:
        named = (tag("th", cell, scope="row") for cell in cells[:labels])
        return tag("tr", *named, *(tag("td", cell) for cell in cells[labels:]))

    titles = (tag("th" if at < labels else "th.number", text) for at, text in enumerate(header))
    whole = tag(
        "table", tag("thead", tag("tr", *titles)), tag("tbody", *map(row, rows[:_MOST_ROWS]))
    )
    found = tag("div.wide", whole)
    if len(rows) > _MOST_ROWS:
        found.append(tag("p.note", f"These are the first {_MOST_ROWS} of {len(rows):,} rows."))
    return found


def frame_table(frame: pd.DataFrame) -> Element:
    """A DataFrame with its index, and numbers to four figures or so."""

    def text(value: object) -> str:
        if isinstance(value, float) and not pd.isna(value):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
        return label_text(value)

    flat = frame.reset_index()
    rows = [[text(value) for value in row] for row in flat.itertuples(index=False)]
    return table([str(name) for name in flat.columns], rows, frame.index.nlevels)


def _style() -> Element:
    return tag("style", (resources.files(__package__) / "style.css").read_text(encoding="utf-8"))


def fragment(*contents: Content) -> str:
    """HTML for a notebook's cell. Its styles reach nothing else on the page."""
    return tostring(tag("div.bayesfts", _style(), *contents), encoding="unicode", method="html")


def document(title: str, *contents: Content) -> str:
    """A whole page."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("title", title),
        _style(),
    )
    page = tag("html", head, tag("body", tag("main.bayesfts.page", *contents)), lang="en")
    return f"<!DOCTYPE html>\n{tostring(page, encoding='unicode', method='html')}\n"
