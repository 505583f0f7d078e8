"""Forecasts: their law, their summaries, their dates, and what they refuse."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesfts as bf
from tests.examples import arh_curves, classical, dated, exact, with_parameters
from tests.gaps import one_step_rmse, with_gaps


@pytest.fixture(scope="module")
def fit():
    return exact(dated(arh_curves()))


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(3, seed=1)


def test_moments_match_the_closed_form_at_every_step():
    base = classical(arh_curves(noise=0), mean="zero")
    rho, sigma = np.array([0.9, 0.5, -0.4]), np.array([0.4, 0.8, 1])
    fit = with_parameters(base, base.model, rho=rho, sigma=sigma)
    forecast, powers = fit.forecast(5, samples=20_000, seed=1), rho ** np.arange(1, 6)[:, None]
    loadings = fit.space.loadings
    np.testing.assert_allclose(forecast.mean, powers * fit.scores.values[-1] @ loadings, atol=1e-9)
    variance = sigma**2 * (1 - powers**2) / (1 - rho**2) @ loadings**2
    np.testing.assert_allclose(forecast.draws.var("sample"), variance, rtol=0.05)


def test_summaries_are_those_of_the_draws(forecast):
    draws = forecast.draws
    assert draws.dims == ("sample", "time", "grid")
    xr.testing.assert_allclose(forecast.quantiles([0.1, 0.5]), draws.quantile([0.1, 0.5], "sample"))
    np.testing.assert_allclose(forecast.mean, draws.mean("sample"), atol=0.005)
    np.testing.assert_allclose(forecast.interval(0.8)["upper"], draws.quantile(0.9, "sample"))
    tail = np.sort(draws, axis=0)[:200].mean(axis=0)
    np.testing.assert_allclose(forecast.expected_shortfall(0.05)[0], tail)
    frame = forecast.to_frame([0.05, 0.975])
    assert list(frame) == ["time", "grid", "mean", "q0.05", "q0.975"]
    np.testing.assert_array_equal(frame["mean"], forecast.mean.values.ravel())
    assert repr(forecast).startswith("<Forecast of 3 curves, 2021-07-23 to 2021-07-25")


def test_a_band_holds_its_share_of_the_draws(forecast):
    band, draws = forecast.band(0.8), forecast.draws
    inside = ((band["lower"] <= draws) & (draws <= band["upper"])).all("grid").mean("sample")
    np.testing.assert_allclose(inside, 0.8, atol=0.002)


def test_intervals_and_bands_cover_with_one_component_of_many():
    points, whole = [], []
    for seed in range(25):
        order = np.arange(1, 11)
        curves = arh_curves(280, 20, seed, rho=0.8 * order**-0.5, sigma=order**-0.7)
        fit = exact(curves[:250], basis=bf.FPCA(1))
        for day in range(250, 280):
            forecast, truth = (
                fit.forecast(1, curves[:day], seed=day, samples=500),
                curves.values[day],
            )
            for found, limits in (points, forecast.interval(0.9)), (whole, forecast.band(0.9)):
                found.append((limits["lower"].values < truth) & (truth < limits["upper"].values))
    pointwise, simultaneous = np.mean(points), np.all(whole, axis=-1).mean()
    print(f"coverage {pointwise:.3f}, band {simultaneous:.3f}")
    assert 0.87 <= pointwise <= 0.93
    assert 0.86 <= simultaneous <= 0.94


def test_the_error_of_weekday_means_is_in_the_intervals():
    hits = []
    for seed in range(150):
        curves = dated(arh_curves(42, 8, seed, rho=[0.2] * 3))
        fit = classical(curves[:35], mean="weekday", basis=bf.FPCA(2))
        low, high = fit.forecast(7, seed=seed, samples=400).quantiles([0.05, 0.95]).values
        hits.append((low < curves.values[35:]) & (curves.values[35:] < high))
    print(f"weekday coverage {np.mean(hits):.3f}")
    assert 0.87 <= np.mean(hits) <= 0.93


def test_a_transform_maps_draws_back_not_moments():
    logs = arh_curves()
    direct = classical(logs).forecast(2, seed=1)
    through = classical(np.exp(logs), transform="log").forecast(2, seed=1)
    np.testing.assert_allclose(through.draws, np.exp(direct.draws), rtol=1e-8)
    np.testing.assert_allclose(through.mean, through.draws.mean("sample"))
    clipped = classical(np.maximum(logs, 0), transform="sqrt").forecast(seed=1)
    assert clipped.draws.min() == 0


@pytest.mark.parametrize("factor", [1e-6, 1e9])
@pytest.mark.parametrize("transform", [None, "log", "sqrt"])
def test_a_change_of_units_changes_nothing_else(traffic, factor, transform):
    curves = with_gaps(traffic[-150:] + 1, seed=0)
    morning = traffic[-1].where(traffic.grid < 8).values + 1
    one, other = (exact(curves * c, transform=transform) for c in (1, factor))
    xr.testing.assert_allclose(one.posterior, other.posterior)
    np.testing.assert_allclose(
        one.forecast(2, partial=morning, seed=1).quantiles() * factor,
        other.forecast(2, partial=morning * factor, seed=1).quantiles(),
        rtol=1e-6,
    )


@pytest.mark.parametrize("freq", ["D", "B", "W", "MS", "ME", "QS", "YS"])
def test_future_dates_continue_the_calendar(freq):
    curves = dated(arh_curves(47), freq, "1990-01-01")
    forecast = classical(curves[:40]).forecast(7)
    np.testing.assert_array_equal(forecast.time, curves.time[40:])


def test_numbered_curves_get_step_numbers():
    assert classical(arh_curves(30).values).forecast(2).time.values.tolist() == [30, 31]


def test_trading_holidays_are_not_gaps_and_times_names_the_next_days():
    days = pd.bdate_range("2021-01-04", periods=123).delete([10, 45, 100])
    fit = classical(arh_curves(120).assign_coords(time=days))
    assert fit.scores.notnull().all()
    assert len(fit.curves) == 120
    forecast = fit.forecast(2, times=["2021-07-06", "2021-07-07"])
    assert forecast.time.dt.day.values.tolist() == [6, 7]


def test_times_keep_their_local_clock_as_the_curves_do(fit):
    times = pd.date_range("2021-07-26", periods=2, tz="Asia/Tokyo")
    np.testing.assert_array_equal(fit.forecast(2, times=times).time, times.tz_localize(None))


def test_a_history_that_the_model_cannot_use_is_named():
    curves = dated(arh_curves())
    with pytest.raises(bf.InputError, match="history= needs dates"):
        classical(curves, mean="weekday").forecast(history=curves.values)
    with pytest.raises(bf.InputError, match="at least two"):
        bf.classical.Historical().fit(curves).forecast(history=curves[5])


def test_a_forecast_can_come_back_from_another_process(forecast):
    assert pickle.loads(pickle.dumps(forecast)).quantiles().identical(forecast.quantiles())


def test_an_absent_day_keeps_its_place():
    curves = dated(arh_curves())
    with pytest.warns(bf.BayesFTSWarning):
        absent = classical(curves.drop_isel(time=[50, 120]))
    blank = classical(curves.where(~curves.time.isin(curves.time[[50, 120]])))
    assert absent.posterior.equals(blank.posterior)
    assert np.flatnonzero(absent.residuals().isnull().all("grid")).tolist() == [0, 50, 51, 120, 121]


def test_missing_curves_at_the_end_lengthen_the_horizon(fit):
    history = fit.curves.copy()
    history[-2:] = np.nan
    late = fit.forecast(1, history, seed=1).draws
    assert late.equals(fit.forecast(3, fit.curves[:-2], seed=1).draws[:, 2:])


def test_gaps_in_spanish_prices_cost_under_a_tenth(real_data):
    prices = bf.read_curves(real_data / "elec_price_spain_2014.csv")
    whole, gappy = (
        one_step_rmse(bf.classical.FARMA(), given, prices)
        for given in (prices, with_gaps(prices, 1))
    )
    print(f"Spain {whole:.2f} -> {gappy:.2f}")
    assert gappy < 1.1 * whole


def test_history_moves_the_start_and_new_curves_alone_are_joined_on():
    curves = dated(arh_curves())
    fit = bf.classical.FARMA(2).fit(curves[:150])
    whole = fit.forecast(2, curves[:151], seed=1)
    assert whole.time[0] == curves.time[151]
    assert whole.draws.equals(fit.forecast(2, curves[150:151], seed=1).draws)
    assert not np.allclose(whole.mean[0], fit.forecast(2, seed=1).mean[1], atol=0.05)


def test_forecasting_changes_neither_the_fit_nor_its_inputs():
    curves = with_gaps(dated(arh_curves()), seed=0)
    table = pd.DataFrame({"x": np.sin(np.arange(202))}, pd.date_range("2021-01-04", periods=202))
    partial = np.append([1.0, 2.0], np.full(10, np.nan))
    before = curves.copy(), table.copy(), partial.copy()
    fit = exact(curves, table)
    posterior = fit.posterior.copy(deep=True)
    first = fit.forecast(2, curves, partial, 1, covariates=table)
    first.band(), first.to_frame(), fit.diagnose(), fit.summary(), fit.effects()
    fit.residuals().values[:] = fit.basis.values[:] = fit.scores.values[:] = 0
    assert first.draws.equals(fit.forecast(2, curves, partial, 1, covariates=table).draws)
    assert curves.identical(before[0])
    assert table.equals(before[1])
    assert fit.posterior.identical(posterior)
    np.testing.assert_array_equal(partial, before[2])


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    model=st.sampled_from(["ARH", "FARMA", "Naive", "Mean", "Historical", "PredictiveFactors"]),
    length=st.integers(30, 60),
    points=st.integers(3, 70),
    samples=st.integers(2, 51),
    seen=st.integers(0, 3),
    seed=st.integers(0, 1000),
)
def test_default_models_give_ordered_finite_quantiles(model, length, points, samples, seen, seed):
    curves = with_gaps(arh_curves(length, points, seed), seed)
    partial = np.where(np.arange(points) < seen, 1.0, np.nan)
    fit = getattr(bf.classical, model)().fit(curves)
    forecast = fit.forecast(2, partial=partial, samples=samples, seed=seed)
    assert forecast.draws.shape == (samples, 2, points)
    assert (forecast.quantiles().diff("quantile") >= 0).all()
    band = forecast.band()
    assert (band["lower"] <= band["upper"]).all()


def test_the_fan_chart_is_labelled_in_the_data_units(traffic):
    ax = classical(traffic[:-3]).forecast(3, seed=1).plot(observed=traffic[-3:], band=0.9)
    assert traffic.attrs["units"] in ax.get_ylabel()
    assert ax.get_title() == "I-94 traffic: forecast for Fri 28 Sep 2018 to Sun 30 Sep 2018"


def test_one_step_is_drawn_with_its_history_its_seen_points_and_the_levels_asked_for(traffic):
    morning = traffic[-1].where(traffic.grid < 9)
    ax = classical(traffic[:-1]).forecast(partial=morning, seed=1).plot(quantiles=[0.1, 0.9])
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names == ["last curve", "6 before it", "median", "80%", "seen"]
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), morning[:9])


def test_the_fan_chart_shows_as_much_history_as_asked_and_a_bare_array(fit, forecast):
    observed = np.arange(24.0).reshape(2, 12)
    past, _, drawn = (
        line.get_ydata() for line in forecast.plot(history=9, observed=observed).lines[:3]
    )
    np.testing.assert_array_equal(past[~np.isnan(past)], fit.curves.values[-9:].ravel())
    np.testing.assert_array_equal(drawn[~np.isnan(drawn)], observed.ravel())
    with pytest.raises(bf.InputError, match="no times"):
        forecast.plot(observed=fit.curves.values)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 0}, "steps"),
        ({"steps": 2.5}, "steps"),
        ({"steps": 10**9}, "limit"),
        ({"samples": 10**9}, "limit"),
        ({"steps": 10_000, "samples": 10**6}, "fewer steps or samples"),
        ({"seed": -1}, "seed"),
        ({"history": np.ones((5, 7))}, "7 grid points"),
        ({"history": arh_curves(5, grid=np.arange(12.0))}, "from 0 to 11"),
        ({"history": np.ones((2, 3, 4))}, "dimension"),
        ({"times": ["2020-01-01"]}, "after the last curve"),
        ({"times": ["soon"]}, "labels"),
        ({"times": [10**16]}, "labels"),
        ({"covariates": [1.0]}, "without any"),
    ],
)
def test_bad_arguments_are_refused(fit, arguments, message):
    with pytest.raises(bf.InputError, match=message):
        fit.forecast(**arguments)


def test_a_short_history_is_refused():
    curves = arh_curves()
    with pytest.raises(bf.InputError, match="looks back 3"):
        bf.classical.FARMA(3).fit(curves).forecast(history=curves[:2])


@pytest.mark.parametrize("level", [0, 1, 90, np.nan, "high"])
def test_levels_must_be_probabilities(forecast, level):
    for summary in forecast.quantiles, forecast.interval, forecast.band:
        with pytest.raises(bf.InputError, match="between 0 and 1"):
            summary(level)


def test_a_point_seen_once_is_not_taken_for_a_constant():
    curves = arh_curves(60).copy()
    curves[1:, 3] = np.nan
    limits = classical(curves).forecast(seed=1).interval(0.9)
    widths = (limits["upper"] - limits["lower"]).values[0]
    assert widths[3] > 0.3 * min(widths[2], widths[4])


def test_ragged_levels_and_paths_that_are_none_are_refused(fit):
    with pytest.raises(bf.InputError, match="A quantile level"):
        fit.forecast(samples=10).quantiles([0.1, [0.5, 0.9]])
    for use in fit.save, bf.load:
        with pytest.raises(bf.InputError, match="path of a file"):
            use(None)


def test_a_history_long_after_a_short_fit_keeps_its_calendar():
    curves = dated(arh_curves(400))
    forecast = classical(curves[:20]).forecast(history=curves[380:399])
    assert forecast.time.values[0] == curves.time.values[399]
