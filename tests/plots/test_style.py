"""What every plot promises."""

import subprocess
import sys

import matplotlib
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

from bayesfts import plots, stats
from bayesfts.core.errors import InputError

BAD_MATH = r"US$ \oops^ per $"


@pytest.fixture
def arguments(curves, quantiles):
    """Arguments for each plot, with every label one that matplotlib cannot parse as a formula."""
    for array in (curves, quantiles):
        array.attrs["units"] = array["grid"].attrs["long_name"] = BAD_MATH
    named = curves[:1].assign_coords(time=[BAD_MATH])
    power = stats.periodogram(curves, part="trace")
    correlogram = stats.autocorrelation(curves, 3)
    correlogram["autocorrelation"].attrs["long_name"] = BAD_MATH
    summaries = ["mean", "lower", "upper"]
    return {
        "autocorrelation": [correlogram],
        "basis": [named.rename(time="component")],
        "calibration": [curves.clip(0, 1)],
        "curve_bands": [xr.Dataset(dict.fromkeys(summaries, named))],
        "fan": [quantiles],
        "lines": [named.rename(time="model").assign_coords(grid=[BAD_MATH, "b", "c", "d"])],
        "parts": [quantiles.rename(quantile="part").assign_coords(part=[*"abcd", BAD_MATH])],
        "rainbow": [curves],
        "residuals": [curves],
        "spectrum": [xr.Dataset(dict.fromkeys(["periodogram", *summaries], power))],
        "surface": [stats.autocovariance(curves, 0)[0]],
        "violations": [curves, curves * 0],
    }


@pytest.mark.parametrize("name", plots.__all__)
def test_a_plot_stays_on_its_axes_and_treats_text_as_text(arguments, name):
    settings = dict(matplotlib.rcParams)
    figure = Figure()
    ax = figure.subplots()
    assert getattr(plots, name)(*arguments[name], ax=ax) is ax
    figure.draw_without_rendering()
    assert any(BAD_MATH in text.get_text() for text in figure.findobj(Text))
    assert pyplot.get_fignums() == []
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize("name", plots.__all__)
def test_bad_input_leaves_no_figure_behind(arguments, name):
    with pytest.raises(InputError):
        getattr(plots, name)(*[None for _ in arguments[name]])
    with pytest.raises(InputError, match="one matplotlib Axes"):
        getattr(plots, name)(*arguments[name], ax="left")
    assert pyplot.get_fignums() == []


def test_importing_loads_nothing_slow():
    code = "import sys, bayesfts.plots, bayesfts.stats; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "scipy.stats", "numba"} & set(loaded)
