"""Forecasts against the closed forms of the simulated process, whose level is its first score."""

import numpy as np
import pytest
import xarray as xr

import bayesfts as bf
from tests.composite.joint.examples import first, simulate

LEVEL = np.array([0.5, 1, 1, 1, 1, 1, 1, 0.5]) / 7
OPERATOR = np.array([[0.6, 0, 0], [0.5, 0.6, 0], [0.5, 0, 0.6]])
NOISE = 0.6 + 0.4 * np.eye(3)


def levels(forecast):
    """(sample, series, time)."""
    return forecast.draws.values @ LEVEL - 20


def last_levels(series, back=1):
    return np.array([curves.values[-back] @ LEVEL - 20 for curves in series.values()])


@pytest.fixture(scope="module")
def long():
    return simulate(3000, lead=0.5, shared=0.6, seed=1)


@pytest.fixture(scope="module", params=[bf.FARMA, bf.classical.FARMA])
def exact(request, long):
    model = bf.Joint(request.param(basis=bf.FPCA(2)))
    return model.fit(long, **{"method": "laplace", "draws": 20, "seed": 1} if model.methods else {})


def test_means_and_covariances_are_those_of_the_vector_autoregression(exact, long):
    history = {**first(long, 100), "a": long["a"][:100] + 2}
    forecast = exact.forecast(3, history, seed=1)
    assert forecast.draws.dims == ("sample", "series", "time", "grid")
    mean, covariance = last_levels(history), np.zeros((3, 3))
    for drawn in levels(forecast).T:
        mean, covariance = OPERATOR @ mean, OPERATOR @ covariance @ OPERATOR.T + NOISE
        np.testing.assert_allclose(drawn.mean(axis=1), mean, atol=0.25)
        np.testing.assert_allclose(np.cov(drawn), covariance, rtol=0.15)


@pytest.mark.parametrize("known", [["a"], ["a", "c"]])
def test_a_partial_curve_updates_the_other_series(exact, known):
    before = exact.forecast(seed=1)
    today = {name: before[name].mean.values[0] + 1.5 for name in known}
    for curve in today.values():
        curve[-2:] = np.nan
    after = exact.forecast(partial=today, seed=1)
    np.testing.assert_array_equal(after["a"].draws[:, 0, :6], np.tile(today["a"][:6], (4000, 1)))
    gain = np.linalg.solve(NOISE[: len(known), : len(known)], np.full(len(known), 0.6))
    moved = levels(after)[:, 1, 0]
    assert moved.mean() - levels(before)[:, 1, 0].mean() == pytest.approx(1.5 * gain.sum(), abs=0.1)
    assert moved.var() == pytest.approx(1 - 0.6 * gain.sum(), rel=0.12)


def test_a_series_that_ends_early_is_drawn_given_the_others(exact, long):
    history = first(long, 100)
    for name in "bc":
        history[name] = history[name].copy()
        history[name][-1] += 2
    errors = last_levels(history) - OPERATOR @ last_levels(history, 2)
    state = last_levels(history)
    state[0] += np.linalg.solve(NOISE[1:, 1:], NOISE[0, 1:]) @ errors[1:] - errors[0]
    forecast = exact.forecast(history={**history, "a": history["a"][:-1]}, seed=1)
    np.testing.assert_allclose(levels(forecast)[..., 0].mean(axis=0), OPERATOR @ state, atol=0.25)
    assert forecast["a"].time == forecast["b"].time == long["a"].time[100].values


def test_newer_curves_alone_join_the_fitted_ones(series):
    fit = bf.Joint(bf.classical.FARMA()).fit(first(series, 390))
    newer = {name: curves[390:] for name, curves in series.items()}
    whole, joined = (fit.forecast(2, h, samples=50, seed=1) for h in (series, newer))
    xr.testing.assert_allclose(whole.draws, joined.draws)
    some = fit.forecast(history={"a": newer["a"]}, samples=50)
    assert some["b"].time == whole["b"].time[0].values


