"""Dates and times of day from text, with no silent guess between day and month."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.curves.calendars import DATES, find_calendar
from bayesfts.curves.numerals import is_number
from bayesfts.curves.wording import Place, option, quoted

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
# German, French and Spanish, where they are no start of the English name.
_OTHER_MONTHS = {
    word: number
    for number, words in enumerate(
        (
            *("janv janvier ene enero", "févr février febrero", "mär mrz märz mars marzo"),
            *("avr avril abr abril", "mai mayo", "juni juin junio", "juli juil juillet julio"),
            *("août ago agosto", "septembre septiembre", "okt oktober octobre octubre"),
            *("novembre noviembre", "dez dezember déc décembre dic diciembre"),
        )
    )
    for word in words.split()
}
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_CLOCK = re.compile(r"(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?[\s-]*(?:([ap])\.? ?m\.?)?")
_STAMP = re.compile(
    r"(.*?\d)(?:[t_:]|,?\s+)(\d{1,2}:\d\d[\d:.,]*(?:[\s-]*[ap]\.? ?m\.?)?"
    r"|\d{1,2}[\s-]*[ap]\.? ?m\.?)"
    r"\s*[(\[]?(?P<zone>[a-z]{1,5}|[a-z]+/[a-z_/]+)?\s*"
    r"(?:(?P<hours>[+-]\d\d?)(?::?(?P<minutes>\d\d))?)?[)\]]?"
    r"(?:\s*[(\[][a-z_/ ]+[)\]]|\s+[a-z]{3,5}|\s*\*)?"  # a name after the offset
    r"(?:(?:\s+(?:[-–]|to)\s+|/)\d.*)?",  # an interval is known by its start
    re.IGNORECASE,
)
# A time with no colon, after a whole date: 2020-03-14 09, 14.03.2020 09.30, 202003140930.
_TERSE_STAMP = re.compile(
    r"(\d{8}|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?=\D))[t :_-]?"
    r"(\d\d?)(?:[.h-]?(\d\d))?(?:[.-]?(\d\d))?z?",
    re.IGNORECASE,
)
# 09:00-10:00 after a space is an interval, whereas 09:00:00-05:00 and T09:00-05:00 have offsets.
_SHORT_INTERVAL = re.compile(r"(?<= )(\d\d:\d\d)[-–]\d\d:\d\d$")
_YEAR_LAST = re.compile(r"( \d\d:\d\d:\d\d(?: [A-Z]+| [+-]\d{4})?) (\d{4})$")  # as `date` prints
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_FILLERS = ("st", "nd", "rd", "th", "of", "年", "月", "日")

# Year, month and day. The year stays text, since its length says whether it has a century.
Fields = tuple[str, int, int]


def name_number(word: str, names: Sequence[str]) -> int | None:
    """The position of a month or an English weekday, given by three letters or more."""
    word = word.lower().removesuffix(".")
    if names is MONTHS and word in _OTHER_MONTHS:
        return _OTHER_MONTHS[word]
    found = (place for place, name in enumerate(names) if name.startswith(word))
    return next(found, None) if len(word) >= 3 else None


def clock_hours(text: str) -> float | None:
    """The hours since midnight in 09:30, 24:00, 9:30:15 or 1 pm, or None."""
    match = _CLOCK.fullmatch(text.strip().lower())
    if not match or not (match[2] or match[4]):
        return None
    hour, minute = int(match[1]), int(match[2] or 0)
    second = float((match[3] or "0").replace(",", "."))
    if minute >= 60 or second >= 61 or (match[4] and hour > 12):
        return None
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    return (3600 * hour + 60 * minute + second) / 3600


def looks_like_date(text: str) -> bool:
    """Whether `text` has the shape of a date. A bare number does not."""
    return _fields(_split(text)[0]) is not None and not is_number(text[:80])


def parse_dates(texts: Sequence[str], place: Place, dayfirst: bool | None = None) -> Array:
    """Dates with their times of day, on the clock as written: a UTC offset is left out."""
    days: dict[str, int] = {}
    clocks: dict[str, float | None] = {"": 0.0}
    codes, hours = np.empty(len(texts), dtype=np.int64), np.empty(len(texts))
    for position, text in enumerate(texts):
        day, clock = _split(text)
        if clock not in clocks:
            clocks[clock] = clock_hours(clock)
        if (hour := clocks[clock]) is None or hour > 24:
            raise _not_a_date(text, place(position))
        codes[position], hours[position] = days.setdefault(day, len(days)), hour
    dates = _parse_days(list(days), lambda code: place(int(np.argmax(codes == code))), dayfirst)
    return dates[codes] + np.round(hours * 3.6e9).astype("timedelta64[us]")


def written_zone(text: str) -> tuple[str, float | None]:
    """The zone that a stamp names, in lower case, and the hours ahead of UTC that it states."""
    match = _STAMP.fullmatch(_tidy(text))
    if not match or not match["hours"]:
        return (match["zone"] or "").lower() if match else "z" * text.endswith("Z"), None
    hours = abs(int(match["hours"])) + int(match["minutes"] or 0) / 60
    return "", -hours if match["hours"].startswith("-") else hours


def _tidy(text: str) -> str:
    return _YEAR_LAST.sub(r" \2\1", _SHORT_INTERVAL.sub(r"\1", text.strip()[:80]))


def _split(text: str) -> tuple[str, str]:
    text = _tidy(text)
    if match := _TERSE_STAMP.fullmatch(text):
        return match[1], ":".join(match.groups("00")[1:])
    match = _STAMP.fullmatch(text)
    return (match[1], match[2]) if match else (text, "")


def _fields(text: str) -> tuple[Fields, bool] | None:
    """A date's fields, and whether day and month could be the other way round."""
    tokens = [
        token
        for token in _TOKEN.findall(text.lower())
        if token not in _FILLERS and name_number(token, WEEKDAYS) is None
    ]
    digits = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if not digits or len(words) > 1 or ":" in text:
        return None
    if words:
        fields = _worded(words[0], digits)
        return (fields, False) if fields else None
    if len(digits) == 1 and len(digits[0]) in (6, 8):
        digits = [part for part in (digits[0][:4], digits[0][4:6], digits[0][6:]) if part]
    match [len(token) for token in digits]:
        case [4, 1 | 2, 1 | 2]:
            return (digits[0], int(digits[1]), int(digits[2])), False
        case [1 | 2, 1 | 2, 2 | 4]:
            return (digits[2], int(digits[1]), int(digits[0])), True
        case [4, 1 | 2]:
            return (digits[0], int(digits[1]), 1), False
        case [1 | 2, 4]:
            return (digits[1], int(digits[0]), 1), False
    return None


