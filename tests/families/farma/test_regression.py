"""The season, inputs and level of variance in FARMA, by Laplace's method and by NUTS."""

import numpy as np
import pytest
from scipy import stats

import bayesfts as bf
from bayesfts.core.arrays import Scores
from bayesfts.families.linear import laplace
from bayesfts.families.linear.process import LinearProcess
from bayesfts.processes.noise import Noise
from tests.examples import autoregression, covered, daily_load

LAPLACE = {"method": "laplace", "draws": 200, "chains": 2, "seed": 1}


def test_the_season_and_inputs_match_a_plain_loop():
    rng = np.random.default_rng(0)
    ar, seasonal, gain = (rng.normal(size=s) / 5 for s in ((3, 1, 2, 2), (3, 2, 2, 2), (3, 2, 4)))
    x, features = rng.normal(size=(20, 2)), rng.normal(size=(20, 4))
    process = LinearProcess(ar, ar[:, :0], Noise(np.eye(2)[None]), 0, 5, seasonal, gain)
    scores = Scores(x, np.ones(20, bool), features=features)
    for t in range(5, 20):
        expected = ar[:, 0] @ x[t - 1] + seasonal[:, 0] @ x[t - 5] + gain @ features[t]
        expected += seasonal[:, 1] @ x[t - 5 : t].mean(axis=0)
        np.testing.assert_allclose(process.filter(scores).mean[:, t], expected)
        for same in process, process.damped(np.ones(3)):
            np.testing.assert_allclose(same.start(scores.window(0, t), 1).law().mean, expected)


@pytest.fixture(scope="module")
def both():
    """One model with every block, fitted by NUTS and by Laplace's method."""
    curves, rng = daily_load(300), np.random.default_rng(1)
    heat = np.outer(autoregression(300, 0.8, 2, rng), np.ones(24))
    heat += np.outer(rng.normal(size=300), np.linspace(-1, 1, 24))
    model = bf.FARMA(season=7, volatility="level", half_life=200, bends=1, basis=bf.FPCA(3))
    arguments = {"covariates": {"heat": curves.copy(data=heat)}, "seed": 1, "chains": 2}
    nuts = model.fit(curves + heat, compiler="tape", cores=1, draws=2000, **arguments)
    return nuts, model.fit(curves + heat, "laplace", **arguments)


def test_laplace_agrees_with_nuts(both):
    nuts, quick = both
    assert set(nuts.posterior) == set(quick.posterior)
    assert (nuts.convergence.divergences, nuts.convergence.rhat < 1.03) == (0, True)
    for name in "ar", "seasonal", "seasonal_mean", "input_gain", "covariance":
        one, other = (fit.parameters()[name] for fit in both)
        assert np.max(abs(one.mean(axis=0) - other.mean(axis=0)) / one.std(axis=0)) < 0.3, name
        assert 0.9 < np.median(other.std(axis=0) / one.std(axis=0)) < 1.1, name
    for name in "shrinkage", "persistence_spread", "block_scale":
        one, other = (np.log(fit.parameters()[name]) for fit in both)
        assert np.max(abs(one.mean(axis=0) - other.mean(axis=0)) / one.std(axis=0)) < 0.5, name
        assert 0.7 < np.min(other.std(axis=0) / one.std(axis=0)) < 1.3, name


def test_the_prior_of_the_blocks_has_the_stated_law(both):
    fit = both[0]
    prior = {k: v.values[0] for k, v in fit.model.sample_prior(fit, 400, 1).items()}
    effect, spread, scale = (
        prior[f"block_{n}"][:, :1, None] for n in ("effect", "spread", "scale")
    )
    variance = spread**2 * np.eye(3) + (scale * prior["sigma"][..., None]) ** 2 / [1, 2, 3]
    white = (prior["seasonal"] - effect * np.eye(3)) / np.sqrt(variance)
    assert stats.kstest(white.ravel(), "norm").pvalue > 0.001


def test_a_fit_with_blocks_is_checked_and_compared(both):
    assert both[1].diagnose()["dependence"].ok
    table = bf.compare(dict(zip(("nuts", "laplace"), both, strict=True)))
    assert abs(table["elpd_diff"]).max() < 10
    assert both[1].operator(lag=7)["mean"].shape == (24, 24)


