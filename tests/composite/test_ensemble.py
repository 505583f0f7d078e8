"""An ensemble is a mixture of its members, and works wherever a model does."""

import numpy as np
import pytest

import bayesfts as bf
from tests.examples import daily_load

MODELS = [bf.classical.FARMA(transform="log"), bf.classical.Mean()]


@pytest.fixture(scope="module")
def curves():
    return daily_load(200)[:, ::4]


@pytest.fixture(scope="module")
def fit(curves):
    return bf.Ensemble(MODELS, weights=[3, 1]).fit(curves[:-1])


def test_the_forecast_is_the_weighted_mixture(fit, curves):
    found = fit.forecast(2, samples=20_000, seed=1)
    own = [model.fit(curves[:-1]).forecast(2, samples=20_000, seed=2) for model in MODELS]
    np.testing.assert_allclose(found.mean, 0.75 * own[0].mean + 0.25 * own[1].mean, atol=0.1)
    for level in 0.1, 0.5:
        below = [(each.draws <= found.quantiles(level)[0]).mean("sample") for each in own]
        np.testing.assert_allclose(0.75 * below[0] + 0.25 * below[1], level, atol=0.02)


def test_paths_are_whole():
    curves = np.cumsum(np.random.default_rng(0).normal(size=(100, 3)), axis=0)
    curves[-1] += 15
    fit = bf.Ensemble([bf.classical.Naive(), bf.classical.Mean()], weights="equal").fit(curves)
    draws = fit.forecast(2, seed=1).draws.mean("grid").values
    assert np.corrcoef(draws.T)[0, 1] > 0.8


def test_scores_give_the_weight_to_the_better_model(curves):
    models = [bf.FARMA(), bf.classical.Naive(season=9)]
    fit = bf.Ensemble(models).fit(curves, draws=50, method="laplace", seed=1)
    assert fit.weights[0] > 0.75
    assert sum(fit.weights) == pytest.approx(1)


def test_it_updates_saves_and_is_checked(fit, curves, tmp_path):
    today = curves[-1].where(curves.grid < 9)
    found = fit.forecast(partial=today, seed=1)
    assert (found.draws[..., :3] == today[:3]).all()
    fit.save(tmp_path / "fit.nc")
    bf.save_model(fit.model, tmp_path / "model.toml")
    loaded = bf.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model == bf.load_model(tmp_path / "model.toml")
    assert loaded.forecast(partial=today, seed=1).draws.identical(found.draws)
    assert loaded.diagnose()["dependence"].message.startswith("Member 2: ")
    assert fit.pit().mean() == pytest.approx(0.5, abs=0.03)


def test_it_runs_in_a_backtest(curves):
    models = {"both": bf.Ensemble(MODELS, weights="equal"), "one": MODELS[0], "other": MODELS[1]}
    result = bf.backtest(models, curves, last=10, refit_every=5, seed=1)
    np.testing.assert_allclose(result.mean[0], result.mean[1:].mean("model"), atol=0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": bf.FARMA()}, "list of models"),
        ({"models": []}, "at least 1"),
        ({"models": [bf.FARMA]}, "is a class"),
        ({"models": MODELS, "weights": [1]}, "2 numbers"),
        ({"models": MODELS, "weights": [1, -1]}, "2 numbers"),
        ({"models": MODELS, "transform": "log"}, "models themselves"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Ensemble(**arguments)


def test_a_member_is_not_rewarded_for_a_narrow_forecast():
    curves = np.random.default_rng(0).normal(size=(300, 6))
    curves[:150] *= 0.02  # so the member that remembers everything is too narrow
    models = [bf.classical.Mean(), bf.classical.Mean(half_life=20)]
    assert bf.Ensemble(models).fit(curves, seed=1).weights[1] > 0.55
