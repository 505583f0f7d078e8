"""Telling the user once what went wrong in many tasks."""

import re
from collections.abc import Hashable, Iterable

from bayesfts.core.errors import warn

_KINDS_SHOWN = 5
_OPENING_WORDS = 3


def report(headline: str, messages: Iterable[tuple[str, str]]) -> None:
    """One warning for many (place, message) pairs, with the first message of each kind.

    Messages that open with the same words, numbers aside, are of one kind.
    """
    kinds: dict[Hashable, list[tuple[str, str]]] = {}
    for place, message in messages:
        opening = tuple(re.sub(r"\d[\d,.]*", "0", message).split()[:_OPENING_WORDS])
        kinds.setdefault(opening, []).append((place, message))
    lines = []
    for (place, message), *others in list(kinds.values())[:_KINDS_SHOWN]:
        more = f" (and {len(others):,} more like it)" if others else ""
        lines.append(f"  {place}{more}: {message}")
    if len(kinds) > _KINDS_SHOWN:
        lines.append(f"  and {len(kinds) - _KINDS_SHOWN:,} other kind(s).")
    if lines:
        warn("\n".join([headline, *lines]))
