import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def curves():
    """Twenty trading days on an uneven grid."""
    return xr.DataArray(
        np.random.default_rng(3).normal(size=(20, 4)),
        coords={
            "time": pd.bdate_range("2024-12-09", periods=20),
            "grid": ("grid", [1.0, 2, 4, 10], {"long_name": "maturity", "units": "years"}),
        },
        name="price",
        attrs={"units": "EUR"},
    )


@pytest.fixture
def quantiles(curves):
    offsets = xr.DataArray([-2, -1, 0, 1, 2], coords={"quantile": [0.05, 0.25, 0.5, 0.75, 0.95]})
    forecast = (offsets + curves[-3:] / 2).rename("price")
    return forecast.assign_attrs(curves.attrs)


@pytest.fixture
def legend():
    """The texts of a legend."""
    return lambda ax: [text.get_text() for text in ax.get_legend().get_texts()]
