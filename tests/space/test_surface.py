"""The nonlinear term learns what is there, along each path, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import bayesfts as bf
from tests.examples import daily_load

QUICK = {"method": "laplace", "draws": 100, "chains": 1, "seed": 1}


def step(curves, rng):
    """No line in the last curve can predict this one."""
    return 1.5 * np.abs(curves).clip(max=2) - 1.3 + 0.4 * rng.normal(size=curves.shape)


@pytest.fixture(scope="module")
def folded():
    rng, curves = np.random.default_rng(0), [np.zeros(4)]
    for _ in range(500):
        curves.append(step(curves[-1], rng))
    return np.array(curves)


def test_a_folded_map_is_learnt_and_chained(folded, tmp_path):
    start = np.vstack([folded, [-1.5, 1.5, 0, -1.5]])
    paths, rng, truth = np.tile(start[-1], (20_000, 1)), np.random.default_rng(1), []
    for _ in range(2):
        paths = step(paths, rng)
        truth.append(paths.mean(axis=0))
    errors = {}
    for nonlinear in False, True:
        fit = bf.FARMA(nonlinear=nonlinear, basis=bf.FPCA(4)).fit(folded, **QUICK)
        forecast = fit.forecast(2, history=start, seed=1)
        errors[nonlinear] = abs(forecast.mean.values - truth).mean(axis=1)
    assert (errors[True] < errors[False] * [0.5, 0.8]).all()

    fit.save(tmp_path / "fit.nc")
    again = bf.load(tmp_path / "fit.nc").forecast(2, history=start, seed=1)
    assert again.draws.identical(forecast.draws)


def test_on_linear_curves_it_switches_itself_off():
    curves = daily_load(300)[:, ::4]
    plain, bent = (
        bf.FARMA(nonlinear=each).fit(curves, **QUICK).forecast(seed=1) for each in (False, True)
    )
    assert (abs(plain.mean - bent.mean) < 0.15 * plain.draws.std("sample")).all()


def test_the_regression_reads_values_that_a_curves_own_noise_did_not_shape():
    """Fitted to noise, the surface follows that noise at its own curves, but not when held out."""
    noise = np.random.default_rng(0).normal(size=(200, 4))
    fit = bf.classical.FARMA(nonlinear=True, basis=bf.FPCA(4)).fit(noise)
    scores = fit.encoded.scores
    read = fit.model._regressors(scores, fit.space).past[:, -4:]
    own, held_out = (
        np.corrcoef(x.ravel(), scores.values.ravel())[0, 1] for x in (scores.features, read)
    )
    assert held_out < 3 / np.sqrt(noise.size) < own  # three standard errors


def test_the_twin_joint_and_auto_take_it(folded):
    def spread(forecast):
        return float(forecast.draws.std("sample").mean())

    twin = bf.classical.FARMA(nonlinear=True, basis=bf.FPCA(4))
    pair = {"a": folded[:250], "b": folded[250:500]}
    joint = bf.Joint(bf.FARMA(nonlinear=True, basis=bf.FPCA(4))).fit(pair, **QUICK)
    together = [fit.forecast(seed=1)["b"] for fit in (joint, bf.Joint(twin).fit(pair))]
    for forecast in twin.fit(folded).forecast(seed=1), *together:
        assert spread(forecast) < 0.75 * folded.std()
    assert bf.Auto().shared([(folded, None)]).nonlinear


def test_effects_show_a_bend_that_only_the_surface_holds():
    rng = np.random.default_rng(0)
    heat = rng.normal(size=(300, 1)) + rng.normal(size=(300, 6))
    curves = np.abs(heat) + 0.3 * rng.normal(size=(300, 6))
    fit = bf.FARMA(bends=0, nonlinear=True).fit(curves, covariates={"heat": heat}, **QUICK)
    found = fit.effects().isel(input=0, quantile=[2, -3])
    np.testing.assert_allclose(found["response"], abs(found["value"]), rtol=0.5)


def test_it_forecasts_where_the_coming_dates_are_unknown():
    rng, model = np.random.default_rng(0), bf.classical.FARMA(mean="constant", nonlinear=True)
    values = rng.normal(size=(80, 6))
    days = pd.Timestamp("2020") + pd.to_timedelta(np.cumsum(rng.integers(3, 14, 80)), "D")
    with pytest.warns(bf.BayesFTSWarning, match="irregular"):
        irregular = model.fit(pd.DataFrame(values, days)).forecast(2, seed=1)
    np.testing.assert_allclose(irregular.mean, model.fit(values).forecast(2, seed=1).mean)

    fit = model.fit(pd.DataFrame(values, pd.date_range("2020", periods=80)))
    dated, bare = (fit.forecast(history=each, seed=1) for each in (None, values))
    assert (abs(dated.mean.values - bare.mean.values) < 0.3 * values.std()).all()


@pytest.mark.parametrize("model", [bf.FARMA, bf.classical.FARMA])
def test_it_leaves_a_straight_effect_of_an_input_as_it_is(model):
    rng = np.random.default_rng(0)
    heat = rng.normal(size=(200, 1)) + rng.normal(size=(200, 6))
    curves, options = 2 * heat + rng.normal(size=(200, 6)), QUICK if model.methods else {}
    plain, bent = (
        model(nonlinear=each).fit(curves, covariates={"heat": heat}, **options).effects()
        for each in (False, True)
    )
    assert float(bent["mean"].mean()) == pytest.approx(2, rel=0.1)
    widths = [float((each["upper"] - each["lower"]).mean()) for each in (plain, bent)]
    assert widths[1] == pytest.approx(widths[0], rel=0.3)


def test_a_fit_reopens_exactly_when_blas_has_several_threads(tmp_path):
    """Large products are summed in another order on more threads."""
    rng = np.random.default_rng(0)
    heat = {"heat": rng.normal(size=(731, 24))}
    curves = np.abs(heat["heat"][:730]) + rng.normal(size=(730, 24))
    with threadpool_limits(2):
        fit = bf.classical.FARMA(nonlinear=True, season=7).fit(curves, covariates=heat)
        fit.save(tmp_path / "fit.nc")
        again = bf.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.encoded.scores.features, fit.encoded.scores.features)
