"""Discounted curves, in each of the papers' families."""

import numpy as np
import pytest
import statsmodels.api as sm

import bayesfts as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")

ONE = {"basis": bf.FPCA(1), "mean": "zero"}


def broken(model, before, after):
    """Curves whose parameters change after 1,500 of 3,000."""
    parts = enumerate([before, after])
    return np.vstack([model.simulate(1500, grid=4, seed=seed, **part) for seed, part in parts])


def test_the_estimates_are_those_of_weighted_least_squares():
    curves = broken(bf.ARH(), {"rho": 0.9}, {"rho": 0.3})
    fit = bf.classical.ARH(half_life=400, **ONE).fit(curves)
    x, weights = fit.scores.values[:, 0], 0.5 ** (np.arange(2999)[::-1] / 400)
    theirs = sm.WLS(x[1:], x[:-1], weights).fit()
    assert fit.posterior["rho"].item() == pytest.approx(theirs.params[0])
    factors = bf.classical.PredictiveFactors(1, alpha=0, half_life=400, **ONE).fit(curves)
    assert factors.posterior["ar"].item() == pytest.approx(theirs.params[0])
    error = theirs.bse[0] * np.sqrt(len(weights) / weights.sum())
    for model, name in (bf.ARH, "rho"), (lambda **k: bf.PredictiveFactors(1, **k), "ar"):
        draws = model(half_life=400, **ONE).fit(curves, "laplace", seed=0).parameters()[name]
        assert draws.mean() == pytest.approx(theirs.params[0], abs=0.01)
        assert draws.std() == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize(
    ("family", "settings", "name", "values"),
    [
        (bf.classical.FIARMA, {"p": 0, **ONE}, "d", (0.4, -0.2)),
        (bf.classical.FIARMA, {"p": 0, "q": 1, **ONE}, "d", (0.4, -0.2)),
        (bf.classical.FIARMA, {"p": 0, "estimator": "local_whittle", **ONE}, "d", (0.4, -0.2)),
        (bf.classical.OpARCH, {"estimator": "moore-penrose", **ONE}, "alpha", (0.5, 0.0)),
        (bf.classical.PointwiseARCH, {}, "alpha", (0.6, 0.0)),
    ],
)
def test_classical_estimates_follow_a_change(family, settings, name, values):
    source = bf.FIARMA(0) if name == "d" else bf.OpARCH()
    curves = broken(source, *({name: value} for value in values))
    whole, recent = (
        family(half_life=life, **settings).fit(curves).posterior[name].item()
        for life in (None, 200)
    )
    assert abs(recent - values[1]) < 0.12 < abs(whole - values[1])


@pytest.mark.parametrize(
    "model",
    [
        bf.ARH(innovations="student", half_life=10, **ONE),
        bf.OpARCH(half_life=10, **ONE),
    ],
    ids=repr,
)
def test_the_likelihood_discounts_the_process_s_density(model):
    from bayesfts.inference import compiling

    curves = bf.ARH().simulate(40, rho=0.5, grid=4, seed=0)
    built, data = model.build(curves), model._prepare(curves, None)
    dims = compiling.parameter_dims(built)
    with compiling.interpreted():
        outputs = built.replace_rvs_by_values([built[name] for name in ["likelihood", *dims]])
        evaluate = built.compile_fn(outputs, inputs=built.value_vars, on_unused_input="ignore")
        likelihood, *values = evaluate(built.initial_point())
    process = model.process({k: v[None] for k, v in zip(dims, values, strict=True)})
    expected = process.log_density(data.scores)[0, 1:] @ 0.5 ** (np.arange(39)[::-1] / 10)
    assert likelihood == pytest.approx(expected, rel=1e-5)
