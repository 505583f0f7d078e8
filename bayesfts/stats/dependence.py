"""Serial dependence of curves: the functional autocorrelation and the portmanteau test."""

from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.errors import InputError, require_flag, require_probability
from bayesfts.stats.centred import centre, lagged_sums
from bayesfts.stats.result import HypothesisTest
from bayesfts.stats.whitenoise import independent_laws, norms_and_robust_laws


def autocorrelation(
    curves: Any, lags: int = 20, *, prob: float = 0.95, weights: str = "trapezoid"
) -> xr.Dataset:
    """The functional autocorrelation, which lies between 0 and 1, with its white-noise bounds.

        ρ_h = ‖γ_h‖ / ∫γ_0(s, s) ds    (Kokoszka, Rice and Shang 2017)

    The Dataset is over `lag`, from 1 to `lags`. With probability `prob` at each lag,
    `autocorrelation` stays under `upper` if the curves are independent, and under `robust_upper`
    if they are uncorrelated but conditionally heteroscedastic, as returns are.

    Values and bounds are scaled up for the share of pairs that is missing. A lag with no observed
    pair is NaN.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH().simulate(2000, rho=[0.7], seed=1)
        >>> bf.stats.autocorrelation(curves, lags=2)["autocorrelation"].round(1).values.tolist()
        [0.7, 0.5]
    """
    require_probability("prob", prob)
    _, centred = centre(curves, weights)
    centred.require_variation()
    centred.require_lags(lags)
    norms, robust = norms_and_robust_laws(centred, lags)
    independent = independent_laws(centred, lags)

    length, coverage, lag = len(centred), centred.coverage, np.arange(1, lags + 1)
    variance = np.vdot(centred.values, centred.values) / coverage.sum()
    paired = lagged_sums(coverage, lags) / (length - lag)
    divisor = np.sqrt(length) * variance * np.where(paired > 0, paired, np.nan)
    squares = {
        "autocorrelation": norms,
        "upper": independent.each.quantile(prob),
        "robust_upper": robust.each.quantile(prob),
    }
    result = xr.Dataset(
        {name: ("lag", np.sqrt(square) / divisor) for name, square in squares.items()},
        coords={"lag": lag},
        attrs={"prob": prob},
    )
    result["autocorrelation"].attrs["long_name"] = "functional autocorrelation"
    return result


def portmanteau_test(
    curves: Any,
    lags: int = 10,
    robust: bool = True,
    squared: bool = False,
    *,
    weights: str = "trapezoid",
) -> HypothesisTest:
    """Test that curves are uncorrelated at lags 1 to H = `lags`.

        V = T Σ_{h≤H} ‖γ_h‖²    (Kokoszka, Rice and Shang 2017)

    V is in the data's units to the fourth power, and its null law is a scaled χ² with V's own mean
    and variance. With `robust` these allow conditional heteroscedasticity; without it they assume
    independence, and volatility clustering alone can reject. Missing values add nothing to V or to
    its law.

    `squared` tests the squared deviations from the mean curve, to find volatility clustering
    (Rice, Wirjanto and Zhao 2020). The published form of that test has `robust=False`.

    Examples:
        >>> import bayesfts as bf
        >>> for rho in 0.0, 0.5:
        ...     curves = bf.ARH().simulate(200, rho=[rho, rho], seed=1)
        ...     print(rho, bf.stats.portmanteau_test(curves).pvalue < 0.01)
        0.0 False
        0.5 True
    """
    require_flag("robust", robust)
    require_flag("squared", squared)
    centred = centre(curves, weights)[1]
    if squared:
        centred = centred.squared()
    centred.require_variation()
    centred.require_lags(lags)
    norms, laws = norms_and_robust_laws(centred, lags)
    if not robust:
        laws = independent_laws(centred, lags)
    pvalue = float(laws.total.tail(norms.sum()))
    if np.isnan(pvalue):
        raise InputError(f"Too few pairs of observed curves lie within lags={lags} of each other.")
    subject = "the squared curves" if squared else "the curves"
    return HypothesisTest(
        name="Portmanteau test",
        null=f"{subject} are {'uncorrelated' if robust else 'independent'} up to lag {lags}",
        statistic=float(norms.sum() * np.float64(centred.scale) ** 4),
        pvalue=pvalue,
    )
