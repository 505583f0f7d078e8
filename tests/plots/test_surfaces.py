import numpy as np
import xarray as xr

from bayesfts import plots


def test_surface_puts_each_value_at_its_input_and_output():
    grid = [1.0, 2, 10]
    kernel = xr.DataArray(np.zeros((3, 3)), coords={"grid": grid, "source": grid})
    kernel.loc[{"grid": 2, "source": 10}] = 3
    ax = plots.surface(kernel.T)
    assert ax.images[0].get_clim() == (-3, 3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("input: grid", "output: grid")

    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    for point, is_dark in [((6.5, 5.5), True), ((5.5, 5.5), False), ((2, 10), False)]:
        x, y = ax.transData.transform(point).astype(int)
        assert (pixels[y, x, 1] < 100) == is_dark


def test_a_zero_kernel_is_drawn_in_the_middle_colour():
    ax = plots.surface(xr.DataArray(np.zeros((2, 2)), dims=("grid", "source")))
    assert ax.images[0].norm(0) == 0.5


def test_residuals_show_gaps_and_resist_outliers():
    values = np.random.default_rng(1).normal(size=(200, 5))
    values[3], values[9, 2] = np.nan, 1e6
    (image,) = plots.residuals(values).images
    np.testing.assert_array_equal(image.get_array().filled(np.nan), values.T)
    low, high = image.get_clim()
    assert -low == high < 4
    assert image.colorbar.ax.get_ylabel() == "residual"


def test_a_very_long_series_is_thinned_evenly():
    values = np.random.default_rng(1).normal(size=(6000, 3))
    np.testing.assert_array_equal(plots.residuals(values).images[0].get_array(), values[::3].T)
