"""Covariates from a table: numbers, flags and categories, once a period or within it."""

import dataclasses

import numpy as np
import pandas as pd

from bayesfts.core.errors import InputError, warn
from bayesfts.curves.assemble import time_order
from bayesfts.curves.calendars import within_days
from bayesfts.curves.columns import called
from bayesfts.curves.numerals import is_missing, is_number
from bayesfts.curves.several import is_clock_change, require_one_series
from bayesfts.curves.table import Table
from bayesfts.curves.wording import cell, label_text, some_times

#: The column that tells several futures apart.
SCENARIO = "scenario"

_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "1"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "falsch", "nein", "faux", "non", "0"), 0.0),
}


def to_covariates(table: Table) -> pd.DataFrame:
    """Floats, or text for a column of words, indexed by increasing times that all differ.

    Times repeat only between scenarios. The attributes say what is known of the stamps.
    """
    marked = called(table.frame, table.columns, (SCENARIO,))
    if marked and table.when is not None and pd.Index(table.stamps()).has_duplicates:
        labels = table.frame.iloc[:, marked[0]].map(label_text).to_numpy()
        rest = dataclasses.replace(table, columns=table.without(marked[0]))
        each = pd.Series(labels).groupby(labels, sort=False).indices.items()
        found = pd.concat(_one_future(rest.rows(rows)).assign(scenario=name) for name, rows in each)
    else:
        found = _one_future(table)
    marks = table.marks()
    found.attrs = table.time_attrs() | ({"marks": marks} if marks else {})
    return found


def _one_future(table: Table) -> pd.DataFrame:
    frame, columns = table.frame, table.without(table.clock)
    names = pd.Index([str(label) for label in frame.columns[columns]])
    if not columns:
        raise InputError("The table holds no covariates.")
    if names.has_duplicates:
        raise InputError(f"Two columns are called {names[names.duplicated()][0]!r}. Rename one.")
    cells = {at: _words(frame.iloc[:, at], table.options.missing) for at in columns}
    numeric = [at for at in columns if cells[at] is None]
    values = table.numbers(numeric)
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(f"The value at {cell(frame, row, numeric[column])} is infinite.")
    cells.update(zip(numeric, map(pd.Series, values.T), strict=True))
    covariates = pd.DataFrame(dict(zip(names, cells.values(), strict=True)))
    if table.when is None:
        return covariates
    time = table.stamps()
    require_one_series(table, [time], columns, valued=False)
    covariates.index = pd.Index(time, name="time")
    repeated = covariates.index.duplicated()
    if (
        repeated.any()
        and within_days(time)
        and (repeated.mean() < 0.05 or is_clock_change(time, repeated))
    ):
        warn(
            f"Rows with the same time were averaged: {some_times(time[repeated])}. An hour repeats "
            f"when the clocks go back. Rival forecasts need a {SCENARIO!r} column."
        )
        rules = {
            name: "mean" if at in numeric or covariates[name].dtype == float else "first"
            for name, at in zip(names, columns, strict=True)
        }
        return _with_gaps(covariates.groupby("time").agg(rules))
    order = time_order(time, lambda row: f"row {frame.index[row]}")
    return _with_gaps(covariates.iloc[order]) if within_days(time) else covariates.iloc[order]


def _words(column: pd.Series, missing: tuple[str, ...]) -> pd.Series | None:
    """Flags as 0 and 1, or categories as text. None if the cells are mostly numbers."""
    if column.dtype.kind in "fiub":
        return None
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # lists, which the reader of numbers refuses by name
        return None
    absent = {code.lower() for code in missing}
    texts = pd.Series([*map(label_text, distinct), ""], dtype=object)
    texts[[is_missing(text) or text.lower() in absent for text in texts]] = np.nan
    cells = pd.Series(texts.to_numpy()[codes], dtype=object)
    if all(text.lower() in _FLAGS for text in texts.dropna()):
        return cells.map(lambda text: _FLAGS[text.lower()], na_action="ignore").astype(float)
    numbers = np.array([isinstance(text, str) and is_number(text) for text in texts])[codes]
    categories = isinstance(column.dtype, pd.CategoricalDtype) and not numbers.all()
    return cells if categories or numbers.sum() < cells.count() / 2 else None


def _with_gaps(covariates: pd.DataFrame) -> pd.DataFrame:
    """Give a row of NaN to each stamp that an even step lacks, unless nights are left out."""
    time = covariates.index.to_numpy()
    gaps = np.diff(time)
    if (gaps % gaps.min()).any() or gaps.sum() / gaps.min() > 1.25 * len(gaps):
        return covariates
    return covariates.reindex(
        pd.Index(np.arange(time[0], time[-1] + gaps.min(), gaps.min()), name="time")
    )
