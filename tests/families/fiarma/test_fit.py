"""Forecasts, spectra and simulation under long memory, from quick classical fits."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import toeplitz

import bayesfts as bf
from bayesfts.classical import FIARMA
from tests.benchmarks import _fractional as made


@pytest.fixture(scope="module")
def curves():
    return bf.as_curves(made.rotated_curves(1000, np.random.default_rng(0))[0])


@pytest.fixture(scope="module")
def fit(curves):
    return FIARMA(1, 0, "operator", basis=bf.FPCA(2)).fit(curves[:900])


def test_forecast_spread_covers_the_error_of_the_mean():
    d, length, steps = 0.4, 200, 200
    series = made.fractional_noise([d], length, np.random.default_rng(0))
    fit = FIARMA(0).fit(series * np.ones(2))
    known = fit.posterior.copy(data={"d": [[[d]]], "covariance": [[[[1.0]]]]})
    forecast = replace(fit, posterior=known).forecast(steps, seed=0, samples=20_000)
    claimed = forecast.draws.values[..., 0].std(axis=0) / fit.space.scale

    # The exact error of the predictor, which is linear in the series, its mean included.
    pi, psi = (made.fractional_weights(np.array([[s * d]]), 400).ravel() for s in (1, -1))
    past = -pi[length + np.arange(steps)[:, None] - np.arange(length)]
    weights = np.tril(toeplitz(psi[:steps])) @ past
    weights += (1 - weights.sum(axis=1, keepdims=True)) / length
    errors = np.hstack([-weights, np.eye(steps)])
    exact = np.sqrt(np.sum(errors @ toeplitz(made.autocovariances(d, 400)) * errors, axis=1))
    ratio = claimed / exact
    assert ratio[:20].mean() == pytest.approx(1, abs=0.025)
    assert 1 < ratio[-20:].mean() < 1.12
    assert np.sqrt(np.sum(psi[:steps] ** 2)) / exact[-1] < 0.98  # with the mean taken as known


def test_history_that_follows_on_is_joined_to_the_fitted_curves(fit, curves):
    newer, whole = (fit.forecast(3, history=h, seed=0).mean for h in (curves[900:], curves))
    np.testing.assert_allclose(newer, whole)
    assert not np.allclose(newer, fit.forecast(3, history=curves[950:], seed=0).mean, atol=1e-3)


def test_a_whole_partial_curve_acts_as_history(fit, curves):
    given = fit.forecast(4, partial=curves[900].values, seed=0).mean[1:]
    np.testing.assert_allclose(given, fit.forecast(3, history=curves[:901], seed=0).mean, atol=0.02)


def test_missing_last_curves_are_forecast_through(fit, curves):
    ended = curves[:902].copy()
    ended[900:] = np.nan
    through = fit.forecast(2, history=ended, seed=0).mean
    np.testing.assert_allclose(through, fit.forecast(4, seed=0).mean[2:], atol=1e-8)


def test_residuals_are_one_step_errors_and_white(fit, curves):
    error = curves[899] - fit.forecast(history=curves[:899], seed=0).mean[0]
    np.testing.assert_allclose(fit.residuals()[-1], error, atol=1e-8)
    first = fit.residuals().values[1:, 0]
    assert max(abs(np.corrcoef(first[h:], first[:-h])[0, 1]) for h in (1, 5, 20)) < 0.08


def test_spectrum_follows_a_sharp_peak():
    ar = np.reshape([2 * 0.99 * np.cos(2 * np.pi / 7), -(0.99**2)], (2, 1, 1))
    fit = FIARMA(2).fit(FIARMA(2).simulate(3000, grid=4, d=0.1, ar=ar, seed=1))
    found, at = fit.spectrum()["mean"], fit.parameters()
    z, (first, second) = np.exp(-1j * found.frequency.values), at["ar"].ravel()
    gain = np.abs((1 - z) ** -at["d"].item() / (1 - first * z - second * z**2)) ** 2
    expected = gain * at["covariance"].item() * fit.space.scale**2 / (2 * np.pi)
    np.testing.assert_allclose(found, expected, rtol=0.02)


def test_spectrum_is_on_the_periodograms_scale(fit):
    found = fit.spectrum()
    np.testing.assert_allclose(found["periodogram"], bf.stats.periodogram(fit.curves, part="trace"))
    assert np.mean(found["periodogram"] / found["mean"]) == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(sum(fit.spectrum(k)["mean"] for k in (1, 2)), found["mean"], 1e-3)
    kernel = fit.spectral_density(found["frequency"][::50])
    trace = np.einsum("fjj,j->f", kernel, fit.space.weights).real
    np.testing.assert_allclose(trace, found["mean"][::50], rtol=2e-3)


def test_spectral_density_has_the_periodograms_phase():
    model = FIARMA(basis=bf.FixedBasis(made.cosines(2, 4)))
    curves = model.simulate(
        10_000, grid=4, d=[0.3, 0], ar=[[0, 0], [0.9, 0]], sigma=[1, 0.4], seed=0
    )
    raw = bf.stats.periodogram(curves).sel(frequency=slice(0.8, 1.6))
    fitted = model.fit(curves).spectral_density(raw["frequency"]).mean("frequency")
    assert abs(fitted.imag).max() > 0.5 * abs(fitted.real).min()
    np.testing.assert_allclose(fitted, raw.mean("frequency"), atol=0.07 * float(abs(fitted).max()))


def test_plots_name_their_axes(fit):
    ax = fit.plot_memory()
    assert (ax.get_xlabel(), ax.lines[-1].get_marker()) == ("eigenvalue", "o")
    assert len(fit.plot_spectrum().collections) == 1  # a classical fit has no prior band


def test_simulated_memory_varies_along_the_curve():
    model = FIARMA(0, 0, "function", basis=bf.Fourier(5))
    curves = model.simulate(
        4000, d_curve=lambda v: 0.2 + 0.2 * np.cos(2 * np.pi * v), sigma=np.ones(5), seed=0
    )
    wanted = 0.2 + 0.2 * np.cos(2 * np.pi * curves.grid)
    np.testing.assert_allclose(model.fit(curves).memory()["mean"], wanted, atol=0.07)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "exactly one of"),
        ({"d": 0.1, "d_matrix": 0.1}, "exactly one of"),
        ({"d": [0.5, 0.1]}, "strictly between"),
        ({"d": [0.7, 0.1]}, "between −0.5 and 0.5"),
        ({"d_curve": [0.1, 0.2]}, "each of 24 points"),
        ({"d_curve": lambda v: v}, "d_curve must lie"),
    ],
)
def test_bad_simulations_are_refused(parameters, message):
    with pytest.raises(bf.InputError, match=message):
        FIARMA(0).simulate(10, **parameters)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.spectrum(3), "component is 3"),
        (lambda fit: fit.spectrum(prior=True), "has no prior"),
        (lambda fit: fit.spectral_density([0.0]), "frequencies must be"),
        (lambda fit: fit.long_memory_probability(0.9), "above must lie"),
        (lambda fit: fit.truncation_bound(), "not under long memory"),
    ],
)
def test_bad_questions_are_refused(fit, call, message):
    with pytest.raises(bf.InputError, match=message):
        call(fit)


def test_model_files_load():
    files = sorted((Path(__file__).parents[3] / "models").glob("fiarma*.toml"))
    forms = {bf.load_model(file).memory for file in files}
    assert forms == {"diagonal", "operator", "function"}
