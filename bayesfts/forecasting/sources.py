"""What a forecast rests on: one fit, or other forecasts. Explanations and reports ask this."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.space.causes import Parts

_NO_MODEL = "That needs a forecast that a fit has made."


class Replay(NamedTuple):
    """One-step forecasts of the latest curves of a history, each from those before it."""

    observed: xr.DataArray  # (time, column), NaN where there is no forecast
    draws: Array  # (sample, time, column). A single one is the mean, with no spread known
    in_sample: Array  # (time,): whether the model was fitted to that curve


@dataclass(frozen=True)
class Remarks:
    """Sentences about a forecast."""

    models: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def merged(cls, each: Sequence["Remarks"]) -> "Remarks":
        """Those of several forecasts, each said once."""
        listed = ((own.models, own.warnings, own.notes) for own in each)
        return cls(*(tuple(dict.fromkeys(sum(kind, ()))) for kind in zip(*listed, strict=True)))


class Source:
    """All of it is computed only when asked for. This base is that of draws with no model."""

    def parts(self) -> Parts:
        """The forecast's mean by cause, in the data's units."""
        raise InputError(_NO_MODEL)

    def replay(self, samples: int) -> Replay:
        """How the same law fared on the latest curves."""
        raise InputError(_NO_MODEL)

    def past_pit(self) -> Array:
        """The same law's one-step PIT along the history, (time, point), for recalibration."""
        raise InputError(_NO_MODEL)

    def remarks(self) -> Remarks:
        """What made the forecast, and any doubts about it."""
        return Remarks()


def weighted_parts(sources: Sequence[Source], weights: Iterable[float]) -> Parts:
    """Σ_i weight_i · parts_i. A cause that one source lacks adds nothing there."""
    found: Parts = {}
    for source, weight in zip(sources, weights, strict=True):
        for cause, part in source.parts().items():
            found[cause] = found.get(cause, 0) + weight * part
    return found
