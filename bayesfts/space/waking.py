"""Points at which an input has lain still, as the sun does at a winter dawn.

The fit cannot know what the input does there. So once it wakes, its excess over what was seen acts
through the slope that all points share, and half of that effect is taken for its error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesfts.core.arrays import Array

_STILL = 0.05  # of an input's range at the point where it moves most
_DOUBT = 0.5


@dataclass(frozen=True)
class Waking:
    """Each input's `reach` at each point, (2, input, 1, grid), and its shared slope."""

    reach: Array
    slopes: Array

    @classmethod
    def estimate(cls, inputs: Array, slopes: Callable[[], Array]) -> Self | None:
        """From the inputs (input, time, grid). None if each has moved at all points, or at none."""
        low, high = inputs.min(axis=1, keepdims=True), inputs.max(axis=1, keepdims=True)
        is_still = high - low < _STILL * np.max(high - low, axis=2, keepdims=True)
        room = np.where(is_still, high - low, np.inf)
        return cls(np.stack([low - room, high + room]), slopes()) if is_still.any() else None

    def within(self, inputs: Array) -> Array:
        """The inputs, (input, ..., grid), as far as the fit knows their effect."""
        low, high = self.reach.reshape(2, len(inputs), *[1] * (inputs.ndim - 2), -1)
        return np.clip(inputs, low, high)

    def effect(self, inputs: Array) -> Array:
        """What the rest of them adds to the curves, (time, grid)."""
        return np.tensordot(self.slopes, inputs - self.within(inputs), 1)

    def doubt(self, inputs: Array) -> Array:
        """The error of that."""
        return _DOUBT * np.abs(self.effect(inputs))
