"""The zones that stamps state, and moving stamps from one clock to another.

Labels are naive, so curves and tables say in their attributes which clock they keep:

- `timezone` is the name of a zone;
- `offsets` lists the first stamp at each offset from UTC, and the last stamp, where only those
  were stated;
- `assumed` marks stamps that stated nothing, and were given a `timezone`.
"""

import re
import zoneinfo
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.curves.calendars import DATES, HOUR, whole_days
from bayesfts.curves.dates import written_zone
from bayesfts.curves.wording import option, quoted, words_of

Clock = Mapping[Any, Any]
CLOCK_KEYS = ("timezone", "offsets", "assumed")

_UTC = frozenset({"utc", "gmt", "z", "zulu", "unix", "epoch"})
# Hours ahead of UTC. CST and IST each stand for several zones, and are left out.
_ABBREVIATIONS = {
    **dict.fromkeys(_UTC, 0.0),
    **{"wet": 0.0, "west": 1.0, "bst": 1.0, "cet": 1.0, "cest": 2.0, "eet": 2.0, "eest": 3.0},
    **{"est": -5.0, "edt": -4.0, "mst": -7.0, "mdt": -6.0, "pst": -8.0, "pdt": -7.0, "jst": 9.0},
}
_ZONES_BY_LETTERS = {
    **dict.fromkeys(("cet", "cest"), "Europe/Berlin"),
    **dict.fromkeys(("eet", "eest"), "Europe/Helsinki"),
    **dict.fromkeys(("est", "edt"), "America/New_York"),
    **dict.fromkeys(("mst", "mdt"), "America/Denver"),
    **dict.fromkeys(("pst", "pdt"), "America/Los_Angeles"),
}
_LOCAL = re.compile(r"lo[ck]ale?|[ecmp]pt|mes?z")  # "ept" is Eastern prevailing time
_NAMED = re.compile(r"[ce]es?t|wet|(?:[ecmpbijk]|a[ecw]|nz)[sd]t")
_OFFSET = re.compile(r"(?:utc|gmt) ?([+-])(\d\d?):?(\d\d)?", re.IGNORECASE)
_ZONE_NAME = re.compile(
    r"(?:africa|america|asia|atlantic|australia|canada|europe|indian|pacific|us)/[a-z_/-]+"
)
_AMERICAN = re.compile(r"\b(eastern|central|mountain|pacific)(?: prevailing)?(?: time\b|\)|$)")


def is_utc(labels: pd.Series) -> bool:
    """Whether a column's name or its first stamp says that it is in UTC."""
    if _UTC.intersection(words_of(labels.name)):
        return not _OFFSET.search(str(labels.name))
    name, offset = written_zone(str(labels.iloc[0]))
    return offset == 0 or (offset is None and name in _UTC)


def zone_name(zone: Any) -> str | None:
    """The name of a `tzinfo`, unless it is a bare offset."""
    return "UTC" if str(zone) == "UTC" else getattr(zone, "key", getattr(zone, "zone", None))


def _named_zone(labels: pd.Series, heading: str) -> str | None:
    """A zone such as America/New_York that the column, its heading or its first stamp names."""
    if isinstance(labels.dtype, pd.DatetimeTZDtype):
        return zone_name(labels.dt.tz)
    name, offset = written_zone(str(labels.iloc[0]))
    if offset is not None or name in _ABBREVIATIONS:
        return None
    if found := _ZONE_NAME.search(f"{name} {heading}".lower()):
        return {each.lower(): each for each in zoneinfo.available_timezones()}.get(found[0])
    found = _AMERICAN.search(heading.lower())
    return f"US/{found[1].title()}" if found else None


