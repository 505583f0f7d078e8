"""`Auto` finds what was put in the data, and leaves alone what was not."""

import inspect
from dataclasses import fields, replace
from itertools import product

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.composite.choices import Traits
from bayesfts.composite.judging import Judge
from bayesfts.composite.route import routed
from bayesfts.composite.search import Search
from tests.examples import autoregression, daily_load

LAPLACE = {"method": "laplace", "draws": 100, "chains": 2, "seed": 1}


def chosen(curves, model=None, **options):
    fit = (model or bf.Auto()).fit(curves, **LAPLACE, **options)
    return fit, getattr(fit.model, "models", [fit.model])[0]


def test_a_cycle_in_undated_curves_is_noticed_reported_and_refitted(tmp_path):
    rng = np.random.default_rng(0)
    curves = np.tile(3 * rng.normal(size=(6, 8)), (40, 1)) + rng.normal(size=(240, 8))
    fit, model = chosen(curves)
    assert model.season == 6
    assert "chose      season=6" in repr(fit)
    bf.save_model(fit.model, tmp_path / "choice.toml")
    again = bf.load_model(tmp_path / "choice.toml").fit(curves, **LAPLACE)
    assert again.forecast(seed=1).draws.identical(fit.forecast(seed=1).draws)
    fit.save(tmp_path / "fit.nc")
    assert repr(bf.load(tmp_path / "fit.nc")) == repr(fit)


def test_multiplicative_errors_get_a_log_unless_the_user_says_otherwise():
    curves = np.exp(daily_load(300)[:, ::3] / 6)
    assert chosen(curves)[1].transform == "log"
    assert chosen(curves, bf.Auto(transform="sqrt"))[1].transform == "sqrt"


