import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesfts as bf
from bayesfts.composite.joint.factors import estimate_factors
from bayesfts.core.arrays import Scores
from tests.composite.joint.examples import first, simulate

TWO = {"basis": bf.FPCA(2)}
QUICK = {"method": "laplace", "draws": 20, "seed": 1}


def uneven(n=90):
    """Series that differ in grid, units, rank, gaps and first date."""
    series = simulate(n, lead=0.4, shared=0.6, rho=(0.6, 0.4, 0.2), seed=3)
    series["a"][[30, 55]] = np.nan
    series["b"] = 1e6 * series["b"][25:, ::4]
    return series


def test_the_density_is_that_of_one_normal_for_all_the_series():
    model = bf.Joint(bf.FARMA(2, basis=bf.FPCA(max_n=3), half_life=60))
    group = model._prepare(uneven(), None)
    design, built = model._design(group), model.build(uneven())
    sizes = [part.space.size for part in group.parts]
    assert sizes[1] < sizes[0]
    from bayesfts.inference.compiling import interpreted

    names = "likelihood", "operator_raw", "whitener_raw", "loadings"
    with interpreted():
        outputs = built.replace_rvs_by_values([built[name] for name in names])
        function = built.compile_fn(outputs, inputs=built.value_vars, on_unused_input="ignore")
        start, rng, gaps = built.initial_point(0), np.random.default_rng(0), []
    for _ in range(3):
        point = {name: 0.3 * rng.standard_normal(value.shape) for name, value in start.items()}
        found, operator, whitener, loadings = function(point)
        assert loadings.shape[-1] > 0
        own = [operator[at, :size][:, design.columns[at]] for at, size in enumerate(sizes)]
        errors, expected = design.errors(own), 0
        for back in range(1, 91):
            seen = [at for at, e in enumerate(errors) if back <= len(e.seen) and e.seen[-back]]
            if not seen:
                continue
            roots = {at: np.linalg.inv(whitener[at, : sizes[at], : sizes[at]]) for at in seen}
            shared = {at: roots[at] @ loadings[at, : sizes[at]] for at in seen}
            covariance = np.block(
                [
                    [roots[i] @ roots[i].T if i == j else shared[i] @ shared[j].T for j in seen]
                    for i in seen
                ]
            )
            values = np.concatenate([errors[at].values[-back] for at in seen])
            expected += 0.5 ** ((back - 1) / 60) * stats.multivariate_normal.logpdf(
                values, cov=covariance
            )
        gaps.append(found - expected)
    assert np.ptp(gaps) < 1e-3 < abs(expected)


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")  # the chains are short
def test_nuts_agrees_with_laplace_and_the_truth(series, fit):
    sampled = fit.model.fit(series, draws=400, chains=2, tune=250, seed=1)
    assert sampled.convergence.divergences == 0
    assert sampled.diagnose()["sampling"].message != fit.diagnose()["sampling"].message
    means = [each.forecast(seed=1).mean for each in (sampled, fit)]
    assert abs(means[0] - means[1]).max() < 0.2
    # The first series has only its own past, with 0.6 and 0.4.
    own = sampled["a"].posterior["ar"].mean(["chain", "draw"]).values[0]
    np.testing.assert_allclose(own, np.diag([0.6, 0.4]), atol=0.12)
    assert sampled.summary().loc["ar[a, 1, 1, 1]", "r_hat"] < 1.05


def test_factors_are_those_simulated_even_for_a_short_series():
    rng = np.random.default_rng(0)
    loadings = rng.uniform(-0.45, 0.45, (6, 3, 2))
    own = np.linalg.cholesky(np.eye(3) - loadings @ loadings.mT)
    white = rng.normal(size=(3000, 2)) @ loadings.mT + rng.normal(size=(6, 3000, 3)) @ own.mT
    errors = [Scores.complete(each[2400 * (at == 0) :]) for at, each in enumerate(white)]
    found = estimate_factors(errors, [np.eye(3)] * 6, 12).loadings
    assert found.shape == loadings.shape
    products = [x.reshape(18, 2) @ x.reshape(18, 2).T for x in (found, loadings)]
    between = np.kron(1 - np.eye(6), np.ones((3, 3)))  # within a series, the covariance is I anyway
    np.testing.assert_allclose(*(between * each for each in products), atol=0.08)


@pytest.mark.parametrize("inner", [bf.FARMA, bf.ARH, bf.classical.FARMA, bf.classical.ARH])
def test_it_finds_which_series_leads(inner):
    model = bf.Joint(inner(**TWO))
    fit = model.fit(simulate(400, lead=0.5, seed=2), **QUICK if model.methods else {})
    shares = fit.leads()
    assert (shares.sel(leader="a", series=["b", "c"]) > 0.12).all()
    assert shares.sel(leader=["b", "c"]).max() < 0.03


