"""`--set NAME=VALUE`: any setting of a model, written as in Python. Nothing in it is run."""

import ast
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from bayesfts.core.errors import InputError
from bayesfts.core.spec import spec_class
from bayesfts.inference.priors import Prior

_CONSTANTS = {"true": True, "false": False, "none": None}


def parsed_settings(texts: Sequence[str]) -> dict[str, Any]:
    """The values by name. A bare word is text, and a call such as FPCA(6) makes that object."""
    found = {}
    for text in texts:
        name, _, code = text.partition("=")
        try:
            found[name.strip().replace("-", "_")] = _value(
                ast.parse(code.strip(), mode="eval").body
            )
        except InputError:
            raise
        except (SyntaxError, ValueError, TypeError, RecursionError):
            raise InputError(
                f"--set cannot take {text!r}. Give a name and a value: --set p=2, --set "
                "memory=operator or --set 'basis=Fourier(5)'."
            ) from None
    return found


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return _CONSTANTS.get(node.id.lower(), node.id)
    if isinstance(node, ast.BinOp) and isinstance(node.left, ast.Name):  # as in moore-penrose
        return ast.unparse(node).replace(" ", "")
    if isinstance(node, ast.Dict):
        pairs = zip(node.keys, node.values, strict=True)
        return {_value(key): _value(item) for key, item in pairs if key is not None}
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        kind: Any = Prior if node.func.id == "Prior" else spec_class(node.func.id)
        keywords = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
        return kind(*map(_value, node.args), **keywords)
    return ast.literal_eval(node)


def has_setting(model: Any, name: str) -> bool:
    """Whether the model takes an argument of that name."""
    return name in (field.name for field in fields(model))
