"""An ensemble is a mixture of its members, and works wherever a model does."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesfts as bf
from bayesfts.composite.stacking import loss_terms
from bayesfts.core import compat
from bayesfts.forecasting import score_terms
from tests.composite.joint.examples import simulate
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


@pytest.mark.parametrize("seed", range(3))
def test_the_loss_of_any_weights_is_the_crps_of_that_mixture(seed):
    rng = np.random.default_rng(seed)
    draws = rng.normal(rng.normal(size=(3, 1, 4)), rng.uniform(0.2, 3, (3, 1, 1)), (3, 30, 4))
    observed, weights = np.append(rng.normal(size=3), np.nan), rng.dirichlet(np.ones(3))
    x, w = draws.reshape(90, 4)[:, :3], np.repeat(weights / 30, 30)
    expected = w @ abs(x - observed[:3]) - np.einsum("i,j,ijp->p", w, w, abs(x[:, None] - x)) / 2
    assert weights @ loss_terms(draws, observed) @ weights == pytest.approx(expected.sum())


def test_members_whose_average_would_be_right_are_not_rewarded_as_if_it_were_delivered():
    """Two members err to either side. Their quantiles average out, but their mixture does not."""

    class Shifted(bf.classical.Mean):
        shift: float = 0.0

        def fit(self, curves, **options):
            fit = super().fit(curves, **options)
            space = replace(fit.space, coefficients=fit.space.coefficients + self.shift)
            return replace(fit, space=space)

    curves = np.random.default_rng(0).normal(size=(300, 6))
    models = [Shifted(shift=4.0), Shifted(shift=-4.0), Shifted(shift=0.6)]
    assert bf.Ensemble(models).fit(curves, seed=1).weights[2] > 0.8


@pytest.fixture(scope="module")
def bayesian(curves):
    models = [bf.FARMA(0, mean="zero", basis=bf.Fourier(1)), bf.FARMA(basis=bf.FPCA(2))]
    fit = bf.Ensemble(models, weights=[1, 3]).fit(curves - 99, "laplace", draws=100, seed=1)
    return fit


def test_it_is_compared_by_the_density_of_its_mixture(bayesian):
    own = [member.left_out().elpd.to_numpy() for member in bayesian.members]
    expected = np.log(0.25 * np.exp(own[0]) + 0.75 * np.exp(own[1])).sum()
    table = bf.compare({"both": bayesian, "one": bayesian.members[1]})
    assert table["elpd"]["both"] == pytest.approx(expected)
    loo = compat.arviz().loo(bayesian.to_arviz(prior_draws=0))
    assert (getattr(loo, "elpd", None) or loo.elpd_loo) == pytest.approx(expected, abs=0.5)


def test_arviz_gets_the_mixtures_predictions_and_every_members_posterior(bayesian):
    groups = [fit.to_arviz(prior_draws=0) for fit in (bayesian, *bayesian.members)]
    mixed, *own = (data["posterior_predictive"]["curves"].values for data in groups)
    variances = 0.25 * own[0].var((0, 1)) + 0.75 * own[1].var((0, 1))
    variances += 0.25 * 0.75 * (own[0].mean((0, 1)) - own[1].mean((0, 1))) ** 2
    assert mixed.var((0, 1)).mean() == pytest.approx(variances.mean(), rel=0.1)
    assert groups[0]["posterior"].attrs["member"] == 2
    assert np.array_equal(groups[0]["posterior_member1"]["sigma"], groups[1]["posterior"]["sigma"])


def test_a_classical_member_leaves_the_mixture_no_density_and_that_is_said(curves):
    models = [bf.ARH(), bf.classical.Naive()]
    fit = bf.Ensemble(models, weights=[2, 1]).fit(curves, "laplace", draws=100, seed=1)
    with pytest.raises(bf.InputError, match=r"member 2.*classical fit"):
        bf.compare({"both": fit, "one": fit.members[0]})
    with pytest.warns(bf.BayesFTSWarning, match="member 1 alone"):
        assert "log_likelihood" in fit.to_arviz(prior_draws=0)


def test_residuals_under_different_transforms_are_in_the_datas_units(fit):
    logged, plain = (member.residuals() for member in fit.members)
    expected = 0.75 * fit.curves * (1 - np.exp(-logged)) + 0.25 * plain
    np.testing.assert_allclose(fit.residuals(), expected)


def test_a_familys_own_method_names_the_member_that_answers(bayesian):
    with pytest.warns(bf.BayesFTSWarning, match=r"operator\(\).*member 2"):
        assert bayesian.operator().identical(bayesian.members[1].operator())
    assert not hasattr(bayesian, "smooth")


def test_calibration_and_recalibration_are_the_mixtures_and_not_the_members():
    """The curves come from two states, and each member knows only one."""
    rng = np.random.default_rng(0)
    curves = bf.as_curves(rng.choice([-4, 4], (400, 1)) + rng.normal(size=(400, 4)))
    members = []
    for side in -4, 4:
        own = bf.classical.Mean().fit(side + rng.normal(size=(400, 4)))
        along = own.law.along(curves, own.covariates).history
        members.append(replace(along, model=own.model))
        vars(members[-1])["_results"] = {score_terms.shocks: own.shocks}
    model = bf.Ensemble([member.model for member in members], weights="equal")
    fit = model.fit_class.of(model, members, np.array([0.5, 0.5]))
    assert not members[0].diagnose()["calibration"].ok
    assert fit.diagnose()["calibration"].ok
    found = fit.forecast(seed=1, recalibrate=True).quantiles([0.1, 0.9]).mean("grid").values[:, 0]
    np.testing.assert_allclose(found, np.array([-1, 1]) * (4 + stats.norm.ppf(0.8)), atol=0.4)


def test_an_ensemble_of_joints_keeps_each_path_whole_across_the_series():
    series = simulate(120, count=2, shared=0.9)
    models = [bf.Joint(bf.classical.FARMA()), bf.Joint(bf.classical.ARH())]
    fit = bf.Ensemble(models, weights="equal").fit(series)
    levels = fit.forecast(seed=1).draws.mean("grid").values[..., 0]
    assert np.corrcoef(levels.T)[0, 1] == pytest.approx(0.9, abs=0.07)
    with pytest.raises(bf.InputError, match="cannot mix Joint"):
        bf.Ensemble([models[0], bf.FARMA()])


def test_the_members_of_an_inner_ensemble_keep_their_own_names(curves):
    inner = bf.Ensemble([bf.FARMA(), bf.FARMA(2)], weights=[2, 1])
    fit = bf.Ensemble([inner, bf.ARH()], weights=[2, 1]).fit(curves, "laplace", draws=10, seed=1)
    assert list(fit.summary().index.unique("member")) == ["1.1", "1.2", 2]
    for data in fit.idata, fit.to_arviz(prior_draws=0):
        assert "rho" in data["posterior_member2"]
        assert data["posterior_member1_2"].sizes["lag"] == 2
        assert data["posterior"].attrs["member"] == "1.1"
    with pytest.warns(bf.BayesFTSWarning, match="member 1"):
        assert fit.operator().identical(fit.members[0].members[0].operator())


def test_one_series_of_an_ensemble_of_joints_goes_to_arviz():
    models = [bf.Joint(bf.FARMA()), bf.Joint(bf.ARH())]
    fit = bf.Ensemble(models, weights="equal").fit(simulate(60, 2), "laplace", draws=10, seed=1)
    assert "prior" not in fit["a"].to_arviz()
