"""Curves to scores and back, and the data that cannot be."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesfts as bf
from bayesfts.space.transforms import TRANSFORMS
from tests.examples import arh_curves, classical, dated
from tests.gaps import with_gaps

BASES = [bf.FPCA(), bf.KernelBasis(), bf.KernelBasis("brownian", 2), bf.Fourier(3), bf.BSpline(4)]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    basis=st.sampled_from(BASES),
    transform=st.sampled_from(list(TRANSFORMS)),
    mean=st.sampled_from(["auto", "zero", "weekday"]),
    power=st.integers(-9, 12),
    points=st.integers(6, 60),
    seed=st.integers(0, 1000),
)
def test_mean_scores_and_remainder_add_up_to_the_data(basis, transform, mean, power, points, seed):
    grid = np.geomspace(1, 30, points)
    curves = with_gaps(dated(np.exp(arh_curves(40, grid, seed) / 3) * 10.0**power), seed)
    fit = classical(curves, basis=basis, transform=transform, mean=mean)
    space, rest = fit.space, fit.encoded.remainder
    back = space.scaling.inverse(fit.mean_curves + fit.scores.values @ space.loadings + rest)
    np.testing.assert_allclose(back.where(curves.notnull()), curves, rtol=1e-9)
    np.testing.assert_allclose((fit.scores**2).mean("time"), 1, rtol=1e-6)
    leak = rest[fit.encoded.scores.seen] @ (space.projection * space.weights).T
    np.testing.assert_allclose(leak, 0, atol=1e-8)
    assert 0 < space.explained.sum() <= 1 + 1e-9


def test_the_remainder_keeps_its_memory_in_the_forecast():
    curves = arh_curves(2000, noise=0, rho=[0, 0.9, 0.9], sigma=[3, 0.2, 0.2])
    fit = classical(curves, basis=bf.FPCA(1))
    r, rest = fit.space.persistence, fit.encoded.remainder[-1]
    assert r == pytest.approx(0.9, abs=0.02)
    ahead = fit.forecast(3, seed=1).mean.values - fit.mean_curves.values[0]
    outside = ahead - ahead @ (fit.basis.values * fit.space.weights).T @ fit.basis.values
    np.testing.assert_allclose(outside, np.outer(r ** np.arange(1, 4), rest), atol=1e-9)


@pytest.mark.parametrize("name", list(TRANSFORMS))
def test_each_transform_knows_its_slope(name):
    transform, y = TRANSFORMS[name], np.array([0.3, 1, 40])
    slope = (transform.forward(y + 1e-6) - transform.forward(y - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(transform.log_slope(y)), slope, rtol=1e-6)


@pytest.mark.parametrize("basis", [bf.FPCA(3), bf.Fourier(3)], ids=repr)
def test_a_constant_grid_point_is_forecast_as_exactly_that_constant(basis):
    curves = arh_curves()
    curves[:, 0] = 7.1
    fit = classical(curves, basis=basis)
    forecast = fit.forecast(2, partial=np.append([np.nan, 1.0], np.full(10, np.nan)), seed=1)
    for summary in forecast.draws, forecast.mean, forecast.band()["upper"]:
        assert (summary[..., 0] == 7.1).all()
    scores = bf.backtest(fit.model, curves, last=3, samples=100, seed=1).by_grid().iloc[0]
    assert (scores["coverage_95"], scores["violation_5"]) == (1, 0)


def test_a_constant_grid_point_is_no_fault_and_is_freed_once_it_moves():
    curves = arh_curves()
    curves[:-1, 0] = 7.1
    fit = classical(curves[:-1])
    assert fit.diagnose()["calibration"].ok
    naive = bf.classical.Naive().fit(fit.curves).forecast(history=curves, seed=1)
    np.testing.assert_allclose(naive.mean[0], curves[-1])


def spoiled(index, value):
    curves = arh_curves(30) + 20
    curves[index] = value
    return curves


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (arh_curves(4), {}, "Too few curves"),
        (np.ones((30, 5)), {}, "constant"),
        (np.full((30, 5), np.nan), {}, "missing"),
        (np.ones((30, 5, 2)), {}, "dimension"),
        (np.arange(30.0)[:, None], {}, "two grid points"),
        (spoiled((3, 0), np.inf), {}, "(?i)inf"),
        (spoiled((slice(None), slice(1, None)), np.nan), {}, "only one has any values"),
        (spoiled((3, 0), 0), {"transform": "log"}, "is 0 at grid point 0"),
        (spoiled((3, 0), -1), {"transform": "sqrt"}, "is -1 at grid point 0"),
        (arh_curves(noise=0), {"basis": bf.FPCA(4)}, "more components than the data"),
        (arh_curves(9).assign_coords(time=np.repeat(np.datetime64("2020-01-01"), 9)), {}, "2020"),
        (dated(arh_curves(7)[np.arange(70) % 7]), {"mean": "weekday"}, "Nothing is left"),
    ],
)
def test_bad_data_is_refused_before_any_model_is_built(data, settings, message, monkeypatch):
    monkeypatch.setattr(bf.ARH, "statistics", None)
    with pytest.raises(bf.InputError, match=message):
        bf.ARH(**settings).fit(data)
