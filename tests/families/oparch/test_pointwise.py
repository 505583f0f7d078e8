import numpy as np
import pytest
import xarray as xr
from arch import arch_model

import bayesfts as bf
from bayesfts.classical import PointwiseARCH
from bayesfts.core.arrays import Scores
from bayesfts.families.oparch.pointwise import _QuasiLikelihood

GARCH = PointwiseARCH(1, 1)


@pytest.fixture(scope="module")
def curves():
    return GARCH.simulate(2000, grid=12, omega=0.1, alpha=0.2, beta=0.7, seed=1)


def test_flat_curves_give_arch_s_estimates_and_forecasts(curves):
    x = curves.values[:, 0]
    fit = GARCH.fit(np.outer(x, [1, 2, 3]))
    theirs = arch_model(x, mean="Zero").fit(disp="off", backcast=np.mean(x**2))
    ours = [fit.posterior[name].item() for name in ("omega", "alpha", "beta")]
    np.testing.assert_allclose(ours, theirs.params / [np.mean(x**2), 1, 1], rtol=0.01)
    expected = theirs.forecast(horizon=5).variance.values[-1]
    np.testing.assert_allclose(fit.volatility(5)[-5:, 0] ** 2, expected, rtol=0.01)


def test_simulated_parameters_are_recovered(curves):
    posterior = GARCH.fit(curves).posterior
    assert posterior["alpha"].item() == pytest.approx(0.2, abs=0.05)
    assert posterior["beta"].item() == pytest.approx(0.7, abs=0.07)
    assert curves.var() == pytest.approx(1, abs=0.25)


def test_more_functions_find_where_volatility_comes_from():
    model, kernel = PointwiseARCH(functions=2), [[0, 0.6], [0, 0]]
    fit = model.fit(model.simulate(3000, grid=8, alpha=kernel, covariance=np.eye(8), seed=1))
    alpha = fit.posterior["alpha"].values.squeeze()
    assert alpha[0, 1] > 0.3
    assert np.delete(alpha, 1).max() < 0.12


def test_the_gradient_is_the_value_s():
    rng = np.random.default_rng(0)
    scores = Scores(rng.standard_normal((50, 6)), np.arange(50) != 20)
    loss = _QuasiLikelihood(scores, bf.BSpline(2).splines(np.arange(6)), 2, 2)
    point = rng.uniform(0.05, 0.2, 18)
    numeric = [(loss(point + step)[0] - loss(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(18)]
    np.testing.assert_allclose(loss(point)[1], numeric, atol=1e-6)


def test_the_cursor_continues_the_filter(curves):
    fit = PointwiseARCH(2, 2, functions=3).fit(curves[:300])
    process, scores = fit.process(), fit.encoded.scores
    cursor = process.start(scores.window(0, -2), 2)
    cursor.advance(scores.values[None, -2])
    np.testing.assert_allclose(cursor.law().scale, process.filter(scores).scale[:, -1])


def test_fine_grids_gaps_and_a_fixed_first_point(tmp_path):
    curves = GARCH.simulate(200, grid=100, alpha=0.2, beta=0.5, seed=2)
    curves = curves - curves[:, 0].values[:, None]
    curves[50], curves[60, 5:9] = np.nan, np.nan
    fit = GARCH.fit(curves)
    draws = fit.forecast(seed=1).draws
    np.testing.assert_allclose(draws.std("sample")[0, 5:], fit.volatility(1)[-1, 5:], rtol=0.08)
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(bf.load(tmp_path / "fit.nc").forecast(seed=1).draws, draws)
    assert not GARCH.fit(curves[:, :20]).forecast(seed=1).draws[..., 0].any()


def test_bad_arguments_are_refused(curves):
    with pytest.raises(bf.InputError, match="more than the 3 grid"):
        PointwiseARCH(functions=4).fit(curves[:, :3])
    with pytest.raises(bf.InputError, match="for 2 function"):
        PointwiseARCH(functions=2).simulate(10, alpha=0.2)
