"""The trace contrast and the local Whittle estimate."""

import numpy as np
import pytest
from scipy.linalg import expm

import bayesfts as bf
from bayesfts.classical import FIARMA
from tests.benchmarks import _fractional as made

D = [0.4, 0.25, 0.1, 0.0]
PAIR = bf.FixedBasis(made.cosines(2))


@pytest.fixture(scope="module")
def curves():
    return made.fractional_curves(D, 2000, np.random.default_rng(0))


def unscaled(fit, name):
    return fit.space.scale[:, None] * fit.parameters()[name][0] / fit.space.scale


def test_contrast_recovers_exact_series(curves):
    np.testing.assert_allclose(
        FIARMA(0, basis=bf.FPCA(4)).fit(curves).memory()["mean"], D, atol=0.06
    )


def test_local_whittle_ignores_short_memory():
    scores = made.fiarma_scores(
        np.diag([0.3, 0.1]), np.diag([0.3, -0.5]), 1, 8000, np.random.default_rng(0)
    )
    fit = FIARMA(basis=PAIR, estimator="local_whittle").fit(scores @ made.cosines(2))
    assert fit.info["bandwidth"] == 344
    error = 2.5 * fit.info["standard_error"]
    np.testing.assert_allclose(fit.memory()["mean"], [0.3, 0.1], atol=error)
    np.testing.assert_allclose(np.diag(fit.parameters()["ar"][0, 0]), [0.3, -0.5], atol=0.08)


def test_local_whittle_minimises_its_objective(curves):
    fit = FIARMA(0, basis=bf.FPCA(1), estimator="local_whittle", bandwidth=80).fit(curves)
    frequencies = 2 * np.pi * np.arange(1, 81) / 2000
    power = np.abs(np.exp(-1j * np.outer(frequencies, range(2000))) @ fit.scores.values[:, 0]) ** 2
    trials = np.linspace(-0.49, 0.49, 981)
    values = [
        np.log(np.mean(frequencies ** (2 * d) * power)) - 2 * d * np.log(frequencies).mean()
        for d in trials
    ]
    assert fit.memory()["mean"].item() == pytest.approx(trials[np.argmin(values)], abs=1e-3)


@pytest.mark.parametrize("estimator", ["contrast", "local_whittle"])
def test_scalar_memory_is_shared(estimator):
    curves = made.fractional_curves([0.3] * 3, 2000, np.random.default_rng(1))
    d = FIARMA(0, 0, "scalar", estimator=estimator).fit(curves).memory()["mean"].values
    assert np.ptp(d) == 0
    assert d[0] == pytest.approx(0.3, abs=0.05)


def test_rotated_operator_is_recovered():
    curves, matrix = made.rotated_curves(4000, np.random.default_rng(0))
    fit = FIARMA(0, 0, "operator", basis=PAIR).fit(curves)
    np.testing.assert_allclose(unscaled(fit, "d_matrix"), matrix, atol=0.04)


def test_varying_memory_is_recovered():
    curves, d = made.varying_curves(2000, np.random.default_rng(0))
    fit = FIARMA(0, 0, "function", basis=bf.FPCA(10)).fit(curves)
    np.testing.assert_allclose(fit.memory()["mean"], d, atol=0.06)


def test_operators_that_do_not_commute_are_both_recovered():
    matrix, ar = made.rotated([0.4, -0.2], 0.6), np.array([[0.3, 0.6], [-0.3, -0.3]])
    scores = made.fiarma_scores(matrix, ar, [1, 0.7], 6000, np.random.default_rng(0))
    fit = FIARMA(1, 0, "operator", basis=PAIR).fit(scores @ made.cosines(2))
    np.testing.assert_allclose(unscaled(fit, "d_matrix"), matrix, atol=0.04)
    np.testing.assert_allclose(unscaled(fit, "ar")[0], ar, atol=0.05)


def test_estimate_with_ma_terms_minimises_the_papers_contrast():
    model = FIARMA(0, 1, "operator", basis=PAIR)
    truth = {"d_matrix": made.rotated([0.3, 0.0], 0.6), "ma": np.array([[0.4, 0.3], [0.0, -0.4]])}
    fit = model.fit(model.simulate(1501, sigma=[1, 0.6], seed=0, **truth))
    transform = np.fft.fft(fit.scores.values * fit.space.scale, axis=0)[1:, :, None]
    z = np.exp(-2j * np.pi * np.arange(1, 1501) / 1501)[:, None, None]

    def contrast(matrix, ma):
        errors = np.linalg.solve(np.eye(2) + ma * z, expm(np.log(1 - z) * matrix) @ transform)
        return np.sum(np.abs(errors) ** 2) / 1501**2

    matrix, ma = unscaled(fit, "d_matrix"), unscaled(fit, "ma")[0]
    best = contrast(matrix, ma)
    assert fit.info["contrast"] == pytest.approx(best, rel=1e-5)
    for step in 0.004 * np.random.default_rng(0).normal(size=(6, 2, 2, 2)):
        for sign in 1, -1:
            assert contrast(matrix + sign * (step[0] + step[0].T), ma + sign * step[1]) > best
    np.testing.assert_allclose(matrix, truth["d_matrix"], atol=0.08)
    np.testing.assert_allclose(ma, truth["ma"], atol=0.1)


