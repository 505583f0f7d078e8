"""What a `Forecast` summarises: draws of the coming curves, a few grid points at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from bayesfts.core.arrays import Array


class Futures(ABC):
    """Joint draws of several curves. Each draw keeps its row at every step and grid point."""

    @property
    @abstractmethod
    def samples(self) -> int:
        """The number of draws."""

    @abstractmethod
    def expand(self, columns: slice) -> Iterator[Array]:
        """Yield each coming curve at some grid points, (sample, column), as a new array."""

    def inverse(self, values: Array) -> Array:
        """From the scale of `expand` to the data's own units. It never decreases."""
        return values

    def mean(self) -> Array | None:
        """The expected curves in the data's units, (step, grid), if averaging draws is not best."""
        return None


@dataclass(frozen=True, eq=False)
class Held(Futures):
    """Draws that are all in memory, (sample, step, grid)."""

    values: Array

    @property
    def samples(self) -> int:
        return len(self.values)

    def expand(self, columns: slice) -> Iterator[Array]:
        return (step[:, columns].copy() for step in self.values.swapaxes(0, 1))