def test_leaders_are_chosen_among_many_and_at_later_lags():
    series = simulate(300, count=12, seed=4)
    series["k"] = series["k"] + 0.7 * series["e"].shift(time=2, fill_value=20)
    fit = bf.Joint(bf.FARMA(2, **TWO), leaders=2).fit(series, **QUICK)
    shares = fit.leads().to_series()
    assert shares.idxmax() == ("k", "e")
    assert fit.posterior.sizes["leader"] == 2


def test_independent_series_are_forecast_as_if_apart():
    series = simulate(300, count=4, seed=5)
    joint = bf.Joint(bf.FARMA(**TWO)).fit(series, **QUICK)
    assert "factor" not in joint.posterior.dims
    for name, mean in joint.forecast(seed=1).mean.groupby("series"):
        alone = bf.FARMA(**TWO).fit(series[name], **QUICK).forecast(seed=1).mean
        assert abs(mean - alone).max() < 0.2


@pytest.mark.parametrize("inner", [bf.FARMA, bf.ARH])
def test_a_short_series_borrows_its_dynamics(inner):
    series = simulate(300, count=5, rho=(0.9, 0.1), seed=6)
    short = series["e"][-14:]
    model = inner(basis=bf.FixedBasis(np.cos(np.pi * np.outer([0, 1], np.linspace(0, 1, 8)))))
    pooled = bf.Joint(model).fit({**series, "e": short}, **QUICK)["e"]
    alone = model.fit(short, model.methods[-1], draws=200, seed=1)
    misses = [
        abs(np.diag(f._operators("ar").mean(axis=0)[0]) - [0.9, 0.1]).sum() for f in (pooled, alone)
    ]
    assert misses[0] < misses[1] / 2


def test_every_container_gives_the_same_fit():
    series = simulate(60)
    cube = xr.Dataset(series).to_array("zone")
    long = cube.rename("value").to_dataframe().reset_index()
    model = bf.Joint(bf.classical.FARMA())
    expected = model.fit(series).forecast(samples=50, seed=1).draws
    for data in xr.Dataset(series), cube, long:
        np.testing.assert_allclose(model.fit(data).forecast(samples=50, seed=1).draws, expected)


def test_units_change_nothing_else(series, fit):
    scaled = fit.model.fit({**series, "b": 1e9 * series["b"]}, "laplace", draws=50, seed=1)
    found, expected = (each.forecast(2, samples=100, seed=1) for each in (scaled, fit))
    np.testing.assert_allclose(found["b"].draws / 1e9, expected["b"].draws, rtol=1e-5)
    np.testing.assert_allclose(found["c"].draws, expected["c"].draws, rtol=1e-5)


@pytest.mark.parametrize("inner", [bf.FARMA, bf.classical.FARMA, bf.ARH])
def test_covariates_and_settings_act_and_survive_saving(inner, tmp_path):
    series, rng = uneven(150), np.random.default_rng(0)
    time = pd.date_range("2021-01-04", periods=152)
    heat = bf.as_curves(rng.normal(size=(152, 1)) + 0.1 * rng.normal(size=(152, 8)), time=time)
    event = pd.DataFrame({"event": rng.integers(2, size=152).astype(float)}, time)
    series["a"] += 3 * heat[:150]
    series["c"] += 5 * event.to_numpy()[:150]
    settings = {} if inner is bf.ARH else {"season": 7, "volatility": "level", "half_life": 200}
    model = bf.Joint(inner(basis=bf.FPCA(max_n=3), holidays="US", **settings))
    given = {"a": {"heat": heat}, "b": None, "c": event}
    fit = model.fit(series, covariates=given, **QUICK if model.methods else {})
    forecast = fit.forecast(2, covariates=given, samples=200, seed=1)
    changed = {"a": {"heat": heat + 0.5}, "b": None, "c": 1 - event}
    moved = (fit.forecast(2, covariates=changed, samples=200, seed=1).mean - forecast.mean)[:, 0]
    assert moved.sel(series="a").mean() == pytest.approx(1.5, abs=0.4)
    assert abs(moved.sel(series="c").mean()) == pytest.approx(5, abs=1)
    alone = model.model.fit(series["a"], covariates=given["a"]) if not model.methods else None
    effect = 3 if alone is None else alone.effects()["mean"].mean().item()  # ridge shrinks it
    assert fit["a"].effects()["mean"].mean() == pytest.approx(effect, abs=0.4)

    fit.save(tmp_path / "joint.nc")
    loaded = bf.load(tmp_path / "joint.nc")
    assert loaded.model == model
    again = loaded.forecast(2, covariates=given, samples=200, seed=1)
    xr.testing.assert_allclose(again.draws, forecast.draws, rtol=1e-9)


