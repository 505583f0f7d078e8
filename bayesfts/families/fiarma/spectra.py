"""The spectral density of a fit of long memory, beside the periodogram."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, require_count, require_flag, require_probability
from bayesfts.core.labels import with_interval
from bayesfts.core.limits import require_size
from bayesfts.families.fiarma.process import FractionalProcess
from bayesfts.model.fit import Fit
from bayesfts.stats.operators import chosen_frequencies, labelled_operator

_DRAWS = 400
_BATCH = 500_000  # draws × frequencies × components² held at once
_KNOTS = 48  # frequencies spaced evenly, and as many again spaced by ratio
_PILOT_DRAWS = 8  # these show where more knots are needed
_TOLERANCE = 0.01  # of the interpolated log density


def has_prior(fit: Fit) -> bool:
    """Whether the fit's model is Bayesian."""
    return bool(fit.model.methods)


def kernel(fit: Fit, frequencies: Any) -> xr.DataArray:
    """See `LongMemoryFit.spectral_density`."""
    chosen, space = chosen_frequencies(frequencies), fit.space
    require_size(
        "The spectral density", 2 * chosen.size * space.grid.size**2, "Ask for fewer frequencies."
    )
    parameters = fit.parameters(_DRAWS)
    total = sum(batch.sum(axis=0) for batch in _densities(fit, parameters, chosen))
    values = space.loadings.T @ (total / len(parameters["d"])) @ space.loadings
    return _labelled(fit, values, chosen, "spectral density")


def bands(fit: Fit, component: int | None, prob: float, prior: bool, seed: Seed) -> xr.Dataset:
    """See `LongMemoryFit.spectrum`."""
    require_probability("prob", prob)
    require_flag("prior", prior)
    if prior and not has_prior(fit):
        raise InputError(f"{fit.model.kind} has no prior, so it has no prior band.")
    weights, rng = fit.space.scale**2, generator(seed)
    if component is not None:
        require_count("component", component, most=len(weights))
        weights = weights * (np.arange(1, len(weights) + 1) == component)
    scores, length = fit.encoded.scores.values, len(fit.curves)
    frequencies = 2 * np.pi * np.fft.rfftfreq(length)[1:]
    power = np.abs(np.fft.rfft(scores, axis=0)[1:]) ** 2 @ weights / (2 * np.pi * length)

    def traces(parameters: Mapping[str, Array], at: Array) -> Array:
        batches = _densities(fit, parameters, at)
        return np.concatenate([np.einsum("dfkk,k->df", b.real, weights) for b in batches])

    knots = _knots(frequencies, partial(traces, fit.parameters(_PILOT_DRAWS)), fit.model.lags)

    def summarise(parameters: Mapping[str, Array]) -> dict[str, Array]:
        draws = traces(parameters, knots)
        found = with_interval(xr.DataArray(draws, dims=("sample", "frequency")), prob)
        return {
            str(name): np.exp(np.interp(np.log(frequencies), np.log(knots), np.log(line)))
            for name, line in found.items()
        }

    lines = {"periodogram": power, **summarise(fit.parameters(_DRAWS))}
    if prior:
        model: Any = fit.model
        drawn = model.sample_prior(fit, _DRAWS, rng)
        found = summarise({name: variable.values[0] for name, variable in drawn.items()})
        lines |= {"prior_lower": found["lower"], "prior_upper": found["upper"]}
    labelled = {name: _labelled(fit, line, frequencies, name) for name, line in lines.items()}
    return xr.Dataset(labelled, attrs={"prob": prob})


def _knots(frequencies: Array, density: Callable[[Array], Array], lags: int) -> Array:
    """Some of the frequencies, between which `density` (draw, frequency) is straight on log axes.

    A long series needs few of them. A stretch is halved for as long as its middle is off the line,
    which follows the sharp peaks of AR roots near the unit circle.
    """
    ends, logs = (1, len(frequencies), _KNOTS * max(lags // 4, 1)), np.log(frequencies)
    kept = np.union1d(np.geomspace(*ends).round(), np.linspace(*ends).round()).astype(int) - 1
    low, high = kept[:-1], kept[1:]
    while (wide := high - low > 1).any():
        low, high = low[wide], high[wide]
        middle = (low + high) // 2
        left, centre, right = (np.log(density(frequencies[at])) for at in (low, middle, high))
        share = (logs[middle] - logs[low]) / (logs[high] - logs[low])
        bent = np.abs(left + share * (right - left) - centre).max(axis=0) > _TOLERANCE
        kept = np.union1d(kept, middle[bent])
        low, high = np.append(low[bent], middle[bent]), np.append(middle[bent], high[bent])
    return frequencies[kept]


def _densities(fit: Fit, parameters: Mapping[str, Array], frequencies: Array) -> Iterator[Array]:
    """The scores' spectral densities, (draw, frequency, component, source), in batches of draws."""
    batch = max(_BATCH // (len(frequencies) * fit.space.size**2), 1)
    for start in range(0, len(parameters["d"]), batch):
        process = fit.model.process({k: v[start : start + batch] for k, v in parameters.items()})
        assert isinstance(process, FractionalProcess)
        yield process.spectrum(frequencies)


def _labelled(fit: Fit, values: Array, frequencies: Array, name: str) -> xr.DataArray:
    result = xr.DataArray(
        values,
        dims=("frequency", "grid", "source")[: values.ndim],
        coords={"frequency": ("frequency", frequencies, {"units": "radians per step"})},
    )
    return labelled_operator(result, name, fit.mean_curves, fit.space.weights)
