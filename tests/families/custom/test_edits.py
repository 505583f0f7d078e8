"""Whatever a user edits between two fits takes effect, and an unchanged model compiles once."""

import pickle
import sys

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.inference import compiling
from bayesfts.inference.stack import pm, pt, pytensor
from bayesfts.inference.variational import log_density
from tests.examples import arh_curves

pytestmark = pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")

FACTOR = 1.0
HERE = sys.modules[__name__]
DATA = {"past": np.ones((1, 1, 1)), "now": np.zeros((1, 1)), "count": 1}


def helper():
    return 1.0


class Scaled(bf.ScoreModel):
    def factor(self):
        return FACTOR

    def transition(self, past):
        return self.factor() * pm.Normal("gain") * past[:, 0], 1.0


def reading(function):
    class Reading(Scaled):
        def factor(self):
            return function()

    return Reading()


# Each yields a model whose factor is 1, and then, after an edit, one whose factor is 0.5.
def a_global(patch):
    yield Scaled()
    patch.setattr(HERE, "FACTOR", 0.5)
    yield Scaled()


def a_closure(patch):
    value = 1.0
    model = reading(lambda: value)
    yield model
    value = 0.5
    yield model


def an_attribute(patch):
    model = reading(lambda: model.strength)
    for value in 1.0, 0.5:
        type(model).strength = value
        yield model


def a_helper_function(patch):
    model = reading(lambda: helper())
    yield model
    patch.setattr(HERE, "helper", lambda: 0.5)
    yield model


def a_redefined_class(patch):
    yield reading(lambda: 1.0)
    yield reading(lambda: 0.5)


def an_array_in_place(patch):
    values = np.ones(2000)
    model = reading(lambda: pt.constant(values)[1000])
    yield model
    values[1000] = 0.5
    yield model


def a_shared_variable(patch):
    value = pytensor.shared(1.0)
    model = reading(lambda: value)
    yield model
    value.set_value(0.5)
    yield model


EDITS = [
    *(a_global, a_closure, an_attribute, a_helper_function, a_redefined_class),
    *(an_array_in_place, a_shared_variable),
]


def slope(model):
    """At gain = 1, of the log density: −1 from a standard prior, and −factor² from the data."""
    return log_density(compiling.compiled(model, DATA, 1, False).program)(np.ones(1))[1][0]


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_reaches_the_density_and_the_dynamics(edit, monkeypatch):
    for _ in range(2):  # the second round meets what the first left in the caches
        for model, factor in zip(edit(monkeypatch), [1, 0.5], strict=True):
            assert slope(model) == pytest.approx(-1 - factor**2)
            process = model.process({"gain": np.array([0.8])}, 1)
            assert process.transition(np.ones((1, 1, 1, 1)))[0] == pytest.approx(0.8 * factor)
        monkeypatch.undo()


def test_an_edit_inside_a_custom_density_counts(monkeypatch):
    class Own(bf.ScoreModel):
        def transition(self, past):
            return pm.CustomDist("gain", logp=lambda x: -FACTOR * x**2 / 2) * past[:, 0], 1.0

    assert slope(Own()) == pytest.approx(-2)
    monkeypatch.setattr(HERE, "FACTOR", 3.0)
    assert slope(Own()) == pytest.approx(-4)


def test_an_unchanged_model_compiles_once_even_if_its_class_is_defined_again():
    def defined():
        class Rich(bf.ScoreModel):
            def transition(self, past):
                gain = pm.TruncatedNormal("gain", 0, 1, lower=-1, upper=1, dims="component")
                mixed = pt.einsum("tlj,ij->ti", past, pt.diag(pt.special.softmax(gain, axis=0)))
                return mixed, pm.HalfStudentT("sigma", 4, 1)

        return Rich(basis=bf.FPCA(2))

    before = compiling.compilations()
    fits = [defined().fit(arh_curves(n), draws=10, tune=10, chains=1, seed=1) for n in (30, 40)]
    assert compiling.compilations() == before + 1
    assert fits[0].traced.function is fits[1].traced.function


def test_a_fit_keeps_the_transition_that_it_was_fitted_with(monkeypatch):
    fit = Scaled(basis=bf.FPCA(2)).fit(arh_curves(30), draws=20, tune=20, chains=1, seed=1)
    expected = fit.forecast(2, samples=50, seed=1).draws
    monkeypatch.setattr(HERE, "FACTOR", 0.0)
    for kept in fit, pickle.loads(pickle.dumps(fit)):
        assert kept.forecast(2, samples=50, seed=1).draws.identical(expected)