@pytest.mark.parametrize("model", [bf.FARMA, bf.classical.FARMA])
def test_a_season_serves_undated_curves(model):
    rng = np.random.default_rng(0)
    level = autoregression((60, 5), 0.9, 1, rng).ravel()  # each working day follows its own last
    curves = level[:, None] + 0.1 * rng.normal(size=(300, 6))
    fit = model(season=5).fit(curves, **(LAPLACE if model.methods else {}))
    assert fit.posterior["seasonal"][..., 0, 0].mean() == pytest.approx(0.9, abs=0.08)
    assert fit.residuals().std() < 1.1 < 1.6 < curves.std()


@pytest.mark.parametrize("model", [bf.FARMA, bf.classical.FARMA])
def test_the_level_keeps_coverage_through_calm_and_storm(model):
    curves = daily_load(500)
    size = np.where(np.arange(500) // 50 % 2, 3.0, 0.5)[:, None]
    curves = (curves - curves.mean("time")) * size + 100
    shares = {}
    for volatility in None, "level":
        fit = model(volatility=volatility).fit(curves[:300], **(LAPLACE if model.methods else {}))
        shares[volatility] = [
            np.mean(
                [
                    covered(fit.forecast(history=curves[:t], samples=200, seed=t), curves[t])
                    for t in days
                ]
            )
            for days in (np.r_[320:350, 420:450], np.r_[370:400, 470:500])
        ]
    assert shares["level"] == pytest.approx([0.9, 0.9], abs=0.08)
    assert shares[None][0] > 0.99
    assert shares[None][1] < 0.82


@pytest.mark.parametrize(
    "settings", [{"q": 1}, {"innovations": "student"}, {"volatility": bf.OpARCH()}], ids=str
)
def test_other_errors_take_blocks_by_nuts_but_not_by_laplace(settings):
    curves = daily_load(120)
    heat = curves.copy(data=np.random.default_rng(1).normal(size=(120, 1)) * np.ones(24))
    model = bf.FARMA(season=3, half_life=80, bends=0, input_lags=0, basis=bf.FPCA(2), **settings)
    curves, options = curves + 9 * heat, {"covariates": {"heat": heat}, "seed": 1}
    with pytest.raises(bf.InputError, match="Gaussian autoregressions"):
        model.fit(curves, "laplace", **options)
    fit = model.fit(curves[:-1], draws=100, tune=150, chains=1, compiler="tape", **options)
    assert fit.effects()["mean"].mean() == pytest.approx(9, abs=0.7)
    assert abs(fit.forecast(**options).mean - curves[-1]).mean() < 8


@pytest.mark.parametrize(
    ("name", "meant"), [("random_seed", "seed"), ("drwas", "draws"), ("progressbar", "progress")]
)
def test_a_wrong_keyword_gets_a_suggestion(name, meant):
    with pytest.raises(TypeError, match=f"Did you mean '{meant}'") as caught:
        bf.FARMA().fit(daily_load(20), **{name: 1})
    assert isinstance(caught.value, bf.InputError)


@pytest.mark.parametrize("alive", [5, 12, 15])
def test_laplace_serves_a_series_of_which_few_curves_vary(traffic, alive):
    curves = traffic[-140:-80].copy()
    curves[:-alive] = 0
    draws = bf.FARMA(outliers="keep").fit(curves, **LAPLACE).forecast(seed=1).draws
    assert 0.1 < draws.std("sample").mean() / curves[-alive:].std() < 2


def test_laplace_says_when_it_has_not_settled(monkeypatch):
    monkeypatch.setattr(laplace, "_MOST_STEPS", 1)
    with pytest.warns(bf.BayesFTSWarning, match="had not settled"):
        fit = bf.FARMA().fit(daily_load(200), **LAPLACE)
    assert not fit.diagnose()["sampling"].ok


def test_laplace_follows_priors_that_are_far_from_the_data():
    priors = {
        "shrinkage": bf.Prior("LogNormal", mu=-15, sigma=0.5),
        "sigma": bf.Prior("Uniform", lower=0.1, upper=0.3),
    }
    draws = bf.FARMA(priors=priors, basis=bf.FPCA(2)).fit(daily_load(200), **LAPLACE).parameters()
    assert np.log(draws["shrinkage"]).mean() == pytest.approx(-15, abs=0.05)
    assert 0.29 < draws["sigma"].min() < draws["sigma"].max() <= 0.3
