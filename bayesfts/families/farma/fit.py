"""What a fit of `FARMA` with operator-level ARCH errors can tell."""

import xarray as xr

from bayesfts.families.linear.fit import LinearFit
from bayesfts.families.oparch.fit import OpARCHFit


class VolatileLinearFit(OpARCHFit, LinearFit):
    """A fit of `FARMA(volatility=...)`: the results of both its mean and its errors."""

    def stationarity(self) -> xr.Dataset:
        """The mean's report, as for `FARMA`, together with the errors', as for `OpARCH`."""
        return LinearFit.stationarity(self).merge(OpARCHFit.stationarity(self))
