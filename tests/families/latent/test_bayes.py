"""The posterior: its density, its draws, and what is made of them."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfts as bf
from bayesfts.families.latent import dynamics
from bayesfts.families.latent.kalman import Smoother
from bayesfts.families.latent.sums import LEAST_NOISE, Draw
from tests.families.latent import truth

pytestmark = pytest.mark.filterwarnings("ignore:The (draws|chains)")

SIMULATED = truth.simulate(200, seed=3)
TABLE, MODEL = SIMULATED.table(), bf.Latent(3)


def waves(length, seed):
    """Three noisy points on each curve, from two scores that are sine waves in time."""
    rng = np.random.default_rng(seed)
    time, grid = np.repeat(np.arange(length), 3), rng.random(3 * length)
    value = np.sin(time / 6) + np.cos(time / 4) * grid + rng.normal(0, 0.2, len(time))
    return pd.DataFrame({"time": time, "grid": grid, "value": value})


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(TABLE, chains=2, tune=200, draws=300, seed=0)


def test_the_density_is_likelihood_prior_and_jacobian_with_a_true_gradient():
    from bayesfts.inference import compiling

    built, data = MODEL.build(TABLE), MODEL._prepare(TABLE, None)
    with compiling.interpreted():
        terms = built.replace_rvs_by_values([built["theta_raw"], built["ar_raw"]])
        density = built.logp(jacobian=False)
        evaluate = built.compile_fn(
            [density, *terms], inputs=built.value_vars, on_unused_input="ignore"
        )
        slope = built.compile_dlogp([built["white_raw"]], jacobian=False)
        start = built.initial_point(0)

    def ours_less_theirs(seed):
        rng = np.random.default_rng(seed)
        point = {name: value + rng.normal(0, 0.3, value.shape) for name, value in start.items()}
        ours, theta, ar = evaluate(point)
        known = {n.removesuffix("_log__").removesuffix("_raw"): np.exp(v) for n, v in point.items()}
        known["ar_centre"] = point["ar_centre"]
        curves, k = data.space.splines.waves @ theta, np.arange(12)
        draw = Draw(curves[:, :1], curves[:, 1:], ar, np.hypot(known["noise"], LEAST_NOISE))
        mean, factor = (
            known[f"{name}_scale"] ** 2 / (1 + (known[f"{name}_smoothness"] * k) ** 6)
            for name in ("mean", "factor")
        )
        gap = np.eye(3) - ar[0]
        theirs = (
            Smoother(data.encoded.sums, draw).log_likelihood
            + sum(MODEL.prior(n).twin().logpdf(v) for n, v in known.items() if n != "white")
            + stats.norm.logpdf(theta[:, 0], 0, np.sqrt(mean + 4 / (1 + (k / 2) ** 6))).sum()
            + stats.norm.logpdf(theta[:, 1:].T, 0, np.sqrt(factor)).sum()
            + stats.norm.logpdf(ar[0], known["ar_centre"] * np.eye(3), known["ar_spread"]).sum()
            - np.linalg.slogdet(gap.T @ gap + 0.02**2 * np.eye(3))[1]
        )

        # The Jacobian of the map from the free coordinates and three angles of rotation.
        def flat(theta, ar):
            return np.append(theta, ar)

        steps = np.eye(len(point["white_raw"]))
        moved = [evaluate(point | {"white_raw": point["white_raw"] + step}) for step in steps]
        columns = [flat(*each[1:]) - flat(theta, ar) for each in moved]
        for i, j in (0, 1), (0, 2), (1, 2):
            turn = np.zeros((3, 3))
            turn[i, j], turn[j, i] = 1, -1
            columns.append(
                flat(np.pad(theta[:, 1:] @ turn, ((0, 0), (1, 0))), ar @ turn - turn @ ar)
            )
        step = rng.normal(0, 1e-5, len(steps))
        up, down = (
            evaluate(point | {"white_raw": point["white_raw"] + s})[0] for s in (step, -step)
        )
        assert (up - down) / 2 == pytest.approx(slope(point) @ step, rel=1e-5)
        return ours - theirs - np.linalg.slogdet(columns)[1]

    assert ours_less_theirs(0) == pytest.approx(ours_less_theirs(1), abs=1e-6)


def test_nuts_recovers_the_truth_in_principal_form(fit):
    assert fit.convergence.divergences == 0
    assert fit.convergence.rhat < 1.05
    found = fit.parameters()
    low, high = np.quantile(np.diagonal(found["ar"][:, 0], 0, 1, 2), [0.005, 0.995], axis=0)
    assert np.all((low < truth.RHO) & (high > truth.RHO))
    curves = found["factor_coefficients"] @ fit.space.on_grid.T
    assert np.abs(curves * fit.space.weights @ curves.mT - np.eye(3)).max() < 1e-9
    assert np.all(np.diff(found["variance"]) < 0)
    bands = fit.factors(0.99)
    true = truth.factor_curves(bands.grid.values).T
    true *= np.sign(np.sum(true * bands["mean"].values, axis=1, keepdims=True))
    assert np.mean((bands["lower"] < true) & (true < bands["upper"])) > 0.95
    # Left to themselves, half of the draws would have the other sign.
    assert np.mean(np.vecdot(curves, true) > 0, axis=0).min() > 0.95


@pytest.mark.parametrize("method", ["laplace", "advi", "fullrank_advi"])
def test_the_approximations_agree_with_nuts(fit, method):
    other = MODEL.fit(TABLE, method, chains=1, draws=500, seed=0)
    ours, theirs = (each.forecast(seed=0).interval().to_dataarray() for each in (other, fit))
    np.testing.assert_allclose(ours, theirs, atol=0.15)
    assert 0.6 < other.posterior["noise"].std() / fit.posterior["noise"].std() < 1.4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("table", [waves(100, 0), TABLE[:90]], ids=["weak factor", "short"])
def test_laplace_draws_no_parameters_that_the_data_rules_out(table):
    """At the mode, the Gaussian's draws would put LOO hundreds below that of NUTS."""
    options = {"chains": 1, "tune": 200, "draws": 300, "seed": 0}
    fits = {method: MODEL.fit(table, method, **options) for method in ("laplace", "nuts")}
    assert bf.compare(fits)["elpd_diff"].abs().max() < 8
    ours, theirs = (fit.forecast(5, seed=0).draws.std("sample").mean() for fit in fits.values())
    assert ours / theirs == pytest.approx(1, abs=0.15)


