"""Second-order operators as kernels over the grid: autocovariances and the periodogram."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_choice, require_count
from bayesfts.core.limits import require_size
from bayesfts.stats.centred import Centred, centre

PARTS = ("operator", "diagonal", "trace")
BLOCK = 2_000_000  # entries of the Fourier matrix held at once


def autocovariance(
    curves: Any, lags: int | Sequence[int] | Array, *, weights: str = "trapezoid"
) -> xr.DataArray:
    """The kernels of the autocovariance operators, with dims (lag, grid, source).

        γ_h(s, r) = (1/T) Σ_t x_t(s) x_{t−h}(r)    (Bosq 2000)

    The curves x are centred at their mean; s is `grid` and r is `source`. A number of `lags`
    means 0 up to that number, and a list means just those. With missing values, each entry is
    (T − h)/T times the mean over the pairs that were seen, or NaN if there are none.

    `weights` leaves the kernels alone. It sets the `weight` coordinate, which applies them:
    `(kernel * kernel.weight * f).sum("source")`.

    Examples:
        >>> import bayesfts as bf
        >>> kernels = bf.stats.autocovariance([[1, 2], [-1, -2], [1, 2], [-1, -2]], lags=1)
        >>> kernels.sel(lag=1).round(2).values.tolist()
        [[-0.75, -1.5], [-1.5, -3.0]]
    """
    labelled, centred = centre(curves, weights)
    chosen = _chosen_lags(lags, len(centred))
    points = labelled.sizes["grid"]
    require_size("The autocovariances", chosen.size * points**2, "Ask for fewer lags.")

    kernels = np.empty((chosen.size, points, points))
    units = np.outer(centred.to_data_units, centred.to_data_units)
    for kernel, lag in zip(kernels, chosen, strict=True):
        span = len(centred) - lag
        pairs = _pair_counts(centred, lag)
        means = centred.values[lag:].T @ centred.values[:span] / np.where(pairs, pairs, np.nan)
        kernel[:] = means * units * (span / len(centred))
    result = xr.DataArray(kernels, dims=("lag", "grid", "source"), coords={"lag": chosen})
    return labelled_operator(result, "autocovariance", labelled, centred.weights)


def periodogram(
    curves: Any,
    frequencies: ArrayLike | None = None,
    *,
    part: str = "operator",
    weights: str = "trapezoid",
) -> xr.DataArray:
    """The periodogram operator, whose expectation tends to the spectral density operator.

        I(λ) = d(λ) d(λ)* / (2πT),    d(λ) = Σ_t x_t e^{−iλt}    (Panaretos and Tavakoli 2013)

    The curves x are centred at their mean. `frequencies` are in radians per step, in (0, π]; the
    default is λ = 2πk/T for k = 1, ..., ⌊T/2⌋. The `part` is one of

    - "operator": the complex kernel, with dims (frequency, grid, source);
    - "diagonal": the periodogram of each grid point, with dims (frequency, grid);
    - "trace": the diagonal's integral under `weights`, with the dim frequency.

    Missing values count as the mean, and T becomes each point's number of observations. That keeps
    the total variance, and spreads the missing share of it evenly over frequencies. A point that
    was never seen is NaN, and is left out of the trace.

    Examples:
        >>> import bayesfts as bf
        >>> from math import pi
        >>> power = bf.stats.periodogram(bf.datasets.traffic(), part="trace")
        >>> round(2 * pi / float(power.idxmax()))  # the strongest period, in days
        7
    """
    require_choice("part", part, PARTS)
    labelled, centred = centre(curves, weights)
    length, points = centred.values.shape
    if length < 2:
        raise InputError("A periodogram needs at least 2 curves.")
    if frequencies is None:
        chosen = np.pi * (2 * np.arange(1, length // 2 + 1) / length)
    else:
        chosen = chosen_frequencies(frequencies)
    require_size(
        "The periodogram",
        2 * chosen.size * points ** (2 if part == "operator" else 1),
        "Choose a few frequencies, or part='diagonal' or 'trace'.",
    )

    if frequencies is None:
        transform = np.fft.rfft(centred.values, axis=0)[1:]
    else:
        transform = _fourier_sums(centred.values, chosen)
    counts = centred.seen.sum(axis=0)
    transform *= centred.to_data_units / np.sqrt(2 * np.pi * np.where(counts, counts, np.nan))

    if part == "operator":
        values = transform[:, :, None] * transform[:, None, :].conj()
    else:
        values = np.abs(transform) ** 2
    if part == "trace":
        values = np.nan_to_num(values, copy=False) @ centred.weights
    result = xr.DataArray(
        values,
        dims=("frequency", "grid", "source")[: values.ndim],
        coords={"frequency": ("frequency", chosen, {"units": "radians per step"})},
    )
    return labelled_operator(result, "periodogram", labelled, centred.weights)


def _pair_counts(centred: Centred, lag: int) -> Array:
    """How often each pair of grid points was seen `lag` apart, broadcastable to (grid, source)."""
    seen, present = centred.seen, centred.present
    if seen[present].all():  # Only whole curves are missing, so one count serves every pair.
        seen = present[:, None]
    indicator = seen.astype(np.float32)  # Exact for counts up to 2²⁴, and twice as fast.
    return indicator[lag:].T @ indicator[: len(seen) - lag]


def _fourier_sums(values: Array, frequencies: Array) -> Array:
    """Σ_t x_t e^{−iλt} at any frequencies, in real arithmetic to spare a complex copy of x."""
    sums = np.empty((frequencies.size, values.shape[1]), dtype=complex)
    rows = max(1, BLOCK // len(values))
    for start in range(0, frequencies.size, rows):
        angles = np.outer(frequencies[start : start + rows], np.arange(len(values)))
        sums[start : start + rows] = np.cos(angles) @ values - 1j * (np.sin(angles) @ values)
    return sums


def _chosen_lags(lags: Any, length: int) -> Array:
    listed = list(lags) if np.ndim(lags) else [lags]
    if not listed:
        raise InputError("lags is empty. Give the largest lag, or a list of lags.")
    for lag in listed:
        require_count("A lag", lag, least=0)
        if lag >= length:
            raise InputError(f"Lag {lag} is too long: {length} curves allow at most {length - 1}.")
    return np.array(listed) if np.ndim(lags) else np.arange(lags + 1)


def chosen_frequencies(frequencies: ArrayLike) -> Array:
    """Frequencies from a user, checked."""
    chosen = np.atleast_1d(frequencies)
    usable = chosen.ndim == 1 and chosen.size > 0 and chosen.dtype.kind in "iuf"
    if not (usable and np.all((chosen > 0) & (chosen <= np.pi * (1 + 1e-12)))):
        raise InputError(
            "frequencies must be numbers in (0, π], in radians per step: "
            "a cycle of 7 curves is 2π/7."
        )
    return chosen.astype(float)


def labelled_operator(
    result: xr.DataArray, name: str, curves: xr.DataArray, weights: Array
) -> xr.DataArray:
    """Give a result its name, the curves' grid, and their units squared."""
    grid = curves["grid"]
    for dim in {"grid", "source"} & set(result.dims):
        result.coords[dim] = (dim, grid.values, dict(grid.attrs))
    if "source" in result.dims:
        result.coords["weight"] = ("source", weights)
    if units := str(curves.attrs.get("units") or ""):
        result.attrs["units"] = f"{units}²" if units.isalpha() or len(units) == 1 else f"({units})²"
    result.name = name
    return result
