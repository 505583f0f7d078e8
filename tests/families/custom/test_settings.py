"""A value for an inherited argument, written in the class body, is that class's default."""

import pytest

import bayesfts as bf
from bayesfts.inference.stack import pm
from tests.examples import arh_curves

SETTINGS = {
    "innovations": "student",
    "basis": bf.FPCA(2),
    "mean": ["weekday", "annual"],
    "transform": "log",
    "weights": "uniform",
    "half_life": 50,
    "bounds": [0, None],
}


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize("family", [bf.ScoreModel, bf.FARMA])
def test_it_equals_the_argument_and_can_be_overridden(family, name):
    setting, plain = {name: SETTINGS[name]}, type("Plain", (family,), {})
    in_body = type("InBody", (family,), setting)
    annotated = type("Annotated", (family,), {**setting, "__annotations__": {name: object}})
    mixed = type("Mixed", (type("Mixin", (), setting), family), {})
    default = getattr(plain(), name)
    for own in in_body, annotated, mixed, type("Child", (in_body,), {}):
        assert getattr(own(), name) == getattr(plain(**setting), name) != default
        assert getattr(own(**{name: default}), name) == default


def test_a_bad_value_is_refused():
    class Heavy(bf.ScoreModel):
        innovations = "students"

    with pytest.raises(bf.InputError, match="Did you mean 'student'"):
        Heavy()


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
def test_it_reaches_the_fit_and_its_file(tmp_path):
    class Heavy(bf.ScoreModel):
        innovations = "student"
        basis = bf.FPCA(1)
        priors = {"nu": bf.Prior("Uniform", lower=5, upper=6)}  # noqa: RUF012
        sigma: float = 1.0

        def transition(self, past):
            return pm.Normal("gain", dims="component") * past[:, 0], self.sigma

    Heavy(0.5).fit(arh_curves(30), draws=20, tune=20, chains=1, seed=1).save(tmp_path / "fit.nc")
    fit = bf.load(tmp_path / "fit.nc")
    assert fit.model == Heavy(sigma=0.5)
    assert fit.posterior["gain"].shape == (1, 20, 1)
    assert 7 < fit.posterior["nu"].min() < fit.posterior["nu"].max() < 8
