"""Opening saved fits; and model files, which hold a model's settings as TOML."""

import re
import tomllib
from typing import Any

import tomli_w

from bayesfts.core.errors import InputError
from bayesfts.core.files import PathLike, atomic, expanded
from bayesfts.core.spec import from_dict
from bayesfts.core.threads import single_threaded
from bayesfts.model import storage
from bayesfts.model.base import Model
from bayesfts.model.fit import Fit
from bayesfts.model.migration import migrated

FORMAT_VERSION = 2  # it only added settings and types, so a file of version 1 reads as it is

_MAX_BYTES = 50_000_000


@single_threaded()  # as the fit was, so that its scores agree to the last bit
def load(path: PathLike) -> Fit:
    """Read a fit that `Fit.save` wrote, under this release or an earlier one.

    Examples:
        >>> import bayesfts as bf
        >>> fit = bf.classical.FARMA().fit(bf.datasets.el_nino())
        >>> fit.save("el-nino.nc")
        >>> bf.load("el-nino.nc").forecast(seed=1).draws.equals(fit.forecast(seed=1).draws)
        True
    """
    return storage.read(path, restore)


def restore(stored: storage.Stored) -> Fit:
    """The fit that `Fit.to_stored` described, of the class that its model asks for."""
    model: Any = from_dict(stored.header["model"])
    return model.fit_class.from_stored(model, migrated(stored))


def load_model(path: PathLike) -> Model:
    r"""Read a model from a TOML file: a `type`, such as "FARMA", and any of its arguments.

    Examples:
        >>> import bayesfts as bf
        >>> from pathlib import Path
        >>> _ = Path("model.toml").write_text('type = "FARMA"\np = 2\ntransform = "log"')
        >>> bf.load_model("model.toml")
        FARMA(p=2, transform='log')
    """
    file = expanded(path)
    try:
        if file.stat().st_size > _MAX_BYTES:
            raise InputError(f"It is larger than the limit of {_MAX_BYTES:,} bytes.")
        content = file.read_bytes()
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = re.sub(r"\r\n?", "\n", content.decode("utf-16" if wide else "utf-8-sig"))
        description = tomllib.loads(text)
        version = description.pop("format_version", FORMAT_VERSION)
        if isinstance(version, bool) or version not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"It has format_version {version!r}, but this release reads 1 to "
                f"{FORMAT_VERSION}. "
                "If it is from a newer bayesfts, upgrade."
            )
        model = from_dict(description)
        if not isinstance(model, Model):
            raise InputError(f"It describes {model!r}, which is not a model.")
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} of {path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"The model file {path} is not TOML. {error}{_line(text, error)}"
        ) from None
    except InputError as error:
        raise InputError(f"Cannot read the model file {path}. {error}") from None
    return model


def save_model(model: Model, path: PathLike) -> None:
    """Write every setting of a model to a TOML file, atomically.

    Examples:
        >>> import bayesfts as bf
        >>> bf.save_model(bf.FARMA(p=2, basis=bf.Fourier(5)), "model.toml")
        >>> bf.load_model("model.toml")
        FARMA(p=2, basis=Fourier(n=5))
    """
    description = {"format_version": FORMAT_VERSION, **_without_none(model.to_dict())}
    with atomic(path) as scratch:
        scratch.write_text(tomli_w.dumps(description), encoding="utf-8")


def _line(text: str, error: Exception) -> str:
    """The line at fault, with a curly quote or a no-break space spelled out so that it shows."""
    found = re.search(r"at line (\d+)", str(error))
    return ": " + ascii(text.split("\n")[int(found[1]) - 1][:80]) if found else "."


def _without_none(value: Any) -> Any:
    """TOML has no None. Every argument that can be None has it as its default."""
    if isinstance(value, dict):
        return {name: _without_none(item) for name, item in value.items() if item is not None}
    return list(map(_without_none, value)) if isinstance(value, list) else value
