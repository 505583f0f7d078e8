"""Where results go. Paths are checked before long work, and files are written whole."""

import shutil
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayesfts.cli.messages import emit, printable, say
from bayesfts.core.errors import InputError
from bayesfts.core.files import atomic, expanded, writable
from bayesfts.curves.wording import label_text
from bayesfts.forecasting.report.page import require_page
from bayesfts.io import table_json, table_suffix, table_text, write_table
from bayesfts.plots.style import WIDE

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def require_outputs(
    inputs: Iterable[Path | None],
    *,
    table: Path | None = None,
    plot: Path | None = None,
    fit: Path | None = None,
    more_tables: Iterable[Path | None] = (),
    report: Path | None = None,
    as_json: bool = False,
) -> None:
    """Refuse outputs that could not be written, or would replace an input or each other."""
    tables = [path for path in (table, *more_tables) if path is not None]
    outputs = [path for path in (*tables, plot, fit, report) if path is not None]
    sources = [path for path in inputs if path is not None]
    targets = [writable(path) for path in outputs]
    for path, target in zip(outputs, targets, strict=True):
        if any(_same(source, target) for source in sources):
            raise InputError(f"Cannot write {path}: it is one of the inputs.")
        if targets.count(target) > 1:
            raise InputError(f"Cannot write {path}: two outputs have that name.")
    for path in tables:
        table_suffix(path)
    if as_json and table is not None and table_suffix(table) != ".json":
        raise InputError("--json does not apply: it is for printing. End --out in .json instead.")
    if report is not None:
        require_page(report)
    if plot is not None and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"Cannot write {plot}: end its name in .png, .pdf or .svg.")
    if fit is not None and fit.suffix.lower() != ".nc":
        raise InputError(f"Cannot write {fit}: a fit is a netCDF file, so end its name in .nc.")


def _same(source: Path, target: Path) -> bool:
    with suppress(OSError):
        return expanded(source).samefile(target)
    return False


def put_table(table: pd.DataFrame, path: Path | None, as_json: bool = False) -> None:
    """Write a table to a file, or else to standard output as CSV or JSON."""
    if path is None:
        emit(table_json(table) if as_json else table_text(table))
    else:
        write_table(table, path)
        say(f"Wrote {path}")


def put_scores(scores: pd.DataFrame, path: Path | None, as_json: bool = False) -> None:
    """`put_table`, except that a terminal gets them rounded and aligned."""
    if path is None and sys.stdout.isatty() and not as_json:
        emit(readable(scores))
    else:
        put_table(scores, path, as_json)


def readable(scores: pd.DataFrame) -> str:
    """Scores to four figures or so, in the terminal's width. Models alone get a column each."""
    cells = scores.map(lambda value: f"{value:,.0f}" if value >= 1000 else f"{value:.4g}")
    cells = cells.rename(index=lambda label: printable(label_text(label)))
    if cells.index.nlevels == 1:
        cells = cells.T.rename_axis(columns=None)
    width = shutil.get_terminal_size().columns
    return cells.to_string(col_space=8, line_width=width) + "\n"


def put_plot(draw: Callable[[Any], object], path: Path | None, *, panels: bool = False) -> None:
    """Draw on new Axes, or for `panels` on a new Figure, and save it if there is a path.

    No window system is needed.
    """
    if path is None:
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1.25 * WIDE[0], WIDE[1]), layout="constrained")
    draw(figure if panels else figure.subplots())
    with atomic(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=150)
    say(f"Wrote {path}")
