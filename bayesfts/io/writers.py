"""Writing tables, whole or not at all, with labels that a spreadsheet will not run."""

import datetime
import json
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from bayesfts.core.errors import InputError
from bayesfts.core.files import PathLike, atomic, writable
from bayesfts.io.extras import extra

_DELIMITERS = {".csv": ",", ".txt": ",", ".tsv": "\t"}
_EXTRAS = {".xlsx": ("openpyxl", "excel"), ".parquet": ("pyarrow", "parquet")}
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def table_text(frame: pd.DataFrame, delimiter: str = ",") -> str:
    """A table as the CSV that `write_table` writes."""
    return _defused(_flat(frame)).to_csv(sep=delimiter, index=False, lineterminator="\n")


def table_json(frame: pd.DataFrame) -> str:
    """A table as a JSON list with an object for each row. Times are in ISO 8601, and NaN is null.

    `DataFrame.to_json` would round the numbers, and move every stamp to UTC.
    """
    table = _flat(frame)
    names = [str(name) for name in table.columns]
    columns = [_json_values(table.iloc[:, at]) for at in range(len(names))]
    rows = (
        json.dumps(dict(zip(names, row, strict=True)), default=str)
        for row in zip(*columns, strict=True)
    )
    return "[\n" + ",\n".join(rows) + "\n]\n"


def _json_values(column: pd.Series) -> list[Any]:
    is_naive = column.dtype.kind == "M" and column.dt.tz is None
    if is_naive and (column == column.dt.normalize()).all():
        column = column.dt.date

    def value(cell: Any) -> Any:
        if pd.isna(cell) is True or (isinstance(cell, float) and math.isinf(cell)):
            return None
        return cell.isoformat() if isinstance(cell, datetime.date) else cell

    return [value(cell) for cell in column.tolist()]


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table as CSV, TSV, JSON, Excel or Parquet, by the suffix of `path`.

    An index is written unless it only numbers the rows. Text that starts with =, +, - or @ stays
    text in a spreadsheet: CSV and TSV put an apostrophe before it.
    """
    suffix = table_suffix(path)
    table = _flat(frame)
    with atomic(path) as scratch:
        if suffix == ".xlsx":
            _write_sheet(table, scratch)
        elif suffix == ".json":
            scratch.write_text(table_json(table), encoding="utf-8")
        elif suffix == ".parquet":
            table.rename(columns=str).to_parquet(scratch, index=False)
        else:
            delimiter = _DELIMITERS[suffix]
            _defused(table).to_csv(scratch, sep=delimiter, index=False, lineterminator="\n")


def table_suffix(path: PathLike) -> str:
    """The suffix of `path`, if a table could be written there. Call it before long work."""
    writable(path)
    suffix = Path(path).suffix.lower()
    if suffix in _EXTRAS:
        extra(*_EXTRAS[suffix])
    elif suffix not in (*_DELIMITERS, ".json"):
        raise InputError(
            f"Cannot write {path}: end its name in .csv, .tsv, .xlsx, .parquet or .json."
        )
    return suffix


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    # Copying first joins the blocks of a wide frame, which pandas would warn about.
    return frame if numbered else frame.copy().reset_index(allow_duplicates=True)


def _defused(table: pd.DataFrame) -> pd.DataFrame:
    safe = table.set_axis([_as_text(name) for name in table.columns], axis=1)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            column = table.iloc[:, position].astype(object)
            safe.isetitem(position, pd.Series(map(_as_text, column), column.index, dtype=object))
    return safe


def _as_text(value: Any) -> Any:
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def _write_sheet(table: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(table) >= _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
        raise InputError(
            f"A table of {len(table):,} rows and {table.shape[1]:,} columns does not fit in an "
            "Excel sheet. Write CSV or Parquet."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if pd.isna(value) is True:
            return None
        if isinstance(value, pd.Timestamp):
            return value.date() if value == value.normalize() else value.tz_localize(None)
        if pd.api.types.is_bool(value) or (pd.api.types.is_number(value) and math.isfinite(value)):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        text.data_type = "s"  # openpyxl would make a formula of text that starts with =
        return text

    sheet.append([cell(name) for name in table.columns])
    for row in table.itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])
    book.save(path)
