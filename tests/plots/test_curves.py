import numpy as np
import pytest
import xarray as xr
from matplotlib.dates import date2num

from bayesfts import plots
from bayesfts.core.errors import InputError


def test_rainbow_colours_each_observed_curve_by_its_date(curves):
    curves[5] = np.nan
    ax = plots.rainbow(curves)
    (lines,), kept = ax.collections, curves.dropna("time")
    np.testing.assert_allclose(np.array(lines.get_segments())[..., 1], kept)
    np.testing.assert_allclose(lines.get_array(), date2num(kept["time"]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("maturity (years)", "price (EUR)")


def test_rainbow_says_when_it_thins(curves):
    (lines,) = plots.rainbow(curves.values, max_curves=2).collections
    np.testing.assert_allclose(np.array(lines.get_segments())[..., 1], curves[[0, -1]])
    assert lines.colorbar.ax.get_ylabel() == "time (2 of 20 curves)"


def test_basis_gives_the_explained_variance(curves, legend):
    functions = curves[:2].drop_vars("time").rename(time="component")
    ax = plots.basis(functions.assign_coords(explained=("component", [0.8, 0.125])))
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines[1:]], functions)
    assert legend(ax) == ["component 1 (80.0%)", "component 2 (12.5%)"]


def test_curve_bands_with_and_without_a_second_dim(curves, legend):
    mean = curves[:2].rename(time="covariate").assign_coords(covariate=["holiday", "rain"]).T
    dataset = xr.Dataset({"mean": mean, "lower": mean - 1, "upper": mean + 1})
    ax = plots.curve_bands(dataset)
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines[:2]], mean.T)
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == mean[:, 1].max() + 1
    assert legend(ax) == ["holiday", "rain"]

    ax = plots.curve_bands(dataset.sel(covariate="rain").assign_attrs(long_name="effect"))
    assert (ax.get_legend(), ax.get_ylabel()) == (None, "effect (EUR)")
    with pytest.raises(InputError, match="one dim besides grid"):
        plots.curve_bands(dataset.expand_dims("lag"))
