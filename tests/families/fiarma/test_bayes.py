"""The Bayesian FIARMA: its likelihood, its priors, and what it recovers."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayesfts as bf
from bayesfts.core.errors import collected_warnings
from bayesfts.inference import compiling
from tests.benchmarks import _fractional as made

pytestmark = pytest.mark.filterwarnings("error::bayesfts.BayesFTSWarning")

D = [0.4, 0.25, 0.1, 0.0]
PAIR = bf.FixedBasis(made.cosines(2))


@pytest.fixture(scope="module")
def curves():
    return made.fractional_curves(D, 2000, np.random.default_rng(0))


@pytest.fixture(scope="module")
def plain(curves):
    return bf.FIARMA(0).fit(curves, seed=1)


@pytest.fixture(scope="module")
def default(curves):
    return bf.FIARMA().fit(curves, seed=1)


def unscaled(fit, name):
    return fit.space.scale[:, None] * fit.parameters()[name].mean(axis=0) / fit.space.scale


def at_a_point(model, curves):
    """The parameters at a random point of the PyMC model, and a function that gives them again
    with another `mean_raw`."""
    built, data = model.build(curves), model._prepare(curves, None)
    rng = np.random.default_rng(0)
    names = ["memory_values_raw", "ar", "ma", "whitener_raw", "nu", "likelihood"]
    names = [name for name in names if name in built.named_vars]
    with compiling.interpreted():
        point = {k: rng.normal(0, 0.3, v.shape) for k, v in built.initial_point(0).items()}
        outputs = built.replace_rvs_by_values([built[name] for name in names])
        function = built.compile_fn(outputs, inputs=built.value_vars, on_unused_input="ignore")

    def evaluate(**changes):
        return dict(zip(names, function(point | changes), strict=True))

    found = evaluate()
    memory = model._memory_variables(found["memory_values_raw"], data.space)
    found["D"] = memory["d_matrix"][1] if "d_matrix" in memory else np.diag(memory["d"][1])
    statistics = model._statistics(data)
    found |= {name: statistics[name] for name in ("first_deviation", "count")}
    return data.scores.values, found, evaluate


def plain_errors(series, found):
    """θ⁻¹ φ (1 − B)^D of a series that is zero before its start, from the second time on."""
    weights, errors = made.fractional_weights(found["D"], len(series)), np.zeros(series.shape)
    u = [np.einsum("kij,kj->i", weights[: t + 1], series[t::-1]) for t in range(len(series))]
    for t in range(1, len(series)):
        errors[t] = u[t] - (found["ar"][0] @ u[t - 1] if "ar" in found else 0)
        errors[t] -= found["ma"][0] @ errors[t - 1] if "ma" in found else 0
    return errors[1:]


def errors_and_effects(scores, found, half_life=np.inf):
    """With their weights, for as many of the last rows as make up the model's `count`."""
    units = np.eye(scores.shape[1])[:, None] * np.ones((len(scores), 1))
    effects = np.stack([plain_errors(u, found) for u in units], axis=-1)
    weights = 0.5 ** (np.arange(len(effects)) / half_life)
    rows = np.argmin(np.abs(np.cumsum(weights) - found["count"])) + 1
    assert rows >= len(effects) - 2  # no component of these curves is fixed by another's past
    return plain_errors(scores, found)[-rows:], effects[-rows:], weights[:rows][::-1, None]


@pytest.mark.parametrize(
    ("p", "memory", "settings"),
    [
        (0, "scalar", {}),
        (1, "diagonal", {"half_life": 50}),
        (1, "operator", {"integrated": True}),
        (0, "function", {}),
    ],
)
def test_likelihood_is_that_of_generalised_least_squares(curves, p, memory, settings):
    model = bf.FIARMA(p, 0, memory, basis=bf.FPCA(3), **settings)
    scores, found, _ = at_a_point(model, curves[:200])
    errors, effects, weights = errors_and_effects(scores, found, settings.get("half_life", np.inf))
    errors, effects = errors * np.sqrt(weights), effects * np.sqrt(weights[..., None])
    whitener, first = found["whitener_raw"], 1 / found["first_deviation"]
    e = np.append(errors @ whitener.T, first * scores[0])
    o = np.vstack([*(whitener @ effects), np.diag(first)])
    squares = e @ e - e @ o @ np.linalg.solve(o.T @ o, o.T @ e)
    volume = weights.sum() * (np.linalg.slogdet(whitener)[1] - 1.5 * np.log(2 * np.pi))
    expected = volume - (squares + np.linalg.slogdet(o.T @ o)[1]) / 2
    assert found["likelihood"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("q", "innovations"), [(1, "normal"), (0, "student")])
