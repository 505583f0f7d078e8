"""Reading a page back, as a browser would."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

_PREFIX = "data:image/svg+xml;base64,"
_TAGS = {
    *("html", "head", "meta", "title", "style", "body", "main", "h1", "h2", "h3", "p", "div"),
    *("span", "small", "b", "ul", "li", "table", "thead", "tbody", "tr", "th", "td", "picture"),
    *("source", "img", "details", "summary", "dl", "dt", "dd"),
}


class Page(HTMLParser):
    """A page's `text`, its tables' `rows`, and the texts in each of its `charts`.

    Reading one fails if it has any tag or address that a report has no use for.
    """

    def __init__(self, html):
        super().__init__()
        self.pieces, self.rows, self.charts, self._open = [], [], [], []
        self.feed(html)
        assert self._open == []
        self.text = " ".join(self.pieces)

    def handle_starttag(self, tag, attrs):
        assert tag in _TAGS
        for name, value in attrs:
            assert not name.startswith("on") and name != "href"  # noqa: PT018
            if name in ("src", "srcset"):
                assert value.startswith(_PREFIX)
                picture = ElementTree.fromstring(base64.b64decode(value.removeprefix(_PREFIX)))
                assert not picture.findall(".//{*}script")
                self.charts.append([text.text for text in picture.findall(".//{*}text")])
        if tag == "tr":
            self.rows.append([])
        if tag not in ("meta", "source", "img"):
            self._open.append(tag)

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        if "style" in self._open:
            assert "url(" not in data and "@import" not in data  # noqa: PT018
        elif data.strip():
            self.pieces.append(data.strip())
            if "tr" in self._open:
                self.rows[-1].append(data.strip())

    def after(self, piece):
        """The piece of text that follows another."""
        return self.pieces[self.pieces.index(piece) + 1]


def number(text):
    return float(text.replace(",", "").replace("−", "-").rstrip("%"))
