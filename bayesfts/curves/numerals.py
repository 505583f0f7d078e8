"""Numbers as text: decimal marks, thousands separators, signs and missing values."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.errors import InputError, warn
from bayesfts.curves.wording import option, quoted

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "...", "?", "\\n", "#n/a", "#na", "#nv", "<na>"}
    | {"missing", "n.a.", "n/a", "n/e", "na", "nan", "nat", "nd", "nil", "none", "null"}
    | {":", "***", "****", "*****", "n/d", "n.d.", "n.v."}
)
UNIT_SIGN = re.compile(r"[%$€£¥]")
_TO_ASCII = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
_ENOUGH_DOUBT = 2_000  # numbers such as 1.234, with none among them that proves the decimal mark
_SPACES = "' ’\u00a0\u2009\u202f"


def _number(point: str, group: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian lakh and crore.
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{2,3}})*[{group}{_SPACES}]\d{{3}}"
    return re.compile(rf"([+-]?)({whole})(?:[{point}](\d*))?([eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}


def is_missing(value: Any) -> bool:
    """Whether a cell is empty, or holds a usual spelling of a missing value."""
    if isinstance(value, str):
        return value.strip().lower() in MISSING
    return pd.isna(value) is True or pd.isna(value) is np.True_


def parse_number(text: str, point: str = ".") -> float | None:
    """The number that `text` spells with this decimal mark, or None."""
    text = UNIT_SIGN.sub("", text, count=1).strip()
    text = text if text.isascii() else text.translate(_TO_ASCII)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1].strip()}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return -math.inf if text.startswith("-") else math.inf
    match = _NUMBER[point].fullmatch(text)
    if not match or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent = match.groups("")
    return float(f"{sign}{''.join(filter(str.isdigit, whole))}.{fraction}0{exponent}")


def is_number(text: str) -> bool:
    """Whether `text` spells a number with either decimal mark."""
    return parse_number(text) is not None or parse_number(text, ",") is not None


def decimal_mark(
    cells: Iterable[tuple[int, int, str]], place: Callable[[int, int], str], delimiter: str | None
) -> str:
    """The decimal mark of cells, given with their rows and columns.

    One number such as 0,5 or 1.234,5 proves it, and 1,234 proves nothing.
    """
    doubts: list[tuple[int, int, str]] = []
    bare: dict[int, int] = {}  # the most digits in a whole number of each column
    for row, column, text in cells:
        if "." in text or "," in text:
            marks = [mark for mark in _NUMBER if parse_number(text, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks:
                doubts.append((row, column, text.strip()))
            if len(doubts) > _ENOUGH_DOUBT:
                break
        elif (digits := text.strip(" -").lstrip("0")).isdecimal():
            bare[column] = max(bare.get(column, 0), len(digits))
    if not doubts:
        return "."
    row, column, text = next((doubt for doubt in doubts if "," in doubt[2]), doubts[0])
    # Semicolons come from the countries that write a thousand as 1.000.
    if "," in text or delimiter == ";":
        if _sets_off_thousands(doubts, bare):
            return "." if "," in text else ","
        raise InputError(
            f"{quoted(text)} at {place(row, column)} is ambiguous: its mark could set off decimals "
            f"or thousands. Give {option('decimal', '.')} or {option('decimal', ',')}."
        )
    if delimiter in ("\t", "|"):
        warn(
            f"{quoted(text)} at {place(row, column)} and numbers like it were read with a decimal "
            f"point. If the point sets off thousands, give {option('decimal', ',')}."
        )
    return "."


def _sets_off_thousands(doubts: list[tuple[int, int, str]], bare: dict[int, int]) -> bool:
    """Whether 825 stands among numbers such as 2,530 in a way that decimals cannot explain.

    With fixed decimals no number would be bare. With trimmed ones none would end in 0, and one
    in ten would be shorter.
    """
    longest = max(bare.get(column, 0) for _, column, _ in doubts)
    texts = [text for *_, text in doubts]
    padded = len(texts) >= 10 and any(text.endswith("0") for text in texts)
    alike = len({"," in text for text in texts}) == 1
    return alike and 0 < longest <= 3 and (padded or len(texts) >= 100)