def test_ar_and_ma_terms_are_recovered_together():
    model = FIARMA(1, 1, basis=PAIR)
    ar, ma = np.array([[-0.5, 0.2], [0, 0.3]]), np.array([[-0.3, 0], [0.2, 0.5]])
    fit = model.fit(model.simulate(5000, d=[0.3, 0.1], ar=ar, ma=ma, sigma=[1, 0.8], seed=0))
    np.testing.assert_allclose(fit.memory()["mean"], [0.3, 0.1], atol=0.06)
    np.testing.assert_allclose(unscaled(fit, "ar")[0], ar, atol=0.1)
    np.testing.assert_allclose(unscaled(fit, "ma")[0], ma, atol=0.1)


def test_forecast_is_the_papers_centred_predictor(curves):
    fit = FIARMA(1, 0, "operator", basis=bf.FPCA(4)).fit(curves[:300] + 100)
    found, scores = fit.parameters(), fit.scores.values
    weights = made.fractional_weights(found["d_matrix"][0], 301)
    predictor = found["ar"][0, 0] @ weights[:-1] - weights[1:]
    expected = np.einsum("kij,kj->i", predictor, scores[::-1]) @ fit.space.loadings
    forecast = fit.forecast(seed=0).mean[0]
    np.testing.assert_allclose(forecast, curves[:300].mean(axis=0) + 100 + expected, atol=1e-8)


def test_missing_curves_leave_the_estimate_close(curves):
    holed = curves.copy()
    holed[np.random.default_rng(0).random(len(curves)) < 0.1] = np.nan
    whole, part = (FIARMA(0, basis=bf.FPCA(4)).fit(c).memory()["mean"] for c in (curves, holed))
    np.testing.assert_allclose(part, whole, atol=0.04)


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_units_change_nothing(curves, factor):
    plain, scaled = (FIARMA(1, 0, "operator").fit(curves[:400] * f) for f in (1, factor))
    np.testing.assert_allclose(scaled.memory()["mean"], plain.memory()["mean"], atol=1e-4)


def test_positive_keeps_d_above_zero():
    curves = made.fractional_curves([0.3, -0.3], 1000, np.random.default_rng(0))
    d = FIARMA(0, positive=True).fit(curves).memory()["mean"].values
    assert d[0] == pytest.approx(0.3, abs=0.06)
    assert 0 <= d[1] < 0.01


@pytest.mark.parametrize("d", [0.6, 0.8, 1.0])
@pytest.mark.parametrize(
    "settings",
    [{}, {"q": 1, "p": 0}, {"memory": "operator"}, {"estimator": "local_whittle"}],
    ids=str,
)
def test_integrated_memory_is_recovered_beside_short_memory(d, settings):
    curves = made.fractional_curves([d, 0.1], 1000, np.random.default_rng(0)) + 1000
    fit = FIARMA(basis=PAIR, integrated=True, **settings).fit(curves)
    np.testing.assert_allclose(fit.memory()["mean"], [d, 0.1], atol=0.1)
    assert np.nanmax(abs(fit.residuals())) < 6  # the first curves are far from the mean


@pytest.mark.parametrize("d", [0.65, 0.8, 1.0])
@pytest.mark.parametrize("settings", [{}, {"p": 0}, {"estimator": "local_whittle"}], ids=str)
def test_integrated_curves_are_warned_of(d, settings):
    with pytest.warns(bf.BayesFTSWarning, match="may not be stationary.*integrated=True"):
        FIARMA(**settings).fit(made.fractional_curves([d], 1000, np.random.default_rng(0)))


@pytest.mark.filterwarnings("error::bayesfts.BayesFTSWarning")
@pytest.mark.parametrize("integrated", [False, True])
def test_a_strong_autoregression_is_not_taken_for_integration(integrated):
    curves = bf.ARH().simulate(1000, rho=[0.9, 0.8], seed=0)
    assert FIARMA(integrated=integrated).fit(curves).memory()["mean"].max() < 0.25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"memory": "diagnal"}, "Did you mean 'diagonal'"),
        ({"p": -1}, "p must be"),
        ({"positive": 1}, "True or False"),
        ({"integrated": "yes"}, "True or False"),
        ({"splines": 1}, "splines must be"),
        ({"memory": "function", "splines": 30}, "24 grid points"),
        ({"estimator": "local_whittle", "memory": "operator"}, "by component"),
        ({"bandwidth": 20}, "only applies"),
        ({"estimator": "local_whittle", "bandwidth": 20}, "too wide"),
        ({"p": 12, "basis": bf.FPCA(4)}, "Too few curves"),
    ],
)
def test_bad_settings_are_refused(curves, arguments, message):
    with pytest.raises(bf.InputError, match=message):
        FIARMA(**arguments).fit(curves[:40])
