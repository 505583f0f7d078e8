"""Suggestions for a keyword that a function does not take."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, TypeVar, cast

from bayesfts.core.errors import InputError, suggest

Function = TypeVar("Function", bound=Callable[..., Any])

#: What PyMC and other libraries call the arguments of `fit` and `forecast`.
_ELSEWHERE = {
    **dict.fromkeys(("random_seed", "random_state", "rng"), "seed"),
    **dict.fromkeys(("progressbar", "progress_bar", "verbose"), "progress"),
    **dict.fromkeys(("exog", "X", "inputs"), "covariates"),
    **dict.fromkeys(("n_jobs", "njobs"), "cores"),
    **dict.fromkeys(("warmup", "num_warmup"), "tune"),
    **dict.fromkeys(("nuts_sampler", "sampler", "step"), "method"),
    **dict.fromkeys(("h", "horizon"), "steps"),
    "n": "iterations",
}


class UnknownArgument(InputError, TypeError):
    """An `InputError` that is also the `TypeError` which Python itself would raise."""


def require_keyword(what: str, name: object, known: Collection[str]) -> None:
    """Refuse a keyword that is not known, and say which one was probably meant."""
    if name not in known:
        meant = _ELSEWHERE.get(str(name))
        raise UnknownArgument(
            f"Unknown {what} {name!r}. {suggest(meant if meant in known else name, known)}"
        )


def suggesting(function: Function) -> Function:
    """Make a method check its keywords by `require_keyword`."""
    known = list(inspect.signature(function).parameters)[1:]

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords:
            require_keyword(f"{function.__name__} argument", name, known)
        return function(*arguments, **keywords)

    return cast(Function, checked)
