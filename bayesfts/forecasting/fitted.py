"""The plain record of what was fitted, which is all that forecasts and checks read."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.processes.base import Process
from bayesfts.space import Basis, RemainderRule
from bayesfts.space.score_space import Encoded, ScoreSpace

Result = TypeVar("Result")

_FILTER_VALUES = 4_000_000  # draws × times × components filtered at once


class Settings(Protocol):
    """What a record needs of its model. `Model` describes each member."""

    kind: ClassVar[str]

    @property
    def basis(self) -> Basis | None: ...
    @property
    def weights(self) -> str: ...
    @property
    def outliers(self) -> str: ...
    @property
    def lags(self) -> int: ...
    @property
    def remainder_rule(self) -> RemainderRule: ...
    @property
    def resamples(self) -> bool: ...
    def process(self, parameters: Mapping[str, Array]) -> Process: ...
    def to_dict(self) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """A model, its data, their score space, and draws of the parameters."""

    model: Settings
    curves: xr.DataArray
    covariates: pd.DataFrame
    space: ScoreSpace
    encoded: Encoded
    posterior: xr.Dataset
    sample_stats: xr.Dataset = field(default_factory=xr.Dataset)
    info: Mapping[str, Any] = field(default_factory=dict)

    def once(self, function: Callable[["Fitted"], Result]) -> Result:
        """`function(self)`, computed the first time that it is asked for."""
        results = vars(self).setdefault("_results", {})
        if function not in results:
            results[function] = function(self)
        return results[function]

    @property
    def n_draws(self) -> int:
        """The number of posterior draws over all chains."""
        return self.posterior.sizes.get("chain", 1) * self.posterior.sizes.get("draw", 1)

    def spread_draws(self, count: int, repeat: bool = False) -> Array:
        """Positions of `count` draws spread evenly over the chains; fewer unless they `repeat`."""
        if self.n_draws == 1 or not repeat:
            count = min(count, self.n_draws)
        return np.arange(count) * self.n_draws // count

    def parameters(self, draws: int | Array | None = None) -> dict[str, Array]:
        """Arrays (draw, ...) of all draws, of so many spread evenly, or of those at positions."""
        chosen = self.spread_draws(int(draws)) if isinstance(draws, int | np.integer) else draws
        return {
            str(name): variable.values.reshape(self.n_draws, *variable.shape[2:])[
                slice(None) if chosen is None else chosen
            ]
            for name, variable in self.posterior.items()
        }

    def process(self, draws: int | Array | None = None) -> Process:
        """The score dynamics at the draws that `parameters` would give."""
        return self.model.process(self.parameters(draws))

    def processes(self, draws: int) -> Iterator[Process]:
        """`process`, in batches small enough to filter the whole series."""
        chosen = self.spread_draws(draws)
        batch = max(_FILTER_VALUES // max(self.encoded.scores.values.size, 1), 1)
        for start in range(0, len(chosen), batch):
            yield self.process(chosen[start : start + batch])
