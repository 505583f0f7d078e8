"""Real data that come with the package."""

from importlib import resources

import pandas as pd
import xarray as xr

from bayesfts.curves.convert import as_curves
from bayesfts.curves.grids import MONTH, TIME_OF_DAY

_COVARIATES = ["holiday", "temperature"]


def traffic() -> xr.DataArray:
    """Hourly westbound traffic on Interstate 94 between Minneapolis and St Paul.

    822 days from 2016-07-01, by 24 hours, with 120 hours missing. From John Hogue, "Metro
    Interstate Traffic Volume", UCI Machine Learning Repository, under CC BY 4.0.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.datasets.traffic()
        >>> curves.shape, float(curves.mean("time").idxmax())  # the busiest hour
        ((822, 24), 16.0)
    """
    curves = as_curves(_interstate().drop(columns=_COVARIATES)).rename("traffic")
    curves.attrs.update(long_name="I-94 traffic", units="vehicles per hour")
    curves["grid"].attrs.update(TIME_OF_DAY)
    return curves


def traffic_covariates() -> pd.DataFrame:
    """For each day of `traffic`: `holiday`, 0 or 1, and the mean `temperature` in °C.

    The holidays are the national ones and the opening day of the Minnesota State Fair.

    Examples:
        >>> import bayesfts as bf
        >>> days = bf.datasets.traffic_covariates()
        >>> days.columns.tolist(), int(days.loc["2017-07-04", "holiday"])
        (['holiday', 'temperature'], 1)
    """
    return _interstate()[_COVARIATES]


def traffic_temperature() -> xr.DataArray:
    """The air temperature in °C at each hour of `traffic`, as curves with the same gaps.

    Give it to a model as `covariates={"temperature": ...}`.

    Examples:
        >>> import bayesfts as bf
        >>> temperature = bf.datasets.traffic_temperature()
        >>> temperature.shape, float(temperature.mean("time").idxmax())  # the warmest hour
        ((822, 24), 16.0)
    """
    curves = as_curves(_interstate("interstate94-temperature.csv")).rename("temperature")
    curves.attrs.update(long_name="air temperature", units="°C")
    curves["grid"].attrs.update(TIME_OF_DAY)
    return curves


def el_nino() -> xr.DataArray:
    """Monthly sea surface temperature of the Pacific off Peru, in the Niño 1+2 region.

    61 years from 1950, by 12 months. From NOAA, in the public domain, through statsmodels.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.datasets.el_nino()
        >>> curves.shape, int(curves.mean("grid").idxmax())  # the warmest year
        ((61, 12), 1997)
    """
    from statsmodels.datasets import elnino

    curves = as_curves(elnino.load_pandas().data).rename("temperature")
    curves.attrs.update(long_name="sea surface temperature", units="°C")
    curves["grid"].attrs.update(MONTH)
    return curves


def _interstate(name: str = "interstate94.csv") -> pd.DataFrame:
    with (resources.files(__package__) / "data" / name).open("rb") as file:
        return pd.read_csv(file, index_col="time", parse_dates=["time"])
