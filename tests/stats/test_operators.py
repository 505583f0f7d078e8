from itertools import product

import numpy as np
import pytest
import xarray as xr

from bayesfts import stats
from bayesfts.core.errors import InputError


@pytest.fixture
def curves(simulate):
    return xr.DataArray(
        5 + simulate(30, 4, ar=0.5),
        coords={"time": np.arange(30), "grid": ("grid", [0.0, 1, 4, 10], {"units": "years"})},
        attrs={"units": "MW"},
    )


@pytest.mark.parametrize("holes", [np.s_[:0], np.s_[[4, 9]], np.s_[[4, 9, 9], [0, 1, 3]]])
def test_autocovariance_matches_a_plain_loop(curves, holes):
    curves.values[holes] = np.nan
    x = curves.values - np.nanmean(curves.values, axis=0)
    result = stats.autocovariance(curves, 2)
    assert result.dims == ("lag", "grid", "source")
    for lag, s, r in product(range(3), range(4), range(4)):
        mean = np.nanmean([x[t, s] * x[t - lag, r] for t in range(lag, 30)])
        assert result.values[lag, s, r] == pytest.approx(mean * (30 - lag) / 30)


def test_autocovariance_is_labelled(curves):
    result = stats.autocovariance(curves, [7, 1])
    xr.testing.assert_identical(result.sel(lag=1), stats.autocovariance(curves, 1).sel(lag=1))
    assert (result.attrs["units"], result["source"].attrs["units"]) == ("MW²", "years")
    np.testing.assert_allclose(result["weight"], [0.05, 0.2, 0.45, 0.3])


def test_periodogram_matches_its_definition(curves):
    x = curves.values - curves.values.mean(axis=0)
    result = stats.periodogram(curves)
    assert result.dims == ("frequency", "grid", "source")
    np.testing.assert_allclose(result["frequency"], 2 * np.pi * np.arange(1, 16) / 30)
    for operator in [*result, *stats.periodogram(curves, [0.3, 2.0])]:
        d = sum(x[t] * np.exp(-1j * float(operator["frequency"]) * t) for t in range(30))
        np.testing.assert_allclose(operator, np.outer(d, d.conj()) / (2 * np.pi * 30))


@pytest.mark.parametrize(
    ("weights", "expected"), [("trapezoid", [0.05, 0.2, 0.45, 0.3]), ("uniform", [0.25] * 4)]
)
def test_the_parts_of_the_periodogram_agree(curves, weights, expected):
    diagonal = np.einsum("fss->fs", stats.periodogram(curves).values).real
    np.testing.assert_allclose(stats.periodogram(curves, part="diagonal"), diagonal)
    trace = stats.periodogram(curves, part="trace", weights=weights)
    np.testing.assert_allclose(trace, diagonal @ expected)


def test_gaps_move_neither_a_cycle_nor_the_variance(punch):
    curves = punch(np.outer(np.sin(2 * np.pi * np.arange(343) / 7), [1, 2, 3]), 0.2)
    result = stats.periodogram(curves, part="diagonal")
    np.testing.assert_allclose(result.idxmax("frequency"), 2 * np.pi / 7)
    np.testing.assert_allclose(4 * np.pi / 343 * result.sum("frequency"), np.nanvar(curves, axis=0))


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_operators_are_in_squared_units(curves, factor):
    for operator in (stats.periodogram, lambda data: stats.autocovariance(data, 2)):
        np.testing.assert_allclose(operator(curves * factor) / factor**2, operator(curves))


def test_huge_results_are_refused(rng):
    wide = rng.normal(size=(40, 5000))
    with pytest.raises(InputError, match="part='diagonal'"):
        stats.periodogram(wide)
    with pytest.raises(InputError, match="fewer lags"):
        stats.autocovariance(wide, 20)


@pytest.mark.parametrize("lags", [-1, 30, 1.5, [], [1, 30], "2", None])
def test_bad_lags_are_refused(curves, lags):
    with pytest.raises(InputError, match=r"[Ll]ag"):
        stats.autocovariance(curves, lags)


@pytest.mark.parametrize("frequencies", [0, [4.0], [], "trace", [np.nan]])
def test_bad_frequencies_are_refused(curves, frequencies):
    with pytest.raises(InputError, match="radians per step"):
        stats.periodogram(curves, frequencies)
