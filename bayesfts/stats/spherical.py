"""The spherical autocorrelation, which no single wild curve can sway."""

from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import require_flag, require_probability
from bayesfts.stats.centred import centre, gram, lagged_sums

TOLERANCE = 1e-8  # of the median, relative to a typical curve's distance from it
MAX_ITERATIONS = 200


def spherical_autocorrelation(
    curves: Any,
    lags: int = 20,
    center: bool = True,
    *,
    prob: float = 0.95,
    weights: str = "trapezoid",
) -> xr.Dataset:
    """The mean cosine of the angle between curves h apart, with its white-noise bounds.

        ρ_h = (1/T) Σ_t ⟨u_t, u_{t−h}⟩,    u_t = (X_t − μ) / ‖X_t − μ‖    (Yeh, Rice and Dubin 2023)

    Here μ is the spatial median, or zero without `center`. Unlike the functional autocorrelation
    it has a sign and needs no moments. The Dataset is over `lag`, from 1 to `lags`. For
    independent curves, `autocorrelation` lies between `lower` and `upper` with probability `prob`
    at each lag; its variance is then ‖Cov(u)‖²/T.

    Values and bounds are scaled up for the share of pairs that is missing. A lag with no observed
    pair is NaN.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH(signed=True).simulate(500, rho=[-0.8, -0.8], seed=1)
        >>> acf = bf.stats.spherical_autocorrelation(curves, lags=2)
        >>> acf["autocorrelation"].round(1).values.tolist()
        [-0.7, 0.5]
    """
    require_flag("center", center)
    require_probability("prob", prob)
    labelled, centred = centre(curves, weights)
    centred.require_variation()
    centred.require_lags(lags)
    coverage, present = centred.coverage, centred.present

    if center:
        directions = centred.values - spatial_median(centred.values, centred.seen, coverage)
    else:
        directions = labelled.values / centred.to_data_units
    directions[~centred.seen] = 0
    norms = np.sqrt(np.einsum("tj,tj->t", directions, directions))
    directions /= np.where(norms > 0, norms, 1)[:, None]

    # The mean squared cosine between different curves estimates ‖Cov(u)‖² without bias.
    products, count = gram(directions), present.sum()
    spread = max(np.vdot(products, products) - np.count_nonzero(norms), 0) / (count * (count - 1))
    pairs = lagged_sums(present, lags)
    margin = NormalDist().inv_cdf((1 + prob) / 2) * np.sqrt(spread * pairs)
    # Directions from the median sum to zero, so their mean cosine is slightly negative.
    middle = -pairs / (count - 1) if center else 0

    length, lag = len(centred), np.arange(1, lags + 1)
    paired = lagged_sums(np.sqrt(coverage), lags) / (length - lag)
    divisor = length * np.where(paired > 0, paired, np.nan)
    sums = {
        "autocorrelation": lagged_sums(directions, lags),
        "lower": middle - margin,
        "upper": middle + margin,
    }
    result = xr.Dataset(
        {name: ("lag", total / divisor) for name, total in sums.items()},
        coords={"lag": lag},
        attrs={"prob": prob},
    )
    result["autocorrelation"].attrs["long_name"] = "spherical autocorrelation"
    return result


def spatial_median(values: Array, seen: Array, coverage: Array) -> Array:
    """The curve with the least total distance to the rows of `values`, by Weiszfeld's iteration.

    A partly seen curve's distance is measured where it was seen, and scaled up to the whole grid.
    """
    present = coverage > 0
    # The pointwise median is a close start, and is exact when most curves are one and the same.
    columns = (column[rows] for column, rows in zip(values.T, seen.T, strict=True))
    median = np.array([np.median(column) if column.size else 0.0 for column in columns])
    deviations = np.empty_like(values)
    for _ in range(MAX_ITERATIONS):
        np.subtract(values, median, out=deviations)
        deviations *= seen
        squares = np.einsum("tj,tj->t", deviations, deviations)
        distances = np.sqrt(squares[present] / coverage[present])
        floor = TOLERANCE * np.median(distances)
        if floor == 0:  # Over half of the curves coincide here, which makes it the median.
            break
        pull = np.zeros(len(values))
        pull[present] = 1 / np.maximum(distances, floor)
        totals = np.einsum("t,tj->j", pull, seen)
        step = pull @ deviations / np.where(totals > 0, totals, 1)
        median += step
        if np.linalg.norm(step) <= floor:
            break
    return median
