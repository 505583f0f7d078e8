"""Turning a user's PyMC `transition` into a NumPy function that is batched over draws.

A transition may read any global or attribute, so it is run each time, and known by its graph.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.inference.compiling import empty_model, interpreted, parameter_dims
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.graphs import fingerprint, held_values
from bayesfts.inference.stack import pt, pytensor

_SHAPE = "that broadcast to (time, component)"
_TRIAL_ROWS = 11
_MOST_TRIED = 25


class Traceable(Declaration, Protocol):
    """What tracing needs of a `ScoreModel`."""

    @property
    def basis(self) -> Any: ...
    @property
    def lags(self) -> int: ...
    def transition(self, past: Any) -> tuple[Any, Any]: ...


@dataclass(frozen=True)
class Transition:
    """A transition, and the dims and shapes of the random variables that it reads, in order."""

    function: Callable[..., Any]
    dims: dict[str, tuple[str, ...]]
    shapes: dict[str, tuple[int, ...]]

    def evaluate(self, past: Array, parameters: Sequence[Array]) -> tuple[Array, Array]:
        """The mean and deviation, (draw, time, component), from (draw, time, lag, component)."""
        draws = max(len(past), len(parameters[0]))
        inputs = (np.broadcast_to(v, (draws, *v.shape[1:])) for v in (past, *parameters))
        with interpreted():
            mean, sd = self.function(*inputs)
        return mean, sd


@dataclass(frozen=True)
class _Graph:
    """A transition's graph, from the past and the random variables. Its `meaning` identifies it."""

    meaning: Hashable
    name: str = field(compare=False)
    inputs: list[Any] = field(compare=False)
    outputs: list[Any] = field(compare=False)
    shapes: list[tuple[int, ...]] = field(compare=False)


def trace(model: Traceable, size: int) -> Transition:
    """Run the user's declaration once, and swap its random variables for arrays of draws."""
    name = f"{type(model).__name__}.transition"
    with interpreted(), empty_model(model, size) as built:
        past = pt.tensor("past", shape=(None, model.lags, size))
        try:
            outputs = _mean_and_deviation(name, model.transition(past), pt.zeros_like(past[:, 0]))
            _require_only_priors(name, built, past)
            shapes = {v.name: tuple(v.shape.eval().tolist()) for v in built.free_RVs}
            _require_fitting_arguments(name, built, shapes)
            inputs = [past, *built.free_RVs]
            meaning = fingerprint(outputs, inputs), *shapes.values(), *(v.type for v in inputs)
            function = _batched(_Graph(meaning, name, inputs, outputs, list(shapes.values())))
        except InputError:
            raise
        except (IndexError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(
                f"{name} fails with {model.lags} lag(s) of {size} component(s): {reason}"
            ) from error
    dims = parameter_dims(built)
    return Transition(function, {variable: dims[variable] for variable in shapes}, shapes)


def declared_dims(model: Traceable) -> dict[str, tuple[str, ...]]:
    """The dims of a transition's variables, found with the fewest components that it accepts."""
    for size in range(1, _MOST_TRIED):
        with suppress(InputError):
            return trace(model, size).dims
    return trace(model, getattr(model.basis, "n", None) or 1).dims


@lru_cache(maxsize=64)
def _batched(graph: _Graph) -> Callable[..., Any]:
    """The graph as a function with a leading axis of draws, and its own copy of each array."""
    _require_rowwise(graph)
    inputs = {v: pt.tensor(shape=(None, *v.type.shape)) for v in graph.inputs}
    outputs = pytensor.graph.vectorize_graph(graph.outputs, inputs)
    held = held_values(outputs).items()
    copies = {leaf: pt.constant(value) for leaf, value in held if isinstance(value, np.ndarray)}
    return pytensor.function(
        list(inputs.values()),
        pytensor.graph.clone_replace(outputs, copies),
        pytensor.compile.get_default_mode().including("stabilize"),
        on_unused_input="ignore",
    )


def _mean_and_deviation(name: str, returned: Any, zeros: Any) -> list[Any]:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise InputError(f"{name} must return two things, a mean and a deviation.")
    try:
        outputs = [value + zeros for value in returned]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must return results {_SHAPE}: {error}") from None
    if any(output.ndim != 2 for output in outputs):
        raise InputError(f"{name} must return results {_SHAPE}. The latest scores are past[:, 0].")
    size = zeros.type.shape[-1]
    if widths := {output.type.shape[-1] for output in outputs} - {None, size}:
        raise InputError(f"{name} gives {min(widths)} components, but the scores have {size}.")
    return outputs


def _require_only_priors(name: str, built: Any, past: Any) -> None:
    if not built.free_RVs:
        raise InputError(f"{name} declares no PyMC variable.")
    if observed := built.observed_RVs:
        raise InputError(f"{name} observes {observed[0]}, but the likelihood is added for you.")
    if discrete := built.discrete_value_vars:
        raise InputError(f"{name} declares {discrete[0]}, but NUTS needs continuous variables.")
    for variable in [*built.free_RVs, *built.deterministics]:
        if past in ancestors([variable]):
            raise InputError(
                f"In {name}, {variable.name} depends on past. Only parameters may be named "
                "variables: compute with past in plain expressions."
            )


def _require_fitting_arguments(
    name: str, built: Any, shapes: Mapping[str, tuple[int, ...]]
) -> None:
    """PyMC takes a list of means for any dims, and would fail only in or after sampling."""
    for variable in built.free_RVs:
        op, shape = variable.owner.op, shapes[variable.name]
        if not isinstance(op, RandomVariable):
            continue
        batch = shape[: len(shape) - op.ndim_supp]
        for argument, core in zip(op.dist_params(variable.owner), op.ndims_params, strict=True):
            lengths = argument.type.shape[: argument.type.ndim - core]
            if any(n not in (None, 1, m) for n, m in zip(lengths[::-1], batch[::-1], strict=False)):
                raise InputError(
                    f"In {name}, the prior for {variable.name} has an argument of shape {lengths}, "
                    f"but {variable.name} has shape {shape}. Fix the number of components with "
                    "basis=FPCA(n=...)."
                )


def _require_rowwise(graph: _Graph) -> None:
    """Try the transition out. One that mixes times would fit, and then forecast nonsense."""
    rng, name, (past, *variables) = np.random.default_rng(0), graph.name, graph.inputs
    inputs = [variable.type() for variable in variables]
    # Values between 0 and 1 are in range for nearly any prior, and tell the rows apart.
    values = [rng.uniform(0.2, 0.8, shape) for shape in graph.shapes]
    swapped = pytensor.graph.clone_replace(graph.outputs, dict(zip(variables, inputs, strict=True)))
    function = pytensor.function([past, *inputs], swapped, on_unused_input="ignore")
    rows = rng.standard_normal((_TRIAL_ROWS, *past.type.shape[1:]))
    try:
        with np.errstate(all="ignore"):
            whole, part = (np.stack(function(given, *values)) for given in (rows, rows[2:-2]))
    except (ValueError, AssertionError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{name} must return results {_SHAPE}: {reason}") from None
    if not np.allclose(whole[:, 2:-2], part, equal_nan=True):
        raise InputError(
            f"{name} mixes times: each row of its results may depend on that row of past alone. "
            "Set lags to look further back."
        )
