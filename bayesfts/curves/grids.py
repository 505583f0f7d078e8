"""Grid points from labels such as 0.5, 00:30, H1, 3M, 10Y and Jan."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.curves.dates import MONTHS, WEEKDAYS, clock_hours, name_number
from bayesfts.curves.numerals import parse_number
from bayesfts.curves.times import as_index
from bayesfts.curves.wording import option, quoted

TIME_OF_DAY = {"long_name": "time of day", "units": "h"}
DAY_OF_WEEK = {"long_name": "time since Monday", "units": "days"}
DAY_OF_MONTH = {"long_name": "day of month"}
DAY_OF_YEAR = {"long_name": "day of year"}
MONTH = {"long_name": "month"}
_TENOR = {"units": "months"}

_MONTHS_IN = {
    **dict.fromkeys(("d", "day"), 12 / 365.25),
    **dict.fromkeys(("w", "wk", "week"), 84 / 365.25),
    **dict.fromkeys(("m", "mo", "mon", "mth", "month", "monat", "monate", "moi"), 1.0),
    **dict.fromkeys(("y", "yr", "year", "j", "jahr", "jahre", "an"), 12.0),
}
_HOURS_IN = {"sec": 1 / 3600, "min": 1 / 60, **dict.fromkeys(("h", "hr", "hour"), 1.0)}
_RANGE = re.compile(r"\s*(?:-|–|\bto\b)\s*")
_REPEAT = re.compile(r"(?<=\d)[abx*](?![a-z])")  # 3A and 3B, when the clocks go back
_AMOUNT = r"\d+(?:[.,]\d+)?"
_PREFIX = r"(?:[^\W\d].*?\D)??\D*?"  # text that labels share, which may hold digits of its own

# A label's position, and the part of its spelling that all labels must share.
Reading = tuple[float, Hashable] | None


class Grid(NamedTuple):
    """Grid points in the order of their labels, and the attributes that describe them."""

    points: Array
    attrs: dict[str, str]


class _Spelling(NamedTuple):
    read: Callable[[str], Reading]
    attrs: dict[str, str]
    cycle: float | None = None  # the length after which labels start again
    affixed: bool = False


def to_grid(labels: Any, *, ordered: bool = True) -> Grid:
    """Grid points for labels. Mere names are equally spaced, with a warning.

    If the labels are `ordered` along the curve, they may run past midnight or New Year.
    """
    index = as_index(labels, "grid")
    if index.dtype.kind in "iuf":
        points = index.to_numpy(dtype=float, na_value=np.nan)
        if not np.isfinite(points).all():
            position = int(np.argmin(np.isfinite(points)))
            raise InputError(f"The grid point at position {position} is {points[position]}.")
        return Grid(points, {})
    if index.dtype.kind == "M":
        if len(index.normalize().unique()) > 1:
            raise InputError("The grid holds dates. Each row must be one curve: transpose it.")
        index = pd.Index(index.time)
    spelling, points = _best_reading(index)
    unread = np.isnan(points)
    if not unread.any():
        return _placed(points, spelling, ordered)
    if (unread.mean() <= 0.5 and (~unread).sum() > 1) or (~unread).sum() >= 12:
        points = index[~unread]
        together = np.ptp(np.flatnonzero(~unread)) < len(points)
        kept = f"{points[0]}..{points[-1]}" if together else ",".join(map(str, points))
        raise InputError(
            f"The label {quoted(index[unread][0])} is not a grid point like {quoted(points[0])}. "
            f"Correct it, or if it heads the times, name it with {option('time')}. To leave such "
            f"columns out, give {option('columns', kept if len(kept) < 200 else ...)}."
        )
    warn(
        f"Grid labels such as {quoted(index[0])} give no positions, so the points are taken as "
        "equally spaced, in the order given."
    )
    return Grid(np.arange(len(index), dtype=float), {})


def on_grid(labels: Sequence[Any]) -> Array:
    """Which labels spell grid points, in the way that most of them share."""
    return ~np.isnan(_best_reading(list(labels))[1])


def are_codes(labels: Sequence[Any]) -> bool:
    """Whether labels are a name and a number, as H1 is, and so are the zone SE1 and PM10."""
    spelling, points = _best_reading(labels)
    return spelling.affixed and _as_text(labels[int(np.isnan(points).argmin())])[:1].isalpha()


def as_written(labels: Any) -> Any:
    """Whole numbers as text again, in which 930 and 1000 can be times of day."""
    return labels.astype(str) if labels.dtype.kind in "iu" else labels


def _placed(points: Array, spelling: _Spelling, ordered: bool) -> Grid:
    """The grid, given what the labels mean together."""
    if not spelling.attrs and (hours := _digits_as_hours(points)) is not None:
        points, spelling = hours, _CLOCK
    if ordered and spelling.cycle:
        points = _unwrapped(points, spelling.cycle)
        if spelling.attrs == TIME_OF_DAY and 1 <= points.min() <= points.max() < 13:
            points = _unwrapped(points, 12)  # 11:00, 12:00, 1:00
    elif ordered and len(points) in (12, 24) and _starts_again(points):
        warn(
            f"The grid labels start again at {points.min():g}, and were sorted. If the curves "
            f"start at {points[0]:g}, number on from {points.max():g} or write times of day."
        )
    return Grid(points, dict(spelling.attrs))


def _digits_as_hours(points: Array) -> Array | None:
    """Hours from 930, 945, 1000 or 9.30, 9.45, 10.00, whose steps are even only on a clock."""

    def odd_steps(values: Array) -> int:
        steps = np.diff(np.sort(values))
        return int((~np.isclose(steps, np.median(steps))).sum())

    if not 0 <= points.min() <= points.max() <= 240_000:
        return None
    for digits in (points * 100, points, points / 100):
        hour, minute = np.divmod(digits.round(), 100)
        valid = np.allclose(digits, digits.round()) and minute.max() < 60
        # 10, 20, ..., 50, 100 would fit as well, so the minutes must run in two hours at least.
        if valid and hour.max() <= 24 and len(np.unique(hour[minute > 0])) > 1:
            hours = hour + minute / 60
            if odd_steps(hours) < min(odd_steps(points), 1 + len(points) // 20):
                return np.asarray(hours)
    return None


def _starts_again(points: Array) -> bool:
    return sorted(np.diff(points)) == [1 - len(points)] + [1] * (len(points) - 2)


def _as_text(label: Any) -> str:
    if isinstance(label, datetime.timedelta):
        minutes, seconds = divmod(label.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    return " ".join(text.lower().split())[:200]


def _best_reading(labels: Any) -> tuple[_Spelling, Array]:
    """The first spelling that explains the most labels, and their points, NaN for the others."""
    texts = [_as_text(label) for label in labels]
    if len(texts) > 24 and sum(bool(_REPEAT.search(text)) for text in texts) <= len(texts) / 12:
        texts = [_REPEAT.sub("", text) for text in texts]
    best, most = (_PLAIN, np.full(len(texts), np.nan)), 0
    for spelling in _spellings(texts):
        readings = [spelling.read(text) for text in texts]
        for style, count in Counter(found[1] for found in readings if found).most_common(1):
            if count > most:
                points = [found[0] if found and found[1] == style else np.nan for found in readings]
                best, most = (spelling, np.array(points, dtype=float)), count
        if most == len(texts):
            break
    return best


def _spellings(texts: list[str]) -> list[_Spelling]:
    # 0000, 0030, 0100 are times of day, and 0001, 0002, 0003 are not.
    military = all(re.fullmatch(r"([01]\d|2[0-4])[0-5]\d(00)?", text) for text in texts)
    military = military and len(set(map(len, texts))) == 1
    if military and any(text.startswith("0") for text in texts) and max(texts) >= "0100":
        return [_Spelling(lambda text: _clock(f"{text[:2]}:{text[2:4]}"), TIME_OF_DAY, 24)]
    return [
        _GROUPED if _counts_thousands(texts) else _PLAIN,
        _CLOCK,
        _Spelling(lambda text: _named(text, MONTHS, 1), MONTH, 12),
        _Spelling(lambda text: _named(text, WEEKDAYS, 0), DAY_OF_WEEK, 7),
        _Spelling(lambda text: _affixed(text, ""), {}, affixed=True),
        _Spelling(lambda text: _affixed(text, "-?"), {}, affixed=True),
        _Spelling(partial(_span, lengths=_MONTHS_IN, bare=_bare_years(texts)), _TENOR),
        _Spelling(_tenor_code, _TENOR),
        _Spelling(lambda text: _span(text, _HOURS_IN), {"units": "h"}),
        _Spelling(_interval, {}),
    ]


def _plain(text: str) -> Reading:
    number = parse_number(text, "." if "." in text else ",")
    return None if number is None or not np.isfinite(number) else (number, None)


def _grouped(text: str) -> Reading:
    match = re.fullmatch(r"\d{1,3}(?:[.,]\d{3})*", text)
    return (float(re.sub("[.,]", "", text)), None) if match else None


def _counts_thousands(texts: list[str]) -> bool:
    """Whether labels such as 500, 1,000, 1,500 are in order only if the mark sets off thousands."""

    def is_sorted(read: Callable[[str], Reading]) -> bool:
        points = [found[0] for text in texts if (found := read(text))]
        return points in (sorted(points), sorted(points, reverse=True))

    return all(map(_grouped, texts)) and is_sorted(_grouped) and not is_sorted(_plain)


def _clock(text: str) -> Reading:
    """A time of day, or the start of a range of them."""
    match = re.fullmatch(r"(\D*)(\d.*?)(?: ?h| uhr)?", text)
    hours = clock_hours(_RANGE.split(match[2])[0].replace("h", ":")) if match else None
    return None if match is None or hours is None else (hours, match[1])


_PLAIN, _GROUPED = _Spelling(_plain, {}), _Spelling(_grouped, {})
_CLOCK = _Spelling(_clock, TIME_OF_DAY, 24)


def _named(text: str, names: Sequence[str], first: int) -> Reading:
    number = name_number(text, names)
    return None if number is None else (first + number, None)


def _affixed(text: str, sign: str) -> Reading:
    """One number inside text that all labels share, as in H1 or 10 min."""
    match = re.fullmatch(rf"({_PREFIX})({sign}{_AMOUNT})(\D*)", text)
    if not match:
        return None
    return float(match[2].replace(",", ".")), (match[1].strip(), match[3].strip())


def _span(text: str, lengths: dict[str, float], bare: bool = False) -> Reading:
    """A length of time with its own units, as in 3M, 10 Yr or 1Y6M. A `bare` number is years."""
    text = "1d" if text in ("on", "o/n", "overnight") else text
    part = rf"({_AMOUNT})[ _-]?({'|'.join(sorted(lengths, key=len, reverse=True))})s?"
    if runs := [run[0] for run in re.finditer(rf"(?:{part} ?)+", text)]:
        parts = re.findall(part, runs[-1])
        length = sum(float(amount.replace(",", ".")) * lengths[unit] for amount, unit in parts)
        return length, tuple(
            piece.strip() for piece in re.sub(rf"(?:{part} ?)+", "\n", text).split("\n")
        )
    years = _affixed(text, "") if bare else None
    return years and (12 * years[0], years[1])


def _bare_years(texts: list[str]) -> bool:
    """Whether numbers with no unit are years, as 1, 2, 10 are after several tenors in months."""
    spans = [_span(text, _MONTHS_IN) for text in texts]
    short = [found[0] for found in spans if found and found[0] < 12]
    bare = [_affixed(text, "") for text, found in zip(texts, spans, strict=True) if not found]
    numbers = [found[0] for found in bare if found] if short else []
    return bool(numbers) and max(numbers) <= 100 and any(number % 12 for number in numbers)


def _tenor_code(text: str) -> Reading:
    """A unit and then a number, as in M01 or Y10."""
    match = re.fullmatch(rf"({_PREFIX})([dwmy])[ _-]?(\d+)(\D*)", text)
    return match and (int(match[3]) * _MONTHS_IN[match[2]], (match[1], match[4]))


def _interval(text: str) -> Reading:
    """The start of <1, 1-4, 5-9, ..., 85+."""
    if re.fullmatch(r"< ?\d+", text):
        return 0.0, None
    match = re.fullmatch(r"(\d+)(?: ?[-–] ?\d+|\+)?", text)
    return (float(match[1]), None) if match else None


def _unwrapped(points: Array, cycle: float) -> Array:
    """Carry on past the end of the cycle, for a day from 06:00 or a year from July."""
    gaps = np.diff(points)
    falls = np.flatnonzero(gaps < 0)
    if len(points) < 3 or len(falls) != 1 or points[-1] > points[0]:
        return points
    # A long jump means labels sorted as text, with 9:00 after 16:00.
    if gaps[falls[0]] + cycle > 1.5 * gaps.max():
        return points
    return points + cycle * (np.arange(len(points)) > falls[0])
