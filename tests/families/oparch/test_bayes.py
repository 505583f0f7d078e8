from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from arch import arch_model

import bayesfts as bf
from bayesfts.families.oparch.equation import Terms, Volatility
from bayesfts.families.oparch.shares import Shares
from bayesfts.inference import compiling

pytestmark = pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")

BASIS = bf.KernelBasis("ou", n=2)
ARCH = bf.OpARCH(basis=BASIS)
FULL = bf.OpARCH(2, 2, True, True, innovations="student", basis=bf.Fourier(3))
JOINT = bf.FARMA(1, volatility=bf.OpARCH(1, 1), basis=BASIS)
QUICK = {"draws": 300, "tune": 300, "chains": 1, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def curves():
    return bf.simulate_oparch(800, [0.6, 2.5], grid=20, seed=4)


@pytest.fixture(scope="module")
def fit(curves):
    return ARCH.fit(curves, seed=1, progress=False)


@pytest.fixture(scope="module")
def joint():
    truth = {"ar": [[0.6, 0], [0, -0.3]], "covariance": [[1, 0.25], [0.25, 0.25]]}
    curves = JOINT.simulate(600, alpha=[0.25, 0.25], beta=0.6, seed=1, **truth)
    curves[300] = np.nan
    return JOINT.fit(curves, **QUICK)


def test_defaults_converge_and_recover_the_operators(fit):
    assert fit.convergence.problems() == []
    assert fit.posterior["alpha"].dims == ("chain", "draw", "lag", "component")
    found = fit.coefficients()
    for name, truth in {"a": [0.6, 2.5], "delta": found["eigenvalue"].values}.items():
        draws = found[name].values.reshape(-1, 2)
        assert np.all(np.abs(draws.mean(axis=0) - truth) < 2.5 * draws.std(axis=0))
        assert np.all(draws.std(axis=0) < 0.4 * np.array(truth))


def test_the_posterior_sits_on_arch_s_maximum_likelihood(fit):
    for scores, draws in zip(fit.scores.values.T, fit.parameters()["alpha"][:, 0].T, strict=True):
        theirs = arch_model(scores, mean="Zero", q=0).fit(disp="off", cov_type="classic")
        estimate, error = theirs.params["alpha[1]"], theirs.std_err["alpha[1]"]
        assert draws.mean() == pytest.approx(estimate, abs=error / 2)
        assert draws.std() == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize("method", ["advi", "fullrank_advi"])
def test_variational_methods_agree_with_nuts(curves, fit, method):
    rough = ARCH.fit(curves, method, seed=1, progress=False).posterior["alpha"]
    exact = fit.posterior["alpha"]
    np.testing.assert_allclose(*(x.mean(["chain", "draw"]) for x in (rough, exact)), atol=0.04)


def test_units_do_not_matter(curves):
    first, second = (ARCH.fit(curves * unit, **QUICK) for unit in (1, 1e-3))
    xr.testing.assert_allclose(first.posterior, second.posterior)
    np.testing.assert_allclose(first.forecast(seed=1).draws, 1e3 * second.forecast(seed=1).draws)


def test_a_kernel_basis_lets_the_variance_grow_through_the_day():
    curves = np.random.default_rng(0).standard_normal((600, 20)).cumsum(axis=1)
    fit = ARCH.fit(curves, **QUICK)
    fitted = np.sqrt((fit.volatility() ** 2).mean("time"))
    np.testing.assert_allclose(fitted, curves.std(axis=0), rtol=0.06)
    assert "covariance" in fit.posterior


def test_a_positive_prior_reaches_past_weak_stationarity():
    model = bf.OpARCH(stationary=False, basis=bf.KernelBasis("ou", n=1), mean="zero")
    fit = model.fit(model.simulate(600, alpha=1.6, seed=1), **QUICK)
    report = fit.stationarity()
    assert fit.posterior["alpha"].mean() == pytest.approx(1.6, abs=0.3)
    assert (report["strictly_stationary"], report["weakly_stationary"]) == (1, 0)


@pytest.mark.parametrize(
    "model",
    [
        FULL,
        bf.OpARCH(1, 1, True, basis=BASIS, priors={"beta": bf.Prior("Beta", alpha=[5, 6], beta=2)}),
        bf.FARMA(1, 1, volatility=bf.OpARCH(2, 1, True, True), basis=bf.Fourier(5)),
    ],
)
def test_the_likelihood_is_the_process_s_density(curves, model):
    """PyMC's graph and the NumPy process are written apart, and the process matches `arch`."""
    curves = curves[:60].copy()
    curves[[10, 30, 31]] = np.nan
    built, data = model.build(curves), model._prepare(curves, None)
    dims, rng = compiling.parameter_dims(built), np.random.default_rng(0)
    with compiling.interpreted():
        start = built.initial_point()
        point = {k: rng.normal(0, 0.3, value.shape) for k, value in start.items()}
        outputs = built.replace_rvs_by_values([built[name] for name in ["likelihood", *dims]])
        evaluate = built.compile_fn(outputs, inputs=built.value_vars, on_unused_input="ignore")
        likelihood, *values = evaluate(point)
    variables = {k: (dims[k], v[None, None]) for k, v in zip(dims, values, strict=True)}
    process = model.process({k: v.values[0] for k, v in model._label(variables, data).items()})
    expected = process.log_density(data.scores)[0, data.scores.usable(model.lags)].sum()
    assert likelihood == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "terms", [Terms(2, 2, True, True), Terms(1, 1, True), Terms(3, 1, False, True)]
)
def test_the_prior_fills_the_weakly_stationary_region(terms):
    shares, rng = Shares(terms, stationary=True), np.random.default_rng(0)

    def persistence(contagion):
        logits = list(rng.normal(0, 2, (len(shares.groups), 4)))
        weights = shares.weights(logits, contagion, np.ones(4), {}, np)
        assert min(value.min() for value in weights.values()) > 0
        return Volatility.of({k: v[None] for k, v in weights.items()}, terms).persistence()[0]

    assert max(persistence(3.0) for _ in range(50)) < 1
    assert persistence(30.0) == pytest.approx(1, abs=1e-9)


