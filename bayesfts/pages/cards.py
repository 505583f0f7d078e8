"""What an object shows of itself in a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from bayesfts.pages.markup import Content, fragment, tag


def card(title: str, *contents: Content) -> str:
    """The HTML of a heading and what goes under it."""
    return fragment(tag("h3", title), *contents)


@dataclass(frozen=True)
class Facts:
    """A title, labelled lines, and the labelled facts of any members. It prints as plain text."""

    title: str
    rows: Sequence[tuple[str, object]] = ()
    members: Sequence[tuple[str, "Facts"]] = ()

    def __str__(self) -> str:
        rows = (f"  {label:<11}{value}" for label, value in self.rows)
        members = (f"{label}: {facts}" for label, facts in self.members)
        return "\n".join([self.title, *rows, *members])

    def as_card(self) -> str:
        """The same as HTML, with each member folded away."""
        return card(self.title, *self._contents())

    def _contents(self) -> list[Element]:
        terms = [(tag("dt", label), tag("dd", str(value))) for label, value in self.rows]
        members = (
            tag("details", tag("summary", f"{label}: {facts.title}"), *facts._contents())
            for label, facts in self.members
        )
        return [tag("dl", *(element for pair in terms for element in pair)), *members]