def stated_offsets(time: Array, labels: pd.Series, heading: str, zone: Any = None) -> Array | None:
    """How many hours each of `time` is ahead of UTC, if its `labels` or their `heading` say."""
    if isinstance(labels.dtype, pd.DatetimeTZDtype):
        return (labels.dt.tz_localize(None) - labels.dt.tz_convert(None)).to_numpy() / HOUR
    if named := _named_zone(labels, heading):
        return _in_zone(time, named)
    known = _ABBREVIATIONS | ({} if zone is None else _own_names(time, zone))

    def hours(label: Any) -> float | None:
        name, offset = written_zone(str(label))
        return known.get(name) if offset is None else offset

    if hours(labels.iloc[0]) is not None:
        codes, texts = pd.factorize(labels)
        if not np.isnan(found := np.array([*map(hours, texts)], dtype=float)).any():
            return found[codes]
    if shift := _OFFSET.search(heading):
        return np.full(len(time), int(f"{shift[1]}1") * (int(shift[2]) + int(shift[3] or 0) / 60))
    words = words_of(heading)
    if zone is None and (lettered := _by_letters(time, words)) is not None:
        return lettered
    is_local = any(_LOCAL.fullmatch(word) or _NAMED.fullmatch(word) for word in words)
    return np.zeros(len(time)) if _UTC.intersection(words) and not is_local else None


def _by_letters(time: Array, words: list[str]) -> Array | None:
    """A heading such as CET may or may not follow summer time, so the stamps must settle that."""
    names = [word for word in words if word in _ZONES_BY_LETTERS]
    if not names:
        return None
    zone = _ZONES_BY_LETTERS[names[0]]
    hours = _in_zone(time, zone)
    is_clear = len(names) > 1 or np.all(hours == _ABBREVIATIONS[names[0]])
    return hours if is_clear or _shows_change(time, zone) else None


def to_local(time: Array, labels: pd.Series, heading: str, zone: Any) -> Array:
    """Stamps on the clock of `zone`. `time` has them as `labels` write them, under `heading`.

    Those that name no zone are in UTC, unless they skip or repeat an hour when `zone` does.
    """
    if zone is None or time.dtype.kind != "M" or whole_days(time):
        return time
    hours = stated_offsets(time, labels, heading, zone)
    if hours is None and _is_local(time, labels, heading, zone):
        return time
    utc = pd.DatetimeIndex(time if hours is None else time - _span(hours), tz="UTC")
    return utc.tz_convert(zone).tz_localize(None).to_numpy().astype(DATES)


def _is_local(time: Array, labels: pd.Series, heading: str, zone: Any) -> bool:
    words, own = words_of(heading), _own_names(time, zone)
    names = {written_zone(str(text))[0] for text in labels.unique()} - {""}
    names |= set(filter(_NAMED.fullmatch, words))
    if foreign := sorted(names - own.keys() - _UTC):
        raise InputError(
            f"The times in {quoted(labels.name)} are in {foreign[0].upper()}, which is neither "
            f"UTC nor the time of {zone}. Leave out {option('timezone')} to keep them so."
        )
    city = set(words_of(str(zone).rpartition("/")[2])) - _UTC
    is_named = names - _UTC or any(map(_LOCAL.fullmatch, words)) or (city and city <= set(words))
    return bool(is_named) or _shows_change(time, zone)


def _own_names(time: Array, zone: Any) -> dict[str, float]:
    """The zone's names in winter and summer, with their hours ahead of UTC."""
    seasons = (pd.Timestamp(pd.Timestamp(time[0]).year, month, 15, tz=zone) for month in (1, 7))
    return {str(day.tzname()).lower(): day.utcoffset().total_seconds() / 3600 for day in seasons}


def _shows_change(time: Array, zone: Any) -> bool:
    stamps, counts = np.unique(time, return_counts=True)
    aware = pd.DatetimeIndex(stamps).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    shown, elapsed = np.diff(stamps), np.diff(aware.tz_convert(None).to_numpy())
    skipped = shown.size and ((shown > elapsed) & (elapsed == np.median(shown))).any()
    return bool(skipped or (counts[aware.isna()] > np.median(counts)).any())


def _span(hours: Array) -> Array:
    return np.round(hours * 60).astype("timedelta64[m]")


