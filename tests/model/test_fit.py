"""What a fit tells of itself."""

import numpy as np
import pytest
from scipy import stats

import bayesfts as bf
from bayesfts.core.labels import label_draws
from tests.examples import arh_curves, classical, exact


@pytest.fixture(scope="module")
def fit():
    return exact(arh_curves())


def test_the_summary_has_equal_tails_at_the_level_asked(fit):
    draws, row = fit.posterior["rho"].values[..., 1], fit.summary(0.8).loc["rho[2]"]
    assert list(row.index) == ["mean", "sd", "q0.1", "q0.9"]
    np.testing.assert_allclose(
        row, [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.1, 0.9])]
    )
    assert list(classical(fit.curves).summary()) == ["mean"]
    assert bf.classical.Naive().fit(fit.curves).summary().empty


@pytest.mark.parametrize("model", [bf.classical.FARMA(2, 1), bf.classical.Mean()], ids=repr)
def test_a_residual_is_the_error_of_the_forecast_from_the_curves_before(model):
    curves = arh_curves()
    fit = model.fit(curves)
    for day in 60, 199:
        error = curves[day] - fit.forecast(1, curves[:day], seed=1).mean[0]
        np.testing.assert_allclose(fit.residuals()[day], error, atol=1e-8)


def test_seasonal_naive_residuals_are_seasonal_differences():
    curves = arh_curves()
    residuals = bf.classical.Naive(season=7).fit(curves).residuals()
    np.testing.assert_allclose(residuals, curves - curves.shift(time=7), atol=1e-12)


def test_pit_is_the_normal_probability_of_each_residual():
    fit = classical(arh_curves(noise=0))
    sd = np.sqrt(fit.parameters()["sigma"] ** 2 @ fit.space.loadings**2)
    gap = fit.pit().values - stats.norm.cdf(fit.residuals() / sd)
    assert np.isnan(gap[0]).all()
    assert np.sqrt(np.mean(gap[1:] ** 2)) < 0.016  # the error of 999 draws
    assert fit.pit().identical(fit.pit())


def test_the_repr_says_what_was_fitted(fit):
    assert all(text in repr(fit) for text in ("ARH(", "200 × 12", "exact, 2 × 200", "rho, sigma"))


def test_the_coefficients_of_the_dynamics_come_before_their_hyperparameters():
    variables = dict.fromkeys(["shrinkage", "ma", "sigma", "ar", "d"], ((), np.ones((1, 1))))
    assert list(label_draws(variables)) == ["d", "ar", "ma", "shrinkage", "sigma"]


def test_a_model_with_no_basis_says_that_it_has_no_scores(fit):
    assert "scores     none" in repr(bf.classical.Naive().fit(fit.curves))


def test_a_numpy_count_of_draws_is_a_count(fit):
    assert fit.parameters(np.int64(5))["rho"].shape == (5, 3)


def test_plot_methods_draw_on_the_axes_given(fit):
    import matplotlib.pyplot as plt

    for name in "basis", "residuals", "autocorrelation", "calibration", "operator":
        ax = plt.subplots()[1]
        assert getattr(fit, f"plot_{name}")(ax=ax) is ax
        assert ax.has_data()