def test_a_sampled_mean_integrates_to_the_same_flat_prior(curves, q, innovations):
    model = bf.FIARMA(1, q, "operator", basis=bf.FPCA(2), innovations=innovations)
    scores, found, evaluate = at_a_point(model, curves[:60])
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    values = [evaluate(mean_raw=np.array([a, b]))["likelihood"] for a in nodes for b in nodes]
    integral = logsumexp(values, b=np.outer(weights, weights).ravel())

    errors, effects, _ = errors_and_effects(scores, found)
    covariance = np.linalg.inv(found["whitener_raw"].T @ found["whitener_raw"])
    law = stats.multivariate_normal(cov=covariance)
    if "nu" in found:
        law = stats.multivariate_t(shape=covariance * (1 - 2 / found["nu"]), df=found["nu"])
    means = np.mgrid[-4:4:0.08, -4:4:0.08].reshape(2, -1).T
    density = law.logpdf(errors - np.einsum("tij,mj->mti", effects, means)).sum(axis=1)
    density -= np.sum(((scores[0] - means) / found["first_deviation"]) ** 2, axis=1) / 2
    assert integral == pytest.approx(logsumexp(density, b=0.08**2), abs=0.02)


@pytest.mark.parametrize("noise", [0.1, 0.04])
def test_rows_are_given_up_until_the_unseen_past_has_faded_to_the_noise(noise):
    """The second score is the first's last value plus noise, which an error of 1 / t meets
    near t = 1 / noise."""
    process = bf.FIARMA(1, basis=PAIR, mean="zero")
    curves = process.simulate(400, d=[0.3, 0.3], ar=[[[0, 0], [1, 0]]], sigma=[1, noise], seed=1)
    count = process._statistics(process._prepare(curves, None))["count"]
    assert 0.6 / noise < 400 - count < 1.6 / noise


def test_integrated_memory_is_recovered_and_without_the_option_is_warned_of():
    curves = made.fractional_curves([1.0, 0.8, 0.6], 1000, np.random.default_rng(0))
    fit = bf.FIARMA(integrated=True).fit(curves, seed=1)
    np.testing.assert_allclose(fit.memory()["mean"], [1.0, 0.8, 0.6], atol=0.1)
    assert fit.long_memory_probability(0.75) == 1
    with collected_warnings() as warnings:
        bf.FIARMA().fit(curves, draws=100, chains=1, seed=1)
    assert any("integrated=True" in text for text in warnings)


def test_exact_series_are_recovered_with_the_asymptotic_precision(plain):
    assert plain.posterior["d"].dims == ("chain", "draw", "component")
    np.testing.assert_allclose(plain.memory()["mean"], D, atol=0.06)
    deviations = plain.parameters()["d"].std(axis=0)
    np.testing.assert_allclose(deviations, np.sqrt(6 / 2000) / np.pi, rtol=0.12)


def test_defaults_sample_cleanly_and_forecast(default):
    assert default.convergence.divergences == 0
    assert default.convergence.rhat < 1.01
    np.testing.assert_allclose(default.memory()["mean"], D, atol=0.08)
    assert np.isfinite(default.forecast(3, seed=0).draws).all()


