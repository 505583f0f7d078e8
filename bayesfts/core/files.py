"""Writing files so that a failure or Ctrl-C leaves what was there before."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesfts.core.errors import InputError

PathLike = str | os.PathLike[str]


def expanded(path: PathLike) -> Path:
    """The path with a leading ~ as the home folder. A name such as ~old.csv stays as it is."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  # Path.expanduser raises on such names


def writable(path: PathLike) -> Path:
    """Check that a file could be written at `path`, so that long work is not done in vain."""
    target = expanded(path)
    try:
        target = target.resolve()
        folder = target.is_dir()
    except (OSError, ValueError, RuntimeError) as error:  # a name too long, or a loop of links
        raise InputError(f"Cannot write {path}: {getattr(error, 'strerror', error)}.") from None
    if folder:
        raise InputError(f"Cannot write {path}: it is a folder.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {target.parent} is read-only.")
    if target.exists() and not os.access(target, os.W_OK):  # replacing it would get round that
        raise InputError(f"Cannot write {path}: the file is read-only.")
    return target


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it onto `path` once it is whole."""
    target = writable(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        scratch.unlink(missing_ok=True)