def test_a_short_series_keeps_three_factors_and_a_prior_counts():
    model = bf.Latent(priors={"noise": bf.Prior("LogNormal", mu=np.log(0.2), sigma=0.01)})
    fit = model.fit(TABLE[:90], "laplace", draws=50, seed=0)
    assert fit.info["n"] == 3
    assert fit.posterior["noise"].mean() == pytest.approx(0.2 * TABLE["value"][:90].std(), rel=0.03)
    with pytest.raises(bf.InputError, match="innovations"):
        bf.Latent(innovations="student")


def test_prior_draws_of_one_coefficient_match_quadrature():
    centre, spread = stats.norm(0.6, 0.4), stats.lognorm(1e-6, scale=0.3)
    drawn = dynamics.sample(centre, spread, (2000, 1, 1, 1), 40, np.random.default_rng(0))[2]
    grid = np.linspace(-3, 4, 7001)
    total = np.cumsum(stats.norm.pdf(grid, 0.6, 0.5) / ((1 - grid) ** 2 + 0.1**2))
    assert (
        stats.kstest(drawn.ravel(), lambda x: np.interp(x, grid, total / total[-1])).pvalue > 0.01
    )


def test_arviz_groups_line_up_with_the_points(fit):
    groups = fit.to_arviz(prior_draws=20)
    observed, predicted = groups["observed_data"], groups["posterior_predictive"]["curves"]
    np.testing.assert_array_equal(observed["curves"], SIMULATED.values[1:])
    np.testing.assert_array_equal(observed["at"], SIMULATED.at[1:])
    below = (predicted.values < SIMULATED.values[1:]).mean(axis=(0, 1))
    np.testing.assert_allclose(below.ravel(), fit.pit()[3:], atol=0.1)
    assert np.isfinite(groups["prior_predictive"]["curves"].values).all()

    # In the data's own units, the terms add up to the likelihood of all but the first curve.
    first = fit.points[:1], fit.covariates[:1]
    whole, start = (
        Smoother(each.sums, fit.draws(1)[0]) for each in (fit.encoded, fit.space.encode(*first))
    )
    expected = (
        whole.log_likelihood - start.log_likelihood - 597 * np.log(TABLE["value"].std(ddof=0))
    )
    assert groups["log_likelihood"]["curves"].values[0, 0].sum() == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore")
def test_compare_prefers_three_factors_to_one(fit):
    one = bf.Latent(1).fit(TABLE, "laplace", chains=2, draws=100, seed=0)
    table = bf.compare({"one": one, "three": fit})
    assert table["elpd_diff"]["one"] < -3 * table["dse"]["one"]


def test_a_saved_fit_forecasts_the_same_without_the_samplers(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    script = """
import sys
import bayesfts as bf
fit = bf.load(sys.argv[1])
print(fit.forecast(2, seed=0).quantiles(0.9).sum().item())
fit.smooth()
bf.classical.Latent().fit(fit.curves)
assert not {"pymc", "pytensor", "nutpie", "numba"} & set(sys.modules)
"""
    command = [sys.executable, "-c", script, tmp_path / "fit.nc"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert float(result.stdout) == pytest.approx(
        fit.forecast(2, seed=0).quantiles(0.9).sum().item()
    )
    assert repr(bf.load(tmp_path / "fit.nc")) == repr(fit)
