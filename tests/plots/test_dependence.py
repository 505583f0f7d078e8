import numpy as np
import pytest
import xarray as xr

from bayesfts import plots, stats
from bayesfts.core.errors import InputError


def heights(shade):
    return set(shade.get_paths()[0].vertices[:, 1])


def test_functional_autocorrelation_has_both_bounds(curves, legend):
    result = stats.autocorrelation(curves, 4, prob=0.9)
    ax = plots.autocorrelation(result)
    robust, markers = ax.lines
    np.testing.assert_allclose(markers.get_xydata().T, [[1, 2, 3, 4], result["autocorrelation"]])
    np.testing.assert_allclose(robust.get_ydata()[::2], result["robust_upper"])
    assert heights(ax.collections[0]) == {0, *result["upper"].values}
    assert legend(ax)[0] == "90% bound for independent curves"


def test_spherical_autocorrelation_has_a_bound_on_each_side(curves):
    result = stats.spherical_autocorrelation(curves, 4)
    ax = plots.autocorrelation(result)
    assert heights(ax.collections[0]) == {*result["lower"].values, *result["upper"].values}
    assert ax.get_ylabel() == "spherical autocorrelation"


def test_spectrum(curves, legend):
    raw = stats.periodogram(curves, part="trace")
    flat = xr.ones_like(raw)
    dataset = xr.Dataset({"periodogram": raw, "mean": flat, "lower": flat / 2, "upper": flat * 2})
    assert legend(plots.spectrum(dataset)) == ["periodogram", "fitted", "interval"]

    ax = plots.spectrum(dataset.assign(prior_lower=flat / 8, prior_upper=flat * 8))
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [raw["frequency"], raw])
    assert [heights(shade) for shade in ax.collections] == [{0.5, 2}, {0.125, 8}]
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert ax.get_ylabel() == "spectral density (EUR²)"
    with pytest.raises(InputError, match="lacks prior_upper"):
        plots.spectrum(dataset.assign(prior_lower=flat))
    with pytest.raises(InputError, match="above 0"):
        plots.spectrum(dataset.assign_coords(frequency=range(10)))
