"""Libraries that only some file formats need."""

import importlib
from types import ModuleType

from bayesfts.core.errors import InputError


def extra(module: str, name: str) -> ModuleType:
    """Import a module that comes with the extra `name`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{name.title()} files need {module.partition('.')[0]}. Install it with: "
            f"pip install 'bayesfts[{name}]'"
        ) from None
