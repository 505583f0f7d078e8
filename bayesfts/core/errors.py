"""The package's error and warning, and checks of plain arguments."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

# What takes this thread's warnings, in place of Python's own machinery.
_sink: ContextVar[Callable[[str], None] | None] = ContextVar("warnings' sink", default=None)


class InputError(ValueError):
    """Data, a file or an argument cannot be used. The text names the cause and the place."""


class BayesFTSWarning(UserWarning):
    """A doubt about the data or a result that does not stop the work."""


def warn(message: str) -> None:
    """Raise a warning that points at the caller's own line, outside this package."""
    (_sink.get() or _raise_warning)(message)


def _raise_warning(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "bayesfts":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BayesFTSWarning, stacklevel=level)


@contextmanager
def collected_warnings(*, passed_on: bool = False) -> Iterator[list[str]]:
    """Gather what `warn` would raise. Unlike `catch_warnings`, it affects only this thread.

    Warnings that are `passed_on` also go where they would have gone.
    """
    messages: list[str] = []
    outer = _sink.get() or _raise_warning

    def gather(message: str) -> None:
        messages.append(message)
        if passed_on:
            outer(message)

    token = _sink.set(gather)
    try:
        yield messages
    finally:
        _sink.reset(token)


@contextmanager
def warnings_once() -> Iterator[None]:
    """Hold back what `warn` would raise, and then raise each distinct warning once."""
    with collected_warnings() as messages:
        yield
    for message in dict.fromkeys(messages):
        warn(message)


def suggest(word: object, choices: Collection[Any]) -> str:
    """A sentence that lists the choices, led by the nearest one if it is close."""
    near = difflib.get_close_matches(str(word), [str(choice) for choice in choices], n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    return f"{hint}Choose from {', '.join(repr(choice) for choice in choices)}."


def require_choice(name: str, value: object, choices: Collection[Any]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. {suggest(value, choices)}")


def require_count(name: str, value: object, least: int = 1, most: int | None = None) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {int(value):,}, above the limit of {most:,}.")


def require_probability(name: str, value: object) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, such as 0.9, not {value!r}.")


def require_number(name: str, value: object, zero: bool = False) -> None:
    """Refuse anything but a finite number above 0 or, with `zero`, of at least 0."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else -1
    if not 0 <= number < float("inf") or not (number or zero):
        bound = "of at least 0" if zero else "above 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}.")


def require_flag(name: str, value: object) -> None:
    """Refuse anything but True or False."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {value!r}.")