def test_the_joint_model_recovers_both_parts(joint):
    mean = joint.posterior.mean(["chain", "draw"])
    np.testing.assert_allclose(mean["ar"][0], [[0.6, 0], [0, -0.3]], atol=0.1)
    np.testing.assert_allclose(mean["alpha"][0], 0.25, atol=0.1)
    np.testing.assert_allclose(mean["beta"][0], 0.6, atol=0.15)
    (a, b), (_, d) = mean["covariance"].values
    assert b / np.sqrt(a * d) == pytest.approx(0.5, abs=0.1)
    report = joint.given_stationary().stationarity()
    assert report["stationary"] == report["weakly_stationary"] == 1
    assert joint.operator()["mean"].shape == joint.conditional_covariance()["mean"].shape


@pytest.mark.parametrize("name", ["fit", "joint"])
def test_saved_fits_forecast_alike(request, name, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert (loaded.model, type(loaded)) == (fit.model, type(fit))
    xr.testing.assert_identical(loaded.forecast(2, seed=1).draws, fit.forecast(2, seed=1).draws)


@pytest.mark.parametrize("name", ["fit", "joint"])
def test_forecasts_follow_the_history_and_the_day_so_far(request, name):
    fit = request.getfixturevalue(name)
    calm, wild = fit.curves.copy(), fit.curves.copy()
    calm[-1], wild[-1] = 0, 10 * fit.curves.std()
    narrow, wide = (fit.forecast(history=h, seed=1).draws.std("sample") for h in (calm, wild))
    assert (wide > 2 * narrow).all()
    morning = np.where(np.arange(fit.curves.grid.size) < 10, -2.0, np.nan)
    rest = fit.forecast(history=calm, partial=morning, seed=1).draws[:, 0, 10]
    assert rest.mean() < -1.5
    assert rest.std() < narrow[0, 10] / 2


def test_the_default_mean_is_zero_unless_the_data_has_one(curves):
    model = bf.classical.OpARCH()
    assert not model.fit(curves).mean_curves.any()
    np.testing.assert_allclose(model.fit(curves + 5).mean_curves, 5, atol=0.3)


def test_farma_takes_over_the_settings_of_its_volatility():
    prior = {"memory": bf.Prior("Normal", mu=2, sigma=1)}
    nested = bf.FARMA(volatility=bf.OpARCH(1, 1, priors=prior, innovations="student"))
    assert nested == bf.FARMA(volatility=bf.OpARCH(1, 1), priors=prior, innovations="student")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bf.OpARCH(0), "p must be"),
        (lambda: bf.OpARCH(spillover="yes"), "spillover must be True or False"),
        (lambda: bf.OpARCH(priors={"beta": bf.Prior("HalfNormal")}), "Unknown prior name 'beta'"),
        (lambda: bf.OpARCH(priors={"alpha": bf.Prior("Normal")}), "must keep between 0"),
        (lambda: bf.OpARCH(q=1).simulate(10, alpha=0.2), "needs the parameter beta"),
        (lambda: bf.OpARCH().simulate(2000, alpha=50, seed=1), "explosive"),
        (lambda: bf.FARMA(volatility=bf.classical.OpARCH()), "or a Bayesian OpARCH"),
        (lambda: bf.FARMA(volatility=ARCH), "Give basis= to FARMA"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(bf.InputError, match=message):
        make()


def test_model_files_load():
    folder = Path(__file__).parents[3] / "models"
    assert bf.load_model(folder / "oparch-garch.toml") == bf.OpARCH(
        1, 1, True, True, innovations="student"
    )
    assert bf.load_model(folder / "oparch-farma.toml").volatility == bf.OpARCH(1, 1)
