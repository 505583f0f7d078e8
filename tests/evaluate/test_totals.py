import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfts as bf
from tests.composite.joint.examples import simulate


@pytest.fixture(scope="module")
def series():
    return simulate(50, shared=0.5)


@pytest.fixture(scope="module")
def forecast(series):
    fits = bf.fit_many(bf.classical.ARH(transform="log"), series | {"b": series["b"][10:]})
    return fits.forecast(2, partial={"a": [21, 22, *[np.nan] * 6]}, samples=200, seed=1)


@pytest.mark.parametrize(
    ("arguments", "weights"),
    [
        ({}, [1, 1, 1]),
        ({"weights": [2, -1, 0]}, [2, -1, 0]),
        ({"weights": pd.Series({"c": 3, "a": 1, "b": 2})}, [1, 2, 3]),
        ({"groups": ["a", "c"], "weights": {"a": 1, "c": 0.5}}, [1, 0, 0.5]),
    ],
)
def test_a_total_is_the_sum_of_its_parts_draw_by_draw(series, forecast, arguments, weights):
    total = forecast.total(**arguments)
    expected = np.einsum("s,dstg->dtg", weights, forecast.draws)
    assert isinstance(total, bf.Forecast)
    np.testing.assert_allclose(total.draws, expected, atol=1e-10)
    np.testing.assert_allclose(total.mean, expected.mean(axis=0), atol=1e-10)
    np.testing.assert_allclose(
        total.quantiles(0.9)[0], np.quantile(expected, 0.9, axis=0), atol=1e-10
    )
    np.testing.assert_allclose(total.history[-1], np.dot(weights, [c[-1] for c in series.values()]))


@pytest.mark.parametrize(
    "groups", [{"west": ["a", "b"], "east": "c"}, {"a": "west", "b": "west", "c": "east"}]
)
def test_groups_are_given_either_way_round(forecast, groups):
    sums = forecast.total(groups=groups)
    assert list(sums) == ["west", "east"]
    np.testing.assert_allclose(sums["west"].draws, forecast["a"].draws + forecast["b"].draws)
    np.testing.assert_allclose(sums.total().draws, forecast.total().draws)


def test_series_fitted_apart_are_drawn_independently(series):
    twins = bf.fit_many(bf.classical.ARH(), {"x": series["a"], "y": series["a"]})
    assert abs(np.corrcoef(twins.forecast(seed=1).draws.values[:, :, 0, 0].T)[0, 1]) < 0.1


def test_different_grids_share_one_array_but_have_no_total(series):
    fits = bf.fit_many(bf.classical.ARH(), series | {"b": series["b"][:, ::2]})
    forecast = fits.forecast(samples=10)
    assert forecast.mean.notnull().sum(["time", "grid"]).values.tolist() == [8, 4, 8]
    assert forecast.to_frame().groupby("series").size().tolist() == [8, 4, 8]
    assert forecast.total(groups=["a", "c"]).grid.size == 8
    with pytest.raises(bf.InputError, match="different grids"):
        forecast.total()


def test_different_units_need_weights(series):
    units = {
        name: series[name].assign_attrs(units=unit) for name, unit in [("a", "MW"), ("b", "kW")]
    }
    forecast = bf.fit_many(bf.classical.ARH(), units).forecast(samples=10)
    assert "units" not in forecast.total([1, 1e-3]).mean.attrs
    with pytest.raises(bf.InputError, match="different units"):
        forecast.total()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": [1, 2]}, "3 numbers"),
        ({"weights": {"a": 1}}, "none for 'b', 'c'"),
        ({"weights": [1, 2, np.nan]}, "finite numbers"),
        ({"weights": [1, 2, "3"]}, "finite numbers"),
        ({"groups": {"west": ["a", "z"]}}, "the series 'z'"),
        ({"groups": ["a", "a"]}, "each once"),
        ({"groups": {}}, "groups is empty"),
    ],
)
def test_bad_totals_are_refused(forecast, arguments, message):
    with pytest.raises(bf.InputError, match=message):
        forecast.total(**arguments)


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
def test_fits_are_saved_with_their_failures_and_a_constant_series(series, tmp_path):
    fits = bf.fit_many(bf.classical.ARH(), {7: series["a"][:3], "dead": 0 * series["a"], **series})
    fits.save(tmp_path / "fits.nc")
    loaded = bf.load(tmp_path / "fits.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fits.summary())
    found, expected = (each.forecast(2, samples=20, seed=1).draws for each in (loaded, fits))
    xr.testing.assert_allclose(found, expected)
    assert (found.sel(series="dead") == 0).all()
    assert "with no uncertainty" in loaded.warnings["dead"][0]
    assert loaded.diagnose()["dependence"].status == "ok"
