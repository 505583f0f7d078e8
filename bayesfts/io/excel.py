"""The rows of an Excel sheet, as text, so that sheets and text files share one parser."""

import datetime
import io
import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from bayesfts.core import limits
from bayesfts.core.errors import InputError, suggest
from bayesfts.curves.wording import option
from bayesfts.io.extras import extra
from bayesfts.io.text import JOINT, Rows

_EPOCH = datetime.datetime(1899, 12, 31)  # 24:00 in a cell formatted as a time is a day after


def sheet_rows(data: bytes, sheet: str | int | None, decimal: str | None) -> Rows:
    """The rows of the sheet with this name or number, or else of the only one with data.

    Formulas are never run: a cell gives the value that the spreadsheet program saved.
    """
    openpyxl = extra("openpyxl", "excel")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=True)) as book:
            chosen = _choose(book.worksheets, sheet)
            rows = Rows.of_cells(_texts(chosen, decimal or "."), None)
            last_row = max(rows.numbers, default=0)
        width = max((line.count(JOINT) for line in rows.lines), default=0)
        rows.lines = [line + JOINT * (width - line.count(JOINT)) for line in rows.lines]
        if len(rows.lines) < last_row or any("" in line.split(JOINT) for line in rows.lines):
            with closing(openpyxl.load_workbook(io.BytesIO(data), True)) as book:
                _require_saved_values(book[chosen.title], rows)
    return rows


def _choose(sheets: list[Any], sheet: str | int | None) -> Any:
    for each in sheets:
        each.reset_dimensions()  # some programs record a wrong size
    titles = [each.title for each in sheets]
    if sheet is not None:
        for each in sheets:
            if str(sheet).strip().lower() == each.title.strip().lower():
                return each
        if str(sheet).isdecimal() and 1 <= int(sheet) <= len(sheets):
            return sheets[int(sheet) - 1]
        raise InputError(f"There is no sheet {sheet!r}. {suggest(sheet, titles)}")
    tables = [each for each in sheets if each.sheet_state == "visible" and _holds_table(each)]
    if len(tables) > 1:
        listed = ", ".join(repr(each.title) for each in tables)
        raise InputError(f"Several sheets hold data: {listed}. Choose with {option('sheet')}.")
    return (tables or sheets)[0]


def _holds_table(sheet: Any) -> bool:
    head = itertools.islice(sheet.iter_rows(values_only=True), 100)
    return sum(sum(_text(value, ".")[:1].isdigit() for value in row) > 1 for row in head) > 1


def _texts(sheet: Any, decimal: str) -> Iterator[tuple[int, list[str]]]:
    width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_text(value, decimal) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            width = max(width, len(cells))
            limits.require_size("The sheet", number * width, "Clear its stray cells.")
            yield number, cells


def _text(value: Any, decimal: str) -> str:
    if isinstance(value, datetime.datetime) and value - _EPOCH < datetime.timedelta(days=2):
        value = value - _EPOCH if value >= _EPOCH else value
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    return "" if value is None else str(value).replace("\r", " ")


def _require_saved_values(formulas: Any, rows: Rows) -> None:
    """Refuse formulas that were never calculated, which would pass for missing values."""
    formulas.reset_dimensions()
    positions = {number: position for position, number in enumerate(rows.numbers)}
    blank, calculated = None, False
    for number, row in enumerate(formulas.iter_rows(), 1):
        cells = rows.cells(positions[number]) if number in positions else []
        for column, cell in enumerate(row):
            if cell.data_type == "f":
                saved = column < len(cells) and bool(cells[column])
                calculated |= saved
                blank = blank or (None if saved else cell.coordinate)
    # Beside calculated formulas, a blank one has the empty text as its result.
    if blank and not calculated:
        raise InputError(
            f"The formula in cell {blank} has no saved value. Open the workbook in a spreadsheet "
            "program and save it, so that it is calculated."
        )
