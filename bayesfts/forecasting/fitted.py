"""The plain record of what was fitted, which is all that forecasts and checks read."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Seed
from bayesfts.forecasting.law import Chances, CurveLaw
from bayesfts.processes.base import Process
from bayesfts.space import Basis
from bayesfts.space.score_space import Encoded, ScoreSpace

Result = TypeVar("Result")

_FILTER_VALUES = 4_000_000  # draws × times × components filtered at once


class Settings(Protocol):
    """What a record needs of its model. `Model` describes each member."""

    kind: ClassVar[str]
    methods: ClassVar[tuple[str, ...]]
    any_points: ClassVar[bool]

    @property
    def basis(self) -> Basis | None: ...
    @property
    def weights(self) -> str: ...
    @property
    def outliers(self) -> str: ...
    @property
    def lags(self) -> int: ...
    @property
    def half_life(self) -> float | None: ...
    @property
    def resamples(self) -> bool: ...
    def process(self, parameters: Mapping[str, Array]) -> Process: ...
    def sample_prior(self, fit: Any, draws: int, seed: Seed = None) -> xr.Dataset | None: ...
    def score_lines(self, fit: Any) -> list[tuple[str, str]]: ...
    def prior_lines(self, fit: Any) -> list[tuple[str, str]]: ...
    def log_prior(self, fit: Any) -> xr.Dataset: ...
    def to_dict(self) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """A model, its data, their score space, and draws of the parameters.

    A fit of `Latent` has a space and an encoding of its own, and `Points` for curves that share no
    grid. So code that serves every fit goes through `law`.
    """

    #: Features that advice may name, but that the model round this fit cannot take.
    only_apart: ClassVar[frozenset[str]] = frozenset()

    model: Settings
    curves: xr.DataArray
    covariates: pd.DataFrame
    space: ScoreSpace
    encoded: Encoded
    posterior: xr.Dataset
    sample_stats: xr.Dataset = field(default_factory=xr.Dataset)
    info: Mapping[str, Any] = field(default_factory=dict)

    @property
    def law(self) -> CurveLaw:
        """The law of the next curve given those before it."""
        raise NotImplementedError

    def chances(self, columns: Array | None = None, fine: bool = False) -> Chances:
        """The law's, at some columns or all. An ensemble mixes its members'.

        `fine` spends more draws, which only matters if the values are not pooled over points.
        """
        law = self.law
        return law.chances(np.arange(law.table.shape[1]) if columns is None else columns, fine)

    @property
    def notes(self) -> list[str]:
        """What the package did about the data or the draws, in plain words."""
        raise NotImplementedError

    def doubts(self) -> list[str]:
        """The warnings of the fit that bear on its forecasts, found anew since none is stored."""
        raise NotImplementedError

    def can_drop_explosive_draws(self) -> bool:
        """Whether `given_stationary` would leave a fit whose draws are all stationary."""
        return False

    def once(self, function: Callable[["Fitted"], Result]) -> Result:
        """`function(self)`, computed the first time that it is asked for."""
        results = vars(self).setdefault("_results", {})
        if function not in results:
            results[function] = function(self)
        return results[function]

    @cached_property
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
            for name, variable in self.posterior.data_vars.variables.items()
        }

    def process(self, draws: int | Array | None = None) -> Process:
        """The score dynamics at the draws that `parameters` would give."""
        return self.model.process(self.parameters(draws))

    def batches(self, draws: Array) -> Iterator[Array]:
        """Positions of draws, in batches small enough to filter the whole series."""
        size = max(_FILTER_VALUES // max(len(self.curves) * self.space.size, 1), 1)
        for start in range(0, len(draws), size):
            yield draws[start : start + size]

    def processes(self, draws: int) -> Iterator[Process]:
        """`process` for so many draws, in `batches`."""
        return map(self.process, self.batches(self.spread_draws(draws)))
