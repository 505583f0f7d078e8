"""The regression that related series share with a single FARMA: its prior, and its mode."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayesfts as bf
from bayesfts.families.linear import laplace
from bayesfts.inference.laplace import Effort, Equations, Hyperparameters
from tests.composite.joint.examples import simulate

GRID = np.linspace(0, 1, 12)
TILT = 0.8  # the weight of the first Chebyshev polynomial, for an average effect of 1
EFFECT = 1 + TILT * (2 * GRID - 1)
SETTINGS = {"basis": bf.FPCA(variance=1.0, max_n=4), "bends": 0, "input_lags": 0}
QUICK = {"method": "laplace", "draws": 20, "seed": 1}


@pytest.fixture(scope="module")
def heated():
    """Heat acts on b and c, and more so late in the day. It does not on a."""
    series, rng = simulate(150, rho=(0.6, 0.4, 0.3, 0.2), points=12), np.random.default_rng(0)
    covariates = {"a": None}
    for name in "bc":
        heat = rng.normal(size=(150, 4)) @ np.cos(np.pi * np.outer(range(4), GRID)) / 2
        covariates[name] = {"heat": series[name].copy(data=heat)}
        series[name] = series[name] + heat * EFFECT
    return series, covariates


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")  # the chain is short
@pytest.mark.parametrize(
    "options",
    [QUICK, {"draws": 150, "tune": 200, "chains": 1, "compiler": "tape", "seed": 1}],
    ids=["laplace", "nuts"],
)
def test_the_series_share_how_an_effect_varies_along_the_grid(heated, options):
    series, covariates = heated
    fit = bf.Joint(bf.FARMA(**SETTINGS), leaders=1).fit(series, covariates=covariates, **options)
    assert fit.posterior["block_shape"].dims == ("chain", "draw", "shape")
    means = fit.posterior.mean(["chain", "draw"])
    found = means["block_shape"].values / means["block_effect"].values[0]
    np.testing.assert_allclose(found[:3], [TILT, 0, 0], atol=0.2)


def test_a_padded_series_has_the_prior_for_its_inputs_that_it_has_alone(heated):
    """With the hyperparameters held, and no spread round them, that prior is one point."""
    from bayesfts.inference.compiling import interpreted
    from bayesfts.inference.stack import pm

    series, covariates = heated
    series = series | {"c": series["c"][:, ::4]}  # three points, and so fewer components
    covariates = covariates | {"c": {"heat": covariates["c"]["heat"][:, ::4]}}
    priors = dict.fromkeys(
        ["block_spread", "block_scale"], bf.Prior("LogNormal", mu=-14, sigma=0.1)
    )
    priors["block_effect"] = bf.Prior("Normal", mu=0.5, sigma=1e-7)
    priors["block_shape"] = bf.Prior("Normal", mu=0.1, sigma=1e-7)
    inner = bf.FARMA(0, priors=priors, **SETTINGS)
    joint = bf.Joint(inner, leaders=0)
    fit = joint.fit(series, covariates=covariates, **QUICK)
    assert fit["c"].space.size < fit["b"].space.size
    with interpreted():
        declared = pm.draw(
            joint.build(series, covariates=covariates)["operator_raw"], random_seed=1
        )
    columns = joint._design(fit.group).columns
    for at, name in enumerate("bc", 1):
        alone = inner.fit(series[name], covariates=covariates[name], **QUICK)
        expected = alone.parameters()["input_gain"][0]
        np.testing.assert_allclose(fit[name].parameters()["input_gain"][0], expected, atol=1e-3)
        np.testing.assert_allclose(
            declared[at, : len(expected), columns[at]].T, expected, atol=1e-3
        )


def test_the_shared_mode_is_that_of_the_product_of_the_normal_densities():
    rng = np.random.default_rng(0)
    xs = [rng.normal(size=shape) for shape in ((30, 5), (12, 3))]
    ys = [
        x @ rng.normal(centre, 0.3, (x.shape[1], targets)) + rng.normal(size=(len(x), targets))
        for x, centre, targets in zip(xs, (0.5, -0.5), (2, 3), strict=True)
    ]

    def law(value):
        return value("mean"), value("sd")

    regressions = [
        Equations(law, x.T @ x, y.T @ x, np.ones(y.shape[1])) for x, y in zip(xs, ys, strict=True)
    ]
    priors = {"mean": (bf.Prior("Normal"), ()), "sd": (bf.Prior("LogNormal", mu=-1), ())}
    found = Hyperparameters(priors, {}, Effort.ROUGH)
    for _ in range(30):
        found.shared_step(regressions)

    def loss(point):
        total = (point[0] ** 2 + (point[1] + 1) ** 2) / 2
        for x, y in zip(xs, ys, strict=True):
            covariance = np.exp(2 * point[1]) * x @ x.T + np.eye(len(x))
            total -= stats.multivariate_normal(point[0] * x.sum(1), covariance).logpdf(y.T).sum()
        return total

    best = optimize.minimize(loss, [0, 0]).x
    np.testing.assert_allclose([found.values["mean"], np.log(found.values["sd"])], best, atol=2e-3)


def test_the_search_settles_where_whole_steps_would_circle_the_mode(monkeypatch):
    series = simulate(300, count=20, lead=0.3, shared=0.5, rho=(0.6, 0.4, 0.3, 0.2), points=12)
    model, found = bf.Joint(bf.FARMA(basis=bf.FPCA(4))), []
    for steps in 24, 25:
        monkeypatch.setattr(laplace, "_MOST_STEPS", steps)
        found.append(model.fit(series, **QUICK).posterior["shrinkage"].values[0, 0])
    assert found[0] == found[1]


def test_each_series_has_its_own_scale_for_each_leader(fit):
    """The first series leads the others by 0.5, and follows neither."""
    scales = fit.posterior["lead_scale"].isel(chain=0, draw=0).values
    assert scales[1:, 0].min() > 0.1
    assert max(scales[0].max(), scales[1:, 1].max()) < 0.05
