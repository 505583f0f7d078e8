"""A user's own score model gets everything that a built-in one has."""

import numpy as np
import pytest
from scipy import stats

import bayesfts as bf
from bayesfts.inference.stack import pm
from tests.examples import arh_curves, exact, noisy

pytestmark = pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")

QUICK = {"draws": 300, "tune": 200, "chains": 2}


class Bending(bf.ScoreModel):
    lags = 2
    width: float = 1.0

    def transition(self, past):
        gain = pm.Normal("gain", 0, 2, dims="component")
        echo = pm.Normal("echo", 0, 1)
        sigma = pm.HalfNormal("sigma", 1, dims="component")
        return gain * pm.math.sin(past[:, 0] / self.width) + echo * past[:, 1], sigma


class Linear(bf.ScoreModel):
    def transition(self, past):
        rho = pm.Beta("rho", 1, 1, dims="component")
        return rho * past[:, 0], pm.HalfNormal("sigma", 1, dims="component")


class Spreading(bf.ScoreModel):
    def transition(self, past):
        matrix = pm.Normal("matrix", 0, 0.3, dims=("component", "source"))
        return past[:, 0] @ matrix.T, pm.math.sqrt(0.5 + pm.Beta("news", 2, 2) * past[:, 0] ** 2)


@pytest.fixture(scope="module")
def curves():
    parameters = {"gain": [2.5, 2.5], "echo": -0.3, "sigma": [0.6, 0.6]}
    return noisy(Bending().simulate(300, grid=10, seed=1, **parameters), 0.05)


@pytest.fixture(scope="module")
def fit(curves):
    settings = {"basis": bf.FixedBasis(np.cos(np.outer([0, np.pi], curves.grid))), "mean": "zero"}
    # The fitted scores are standardised, and the simulated ones were not.
    width = 1 / exact(curves, **settings).space.scale.mean()
    return Bending(width=float(width), **settings).fit(curves, seed=1, **QUICK)


def test_a_copy_of_arh_has_its_posterior():
    curves = arh_curves()
    own, built_in = Linear(basis=bf.FPCA(3)).fit(curves, seed=1, **QUICK), exact(curves, draws=2000)
    one, other = own.summary(), built_in.summary()
    assert (abs(one["mean"] - other["mean"]) < 0.2 * other["sd"]).all()
    np.testing.assert_allclose(one["sd"], other["sd"], rtol=0.15)
    assert bf.compare({"own": own, "built in": built_in})["elpd_diff"].min() > -1
    assert own.diagnose()["dependence"].ok


def test_the_forecast_mean_is_the_transition_of_the_last_curves(fit):
    p, (before, last) = fit.parameters(), fit.scores.values[-2:]
    scores = np.mean(
        p["gain"] * np.sin(last / fit.model.width) + p["echo"][:, None] * before, axis=0
    )
    expected = scores @ fit.space.loadings + fit.space.persistence * fit.encoded.remainder[-1]
    np.testing.assert_allclose(fit.forecast(3, seed=1).mean[0], expected, atol=0.005)
    assert p["echo"].mean() == pytest.approx(-0.3, abs=0.06)


def test_the_likelihood_and_the_process_agree_with_plain_numpy():
    model, curves = Spreading(basis=bf.FPCA(2)), arh_curves(40)
    fit = model.fit(curves, draws=10, tune=30, chains=1, seed=1)
    x, p = fit.scores.values, fit.parameters()
    sd = np.sqrt(0.5 + p["news"][3] * x[:-1] ** 2)
    plain = stats.norm.logpdf(x[1:], x[:-1] @ p["matrix"][3].T, sd).sum(axis=1)
    np.testing.assert_allclose(fit.process().log_density(fit.encoded.scores)[3, 1:], plain)
    built = model.build(curves)
    point = {built["matrix"]: p["matrix"][3], built["news"]: p["news"][3]}
    declared = built["likelihood"].eval(point, mode="FAST_COMPILE")
    assert declared == pytest.approx(plain.sum(), abs=1e-3)


@pytest.mark.parametrize("innovations", ["normal", "student"])
def test_a_half_life_discounts_each_curves_term(innovations):
    model, curves = Linear(basis=bf.FPCA(2), innovations=innovations, half_life=9), arh_curves(40)
    x, built = model._prepare(curves, None).scores.values, model.build(curves)
    point = {built["rho"]: np.array([0.5, 0.2]), built["sigma"]: np.array([0.7, 1.2])}
    law = stats.multivariate_normal(cov=np.diag([0.49, 1.44]))
    if innovations == "student":
        point[built["nu_raw"]] = 3.0
        law = stats.multivariate_t(shape=law.cov * 3 / 5, df=5)
    expected = 0.5 ** (np.arange(39)[::-1] / 9) @ law.logpdf(x[1:] - [0.5, 0.2] * x[:-1])
    assert built["likelihood"].eval(point, mode="FAST_COMPILE") == pytest.approx(expected, abs=1e-3)


