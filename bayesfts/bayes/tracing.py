"""Turning a user's PyMC `transition` into a NumPy function that is batched over draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfts.bayes.compiling import empty_model, interpreted, parameter_dims
from bayesfts.bayes.stack import pt, pytensor
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError

if TYPE_CHECKING:
    from bayesfts.bayes.custom import ScoreModel


@dataclass(frozen=True)
class Transition:
    """A transition, and the dims of the random variables that it reads, in order."""

    function: Callable[..., Any]
    dims: dict[str, tuple[str, ...]]

    def evaluate(self, past: Array, parameters: Sequence[Array]) -> tuple[Array, Array]:
        """The mean and deviation, (draw, time, component), from (draw, time, lag, component)."""
        draws = max(len(past), len(parameters[0]))
        inputs = (np.broadcast_to(v, (draws, *v.shape[1:])) for v in (past, *parameters))
        with interpreted():
            mean, sd = self.function(*inputs)
        return mean, sd


@lru_cache(maxsize=64)
def trace(model: "ScoreModel", size: int) -> Transition:
    """Run the user's declaration once, and swap its random variables for arrays of draws."""
    with interpreted(), empty_model(model, size) as built:
        past = pt.tensor("past", shape=(None, model.lags, size))
        zeros = pt.zeros_like(past[:, 0])
        outputs = [value + zeros for value in model.transition(past)]
        if not built.free_RVs:
            raise InputError(f"{type(model).__name__}.transition declares no PyMC variable.")
        inputs = {v: pt.tensor(shape=(None, *v.type.shape)) for v in [past, *built.free_RVs]}
        batched = pytensor.graph.vectorize_graph(outputs, inputs)
        function = pytensor.function(list(inputs.values()), batched, on_unused_input="ignore")
    dims = parameter_dims(built)
    return Transition(function, {variable.name: dims[variable.name] for variable in built.free_RVs})
