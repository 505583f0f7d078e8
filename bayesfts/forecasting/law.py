"""The law of the next curve given those before it. A fit has just one, and everything reads it.

A forecast chains it. The PIT, the residuals, ArviZ's replicates, recalibration and `Auto`'s search
take it at each real curve in turn, and leave-one-out comparison takes its density. There are two
kinds: `ScoreLaw` for curves that are projected on a basis, and `LatentLaw` for those whose scores
are integrated out. All that does not differ between them is written once, against this interface.

One-step results are tables (time, column) in the layout of `curves.observed`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Scores
from bayesfts.curves.observed import Observed
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.futures import Futures
from bayesfts.processes.base import Process
from bayesfts.space.causes import Parts
from bayesfts.space.transforms import Scaling

BATCH_VALUES = 2_000_000  # in any one array of a batch of draws

# How many replicates a point is ranked among. The usual levels then fall between two ranks.
_ROUGH_DRAWS = 199  # an error of up to 0.035, which averages out over points
_FINE_DRAWS = 999  # up to 0.016, for values that are read one by one
_MOST_FINE_POINTS = 1_000_000  # beyond this, the finer ranks would take minutes


@dataclass(frozen=True, eq=False)
class Origin:
    """All that a forecast is given, checked and screened."""

    curves: Observed  # the history
    is_fitted: bool  # whether those are the fit's own curves
    past: pd.DataFrame  # their covariates
    future: Array  # the coming curves' labels
    ahead: pd.DataFrame  # their covariates
    today: Observed  # what has been seen of the first of them, which may be nothing
    scenarios: Array | None = None  # of the last rows of covariates, whose mean those above are
    warnings: tuple[str, ...] = ()  # those that were raised on the way


class Chances(NamedTuple):
    """One-step probabilities, (time, column), of a value below the observed one and below zero."""

    pit: Array
    negative: Array


class Density(ABC):
    """The log density of each curve in `rows` given the earlier ones, in the data's own units.

    Curves that vary in fewer directions than they have points, as simulated ones may, only have a
    density on their `support`, (direction, grid). It is None for all others.
    """

    rows: Array
    support: Array | None

    @abstractmethod
    def log_likelihood(self, draws: Array) -> Array:
        """Under the posterior draws at these positions, (draw, row)."""


class CurveLaw(ABC):
    """A fit's law, along its own curves unless `along` has given it others."""

    @property
    @abstractmethod
    def table(self) -> xr.DataArray:
        """The curves that it runs along, (time, column)."""

    @property
    @abstractmethod
    def scaling(self) -> Scaling:
        """What takes its draws to the data's units."""

    @abstractmethod
    def along(self, curves: Any, covariates: pd.DataFrame) -> Self:
        """The same law, with the same parameters, along other curves."""

    @abstractmethod
    def under(self, prior: xr.Dataset) -> tuple[Self, Array]:
        """The law under a prior's draws, and the positions of those that do not explode."""

    # What it says of each curve, given the real ones before it.

    @abstractmethod
    def unpredicted(self) -> Array:
        """Which cells are missing, or belong to a curve whose past is, (time, column)."""

    @abstractmethod
    def errors(self, standardised: bool) -> Array:
        """The curves less their means, on the transformed scale. NaN where `unpredicted`."""

    @abstractmethod
    def replicates(
        self, draws: Array, rows: Array, columns: Array, rng: np.random.Generator
    ) -> Iterator[Array]:
        """Yield batches (draw, row, column) of curves in the data's units, one for each draw."""

    @abstractmethod
    def spread_draws(self, count: int) -> Array:
        """Positions in the posterior for `count` replicates. They may repeat."""

    @abstractmethod
    def density(self) -> Density:
        """What fits are compared by. It raises `InputError` if too few curves have one."""

    @abstractmethod
    def likelihood_factor(self, draws: Array, rows: Array) -> Array:
        """The part of each curve's log density that differs between draws, (draw, row)."""

    def chances(self, columns: Array, fine: bool) -> Chances:
        """See `Fit.pit`. The ranks are those of `stats.pit`, counted a batch at a time."""
        observed = self.table.values[:, columns]
        count = _FINE_DRAWS if fine and observed.size <= _MOST_FINE_POINTS else _ROUGH_DRAWS
        rows, draws = np.arange(len(observed)), self.spread_draws(count)
        below, negative = np.zeros((2, *observed.shape))
        # A point that never varies is reproduced only to rounding, and must count as a tie.
        slack = 1e-12 * np.nanmax(np.abs(observed))
        share = self._share_of_ties(columns)
        for curves in self.replicates(draws, rows, columns, np.random.default_rng(0)):
            below += np.sum(curves < observed - slack, axis=0) * (1 - share)
            below += np.sum(curves <= observed + slack, axis=0) * share
            negative += np.sum(curves < -slack, axis=0)
        blank = np.where(self.unpredicted()[:, columns], np.nan, 0)
        return Chances((below + 0.5) / (count + 1) + blank, negative / count + blank)

    def _share_of_ties(self, columns: Array) -> Array:
        """How much of a value's own chance counts as below it, (time, column).

        For a count or a value on a limit that is random, which keeps the PIT uniform (Czado,
        Gneiting and Held 2009). The members of an ensemble draw the same shares.
        """
        low, high = self.scaling.ends(self.table.values[:, columns])
        return np.where(low < high, np.random.default_rng(0).random(low.shape), 0.5)

    # The scores behind it, which damping and the checks of stationarity read.

    @abstractmethod
    def dynamics(self, draws: Array) -> Process:
        """The scores' process under the posterior draws at these positions."""

    @abstractmethod
    def scores(self) -> Scores:
        """The fitted curves' scores, in the units of `dynamics`."""

    @abstractmethod
    def loadings(self, grid: Array) -> Array:
        """What one unit of each score adds to a curve, (component, grid)."""

    # Forecasts.

    @abstractmethod
    def read_history(self, history: Any) -> Observed:
        """`history=`, joined to the fitted curves if it follows on from them."""

    @abstractmethod
    def read_partial(self, partial: Any, coming: Array) -> Observed:
        """`partial=` as one curve, whose label is the one in `coming`. None gives an empty one."""

    @abstractmethod
    def forecast(self, origin: Origin, samples: int | None, rng: np.random.Generator) -> Forecast:
        """The law chained over the coming curves."""

    @abstractmethod
    def causes(self, origin: Origin, futures: Futures) -> Parts:
        """What each cause but the recent curves adds to that forecast, on the transformed scale."""
