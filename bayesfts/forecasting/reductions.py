"""One number for each curve, such as its sum or its peak, from curves that come in pieces."""

import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, suggest, warn
from bayesfts.core.limits import require_size
from bayesfts.curves.observed import places
from bayesfts.curves.stamps import occurrences

#: A step, a slice of the grid, and the curves' values there, (sample, point).
Chunks = Iterable[tuple[int, slice, Array]]

#: The reductions that have a name, and what plots call each.
REDUCTIONS = {
    "sum": "total",
    "mean": "mean",
    "max": "peak",
    "min": "lowest value",
    "argmax": "place of the peak",
    "argmin": "place of the lowest value",
}

_HELD = 2_000_000  # values in memory at once, for a function that needs whole curves


@dataclass(frozen=True)
class Reduction:
    """`how` curves are reduced, over the grid points from `low` to `high`."""

    how: str | Callable[[Array], Any]
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, how: Any, between: Any = None) -> Self:
        """From the arguments of `Forecast.reduce`, checked."""
        if not callable(how) and not (isinstance(how, str) and how in REDUCTIONS):
            raise InputError(f"Unknown reduction {how!r}. {suggest(how, REDUCTIONS)}")
        if between is None:
            return cls(how)
        if isinstance(between, list | tuple | np.ndarray) and len(between) == 2:
            low = -np.inf if between[0] is None else between[0]
            high = np.inf if between[1] is None else between[1]
            if isinstance(low, Real) and isinstance(high, Real) and float(low) <= float(high):
                return cls(how, float(low), float(high))
        raise InputError(
            f"between= must be two points of the grid, the lower first, not {between!r}."
        )

    @property
    def name(self) -> str:
        """Such as "max", or that of the function."""
        name = self.how if isinstance(self.how, str) else getattr(self.how, "__name__", "")
        return name if name.isidentifier() else "reduction"

    @property
    def words(self) -> str:
        """Such as "peak"."""
        return REDUCTIONS[self.how] if isinstance(self.how, str) else self.name.replace("_", " ")

    def require_points(self, at: Array) -> None:
        """Refuse a grid of which no point counts."""
        if not self._inside(at).any():
            raise InputError(
                f"No grid point lies between {self.low:g} and {self.high:g}: the grid runs from "
                f"{np.nanmin(at):g} to {np.nanmax(at):g}."
            )

    def _inside(self, at: Array) -> Array:
        slack = 1e-9 * np.abs(at)  # 8:20 is not exactly 8 + 1/3
        return (at >= self.low - slack) & (at <= self.high + slack)

    def over(self, chunks: Chunks, samples: int, at: Array, counts: Array) -> Array:
        """The numbers, (sample, step). A curve with a missing value, or with no points, has NaN.

        `at`, (step, grid), has the curves' points. `counts` says how often each one occurs.
        """
        inside = self._inside(at)
        if callable(self.how):
            return _of_whole_curves(self.how, chunks, samples, inside)
        counts = counts * inside
        if self.how in ("sum", "mean"):
            found = _sums(chunks, samples, counts)
            if self.how == "mean":
                found /= np.maximum(counts.sum(axis=1), 1)
        else:
            sign = 1 if self.how.endswith("max") else -1
            extremes, where = _extremes(chunks, samples, at, counts > 0, sign)
            found = where if self.how.startswith("arg") else extremes
        return np.where(counts.any(axis=1), found, np.nan)

    def of_curves(self, curves: xr.DataArray) -> xr.DataArray:
        """The numbers of real curves, `as_curves`. Irregular points have their places in `at`."""
        chunks = ((row, slice(None), values[None]) for row, values in enumerate(curves.values))
        counts = occurrences(curves.time.values, curves)
        return self.as_curves(self.over(chunks, 1, places(curves), counts)[0], curves.time, curves)

    def as_curves(self, values: Array, time: Any, like: xr.DataArray) -> xr.DataArray:
        """A number for each `time` as curves of one point, named after the curves `like`."""
        words = self.words
        if subject := like.attrs.get("long_name") or like.name:
            words += f" of {subject}"
        attrs = {"long_name": words}
        if isinstance(self.how, str):
            units = (like.grid if self.how.startswith("arg") else like).attrs.get("units")
            attrs |= {"units": units} if units else {}
        coords = {"time": time, "grid": [0.0]}
        return xr.DataArray(values[:, None], coords, ("time", "grid"), self.name, attrs)


def _sums(chunks: Chunks, samples: int, counts: Array) -> Array:
    sums = np.zeros((samples, len(counts)))
    for step, columns, block in chunks:
        own = counts[step, columns]
        sums[:, step] += block[:, own > 0] @ own[own > 0]
    return sums


def _extremes(
    chunks: Chunks, samples: int, at: Array, kept: Array, sign: int
) -> tuple[Array, Array]:
    """The greatest values, or with a `sign` of −1 the least, and the first place of each."""
    best, where = np.full((2, samples, len(kept)), -np.inf)
    for step, columns, block in chunks:
        own = kept[step, columns]
        if own.any():
            values = sign * block[:, own]
            top, place = values.max(axis=1), at[step, columns][own][values.argmax(axis=1)]
            where[:, step] = np.where(top > best[:, step], place, where[:, step])
            best[:, step] = np.maximum(best[:, step], top)
    return sign * best, np.where(np.isnan(best), np.nan, where)


def _of_whole_curves(
    function: Callable[[Array], Any], chunks: Chunks, samples: int, kept: Array
) -> Array:
    """Pieces hold all the draws of a few points, and a function needs all the points of a draw.

    So the pieces are written out, to disk if they are large, and read back a few draws at a time.
    """
    require_size("The draws", samples * int(kept.sum()), "Use fewer samples=, steps or points.")
    found = np.full((samples, len(kept)), np.nan)
    pieces: list[list[tuple[int, int]]] = [[] for _ in kept]  # for each step: offsets and widths
    with tempfile.SpooledTemporaryFile(8 * _HELD) as store:

        def read(offset: int, width: int, first: int, count: int) -> Array:
            store.seek(offset + 8 * first * width)
            return np.frombuffer(store.read(8 * count * width)).reshape(count, width)

        for step, columns, block in chunks:
            if width := int(kept[step, columns].sum()):
                pieces[step].append((store.tell(), width))
                store.write(block[:, kept[step, columns]].astype(float).tobytes())
        for step in np.flatnonzero(kept.any(axis=1)).tolist():
            batch = max(_HELD // int(kept[step].sum()), 1)
            for first in range(0, samples, batch):
                count = min(batch, samples - first)
                curves = np.hstack([read(*piece, first, count) for piece in pieces[step]])
                found[first : first + count, step] = _applied(function, curves)
    return found


def _applied(function: Callable[[Array], Any], curves: Array) -> Array:
    found, whole = np.full(len(curves), np.nan), np.flatnonzero(~np.isnan(curves).any(axis=1))
    for row in whole:
        value = np.asarray(function(curves[row]))
        if value.size != 1 or value.dtype.kind not in "biuf":
            raise InputError(
                f"The function must give one number for a curve, but it gave {value.dtype} of "
                f"shape {value.shape}."
            )
        found[row] = value.item()
    if np.isnan(found[whole]).any():
        warn("The function gave NaN for some curves.")
    return found
