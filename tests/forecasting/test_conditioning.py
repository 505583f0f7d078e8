"""Forecasts from a partly seen curve, against the conditional law worked out directly."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesfts as bf
from tests.examples import arh_curves, classical, dated, with_parameters

SAMPLES = 40_000
SEEN = np.arange(10) < 4
AR = np.array([[0.6, 0.2, 0], [-0.1, 0.4, 0.1], [0.2, 0, 0.3]])
COVARIANCE = np.array([[0.5, 0.1, 0], [0.1, 0.7, -0.2], [0, -0.2, 0.9]])
SETTINGS = {"basis": bf.Fourier(3), "mean": "zero"}


@pytest.fixture(scope="module")
def base():
    return classical(arh_curves(1500, grid=10, noise=0.3), **SETTINGS)


def gaussian(base, **more):
    model = bf.FARMA(resample=False, **SETTINGS)
    return with_parameters(base, model, ar=[AR], covariance=COVARIANCE, **more)


def conditional(mean, covariance, values):
    seen = ~np.isnan(values)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
    return mean + gain @ (values - mean)[seen], covariance - gain @ covariance[seen]


def assert_law(draws, mean, covariance):
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=0.025)
    np.testing.assert_allclose((np.cov(draws.T) - covariance) / np.outer(sd, sd), 0, atol=0.04)


def test_today_and_tomorrow_follow_the_gaussian_conditional_law(base):
    fit, loadings, r = gaussian(base), base.space.loadings, base.space.persistence
    x, u, rest = fit.scores.values[-1], fit.encoded.remainder[-1], np.cov(fit.shocks.T, ddof=0)
    mean = np.concatenate([AR @ x @ loadings + r * u, AR @ AR @ x @ loadings + r**2 * u])
    on_scores, on_rest = np.hstack([loadings, AR.T @ loadings]), np.kron([1, r], np.eye(10))
    joint = on_scores.T @ COVARIANCE @ on_scores + on_rest.T @ rest @ on_rest
    joint[10:, 10:] += loadings.T @ COVARIANCE @ loadings + rest
    partial = np.where(SEEN, mean[:10] + np.linspace(2, 1, 10), np.nan)
    mean, joint = conditional(mean, joint, np.append(partial, np.full(10, np.nan)))

    forecast = fit.forecast(2, partial=partial, samples=SAMPLES, seed=1)
    assert_law(forecast.draws.values.reshape(SAMPLES, 20)[:, 4:], mean[4:], joint[4:, 4:])
    np.testing.assert_allclose(forecast.mean.values.ravel(), mean, atol=0.03)


def test_student_innovations_follow_the_conditional_t():
    base = classical(arh_curves(300, grid=10, noise=0), basis=bf.FPCA(3), mean="zero")
    fit, loadings, nu = gaussian(base, nu=5), base.space.loadings, 5
    mean, covariance = AR @ fit.scores.values[-1] @ loadings, loadings.T @ COVARIANCE @ loadings
    partial = np.full(10, np.nan)
    partial[[0, 4]] = mean[[0, 4]] + [5, -1]
    surprise = (partial - mean)[[0, 4]]
    distance = surprise @ np.linalg.solve(covariance[np.ix_([0, 4], [0, 4])], surprise)
    mean, covariance = conditional(mean, covariance, partial)
    law = stats.t(nu + 2, mean[9], np.sqrt(covariance[9, 9] * (nu - 2 + distance) / (nu + 2)))

    levels = [0.01, 0.1, 0.5, 0.9, 0.99]
    found = fit.forecast(partial=partial, samples=SAMPLES, seed=1).quantiles(levels)[:, 0, 9]
    assert law.std() > 1.5 * np.sqrt(covariance[9, 9])  # a normal update would be far off
    np.testing.assert_allclose(law.cdf(found), levels, atol=0.006)


def test_a_volatile_model_conditions_at_todays_variances(base):
    omega, alpha = np.array([0.3, 0.5, 0.4]), np.array([0.7, 0.5, 0.6])
    fit = with_parameters(base, bf.OpARCH(**SETTINGS), omega=omega, alpha=[alpha])
    loadings, scores = fit.space.loadings, np.array([3.0, -2, 1])
    history = fit.curves.copy()
    history[-1] = scores @ loadings
    h = omega + alpha * scores**2
    covariance = loadings.T * h @ loadings + h.mean() * np.cov(fit.shocks.T, ddof=0)
    partial = np.where(SEEN, np.linspace(3, -1, 10), np.nan)
    mean, covariance = conditional(np.zeros(10), covariance, partial)
    draws = fit.forecast(1, history, partial, samples=SAMPLES, seed=1).draws.values
    assert_law(draws[:, 0, 4:], mean[4:], covariance[4:, 4:])


def test_a_wild_morning_widens_tomorrow_under_a_volatile_model(base):
    fit = with_parameters(base, bf.OpARCH(**SETTINGS), omega=[0.4] * 3, alpha=[[0.6] * 3])
    calm, wild = (
        fit.forecast(2, partial=np.where(SEEN, size, np.nan), seed=1).draws[:, 1].std()
        for size in (0, 8)
    )
    assert wild > 1.5 * calm


@pytest.mark.parametrize(
    "model",
    [bf.classical.ARH(transform="log"), bf.classical.Naive(), bf.classical.Historical()],
    ids=repr,
)
def test_seen_points_come_back_exactly(model):
    curves = np.exp(arh_curves(grid=10) / 4)
    partial = np.where(np.arange(10) % 3 == 0, curves[-1], np.nan)
    seen, forecast = ~np.isnan(partial), model.fit(curves[:-1]).forecast(2, partial=partial, seed=1)
    summaries = forecast.draws, forecast.mean, forecast.quantiles(), forecast.band()["upper"]
    for summary in summaries:
        assert (summary.values[..., 0, seen] == partial[seen]).all()
    assert (forecast.draws[:, 0, ~seen].std("sample") > 0).all()


def test_a_wholly_seen_curve_acts_as_history():
    curves = arh_curves(400)
    fit = classical(curves[:-1])
    by_partial = fit.forecast(2, partial=curves[-1], seed=1).mean[1]
    np.testing.assert_allclose(by_partial, fit.forecast(1, curves, seed=1).mean[0], atol=0.02)


def test_an_unfinished_last_curve_acts_as_partial():
    curves = arh_curves(400, grid=10)
    fit, unfinished = classical(curves[:-1]), curves.copy()
    unfinished[-1, 4:] = np.nan
    by_partial = fit.forecast(2, partial=unfinished[-1], seed=1).draws[:, 1]
    np.testing.assert_allclose(by_partial, fit.forecast(1, unfinished, seed=1).draws[:, 0])


@pytest.mark.parametrize("form", [lambda row: row.iloc[0], lambda row: row, xr.DataArray])
def test_a_labelled_partial_is_sorted_like_the_table_it_came_from(form):
    curves = arh_curves(grid=[3, 12, 60, 120])
    table = pd.DataFrame(curves.values, columns=["3M", "1Y", "5Y", "10Y"]).iloc[:, [3, 0, 2, 1]]
    today = table[-1:].assign(**{"5Y": np.nan})
    mean = classical(table[:-1]).forecast(partial=form(today)).mean
    np.testing.assert_array_equal(mean[0, [0, 1, 3]], curves[-1, [0, 1, 3]])


def test_a_partial_of_another_day_is_doubted():
    curves = dated(arh_curves())
    with pytest.warns(bf.BayesFTSWarning, match="dated 2021-07-22, but .* at 2021-07-20"):
        classical(curves[:-3]).forecast(partial=curves[-1].where(curves.grid < 0.5))


def test_nothing_seen_changes_nothing(base):
    blank = base.forecast(partial=np.full(10, np.nan), seed=1)
    assert blank.draws.equals(base.forecast(seed=1).draws)


def test_the_morning_improves_the_afternoon_of_real_traffic(traffic):
    # Most of the gain comes on unusual days, so it takes a few months to show.
    fit, errors = bf.classical.FARMA().fit(traffic[:-120]), []
    for day in range(len(traffic) - 120, len(traffic)):
        morning = traffic[day].where(traffic.grid < 12)
        forecasts = (fit.forecast(1, traffic[:day], p, 1, samples=400) for p in (None, morning))
        errors.append([(each.mean[0] - traffic[day]).values[12:] for each in forecasts])
    blind, informed = np.sqrt(np.nanmean(np.square(errors), axis=(0, 2)))
    print(f"afternoon RMSE {blind:.0f} -> {informed:.0f}")
    assert informed < 0.95 * blind


@pytest.mark.parametrize("length", [60, 300])
def test_updated_intervals_keep_their_coverage(length):
    hits = []
    for seed in range(20):
        curves = arh_curves(length + 10, grid=24, seed=seed, noise=0.3)
        fit = classical(curves[:length], basis=bf.FPCA(2))
        for day in range(length, length + 10):
            morning = np.where(np.arange(24) < 12, curves[day], np.nan)
            draws = fit.forecast(1, curves[:day], morning, seed, samples=400).draws.values[:, 0]
            low, high = np.quantile(draws[:, 12:], [0.05, 0.95], axis=0)
            hits.append((low < curves.values[day, 12:]) & (curves.values[day, 12:] < high))
    print(f"partial coverage {length}: {np.mean(hits):.3f}")
    assert 0.87 < np.mean(hits) < 0.93


@pytest.mark.parametrize(
    ("partial", "message"),
    [
        (np.ones(4), "full grid of 10"),
        (np.ones((2, 10)), "one curve"),
        (["a"] * 10, "numbers"),
        ([np.inf] + [np.nan] * 9, "infinite at grid point 0"),
    ],
)
def test_a_bad_partial_is_refused(base, partial, message):
    with pytest.raises(bf.InputError, match=message):
        base.forecast(partial=partial)
