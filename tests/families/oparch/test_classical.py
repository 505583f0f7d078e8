import numpy as np
import pytest

import bayesfts as bf
from bayesfts.core.arrays import Scores
from bayesfts.families.oparch.classical import yule_walker

pytestmark = pytest.mark.filterwarnings("ignore:The Yule–Walker estimates")

BASIS = bf.KernelBasis("ou", n=2)


@pytest.fixture(scope="module")
def curves():
    return bf.OpARCH(basis=BASIS).simulate(20_000, alpha=[0.25, 0.15], sigma=[1, 0.3], seed=1)


@pytest.mark.parametrize("theta", [0, 0.01])
def test_yule_walker_is_the_paper_s_formula(theta):
    x = np.random.default_rng(0).standard_normal((200, 2)) * [1, 0.3]
    eigenvalues, squares = np.array([0.85, 0.08]), x**2 - np.mean(x**2, axis=0)
    z = np.hstack([squares[1:-1], squares[:-2]])
    d = np.diag(1 / (eigenvalues + theta)) @ squares[2:].T @ z / 198
    full = d @ np.linalg.inv(z.T @ z / 198 + theta * np.eye(4))
    found = yule_walker(Scores.complete(x), eigenvalues, 2, theta)
    np.testing.assert_allclose(found, [np.diag(full[:, :2]), np.diag(full[:, 2:])])


@pytest.mark.parametrize("settings", [{"estimator": "moore-penrose"}, {"theta": 1e-6}])
def test_both_forms_are_consistent(curves, settings):
    fit = bf.classical.OpARCH(basis=BASIS, **settings).fit(curves)
    np.testing.assert_allclose(fit.posterior["alpha"].squeeze(), [0.25, 0.15], atol=0.04)
    found = fit.coefficients().squeeze()
    np.testing.assert_allclose(found["delta"] * found["eigenvalue"], [1, 0.09], rtol=0.06)


def test_theta_has_the_least_check_loss():
    curves = bf.OpARCH(basis=BASIS).simulate(500, alpha=[0.5, 0.3], sigma=[1, 0.3], seed=1)

    def loss(theta):
        fit = bf.classical.OpARCH(basis=BASIS, theta=theta, mean="zero").fit(curves[:400])
        x = curves.values * fit.space.weights @ fit.space.projection.T
        h = fit.parameters()["omega"] + fit.parameters()["alpha"][0] * x[399:-1] ** 2
        parts, correlation = (
            np.sqrt(h)[..., None] * fit.space.loadings,
            fit.parameters()["covariance"][0],
        )
        variance = np.einsum("tkj,kl,tlj->tj", parts, correlation, parts)
        miss = curves.values[400:] + 1.644854 * np.sqrt(variance)
        return np.sum(miss * (0.05 - (miss < 0)) @ fit.space.weights)

    chosen = bf.classical.OpARCH(basis=BASIS, mean="zero").fit(curves).info["theta"]
    assert loss(chosen) == pytest.approx(min(map(loss, [chosen, *np.logspace(-8, 0, 9)])))
    assert loss(chosen) < loss(1.0)


def rising(length):
    """Curves whose deviation grows through the day, which no symmetric basis can show."""
    return np.random.default_rng(0).standard_normal((length, 20)).cumsum(axis=1)


@pytest.mark.parametrize("settings", [{"theta": 1.0}, {"estimator": "moore-penrose"}])
def test_the_fit_has_the_data_s_deviation_all_day(settings, tmp_path):
    curves = rising(600)
    bf.classical.OpARCH(2, mean="zero", **settings).fit(curves).save(tmp_path / "fit.nc")
    fit, wanted = bf.load(tmp_path / "fit.nc"), np.sqrt(np.mean(curves**2, axis=0))
    np.testing.assert_allclose(np.sqrt((fit.volatility() ** 2).mean("time")), wanted, rtol=0.02)
    np.testing.assert_allclose(
        fit.forecast(9, seed=0).draws[:, -1].std("sample"), wanted, rtol=0.06
    )


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
@pytest.mark.parametrize("name", ["spy_10min_2018_2020.csv", "spy_10min_2018_2020_complete.csv"])
def test_the_fit_has_the_deviation_of_real_returns(real_data, name):
    curves = bf.intraday_returns(bf.read_curves(real_data / name))[:502]
    fitted = (bf.classical.OpARCH(5).fit(curves).volatility() ** 2).mean("time")
    np.testing.assert_allclose(np.sqrt(fitted / (curves**2).mean("time")), 1, atol=0.1)


def test_units_do_not_matter(curves):
    first, second = (bf.classical.OpARCH(basis=BASIS).fit(curves[:3000] * u) for u in (1, 1e-4))
    assert first.info["theta"] == second.info["theta"]
    np.testing.assert_allclose(first.posterior["alpha"], second.posterior["alpha"])


def test_negative_estimates_are_clipped_with_a_warning():
    noise = np.random.default_rng(0).standard_normal((200, 10))
    alternating = noise * np.resize([3, 0.1], 200)[:, None]
    with pytest.warns(bf.BayesFTSWarning, match="2 of 2 component.* clipped"):
        fit = bf.classical.OpARCH(estimator="moore-penrose", basis=BASIS).fit(alternating)
    assert not fit.posterior["alpha"].any()
    assert fit.stationarity()["lyapunov"] == -np.inf


@pytest.mark.parametrize(
    "settings",
    [
        {"estimator": "ridge"},
        {"theta": -1},
        {"theta": 1, "estimator": "moore-penrose"},
        {"level": 5},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(bf.InputError, match=next(iter(settings))):
        bf.classical.OpARCH(**settings)