def _in_zone(time: Array, zone: Any) -> Array:
    """The offsets of a zone's own stamps. Of an hour that comes twice, the first is summer's."""
    index = pd.DatetimeIndex(time)
    aware = index.tz_localize(zone, ambiguous=~index.duplicated(), nonexistent="shift_forward")
    return (aware.tz_localize(None) - aware.tz_convert(None)).to_numpy() / HOUR


def clock_of(time: Array, labels: pd.Series, heading: str, zone: Any = None) -> dict[str, str]:
    """The attributes of stamps that were read from these labels, and put in any `zone`."""
    if zone is not None:
        is_stated = stated_offsets(time[:1], labels[:1], heading, zone) is not None
        return {"timezone": str(zone)} | ({} if is_stated else {"assumed": "zone"})
    if named := _named_zone(labels, heading):
        return {"timezone": named}
    hours = stated_offsets(time, labels, heading)
    return {} if hours is None else _as_offsets(time, hours)


def _as_offsets(time: Array, hours: Array) -> dict[str, str]:
    order = np.argsort(time - _span(hours), kind="stable")
    kept = order[[*np.flatnonzero(np.diff(hours[order], prepend=np.nan)), -1]]
    texts = (
        f"{stamp.astype('M8[m]')}{'-' if at < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
        for stamp, at in zip(time[kept], hours[kept], strict=True)
        for minutes in [round(abs(at) * 60)]
    )
    return {"offsets": " ".join(texts)}


def _listed(clock: Clock) -> tuple[Array, Array]:
    """The stamps in a clock's `offsets`, and the hours of each."""
    stamps = [pd.Timestamp(text) for text in clock["offsets"].split()]
    time = np.array([stamp.tz_localize(None) for stamp in stamps], dtype=DATES)
    return time, np.array([stamp.utcoffset().total_seconds() / 3600 for stamp in stamps])


def is_known(clock: Clock) -> bool:
    """Whether a clock's stamps can be told as instants."""
    return "timezone" in clock or "offsets" in clock


def offsets_on(clock: Clock, time: Array, in_utc: bool = False) -> Array:
    """A known clock's hours ahead of UTC, at its own stamps or at some that are `in_utc`."""
    if "timezone" not in clock:
        starts, hours = _listed(clock)
        return hours[np.searchsorted((starts - in_utc * _span(hours))[1:], time, "right")]
    if not in_utc:
        return _in_zone(time, clock["timezone"])
    local = pd.DatetimeIndex(time, tz="UTC").tz_convert(clock["timezone"]).tz_localize(None)
    return (local.to_numpy() - time) / HOUR


def on_clock(time: Array, hours: Array, clock: Clock) -> Array:
    """Stamps that are so many `hours` ahead of UTC, on a known clock.

    Offsets do not say when the clocks will next change. So stamps that agree with the last one are
    taken for the same zone's, and are kept as they are from then on.
    """
    shift = offsets_on(clock, time - _span(hours), in_utc=True) - hours
    if "timezone" not in clock:
        last = _listed(clock)[0][-1]
        shift[time > last] *= shift[np.argmin(np.abs(time - last))] != 0
    return time + _span(shift)


def continued(clock: Clock, later: Clock) -> dict[str, str]:
    """A clock with the offsets of later stamps, if those are its own across a change of season."""
    found = {key: clock[key] for key in CLOCK_KEYS if key in clock}
    if "offsets" not in clock or "offsets" not in later:
        return found
    (time, hours), (new_time, new_hours) = _listed(clock), _listed(later)
    gaps = np.abs(new_hours - offsets_on(clock, new_time))
    if np.any(gaps > (new_time > time[-1])):
        return found
    return found | _as_offsets(np.append(time, new_time), np.append(hours, new_hours))


def describe_clock(clock: Clock) -> str:
    """Such as Europe/London, or UTC-05:00."""
    return str(clock.get("timezone") or f"UTC{clock['offsets'][-6:]}".removesuffix("+00:00"))