def test_remainders_come_from_the_same_day():
    series = simulate(200, count=2)
    common = np.random.default_rng(0).normal(size=(200, 1)) * (-1) ** np.arange(8) / 10
    fit = bf.Joint(bf.classical.FARMA(basis=bf.FPCA(2))).fit(
        {k: v + common for k, v in series.items()}
    )
    wiggle = fit.forecast(seed=1).draws.values[:, :, 0] @ [1, -7, 21, -35, 35, -21, 7, -1]
    assert np.corrcoef(wiggle.T)[0, 1] > 0.9


def test_forecasting_is_repeatable_and_recalibration_keeps_totals_whole(fit):
    one, two = (fit.forecast(2, samples=101, seed=3, recalibrate=True) for _ in range(2))
    xr.testing.assert_identical(one.draws, two.draws)
    np.testing.assert_allclose(one.total().draws, one.draws.sum("series"))
    assert not one.draws.equals(fit.forecast(2, samples=101, seed=3).draws)


def test_short_series_do_not_explode():
    series = simulate(15, count=6, shared=0.9, rho=(0.95, 0.5))
    fit = bf.Joint(bf.FARMA()).fit(series, "laplace", draws=50, seed=1)
    assert abs(fit.forecast(100, samples=200, seed=1).quantiles([0.05, 0.95]) - 20).max() < 30


def test_a_copy_and_a_sum_among_the_series_do_not_explode(traffic):
    one, two = traffic[-300:], traffic[-300:].copy(data=traffic.values[-301:-1])
    series = {"one": one, "copy": one, "two": two, "sum": one + two}
    fit = bf.Joint(bf.FARMA(basis=bf.FPCA(3))).fit(series, "laplace", draws=10, seed=1)
    assert abs(fit.forecast(40, samples=200, seed=1)["one"].draws).max() < 4 * one.max()


def test_advice_says_what_only_separate_fits_take():
    noise = {n: bf.OpARCH().simulate(400, alpha=[0.8, 0.5], grid=6, seed=n) for n in range(2)}
    report = bf.Joint(bf.FARMA()).fit(noise, "laplace", draws=10, seed=1).diagnose()
    assert report["volatility"].advice.endswith("Only separate fits take OpARCH.")


def test_diagnose_names_the_series_at_fault(series, fit):
    assert fit.diagnose().ok
    wave = 3 * np.sin(np.arange(400) * 2 * np.pi / 5)[:, None]
    report = bf.Joint(bf.classical.ARH()).fit({**series, "b": series["b"] + wave}).diagnose()
    assert report["dependence"].message.startswith("In 'b': The residuals are autocorrelated")


def test_plots_have_a_panel_or_a_row_for_each_series(fit, series):
    figure = fit.forecast(history=first(series, 399), samples=50).plot(observed=series)
    assert [ax.get_title("left") for ax in figure.axes] == ["a", "b", "c"]
    assert "observed" in [text.get_text() for text in figure.legends[0].texts]
    assert len(fit.plot_calibration().axes) == 3
    np.testing.assert_array_equal(fit.plot_leads().images[0].get_array().data, fit.leads())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit["z"], "no series 'z'"),
        (lambda fit: fit["a"].forecast(), r"fit.forecast\(...\)\[name\]"),
        (lambda fit: fit.forecast(partial=[1.0] * 8), "partial= must be a dict by series"),
        (lambda fit: fit.forecast(partial={"z": [1.0] * 8}), "has the series 'z'"),
        (lambda fit: fit.forecast(partial={"b": [1.0]}), "In the series 'b': partial="),
        (lambda fit: fit.forecast(history=fit["a"].curves), "history= must be a dict by series"),
        (lambda fit: fit.forecast(0), "steps"),
    ],
)
def test_bad_arguments_are_refused(fit, call, message):
    with pytest.raises(bf.InputError, match=message):
        call(fit)


def test_a_lead_of_two_curves_arrives_after_two_curves():
    rng = np.random.default_rng(0)
    level = rng.normal(size=402)
    level[-2:] = 3, -2
    series = {"ahead": level[2:], "behind": level[:-2]}
    series = {name: x[:, None] + 0.05 * rng.normal(size=(400, 4)) for name, x in series.items()}
    fit = bf.Joint(bf.classical.FARMA(2, basis=bf.FPCA(1))).fit(series)
    mean = fit.forecast(3, seed=1)["behind"].mean.values.mean(axis=1)
    np.testing.assert_allclose(mean, [3, -2, 0], atol=0.3)