def test_a_saved_fit_forecasts_without_loading_pymc(fit, tmp_path):
    fit.save(tmp_path / "joint.nc")
    script = "import sys, bayesfts; bayesfts.load(sys.argv[1]).forecast().total().mean; "
    script += "sys.exit('pymc' in sys.modules)"
    subprocess.run([sys.executable, "-c", script, tmp_path / "joint.nc"], check=True)


def test_priors_of_the_inner_model_are_honoured(series):
    near = {"persistence": 0.1, "continuity": 0}
    priors = {name: bf.Prior("Normal", mu=mu, sigma=1e-4) for name, mu in near.items()}
    priors["persistence_spread"] = bf.Prior("LogNormal", mu=-9, sigma=0.1)
    fit = bf.Joint(bf.FARMA(priors=priors, **TWO)).fit(series, **QUICK)
    np.testing.assert_allclose(fit.posterior["ar"].values.diagonal(0, -2, -1), 0.1, atol=0.01)


def test_signed_persistence_may_be_negative():
    series = simulate(200, rho=(-0.7, -0.7))
    fits = (bf.Joint(bf.ARH(signed=s, **TWO)).fit(series, **QUICK) for s in (True, False))
    signed, plain = (fit.posterior["persistence"] for fit in fits)
    assert signed.median(("chain", "draw")).max() < -0.5 < 0 < plain.min()


@pytest.mark.parametrize("settings", [{"leaders": 0}, {"factors": 0}])
@pytest.mark.parametrize("inner", [bf.FARMA(0, basis=bf.FPCA(1)), bf.classical.ARH()])
def test_any_tie_can_be_left_out(series, inner, settings):
    model = bf.Joint(inner, **settings)
    fit = model.fit(first(series, 80), **QUICK if model.methods else {})
    assert ("lead" in fit.posterior) == ("leaders" not in settings)
    assert ("loadings" in fit.posterior) == ("factors" not in settings)
    assert np.isfinite(fit.forecast(2, samples=20).draws).all()


def test_auto_chooses_one_model_for_all():
    series = {name: np.exp(curves / 2) for name, curves in simulate(120, count=2).items()}
    fit = bf.Joint(bf.Auto()).fit(series, **QUICK)
    assert fit.model.model == bf.Auto().shared([(curves, None) for curves in series.values()])
    assert fit["a"].space.transform == fit["b"].space.transform is not None


def test_settings_pass_to_the_inner_model_and_through_a_file(tmp_path):
    model = bf.Joint(bf.FARMA(), transform="log", leaders=3)
    assert model == bf.Joint(bf.FARMA(transform="log"), leaders=3)
    bf.save_model(model, tmp_path / "joint.toml")
    assert bf.load_model(tmp_path / "joint.toml") == model


@pytest.mark.parametrize(
    ("inner", "message"),
    [
        (bf.FARMA(1, 1), "q=1"),
        (bf.FARMA(innovations="student"), "innovations='student'"),
        (bf.FARMA(volatility=bf.OpARCH()), "volatility=OpARCH"),
        (bf.FARMA(stationary=True), "stationary=True"),
        (bf.FARMA(priors={"ar": bf.Prior("Normal", mu=0, sigma=1)}), "prior for ar"),
        (bf.classical.FARMA(select=True), "select=True"),
        (bf.FIARMA(), "not FIARMA"),
        (bf.FARMA, "is a class"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(inner, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Joint(inner)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: {"a": s["a"]}, "two series or more"),
        (lambda s: s["a"], "needs dims for series"),
        (lambda s: s | {"b": s["b"].values}, "'b' are numbered"),
        (lambda s: s | {"b": s["b"][::7]}, "'b' has curves at only half"),
        (lambda s: s | {"b": s["b"][-5:]}, "In the series 'b': Too few curves"),
        (lambda s: {"a": s["a"][:50], "b": s["b"][100:]}, "'a' does not share a calendar"),
        (lambda s: {("x", 1): s["a"], "b": s["b"]}, "a word or a whole number"),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
def test_bad_series_are_refused(series, change, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Joint(bf.classical.ARH()).fit(change(series))


def test_bad_options_are_refused(series):
    with pytest.raises(bf.InputError, match="'draws'"):
        bf.Joint(bf.classical.ARH()).fit(series, draws=10)
    with pytest.raises(bf.InputError, match="Did you mean 'chains'"):
        bf.Joint(bf.FARMA()).fit(series, chain=2)
    with pytest.raises(bf.InputError, match="Call its own fit"):
        bf.fit_many(bf.Joint(bf.FARMA()), series)