@pytest.mark.parametrize("method", ["advi", "fullrank_advi"])
def test_variational_methods_agree_with_nuts(curves, default, method):
    found, wanted = (
        f.parameters()["d"] for f in (bf.FIARMA().fit(curves, method, seed=1), default)
    )
    np.testing.assert_allclose(found.mean(axis=0), wanted.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(found.std(axis=0), wanted.std(axis=0), rtol=0.25)


def test_rotated_operator_and_an_ar_that_does_not_commute_with_it_are_recovered():
    matrix, ar = made.rotated([0.4, -0.2], 0.6), np.array([[0.3, 0.6], [-0.3, -0.3]])
    scores = made.fiarma_scores(matrix, ar, [1, 0.7], 6000, np.random.default_rng(0))
    model = bf.FIARMA(1, 0, "operator", basis=PAIR, priors={"ar": bf.Prior("Normal")})
    fit = model.fit(scores @ made.cosines(2), seed=1)
    np.testing.assert_allclose(unscaled(fit, "d_matrix"), matrix, atol=0.04)
    np.testing.assert_allclose(unscaled(fit, "ar")[0], ar, atol=0.05)
    np.testing.assert_allclose(fit.memory()["mean"], [0.4, -0.2], atol=0.04)
    leading = np.array([np.cos(0.6), np.sin(0.6)]) @ made.cosines(2)
    assert abs((fit.directions()["mean"].values[0] * leading) @ fit.space.weights) > 0.995


def test_varying_memory_is_recovered_with_a_band():
    curves, d = made.varying_curves(2000, np.random.default_rng(0))
    fit = bf.FIARMA(0, 0, "function").fit(curves, seed=1)
    found = fit.memory(0.99)
    assert found["mean"].dims == ("grid",)
    np.testing.assert_allclose(found["mean"], d, atol=0.05)
    assert np.mean((found["lower"] < d) & (d < found["upper"])) >= 0.9
    assert fit.plot_memory().get_ylabel() == "memory d"


def test_an_ma_order_that_is_too_low_still_samples():
    model = bf.FIARMA(1, 1)
    curves = model.simulate(
        400, d=[0.1, 0.1], ar=[[0.5, 0], [0, 0]], ma=0.5, sigma=[1, 0.5], seed=1
    )
    fit = bf.FIARMA(0, 1).fit(curves, seed=1)
    assert fit.stationarity()["invertible"] == 1


def test_with_no_memory_forecasts_agree_with_farma():
    curves = bf.FARMA().simulate(400, ar=[[0.7, 0.3], [-0.1, 0.4]], sigma=[1, 0.5], seed=0)
    nothing = {"d": bf.Prior("Uniform", lower=-1e-6, upper=1e-6)}
    long, short = (
        model.fit(curves, seed=1, target_accept=0.9).forecast(5, seed=2, samples=20_000)
        for model in (bf.FIARMA(priors=nothing), bf.FARMA())
    )
    spread = short.draws.std("sample")
    assert (abs(long.mean - short.mean) / spread).max() < 0.02
    np.testing.assert_allclose(long.draws.std("sample"), spread, rtol=0.04)


def test_positive_prior_keeps_the_spectrum_above_zero(curves):
    fit = bf.FIARMA(0, 0, "operator", positive=True).fit(curves[:500], seed=1)
    for d in fit.posterior["d"], fit.model.sample_prior(fit, 200, seed=0)["d"]:
        assert 0 < d.min() < 0.05
        assert d.max() < 0.5


def test_default_prior_spreads_over_the_whole_range(plain):
    d = plain.model.sample_prior(plain, 1000, seed=0)["d"].values
    shares = np.histogram(d, np.linspace(-0.5, 0.5, 6))[0] / d.size
    np.testing.assert_allclose(shares, 0.2, atol=0.06)


def test_operator_prior_does_not_depend_on_the_samplers_coordinates(curves, plain):
    model = bf.FIARMA(0, 0, "operator")
    short = bf.classical.FIARMA(0, basis=bf.FPCA(4)).fit(curves[:60])
    ends = (model.sample_prior(f, 1000, seed=0)["d"].values[0, :, 0] for f in (plain, short))
    assert stats.ks_2samp(*ends).pvalue > 0.001


def test_probability_of_long_memory(plain):
    assert plain.long_memory_probability(0.2) == 1
    assert plain.memory()["long_memory"][0] == 1
    assert 0.02 < plain.memory()["long_memory"][3] < 0.98
    noise = made.fractional_curves([0] * 4, 2000, np.random.default_rng(0))
    assert bf.FIARMA(0).fit(noise, seed=1).long_memory_probability(0.1) < 0.01


def test_prior_band_holds_the_posteriors_and_is_plotted(default):
    found = default.spectrum(prior=True, seed=0)
    assert (found["prior_lower"] < found["lower"]).all()
    assert np.mean(found["upper"] < found["prior_upper"]) > 0.9
    ax = default.plot_spectrum(1)
    assert (ax.get_xscale(), ax.get_yscale(), len(ax.collections)) == ("log", "log", 2)


def test_saved_fit_forecasts_the_same(default, tmp_path):
    default.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert loaded.model == default.model
    assert loaded.memory().identical(default.memory())
    np.testing.assert_array_equal(*(f.forecast(4, seed=3).draws for f in (loaded, default)))


@pytest.mark.parametrize(("memory", "size"), [("function", 1), ("operator", 1), ("operator", 2)])
def test_elaborate_declarations_run_on_the_tape(curves, memory, size):
    from bayesfts.inference.tape import machine

    model = bf.FIARMA(2, 1, memory, basis=bf.FPCA(size), innovations="student")
    statistics = model._statistics(model._prepare(curves[:50], None))
    program = compiling.compiled(model, statistics, size, progress=False).program
    assert program.compiled_logp_func is machine.log_density


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priors": {"d": bf.Prior("Normal")}}, "between -0.5 and 0.5"),
        ({"priors": {"d": bf.Prior("Uniform", lower=-0.1, upper=0.4)}, "positive": True}, "0 and"),
        ({"priors": {"d": bf.Prior("Uniform", upper=0.4)}, "memory": "operator"}, "prior name"),
        ({"resample": "yes"}, "True or False"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(bf.InputError, match=message):
        bf.FIARMA(**arguments)


def test_first_rows_are_given_up_only_where_the_unseen_past_would_tell():
    def counted(sigma):
        given = {"d": [-0.2, 0.1], "ar": [[[0.2, 0.6], [0.0, 0.3]]], "sigma": [sigma, 1.0]}
        model = bf.FIARMA(basis=bf.FPCA(2))
        curves = model.simulate(100, seed=1, **given)
        return model._statistics(model._prepare(curves, None))["count"]

    assert counted(1.0) >= 97
    assert 49 <= counted(0.01) < 85
