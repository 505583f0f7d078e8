"""Tables with a column for each time, as statistical offices publish them."""

import re

import pandas as pd

from bayesfts.core.errors import warn
from bayesfts.curves.columns import GRID_NAMES, called, counts_rows
from bayesfts.curves.grids import on_grid
from bayesfts.curves.times import holds_dates
from bayesfts.curves.wording import listed, plain_name

_MOST_KEYS = 12
_FLAGGED = re.compile(r"^\s*(:|-?[\d.]+)\s+[a-z@]{1,3}\s*$")
_AGE = re.compile(r"^Y(?:_GE)?(\d+)(?:-\d+)?$")
_YEAR = re.compile(
    r"(?:X|Y|YR)?((?:1[789]|20)\d\d)(?: \[YR\1\])?"
)  # as R and the World Bank write it
_GRID_NAMES = (
    *(name for name in GRID_NAMES if name != "time"),
    *("week", "quarter", "ages", "agegroup", "alter", "altersjahre", "âge", "edad", "età"),
    *("idade", "leeftijd", "ålder", "alder", "ikä", "wiek"),
)


def unpacked(frame: pd.DataFrame) -> pd.DataFrame:
    r"""Eurostat's table, whose first column is like `sex,age,geo\time`, with a column for each key.

    Its letters after a number, such as p for provisional, are dropped. Its ages become numbers.
    """
    names, mark, _ = str(frame.columns[0]).partition("\\")
    keys = frame.iloc[:, 0].astype(str).str.split(",", expand=True) if mark else None
    if keys is None or keys.shape[1] != len(names.split(",")) or frame.shape[1] < 2:
        return frame
    keys.columns = pd.Index([name.strip().lower() for name in names.split(",")])
    if "age" in keys:
        keys["age"] = _ages(keys["age"].str.strip())
    cells = frame.iloc[:, 1:]
    bare = cells.map(lambda cell: _FLAGGED.sub(r"\1", cell) if isinstance(cell, str) else cell)
    table = pd.concat([keys, bare.rename(columns=lambda name: str(name).strip())], axis=1)
    if "age" in keys and (is_other := keys["age"].isin(["TOTAL", "UNK"])).any() > is_other.all():
        warn(f"Rows for no single age were left out: {listed(keys['age'][is_other].unique())}.")
        table = table[~is_other]
    return table


def _ages(codes: pd.Series) -> pd.Series:
    """Each group is known by its first year."""
    ages = codes.replace(r"^Y_LT\d+$", "0", regex=True).replace(_AGE, r"\1", regex=True)
    oldest = pd.to_numeric(ages, errors="coerce").max()
    return ages.replace("Y_OPEN", f"{oldest + 1:g}")


def key_count(frame: pd.DataFrame) -> int:
    """How many columns of labels come before a header of times. 0 if the header holds none."""
    if frame.shape[1] < 2 or holds_dates(frame.iloc[:, 0]):
        return 0
    for count in range(1, min(frame.shape[1], _MOST_KEYS + 1)):
        labels = pd.Series(frame.columns[count:], dtype=object)
        years = pd.to_numeric(bare_years(labels), errors="coerce")
        has_grid = called(frame, list(range(count)), _GRID_NAMES)
        if has_grid and len(years) > 2 and years.between(1700, 2100).all() and _are_years(years):
            return count
        is_dated = holds_dates(labels[:1] if count > 1 else labels) and holds_dates(labels[::-1])
        if is_dated and (count == 1 or has_grid) and not on_grid(labels[:5]).all():
            return count
    return 0


def bare_years(labels: pd.Series) -> pd.Series:
    """Labels such as X2020 as their years."""
    return labels.map(lambda label: found[1] if (found := _YEAR.fullmatch(str(label))) else label)


def _are_years(years: pd.Series) -> bool:
    return counts_rows(years) or (counts_rows(years / 5) and not (years % 5).any())


def grid_key(frame: pd.DataFrame, count: int) -> int:
    """Which of the first `count` columns is the grid."""
    keys = list(range(count))
    varying = [
        at for at in keys if frame.iloc[:, at].nunique() > 1 and plain_name(frame.columns[at])
    ]
    return next(iter(called(frame, varying, _GRID_NAMES) or varying), 0)