def test_volatility_clustering_gets_a_level():
    curves = daily_load(400)[:, ::3]
    size = np.where(np.arange(400) // 30 % 2, 4.0, 0.5)[:, None]
    assert chosen((curves - curves.mean("time")) * size)[1].volatility == "level"


def test_a_drift_is_followed_and_a_random_walk_is_not_pulled_back():
    pulls = []
    for seed in 2, 1, 0:  # the last of these happens to look stationary
        walk = np.cumsum(np.random.default_rng(seed).normal(size=(150, 5)), axis=0)
        pulls.append(abs(chosen(walk)[0].forecast(seed=1).mean.values[0] - walk[-1]).mean())
    assert np.mean(pulls) < 0.15
    fit, _ = chosen(walk + 2 * np.arange(150)[:, None])
    gained = fit.forecast(20, seed=1).mean.values[-1] - fit.curves.values[-1]
    assert gained.mean() == pytest.approx(40, abs=4)


def test_where_the_default_is_true_little_is_lost():
    ratios = []
    for seed in range(2):
        curves = daily_load(400, seed)[:, ::3]
        models = {"auto": chosen(curves[:100])[0].model, "farma": bf.FARMA()}
        options = {"fit_options": {"method": "laplace", "draws": 100}, "samples": 200, "seed": 1}
        result = bf.backtest(models, curves[:160], last=60, refit_every=None, **options)
        ratios.append(result.summary(relative_to="farma").loc["auto", "crps"])
    assert np.mean(ratios) < 1.02


def test_a_prediction_is_made_from_earlier_curves_alone():
    curves, model = daily_load(150)[:, ::3], bf.FARMA(season=7, volatility="level", half_life=50)
    changed = curves.copy()
    changed[130:] += 5
    one, other = (Judge(model._prepare(c, None)).trial(model).quantiles for c in (curves, changed))
    np.testing.assert_allclose(one[:, :, :31], other[:, :, :31])
    assert abs(one[:, :, 31] - other[:, :, 31]).mean() > 1


def test_a_candidate_equal_to_the_incumbent_gains_exactly_nothing():
    model = bf.FARMA(season=7, volatility="level")
    search = Search([Judge(model._prepare(np.exp(daily_load(120)[:, ::4] / 6), None))], model)
    for _ in range(2):  # before other trials and an accepted change, and after them
        again = search.panel({"p": search.best.model.p})
        assert again.trials[0] is not search.best.trials[0]
        np.testing.assert_array_equal(again.losses, search.best.losses)
        assert search.improve([{"p": search.best.model.p}], caution=0) == []
        search.improve([{"transform": "log"}, {"half_life": 30}], caution=0)
    assert search.best.model.transform == "log"


@pytest.mark.parametrize(("share", "season"), [(0.75, None), (0.25, 7)])
def test_the_partner_has_only_the_changes_that_were_beyond_doubt(share, season):
    """The change is made with a `share` of the caution under which it would just pass."""
    model, rng = bf.FARMA(mean="moving"), np.random.default_rng(0)
    curves = np.tile(0.6 * rng.normal(size=(7, 4)), (17, 1)) + rng.normal(size=(119, 4))
    search = Search([Judge(model._prepare(curves, None))], model)
    before, after = search.best.losses, search.panel({"season": 7}).losses
    most = max(c for c in np.geomspace(0.01, 100, 200) if search._gain(before, after, c))
    assert search.improve([{"season": 7}], share * most)
    search.mixture({"mean_half_life": 48})
    assert search._tried[-1].model == replace(model, mean_half_life=48, season=season)


def test_a_drift_that_has_turned_is_followed_and_is_no_cycle():
    gained = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        rises = np.where(np.arange(130) < 60, -0.5, 0.5)[:, None] + 0.3 * rng.normal(size=(130, 1))
        curves = np.cumsum(rises, axis=0) + 0.2 * rng.normal(size=(130, 4))
        fit, _ = chosen(curves)
        assert "clearly repeats" not in repr(fit)
        gained.append(fit.forecast(20, seed=1).mean.values[-1] - curves[-1])
    assert np.mean(gained) == pytest.approx(10, abs=2.5)


def test_any_setting_of_farma_is_kept_even_at_its_default():
    assert {field.name for field in fields(bf.FARMA)} < set(inspect.signature(bf.Auto).parameters)
    curves = np.exp(daily_load(100)[:, ::4] / 6)
    priors = {"shrinkage": bf.Prior("LogNormal", mu=-3, sigma=0.5)}
    given = {"transform": None, "season": 3, "p": 2, "priors": priors, "volatility": None}
    assert chosen(curves)[1].transform == "log"
    fit, _ = chosen(curves, bf.Auto(**given))
    for model in getattr(fit.model, "models", [fit.model]):
        assert replace(model, **given) == model


def test_a_pinned_default_survives_copies_and_files_and_old_files_pin_none(tmp_path):
    model, path = bf.Auto(transform=None, half_life=50), tmp_path / "auto.toml"
    assert repr(model) == "Auto(half_life=50, transform=None)"
    assert replace(model, holidays="US").pinned == ("transform",)
    assert replace(model, transform="log") == bf.Auto(transform="log", half_life=50)
    bf.save_model(bf.Joint(model), path)
    assert bf.load_model(path).model == model != bf.Auto(half_life=50)
    path.write_text('type = "Auto"\nweights = "trapezoid"\nmean = "auto"\n')
    assert bf.load_model(path) == bf.Auto()
    bf.save_model(bf.Auto(), path)  # and then as it was before it had a setting
    path.write_text(path.read_text().replace("nonlinear = false", ""))
    assert "nonlinear" not in path.read_text()
    assert bf.load_model(path) == bf.Auto()
    path.write_text('type = "Auto"\np = 1\n')
    assert bf.load_model(path) == bf.Auto(p=1) != bf.Auto()
    path.write_text('type = "Auto"\np = 1\npinned = ["transform"]\n')
    assert bf.load_model(path) == bf.Auto(pinned=["p"], transform=None)
    with pytest.raises(bf.InputError, match="season=2 adds nothing"):
        bf.Auto(season=2, p=2)


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
def test_the_default_method_is_fast_and_serves_programs_written_for_nuts(tmp_path):
    curves, model = daily_load(41)[:, ::4], bf.Auto(basis=bf.FPCA(2), p=1, season=None)
    slow = model.fit(curves[:40], tune=50, draws=30, chains=2, seed=1)
    model.fit(curves[:40], seed=1).save(tmp_path / "fit.nc")
    fast = bf.load(tmp_path / "fit.nc")
    assert slow.info["method"] == "nuts"
    for fit in fast, fast.update(curves[40]):
        assert (fit.info["method"], fit.n_draws) == ("laplace", 500)
        assert "chose      Laplace's method" in repr(fit)
        assert set(fit.posterior) == set(slow.posterior)
        assert set(fit.idata["sample_stats"]) == set(slow.sample_stats)
        assert fit.sample_stats["diverging"].shape == (4, 125)
        assert fit.convergence.problems() == []
        assert fit.diagnose()["sampling"].ok
    assert list(fast.summary()) == list(slow.summary())
    assert fast.summary().filter(like="shrinkage", axis=0)["sd"].min() > 1e-3


@pytest.mark.parametrize(
    ("model", "curves", "asked", "method"),
    [
        (bf.FARMA(volatility="level"), 100, {}, "laplace"),
        (bf.FARMA(), 100, {"target_accept": 0.9}, "nuts"),
        (bf.FARMA(), 100, {"method": "advi"}, "advi"),
        (bf.FARMA(q=1), 100, {}, "nuts"),
        (bf.FARMA(priors={"ar": bf.Prior("Laplace", mu=0, b=1)}), 100, {}, "nuts"),
        (bf.FARMA(priors={"sigma": bf.Prior("HalfNormal", sigma=0.1)}), 100, {}, "nuts"),
        (bf.Latent(), 10, {}, "nuts"),
        (bf.Latent(), 100, {}, "laplace"),
    ],
)
def test_nuts_is_kept_for_where_it_is_needed_or_asked_for(model, curves, asked, method):
    route = routed([model], daily_load(curves), asked)
    assert (route.options["method"], bool(route.reasons)) == (method, not asked)


def test_a_model_that_laplace_cannot_fit_is_judged_by_its_gaussian_twin():
    curves = np.exp(daily_load(100)[:, ::4] / 6)
    model = bf.Auto(q=1, innovations="student").shared([(curves, None)])
    assert (model.q, model.innovations, model.transform) == (1, "student", "log")


def test_short_constant_wild_and_sparse_curves_are_all_served():
    curves = daily_load(60)[:, ::3]
    assert "needs 30 curves" in repr(chosen(curves[:12])[0])
    line = np.arange(9.0)[:, None] + np.arange(4)  # a drift would leave nothing to model
    assert chosen(line)[0].forecast(seed=1).mean.values[0, 0] > 7
    with pytest.warns(bf.BayesFTSWarning, match="Every curve is the same"):
        assert (chosen(0 * curves + 4)[0].forecast(3).draws == 4).all()
    wild = curves.copy()
    wild[-1, 2] = -9999
    with pytest.warns(bf.BayesFTSWarning, match="-9999"):
        assert chosen(wild)[0].forecast(seed=1).mean.min() > 60
    rng = np.random.default_rng(0)
    level = autoregression(60, 0.8, 1, rng)[:, None] + 0.1 * rng.normal(size=(60, 12))
    assert isinstance(chosen(np.where(rng.random((60, 12)) < 0.3, level, np.nan))[1], bf.Latent)


def test_predictions_from_few_curves_allow_for_all_that_was_fitted():
    model, inside = bf.FARMA(mean="weekday"), []
    for seed in range(8):
        curves = daily_load(45, seed)[:, ::3]
        _, low, *_, high, _ = Judge(model._prepare(curves, None)).trial(model).quantiles
        inside.append((low < curves.values[30:]) & (curves.values[30:] < high))
    assert np.mean(inside) == pytest.approx(0.85, abs=0.06)  # from 7.5% to 92.5%


def test_a_short_series_keeps_its_plain_cycle_trend_and_weekend():
    curves = daily_load(35)[:, ::4].values * np.where(np.arange(35) % 7 > 4, 0.6, 1)[:, None]
    forecast = chosen(curves[:28])[0].forecast(7, seed=1)
    assert abs(forecast.mean.values - curves[28:]).mean() < 6

    falling = daily_load(35)[:, ::4].values - 4 * np.arange(35)[:, None]
    forecast = chosen(falling[:25])[0].forecast(10, seed=1)
    assert abs(forecast.mean.values[-1] - falling[-1]).mean() < 12

    dated = daily_load(20)[:, ::4].copy(data=curves[:20])
    assert bf.classical.Mean(mean="auto").fit(dated).space.design.weekdays


def test_a_drift_in_twenty_five_years_of_noisy_death_rates_is_kept():
    ages, kept = np.arange(40, 90, 2), []
    people = 8000 * np.exp(-(((ages - 40) / 35) ** 2))
    for seed in range(10):
        rng = np.random.default_rng(seed)
        rates = np.exp(0.09 * ages - 9.5 + np.cumsum(rng.normal(-0.02, 0.015, (25, 1)), axis=0))
        curves = np.log((rng.poisson(people * rates) + 0.5) / people)
        kept.append("trend" in bf.Auto().shared([(curves, None)]).mean)
    assert np.mean(kept) >= 0.8


def test_short_noisy_walks_that_share_a_model_keep_intervals_that_hold():
    held = []
    for seed in 3, 4, 5:
        rng = np.random.default_rng(seed)
        walks = rng.normal(-0.02, 0.05, (4, 54, 1)).cumsum(axis=1) * np.linspace(1.5, 0.5, 30)
        walks += rng.normal(0, 0.1, walks.shape)
        fit = bf.Joint(bf.Auto()).fit(dict(enumerate(walks[:, :34])), **LAPLACE)
        for at, forecast in fit.forecast(20, samples=300, seed=1).items():
            low, high = forecast.quantiles([0.05, 0.95]).values
            held.append((low < walks[at, 34:]) & (walks[at, 34:] < high))
    assert np.mean(held) == pytest.approx(0.9, abs=0.08)


def test_a_cycle_is_not_taken_for_a_multiple_of_itself():
    wave = 3 * np.array([1, 0.3, 0, -0.3, -1])[np.arange(160) % 5, None]
    found = set()
    for seed, length in product(range(4), range(130, 160, 3)):
        data = bf.FARMA()._prepare((daily_load(160, seed).values + wave)[:length], None)
        found.add(Traits.of(data, length).cycle)
    assert found - {None} == {5}


@pytest.mark.parametrize("dated", [True, False])
def test_two_heat_waves_are_no_cycle(dated):
    curves = daily_load(270)
    for first in 40, 63:
        curves[first : first + 4] += 50
    data = bf.FARMA()._prepare(curves if dated else curves.values, None)
    traits = Traits.of(data, 200)
    assert (traits.cycle, traits.repeats) == (7 if dated else None, False)


def test_a_clear_cycle_survives_searches_a_few_days_apart():
    rng = np.random.default_rng(0)
    walk = np.cumsum(rng.normal(0, 0.5, (150, 1)), axis=0)
    curves = walk + np.tile(2 * rng.normal(size=(5, 4)), (30, 1)) + rng.normal(size=(150, 4))
    assert {bf.Auto().shared([(curves[:n], None)]).season for n in (130, 133, 136)} == {5}


def test_the_horizon_names_the_steps_that_are_judged(tmp_path):
    curves = daily_load(60)[:, ::6]
    for horizon, steps in (None, "steps 1 and 7"), (1, "step 1"), ([3, 99], "steps 3 and 10"):
        model = bf.Auto(horizon=horizon, transform=None, basis=bf.FPCA(1))
        assert f"by the loss at {steps}" in chosen(curves, model)[0].info["choices"]
    bf.save_model(model, tmp_path / "auto.toml")
    assert bf.load_model(tmp_path / "auto.toml") == model
    for bad in 0, [], "7", [1, 2.5]:
        with pytest.raises(bf.InputError, match="horizon"):
            bf.Auto(horizon=bad)


@pytest.mark.parametrize("settings", [{"stationary": True}, {"mean_half_life": 5}])
def test_a_setting_about_the_level_does_not_cost_a_clear_drift(settings):
    rising = np.arange(25)[:, None] / 2 + np.random.default_rng(0).normal(size=(25, 6))
    fit = bf.Auto(**settings).fit(rising, seed=1)
    assert float(fit.forecast(10, seed=1).mean[-1].mean()) == pytest.approx(17, abs=0.7)