def test_it_gets_checks_and_comparisons(fit, curves):
    assert {finding.check for finding in fit.diagnose().problems} <= {"sampling"}
    assert set(fit.to_arviz(draws=5, prior_draws=10)["prior"].data_vars) == set(fit.posterior)
    assert bf.compare({"own": fit, "linear": exact(curves, basis=bf.FPCA(2))}).index[0] == "own"


def test_it_gets_a_backtest(fit, curves):
    models = {"own": fit.model, "linear": bf.classical.ARH(basis=bf.FPCA(2))}
    options = {"draws": 100, "tune": 100, "chains": 1}
    result = bf.backtest(
        models, curves, last=30, refit_every=None, samples=200, fit_options=options, seed=1
    )
    rmse = result.summary()["rmse"]
    assert rmse["own"] < 0.8 * rmse["linear"]


def test_it_is_saved_with_its_arguments(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "fit.nc")
    loaded, partial = bf.load(tmp_path / "fit.nc"), np.append([1.0, 1.0], np.full(8, np.nan))
    assert loaded.model.width == fit.model.width != 1
    assert loaded.sample_stats.equals(fit.sample_stats)
    one, other = (each.forecast(3, partial=partial, seed=1).draws for each in (fit, loaded))
    assert one.identical(other)
    monkeypatch.delitem(bf.core.spec._KINDS, "user.Bending")
    with pytest.raises(bf.InputError, match="Define or import your class Bending"):
        bf.load(tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda past: pm.Normal("a") * past[:, 0], "two things"),
        (lambda past: (past[:, 0], 1.0), "no PyMC variable"),
        (lambda past: (pm.Normal("a") * past, 1.0), "broadcast"),
        (lambda past: (pm.Normal("a", shape=5), 1.0), "broadcast"),
        (lambda past: (pm.Normal("a") * past[:, 1], 1.0), r"fails with 1 lag\(s\) of 2 comp"),
        (lambda past: (pm.Normal("a", dims="lag") * past[:, 0], 1.0), "broadcast"),
        (lambda past: (pm.Normal("a") * past[:, 0].mean(axis=0), 1.0), "mixes times"),
        (lambda past: (pm.Normal("a", past[:, 0]), 1.0), "depends on past"),
        (lambda past: (pm.Bernoulli("a", 0.5) * past[:, 0], 1.0), "continuous"),
        (lambda past: (pm.Normal("a"), pm.HalfNormal("b", observed=1.0)), "observes b"),
    ],
)
def test_a_faulty_transition_is_refused(body, message):
    class Faulty(bf.ScoreModel):
        def transition(self, past):
            return body(past)

    with pytest.raises(bf.InputError, match=message):
        Faulty(basis=bf.FPCA(2)).fit(arh_curves(30))


def test_a_variable_named_nu_does_not_make_the_innovations_student():
    class Named(bf.ScoreModel):
        def transition(self, past):
            return pm.Beta("nu", 1, 1) * past[:, 0], 1.0

    expected = Linear().simulate(20, rho=0.5, sigma=1, seed=1)
    np.testing.assert_allclose(Named().simulate(20, nu=0.5, seed=1), expected)


def test_a_transition_that_needs_several_components_can_be_simulated():
    class Led(bf.ScoreModel):
        def transition(self, past):
            return pm.Normal("gain", dims="component") * past[:, 0, 1][:, None], 1.0

    ar = np.outer([0.5, 0.2, 0.1], [0, 1, 0])
    expected = bf.FARMA().simulate(20, ar=ar, seed=1)
    np.testing.assert_allclose(Led().simulate(20, gain=ar[:, 1], seed=1), expected)
    with pytest.raises(bf.InputError, match=r"Led.transition fails with .* 1 component"):
        Led().simulate(20, gain=0.5)


def test_priors_sized_for_other_data_are_refused():
    class Three(bf.ScoreModel):
        def transition(self, past):
            return pm.Normal("gain", np.zeros(3)) * past[:, 0], 1.0

    with pytest.raises(bf.InputError, match="gives 3 components, but the scores have 1"):
        Three(basis=bf.FPCA(1)).fit(arh_curves(30))


@pytest.mark.parametrize("size", [1, 2])
def test_a_prior_for_another_number_of_components_is_refused(size):
    class Listed(bf.ScoreModel):
        def transition(self, past):
            return pm.Normal("gain", [0.5, 0.3, 0.1], dims="component") * past[:, 0], 1.0

    with pytest.raises(bf.InputError, match=rf"shape \(3,\), but gain has shape \({size},\)"):
        Listed(basis=bf.FPCA(size)).fit(arh_curves(30))
    assert Listed().simulate(20, gain=[0.5, 0.2, 0.1], seed=1).sizes["time"] == 20


def test_a_parameter_of_the_wrong_shape_is_refused_in_simulation():
    class Lagged(bf.ScoreModel):
        def transition(self, past):
            return pm.Normal("gain", dims="lag")[0] * past[:, 0], 1.0

    with pytest.raises(bf.InputError, match=r"gain must have shape \(1,\), not \(3,\)"):
        Lagged().simulate(20, gain=[0.5, 0.2, 0.1])
