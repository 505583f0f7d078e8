"""The spectral density of a fit of long memory, beside the periodogram."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, require_count, require_flag, require_probability
from bayesfts.core.limits import require_size
from bayesfts.processes.fractional import FractionalProcess
from bayesfts.results.fit import Fit
from bayesfts.results.labels import with_interval
from bayesfts.stats.operators import chosen_frequencies, labelled_operator

_DRAWS = 400
_BATCH = 500_000  # draws × frequencies × components² held at once
_KNOTS = 48  # frequencies spaced evenly, and as many again spaced by ratio


def has_prior(fit: Fit) -> bool:
    """Whether the fit's model is Bayesian."""
    return hasattr(fit.model, "sample_prior")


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

    # The density is smooth on log axes, so a long series needs it at only some frequencies.
    ends = frequencies[0], frequencies[-1], _KNOTS * max(fit.model.lags // 4, 1)
    knots = np.union1d(np.geomspace(*ends), np.linspace(*ends))
    knots = frequencies if len(frequencies) <= len(knots) else knots

    def summarise(parameters: Mapping[str, Array]) -> dict[str, Array]:
        batches = _densities(fit, parameters, knots)
        draws = np.concatenate([np.einsum("dfkk,k->df", b.real, weights) for b in batches])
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
