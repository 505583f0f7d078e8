"""Progress on standard error, shown only to a person: a terminal or a notebook."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


def is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook, rather than a log."""
    console = Console(stderr=True)
    return console.is_terminal or console.is_jupyter


@contextmanager
def progress_bar(label: str, total: int | None, show: bool) -> Iterator[Callable[[], None]]:
    """Yield a function that advances a bar by one. With no total the bar only pulses."""
    # In a notebook Rich draws with ipywidgets, and without them it only warns.
    drawable = not Console().is_jupyter or find_spec("ipywidgets") is not None
    if not (show and is_watched() and drawable):
        yield lambda: None
        return
    columns = TextColumn(label, markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns, TimeElapsedColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)
