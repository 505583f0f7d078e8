"""Progress on standard error: a bar for a person, and a line now and then for a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec

#: Moves the work on by one unit, or by as many as it is given.
Advance = Callable[..., None]

#: The seconds between two lines in a log, and before the first.
LOG_SECONDS = 30.0


def is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook, rather than a log."""
    from rich.console import Console

    console = Console(stderr=True)
    return console.is_terminal or console.is_jupyter


def announce(line: str, show: bool) -> None:
    """Write a line about the work at once."""
    if show:
        with suppress(OSError, ValueError):  # a closed log must not stop the work
            print(line, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str, total: int | None, show: bool) -> Iterator[Advance]:
    """Show what is being done and, if it has a `total` of units, the time that is left."""
    if not show:
        yield lambda amount=1: None
        return
    from rich.console import Console

    # In a notebook Rich draws with ipywidgets, and without them it only warns.
    drawable = not Console().is_jupyter or find_spec("ipywidgets") is not None
    with (_drawn if is_watched() and drawable else _logged)(label, total) as advance:
        yield advance


@contextmanager
def _drawn(label: str, total: int | None) -> Iterator[Advance]:
    from rich import progress
    from rich.console import Console

    columns = [progress.TextColumn(label, markup=False), progress.BarColumn()]
    columns += [progress.TaskProgressColumn(), progress.TimeElapsedColumn()]
    if total is not None:
        columns += [progress.TextColumn("left:"), progress.TimeRemainingColumn()]
    # Rich judges the speed by the last half minute, which may hold no finished unit at all.
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, speed_estimate_period=3600
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount=1: bar.advance(task, amount)


@contextmanager
def _logged(label: str, total: int | None) -> Iterator[Advance]:
    """A thread writes the lines, since one unit of the work may itself take minutes."""
    started, done, finished = time.monotonic(), 0, threading.Event()

    def advance(amount: int = 1) -> None:
        nonlocal done
        done += amount

    def write() -> None:
        while not finished.wait(LOG_SECONDS):
            announce(status(label, done, total, time.monotonic() - started), True)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    try:
        yield advance
    finally:
        finished.set()
        writer.join()


def status(label: str, done: int, total: int | None, seconds: float) -> str:
    """One line for a log, such as "Backtesting: 25% in 30 s, about 1.5 min left"."""
    if not (total and done):
        return f"{label}: {_duration(seconds)} so far"
    left = seconds * max(total - done, 0) / done
    return f"{label}: {done / total:.0%} in {_duration(seconds)}, about {_duration(left)} left"


def _duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 3600 else f"{seconds / 3600:.1f} h"
