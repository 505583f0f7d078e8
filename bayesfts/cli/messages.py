"""Results on standard output, and messages as plain lines on standard error."""

import re
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bayesfts.cli.spelling import with_flags
from bayesfts.core.errors import InputError

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class ClosedPipe(Exception):
    """The reader of standard output has gone, as `head` does. It is no fault."""


def emit(text: str) -> None:
    """Write a result."""
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        raise ClosedPipe from None
    except OSError as error:
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from None


def say(message: str) -> None:
    """Write a message."""
    with suppress(BrokenPipeError):
        print(printable(message), file=sys.stderr)


def printable(text: str) -> str:
    """Control characters from a file are shown, and never reach the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def warning_shower() -> Callable[..., None]:
    """What stands in for `warnings.showwarning`: each text once, without the file and line."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {with_flags(str(message))}")

    return show
