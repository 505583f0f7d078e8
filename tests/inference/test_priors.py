import inspect
import pickle

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.inference import compiling
from bayesfts.inference.distributions import TWINS, argument_names
from bayesfts.inference.stack import pm

EXAMPLES = [
    *(bf.Prior(name, alpha=2, beta=3) for name in ("Beta", "Cauchy", "Gamma", "Weibull")),
    *(bf.Prior(name, mu=0.4, sigma=0.2) for name in ("Beta", "Gamma", "InverseGamma")),
    *(bf.Prior(name, mu=0.4, sigma=0.2) for name in ("LogNormal", "Normal")),
    bf.Prior("InverseGamma", alpha=3, beta=2),
    bf.Prior("Exponential", lam=3),
    bf.Prior("HalfCauchy", beta=2),
    bf.Prior("HalfNormal", sigma=2),
    bf.Prior("HalfStudentT", nu=4, sigma=2),
    bf.Prior("Laplace", mu=1, b=2),
    bf.Prior("StudentT", nu=4, mu=1, sigma=2),
    bf.Prior("TruncatedNormal", mu=1, sigma=2, lower=0),
    bf.Prior("Uniform", lower=-1, upper=2),
    *(bf.Prior(name, mu=0.4, tau=[3, 9]) for name in ("Normal", "LogNormal", "Lognormal")),
    bf.Prior("Beta", mu=0.3, nu=7),
    bf.Prior("Exponential", scale=3),
    bf.Prior("HalfNormal", tau=3),
    bf.Prior("HalfStudentT", nu=4, lam=3),
    bf.Prior("StudentT", nu=4, mu=1, lam=3),
    bf.Prior("TruncatedNormal", mu=1, tau=3, lower=0),
]


def test_every_twin_has_pymcs_density():
    assert {prior.distribution for prior in EXAMPLES} == set(TWINS)
    points = np.array([0.1, 0.7])
    with compiling.interpreted():
        for prior in EXAMPLES:
            expected = pm.logp(getattr(pm, prior.distribution).dist(**prior.arrays()), points)
            np.testing.assert_allclose(prior.twin().logpdf(points), expected.eval(), rtol=1e-6)


@pytest.mark.parametrize("name", TWINS)
def test_a_prior_takes_every_argument_that_pymc_does(name):
    theirs = set(inspect.signature(getattr(pm, name).dist).parameters) - {"args", "kwargs"}
    assert set(argument_names(name)) == theirs


def test_another_spelling_is_saved_as_written_and_gives_the_same_fit(traffic, tmp_path):
    priors = bf.Prior("HalfNormal", tau=[400, 100]), bf.Prior("HalfNormal", sigma=[0.05, 0.1])
    models = [bf.ARH(basis=bf.FPCA(2), priors={"sigma": prior}) for prior in priors]
    one, other = (model.fit(traffic[:60], "exact", draws=50, seed=1) for model in models)
    np.testing.assert_allclose(one.posterior["sigma"], other.posterior["sigma"])
    one.save(tmp_path / "fit.nc")
    assert "Prior('HalfNormal', tau=[400, 100])" in str(bf.load(tmp_path / "fit.nc").model)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bf.Prior("Normall"), "Did you mean 'Normal'"),
        (lambda: bf.Prior("Normal", sd=1), "no argument 'sd'"),
        (lambda: bf.Prior("Normal", sigma=1, tau=1), "tau or sigma, not both"),
        (lambda: bf.Prior("Normal", tau=0).twin(), "out of range"),
        (lambda: bf.Prior("Beta", nu=3).twin(), "lacks an argument"),
        (lambda: bf.Prior("Normal", mu="big"), "must be numbers"),
        (lambda: bf.ARH(priors={"roh": bf.Prior("Normal")}), "Did you mean 'rho'"),
        (lambda: bf.ARH(priors={"nu": bf.Prior("HalfNormal")}), "Unknown prior name 'nu'"),
        (lambda: bf.ARH(priors={"sigma": bf.Prior("Normal")}), "must keep between 0 and inf"),
        (lambda: bf.ARH(priors={"rho": bf.Prior("Beta", alpha=2)}), "lacks an argument"),
        (lambda: bf.ARH(priors={"rho": bf.Prior("Normal", sigma=-1)}), "out of range"),
        (lambda: bf.ARH(priors={"rho": 0.5}), "must name a distribution"),
        (lambda: bf.FARMA(innovations="t"), "Unknown innovations"),
        (lambda: bf.FARMA(p=-1), "p must be a whole number"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(bf.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (bf.ARH(priors={"rho": bf.Prior("Beta", alpha=[2, 3], beta=1)}), {}, r"shape \(2,\)"),
        (bf.FARMA(), {"method": "exact"}, "Unknown method"),
        (bf.FARMA(), {"draws": 10**7}, "above the limit"),
        (bf.FARMA(100), {"draws": 100_000}, "The chains would hold"),
        (bf.FARMA(basis=bf.FPCA(30)), {}, "more components than the data"),
        (bf.FARMA(), {"seed": -1}, "seed"),
    ],
)
def test_bad_fits_are_refused_before_compiling(traffic, model, options, message):
    before = compiling.compilations()
    with pytest.raises(bf.InputError, match=message):
        model.fit(traffic, **options)
    assert compiling.compilations() == before


def test_models_are_immutable_values_that_print_their_priors():
    priors = {"sigma": bf.Prior("HalfNormal", sigma=np.array([1.0, 2.0]))}
    model = bf.ARH(priors=priors)
    priors.clear()
    assert "sigma ~ Prior('HalfNormal', sigma=[1.0, 2.0])" in str(model)
    assert "rho   ~ Prior('Beta'" in str(model)
    assert len({model, pickle.loads(pickle.dumps(model)), bf.ARH()}) == 2
    with pytest.raises(AttributeError):
        model.signed = True
    with pytest.raises(TypeError):
        model.priors["rho"] = bf.Prior("Normal")
