"""Where results go. Paths are checked before long work, and files are written whole."""

import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayesfts.cli.messages import emit, say
from bayesfts.core.errors import InputError
from bayesfts.core.files import atomic, expanded, writable
from bayesfts.io import table_suffix, table_text, write_table
from bayesfts.plots.style import WIDE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def require_outputs(
    inputs: Iterable[Path | None],
    *,
    table: Path | None = None,
    plot: Path | None = None,
    fit: Path | None = None,
) -> None:
    """Refuse outputs that could not be written, or would replace an input or each other."""
    outputs = [path for path in (table, plot, fit) if path is not None]
    sources = [path for path in inputs if path is not None]
    targets = [writable(path) for path in outputs]
    for path, target in zip(outputs, targets, strict=True):
        if any(_same(source, target) for source in sources):
            raise InputError(f"Cannot write {path}: it is one of the inputs.")
        if targets.count(target) > 1:
            raise InputError(f"Cannot write {path}: two outputs have that name.")
    if table is not None:
        table_suffix(table)
    if plot is not None and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"Cannot write {plot}: end its name in .png, .pdf or .svg.")
    if fit is not None and fit.suffix.lower() != ".nc":
        raise InputError(f"Cannot write {fit}: a fit is a netCDF file, so end its name in .nc.")


def _same(source: Path, target: Path) -> bool:
    with suppress(OSError):
        return expanded(source).samefile(target)
    return False


def put_table(table: pd.DataFrame, path: Path | None) -> None:
    """Write a table to a file, or else as CSV to standard output."""
    if path is None:
        emit(table_text(table))
    else:
        write_table(table, path)
        say(f"Wrote {path}")


def put_summary(summary: pd.DataFrame, path: Path | None) -> None:
    """`put_table`, except that a terminal gets a column for each model, which fits its width."""
    if path is None and sys.stdout.isatty():
        emit(readable(summary))
    else:
        put_table(summary, path)


def readable(summary: pd.DataFrame) -> str:
    """Scores for a person to read: a row for each score, to four figures or so."""
    cells = summary.map(lambda value: f"{value:,.0f}" if value >= 1000 else f"{value:.4g}")
    return cells.T.rename_axis(columns=None).to_string(col_space=10) + "\n"


def put_plot(draw: "Callable[[Axes], object]", path: Path | None) -> None:
    """Draw on new Axes and save them, if there is a path. No window system is needed."""
    if path is None:
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1.25 * WIDE[0], WIDE[1]), layout="constrained")
    draw(figure.subplots())
    with atomic(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=150)
    say(f"Wrote {path}")
