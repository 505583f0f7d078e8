"""What a statistician asks of a model: its equation, its priors' effect, and its chains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesfts as bf
from bayesfts.checks import arviz_groups
from bayesfts.core import compat
from bayesfts.forecasting.damping import Damping
from bayesfts.space.names import term_names
from tests.examples import arh_curves, exact, known_parts

LAPLACE = {"method": "laplace", "draws": 250, "chains": 2, "seed": 1}


@pytest.fixture(scope="module")
def fit():
    curves, covariates, _ = known_parts(300)
    model = bf.FARMA(
        season=7,
        bends=1,
        holidays="US",
        transform="log",
        mean=["weekday", "moving"],
        mean_half_life=9,
        volatility="level",
        priors={"shrinkage": bf.Prior("HalfNormal", sigma=0.3)},
    )
    return model.fit(curves, covariates=covariates, **LAPLACE)


def test_the_equation_has_every_part_that_was_fitted(fit):
    text = " ".join(fit.equation().split())
    for part in [
        "z(t) = log y(t)",
        "μ(t) = constant + weekday + US holidays + slope·price + slope·strike",
        "a half-life of 9 curves",
        "x(t) = ar1 x(t−1) + seasonal x(t−7) + seasonal_mean mean(x(t−1), …, x(t−7)) + input_gain",
        f"{fit.posterior['level_memory'].values[0, 0]:.2g} l(t−1)",
        "shrinkage ~ HalfNormal(sigma=0.3)",
        "block_effect ~ Normal(mu=0, sigma=2)",
    ]:
        assert part in text
    plain = bf.FARMA().fit(arh_curves(60), **LAPLACE).equation()
    assert not any(word in plain for word in ("block_", "seasonal", "level", "input"))


def test_blocks_and_features_have_names_that_fit_their_columns(fit, tmp_path):
    knot = f"heat above {fit.space.inputs.knots.item():.4g}"
    blocks = [
        "seasonal",
        "seasonal_mean",
        "heat",
        knot,
        "heat lag 1",
        "heat lag 7",
        "heat lags 1-7",
    ]
    assert fit.posterior["block"].values.tolist() == [*blocks, "calendar", "holidays"]
    assert "block_effect[heat lag 1]" in fit.summary().index
    features = dict(
        zip(fit.posterior["feature"].values, fit.encoded.scores.features.T, strict=True)
    )
    assert fit.curves.time[features["Friday"].argmax()].dt.strftime("%A") == "Friday"
    after = fit.curves.time[features["holiday lag 1"] > 0.5].dt.strftime("%d %b").values
    assert "06 Jul" in after  # the 4th fell on a Sunday, and was kept on the 5th
    fit.save(tmp_path / "fit.nc")
    assert bf.load(tmp_path / "fit.nc").posterior.identical(fit.posterior)


def test_the_means_terms_have_names_that_fit_their_columns(fit):
    design, time = fit.space.design, fit.curves.time.values
    columns = dict(
        zip(term_names(design), design.matrix(time, fit.covariates.to_numpy()).T, strict=True)
    )
    assert str(time[columns["Labor Day"].argmax()]).startswith("2021-09-06")
    assert np.corrcoef(columns["price"], fit.covariates["price"])[0, 1] == pytest.approx(1)


def test_the_log_prior_is_that_of_the_stated_laws():
    priors = {"rho": bf.Prior("Beta", alpha=3, beta=2)}
    found = exact(arh_curves(80), signed=True, priors=priors).to_arviz(prior_draws=0)
    rho, sigma = (found["posterior"][name] for name in ("rho", "sigma"))
    np.testing.assert_allclose(found["log_prior"]["rho"], stats.beta.logpdf((rho + 1) / 2, 3, 2))
    np.testing.assert_allclose(found["log_prior"]["sigma"], stats.halfnorm.logpdf(sigma))


def test_arviz_sees_which_prior_matters_even_when_the_draws_are_thinned(monkeypatch):
    monkeypatch.setattr(arviz_groups, "_PREDICTIVE_VALUES", 500_000)
    az = compat.arviz()

    def sensitivity(prior):
        fit = exact(arh_curves(80), draws=1000, priors={"rho": prior})
        found = fit.to_arviz(prior_draws=0, thin=True)
        assert 200 <= found["posterior"].sizes["draw"] < fit.posterior.sizes["draw"]
        if hasattr(az, "psense"):
            each = (az.psense(found, var_names=["rho"], group=k) for k in ("prior", "likelihood"))
        else:
            each = (
                az.psens(found, var_names=["rho"], component=k) for k in ("prior", "likelihood")
            )
        return [
            float(np.ravel(own["rho"] if "rho" in getattr(own, "data_vars", ()) else own)[0])
            for own in each
        ]

    flat, tight = (sensitivity(bf.Prior("Beta", alpha=a, beta=b)) for a, b in [(1, 1), (10, 60)])
    assert flat[0] < 0.05 < min(flat[1], *tight)


def test_a_prior_predictive_check_needs_no_fit_and_follows_the_prior(monkeypatch):
    monkeypatch.setattr(bf.ARH, "_sampled", None)
    curves, priors = arh_curves(150, noise=0.01), {"sigma": bf.Prior("HalfNormal", sigma=1e-3)}
    model = bf.ARH(basis=bf.FPCA(3), priors=priors | {"rho": bf.Prior("Beta", alpha=300, beta=700)})
    drawn = model.prior_predictive(curves, draws=100, seed=1)["prior_predictive"]["curves"]
    expected = 0.3 * curves.shift(time=1) + 0.7 * curves.mean("time")
    assert abs(drawn.mean(["chain", "draw"]) - expected).max() < 0.05
    wide = replace(model, priors={}).prior_predictive(curves, draws=100, seed=1)
    assert wide["prior_predictive"]["curves"].std("draw").mean() > 10 * drawn.std("draw").mean()


def test_the_trace_plot_finds_the_element_that_mixes_worst(fit):
    posterior = fit.posterior.copy(deep=True)
    posterior["ar"][1, :, 0, 1, 2] += 1
    figure = replace(fit, posterior=posterior).plot_trace()
    assert figure.axes[0].get_title("left") == "ar[1, 2, 3]"
    np.testing.assert_array_equal(
        figure.axes[1].lines[1].get_ydata(), posterior["ar"][1, :, 0, 1, 2]
    )
    assert len(fit.plot_trace(var_names="shrinkage").axes) == 2
    with pytest.raises(bf.InputError, match="Did you mean 'shrinkage'"):
        fit.plot_trace(var_names=["shrink"])


def test_a_handful_of_explosive_draws_gets_no_note():
    def notes(count):
        return Damping(np.arange(1000), np.where(np.arange(1000) < count, 0.9, 1)).notes

    assert notes(3) == []
    assert notes(30) == ["3% of the draws are explosive, and forecasts damp them."]
