"""From the bytes of a text file to numbered rows: encoding, line ends, delimiter and quotes."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from bayesfts.core.errors import InputError
from bayesfts.curves.wording import option

# Joins cells that have been unquoted. It is ASCII's own separator, so no table holds it.
JOINT = "\x1f"
_DELIMITERS = "\t;|,"  # a comma last, since it may be a decimal mark
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_FORMATS = "The formats are CSV, TSV, Excel (.xlsx), Parquet and netCDF."
_MARKUP = re.compile(r'\s*(?:<(?:!doctype|html|table|\?xml)\b|(?:\[\s*)?\{\s*")', re.IGNORECASE)
_NAME = re.compile(r'"[^"]*"|(?<=[A-Z])\|(?=[A-Z])')  # quoted text, or a bar within a code
_STRAY = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8
_CELL = re.compile(r"-?\d*\.\d+(?=-)|\S+")  # a minus sign may touch the number before it
_FIELD = re.compile(r" *[-+\d.,/:*]*")  # of fixed width: blank, or a number at its right edge
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass
class Rows:
    """The rows of a file that are not blank, each as its cells joined by `joint`.

    A row stays one string, since a list of cells would take ten times the memory.
    """

    lines: list[str]
    numbers: list[int]  # as an editor or a spreadsheet counts them
    joint: str
    delimiter: str | None  # the file's own, which hints at its decimal mark

    @classmethod
    def of_cells(cls, rows: Iterable[tuple[int, Iterable[str]]], delimiter: str | None) -> "Rows":
        """Rows from their numbers and cells."""
        lines = ((number, JOINT.join(cells).replace("\n", " ")) for number, cells in rows)
        return cls.of_lines(lines, JOINT, delimiter)

    @classmethod
    def of_lines(cls, rows: Iterable[tuple[int, str]], joint: str, delimiter: str | None) -> "Rows":
        """Rows from their numbers and lines."""
        content = re.compile(rf"[^\s{re.escape(joint)}]").search
        kept = cls([], [], joint, delimiter)
        for number, line in rows:
            if content(line):
                kept.lines.append(line)
                kept.numbers.append(number)
        return kept

    def cells(self, position: int) -> list[str]:
        """The cells of one row, without the spaces around them."""
        return [cell.strip() for cell in self.lines[position].split(self.joint)]


def decode(data: bytes, encoding: str | None = None) -> str:
    """The text of a file, with "\\n" for every line end."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Row {row} is not valid {encoding}. Give the right one with {option('encoding')}."
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(
            f"This is not a text table, or it is damaged. {_FORMATS} If it is text, give "
            f"{option('encoding')}."
        )
    if _MARKUP.match(text):
        raise InputError(f"This is a web page, XML or JSON, and not a table. {_FORMATS}")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def split_rows(text: str, delimiter: str | None = None) -> Rows:
    """The rows of delimited text."""
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):  # Excel's hint
        delimiter, lines[0] = delimiter or declared[1], ""
    delimiter = _guess_delimiter(lines) if delimiter is None else _checked(delimiter)
    if delimiter == " ":
        lines = _spaced(lines)
    if '"' not in text and delimiter.isascii():
        return Rows.of_lines(enumerate(lines, 1), delimiter, delimiter)
    return Rows.of_cells(_unquoted(lines, delimiter), delimiter)


def _spaced(lines: list[str]) -> list[str]:
    """Lines with one space between cells. Cells of fixed width may touch, or be blank."""
    spaced = [" ".join(line.split()) for line in lines]
    sample = {
        at: tuple(found.end() for found in _CELL.finditer(lines[at]))
        for at in sorted({*range(len(lines))[:100], *range(len(lines))[-100:]})
        if _is_mostly_digits(lines[at])
    }
    shapes = Counter(sample.values())
    for edges in sorted(shapes, key=len, reverse=True)[:5]:
        if sum(n for ends, n in shapes.items() if set(ends) <= set(edges)) > max(
            1, 0.75 * len(sample)
        ):
            break
    else:
        return spaced
    # A short line above the table is a title, and not a row with blank cells.
    top = next(at for at, ends in sample.items() if ends[-1] == edges[-1])
    for at, line in enumerate(lines[top:], top):
        if spaced[at].count(" ") < len(edges) - 1 and edges[0] < len(line.rstrip()) <= edges[-1]:
            cells = [line.ljust(edges[-1])[a:b] for a, b in itertools.pairwise((0, *edges))]
            if cells[0].strip() and all(map(_FIELD.fullmatch, cells)):
                spaced[at] = " ".join(cell.strip() or "NA" for cell in cells)
    return spaced


def _unquoted(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each row, which may span lines inside quotes."""

    def read(part: list[str], strict: bool) -> Any:
        ended = (f"{line}\n" for line in part)
        return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)

    reader, done = read(lines, strict=False), 0
    try:
        for cells in reader:
            if reader.line_num > done + 1:  # a stray quote would swallow the rows under it
                next(read(lines[done : reader.line_num], strict=True))
            yield done + 1, cells
            done = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Row {done + 1} cannot be read ({error}). Is a quote in it left open?"
        ) from None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of digits and commas is zero.
    head = data[:400]
    for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > 0.7 * len(half):
            return encoding
    return None


def _decode_unmarked(data: bytes) -> str:
    # Code pages agree on digits and delimiters, so a wrong one can garble only a name.
    text = data.decode("utf-8", errors="surrogateescape")
    if text.isascii() or not (strays := _STRAY.findall(text)):
        return text
    if len(text) - len(text.encode("ascii", errors="ignore")) < 3 * len(strays):
        return data.decode("cp1252", errors="replace")
    return _STRAY.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _checked(delimiter: object) -> str:
    delimiter = _NAMED_DELIMITERS.get(str(delimiter).lower(), delimiter)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    return delimiter


def _guess_delimiter(lines: list[str]) -> str:
    ends = lines if len(lines) <= 200 else lines[:100] + lines[-100:]
    sample = [_NAME.sub("x", line) for line in ends if line.strip()[:1] not in ("", "#")]
    # Titles and notes hold any punctuation, so only rows of mostly digits get a vote.
    sample = [line for line in sample if _is_mostly_digits(line)] or sample
    votes = {mark: sum(mark in line.strip(" ") for line in sample) for mark in _DELIMITERS}
    if max(votes.values()) < len(sample) / 2:
        return " "
    return next(
        mark for mark in _DELIMITERS if votes[mark] > max(votes.values()) / 2 or mark == ","
    )


def _is_mostly_digits(line: str) -> bool:
    head = line[:200]
    return sum(map(str.isdigit, head)) > sum(map(str.isalpha, head))
