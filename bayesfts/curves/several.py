"""Tables that hold several series: splitting them with `by`, and refusing to mix them."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings, warn
from bayesfts.curves.cells import holds_words
from bayesfts.curves.columns import grid_column, names_series, value_columns
from bayesfts.curves.options import EACH_COLUMN
from bayesfts.curves.table import Table
from bayesfts.curves.times import holds_dates
from bayesfts.curves.wording import label_text, listed, option

Part = TypeVar("Part")
Made = TypeVar("Made")


def split(table: Table) -> dict[str, Table]:
    """A table for each series, in the order in which they first appear."""
    frame, options = table.frame, table.options
    if table.series is not None:
        codes, labels = pd.factorize(table.series)
        names = np.array([label_text(label) for label in labels], dtype=object)[codes]
        groups = pd.Series(names).groupby(names, sort=False).indices
        return {name: table.rows(groups[name]) for name in pd.unique(names)}
    if options.value is not None or options.layout in ("wide", "transposed"):
        raise InputError(
            f"by={EACH_COLUMN!r} takes each column for a series, so it does not go with value or "
            f"a wide layout. Choose among the columns with {option('columns')}."
        )
    where = table.clock
    if options.grid is not None or (where is None and repeats(table.time)):
        where = grid_column(frame, table.columns, options)
    found = value_columns(frame, table.without(where, table.clock), options)
    if rest := table.without(where, table.clock, *found):
        warn(f"Columns with no series of numbers were left out: {listed(frame.columns[rest])}.")
    parts = {}
    for column in found:
        own = dataclasses.replace(options, value=frame.columns[column])
        others = table.without(*(other for other in found if other != column))
        parts[label_text(own.value)] = dataclasses.replace(table, options=own, columns=others)
    return parts


def each_series(parts: Mapping[str, Part], make: Callable[[Part], Made]) -> dict[str, Made]:
    """`make` for each part. An error names its series, and a shared warning is raised once."""
    made, reports = {}, dict[str, list[str]]()
    for name, part in parts.items():
        try:
            with collected_warnings() as messages:
                made[name] = make(part)
        except InputError as error:
            raise InputError(f"In the series {name!r}: {error}") from None
        for message in messages:
            reports.setdefault(message, []).append(name)
    for message, names in reports.items():
        warn(message if len(names) == len(parts) else f"In {listed(names)}: {message}")
    return made


def repeats(time: Array) -> bool:
    """Whether most times have several rows."""
    return len(pd.unique(time)) <= 0.6 * len(time)


def require_one_series(
    table: Table,
    keys: list[Array],
    among: list[int],
    *,
    gridless: bool = False,
    valued: bool = True,
) -> None:
    """Refuse rows that share their `keys`, and that labels in the columns `among` tell apart.

    In a `gridless` table those labels could be the grid. One that is not `valued` holds covariates
    or a curve in each row.
    """
    frame, rows = table.frame, pd.DataFrame(dict(enumerate(keys)))
    repeated = rows.duplicated().to_numpy()
    if not repeated.any() or is_clock_change(keys[0], repeated):
        return
    most, left, labels = rows.value_counts().max(), repeated.sum(), list[int]()
    for column in sorted(among, key=lambda at: not holds_words(frame.iloc[:, at])):
        cells = frame.iloc[:, column]
        whole = holds_dates(cells) or (pd.to_numeric(cells, errors="coerce") % 1 == 0).all()
        few = whole and cells.nunique() <= min(most, len(cells) / 2)
        if few or holds_words(cells) or names_series(cells.name):
            told = rows.assign(**{f"label {column}": pd.factorize(cells)[0]})
            if left > repeated.sum() / 20 and (still := told.duplicated().sum()) < 0.9 * left:
                rows, left, labels = told, still, [*labels, column]
    if left > repeated.sum() / 20:
        return
    where = {name: [*map(label_text, kept)] for name, kept in table.options.where.items()}
    first = frame.iloc[0, labels]
    kept = where | {str(name): label_text(label) for name, label in first.items()}
    name = str(frame.columns[labels[0]])
    advice = f"Keep one, as with {option('where', kept)}"
    if len(labels) == 1 and table.options.by is None:
        advice += f", or read them all with {option('by', name)}"
    values = value_columns(frame, table.without(table.clock, *labels), table.options)
    if (
        valued
        and len([at for at in values if at in among and frame.iloc[:, at].nunique() > most]) > 1
    ):
        advice += f". Name the values too, with {option('value')}"
    if gridless:
        advice += f". If each time has a curve over them, give {option('grid', name)}"
    raise InputError(
        f"The table holds several series, told apart by {listed(frame.columns[labels])}. {advice}."
    )


def is_clock_change(time: Array, repeated: Array) -> bool:
    """Whether the `repeated` rows are no more than an hour on one day of each year."""
    if time.dtype.kind != "M":
        return False
    days, counts = np.unique(time[repeated].astype("datetime64[D]"), return_counts=True)
    longest = np.unique(time[~repeated].astype("datetime64[D]"), return_counts=True)[1].max()
    return bool(counts.max() <= longest / 20 and (np.diff(days).astype(int) > 300).all())