def _worded(word: str, digits: list[str]) -> Fields | None:
    """The fields of 4 Mar 2020, Mar-20, 2020Q1, 2020M03 or 2020-W10."""
    *rest, year = digits if len(digits[0]) != 4 else digits[::-1]
    if len(year) not in (2, 4) or len(rest) > 1 or any(len(token) > 2 for token in rest):
        return None
    number = int(rest[0]) if rest else 1
    if (month := name_number(word, MONTHS)) is not None:
        return year, month + 1, number
    if not rest or len(year) != 4:
        return None
    if word == "w":
        try:
            monday = datetime.date.fromisocalendar(int(year), number, 1)
        except ValueError:
            return None
        return f"{monday.year:04}", monday.month, monday.day
    return {"q": (year, 3 * number - 2, 1), "m": (year, number, 1)}.get(word)


def _parse_days(texts: list[str], place: Place, dayfirst: bool | None) -> Array:
    parsed = []
    for position, text in enumerate(texts):
        if (found := _fields(text)) is None:
            raise _not_a_date(text, place(position))
        parsed.append(found)
    years, months, days = zip(*(fields for fields, _ in parsed), strict=True)
    year, month, day = _full_years(years), np.array(months), np.array(days)
    loose = np.array([swappable for _, swappable in parsed])
    readings = {
        True: _compose(year, month, day),
        False: _compose(year, np.where(loose, day, month), np.where(loose, month, day)),
    }
    if dayfirst is None:
        dayfirst = _settle(readings, texts, place)
        if all(len(digits) == 2 for digits in years):
            _require_year_last(readings[dayfirst], texts, place)
    dates = readings[dayfirst]
    if np.isnat(dates).any():
        position = int(np.isnat(dates).argmax())
        order = f" with the {'day' if dayfirst else 'month'} first" if loose[position] else ""
        advice = f", or give the order with {option('dayfirst', not dayfirst)}" if order else ""
        raise InputError(
            f"{quoted(texts[position])} at {place(position)} is not a valid date{order}. "
            f"Correct it{advice}."
        )
    return dates


def _full_years(texts: Sequence[str]) -> Array:
    """Years with their century. Two-digit years form one run, which ends before 2050."""
    years = np.array([int(text) for text in texts])
    short = np.array([len(text) == 2 for text in texts])
    if short.any():
        used = np.unique(years[short])
        last = used[np.diff(used, append=used[0] + 100).argmax()]
        years[short] = (2000 if last < 50 else 1900) + last - (last - years[short]) % 100
    return years


def _compose(year: Array, month: Array, day: Array) -> Array:
    """Dates, with NaT where there is no such day."""
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (year >= 1) & (month >= 1) & (month <= 12) & (dates.astype(months.dtype) == months)
    return np.where(valid, dates.astype(DATES), np.datetime64("NaT", "us"))


def _settle(readings: dict[bool, Array], texts: list[str], place: Place) -> bool:
    """Whether the day comes first, if the dates themselves show it."""
    invalid = {order: int(np.isnat(dates).sum()) for order, dates in readings.items()}
    differ = readings[True] != readings[False]
    if any(invalid.values()) or not differ.any():
        return invalid[True] <= invalid[False]
    if all(text.count(".") >= 2 for text in texts):  # no country writes month.day.year
        return True
    # The first of each month, over more than a year, is a calendar in one reading only.
    regular = [order for order, dates in readings.items() if _is_unbroken(np.unique(dates))]
    if len(regular) == 1 and len(texts) > 12:
        return regular[0]
    position = int(differ.argmax())
    raise InputError(
        f"The date {quoted(texts[position])} at {place(position)} is ambiguous, and no other "
        f"date settles it. Give {option('dayfirst', True)} for day/month/year, or "
        f"{option('dayfirst', False)} for month/day/year."
    )


def _is_unbroken(dates: Array) -> bool:
    calendar = find_calendar(dates)
    return calendar is not None and not calendar.holes(dates).any()


def _require_year_last(dates: Array, texts: list[str], place: Place) -> None:
    """Refuse 20-03-01, 20-03-02 and Jan-01, Jan-02, which would pass for one date a year."""
    years = dates.astype("datetime64[Y]")
    if len(years) > 1 and np.mean(years[1:] != years[:-1]) > 0.6:
        raise InputError(
            f"The date {quoted(texts[0])} at {place(0)} is ambiguous: its last number may not be "
            f"the year. Write years with four digits, or confirm it with {option('dayfirst')}."
        )


def _not_a_date(text: str, place: str) -> InputError:
    return InputError(
        f"{quoted(text)} at {place} is not a date or a whole number. Correct it, or name the "
        f"column of times with {option('time')}."
    )
