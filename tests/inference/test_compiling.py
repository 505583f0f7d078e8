"""The choice of compiler, and what happens when the tape fails."""

import dataclasses
from collections import OrderedDict

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.inference import compiling, nuts, variational
from bayesfts.inference.stack import nutpie, pm, pt
from bayesfts.inference.tape import arithmetic, lowering


class Level(bf.ScoreModel):
    """Rows of Normal(level, 1) under a standard normal prior, so the posterior is known."""

    cumulative: bool = False

    def declare(self, data, size):
        level = pm.Normal("level", dims="component")
        if self.cumulative:  # the same, through an Op that the tape lacks
            level = pt.cumsum(level) - pt.stack([0.0, level[0]])
        pm.Deterministic("bent", pt.tanh(level))
        pm.Potential("likelihood", -pt.sum((data["rows"] - level) ** 2) / 2)


ROWS = np.random.default_rng(0).normal([1, -2], size=(99, 2))


def compiled(compiler="auto", rows=ROWS, **settings):
    return compiling.compiled(Level(**settings), {"rows": rows, "unread": 1}, 2, False, compiler)


def draws(code, method="nuts", **options):
    rng = np.random.default_rng(1)
    if method == "nuts":
        return nuts.sample(code, (2, 500), 200, 0.8, rng, False, **options)[0]["level"][1]
    return variational.sample(code, (2, 500), method, 5000, rng, False)[0]["level"][1]


@pytest.mark.filterwarnings("error::bayesfts.BayesFTSWarning")
@pytest.mark.parametrize("method", ["nuts", "advi", "fullrank_advi", "laplace"])
@pytest.mark.parametrize("compiler", ["tape", "nutpie"])
def test_every_method_works_with_either_compiler_and_reads_new_data(compiler, method):
    for rows in ROWS, -ROWS[:24]:
        code = compiled(rows=rows, cumulative=compiler == "nutpie")
        assert code.compiler == compiler
        white = (draws(code, method) - rows.sum(axis=0) / (len(rows) + 1)) * (len(rows) + 1) ** 0.5
        np.testing.assert_allclose(white.mean(axis=(0, 1)), 0, atol=0.15)
        np.testing.assert_allclose(white.std(axis=(0, 1)), 1, atol=0.12)


def test_laplace_finds_a_correlated_normal_exactly():
    covariance, centre = np.array([[2.0, -0.9], [-0.9, 0.5]]), np.array([3.0, -1])

    def density(point):
        slope = np.linalg.solve(covariance, centre - point)
        return slope @ (point - centre) / 2, slope

    mode, root, report = variational.laplace(density, np.zeros(2), 100)
    np.testing.assert_allclose(mode, centre, atol=1e-4)
    np.testing.assert_allclose(root @ root.T, covariance, rtol=1e-6)
    assert report["converged"]
    assert not variational.laplace(density, np.zeros(2), 1)[2]["converged"]


def test_the_number_of_cores_changes_no_draw():
    np.testing.assert_array_equal(draws(compiled(), cores=1), draws(compiled(), cores=9))


def test_the_tape_can_be_insisted_on():
    with pytest.raises(bf.InputError, match=r"lacks Cum.*compiler='nutpie'"):
        compiled("tape", cumulative=True)


@pytest.fixture
def slow_route(monkeypatch):
    """An empty cache, and a stand-in for nutpie's compiler that lists the models it is given."""
    ready, given = compiled(cumulative=True).program, []
    monkeypatch.setattr(compiling, "_cache", OrderedDict())
    monkeypatch.setattr(nutpie, "compile_pymc_model", lambda built: given.append(built) or ready)
    return given


@pytest.mark.filterwarnings("error::bayesfts.BayesFTSWarning")
def test_nutpie_can_be_chosen(slow_route):
    assert [compiled(name).compiler for name in ("auto", "nutpie")] == ["tape", "nutpie"]
    assert len(slow_route) == 1


def wrong_rule(*names):
    def spoil(patch):
        right = arithmetic.elementwise

        def wrong(assembler, node, inputs):
            spoilt = type(node.op.scalar_op).__name__ in names
            return inputs[0] if spoilt else right(assembler, node, inputs)

        patch.setattr(arithmetic, "elementwise", wrong)

    return spoil


def wrong_gradient(patch):
    right = lowering.Graph.lower

    def lower(graph, data):
        tape, shapes = right(graph, data)
        if shapes == [(2,), ()] and data:
            tape.results[:2] = tape.results[1::-1].copy()
        return tape, shapes

    patch.setattr(lowering.Graph, "lower", lower)


def renamed_field(patch):
    fields = [f.name for f in dataclasses.fields(nutpie.compile_pymc.CompiledPyMCModel)]
    changed = dataclasses.make_dataclass("Model", [f.replace("user_data", "env") for f in fields])
    patch.setattr(nutpie.compile_pymc, "CompiledPyMCModel", changed)


def new_field_that_sampling_needs(patch):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Changed(nutpie.compile_pymc.CompiledPyMCModel):
        settings: dict

        def _make_model(self, *arguments):
            return super()._make_model(*arguments, **self.settings)

    patch.setattr(nutpie.compile_pymc, "CompiledPyMCModel", Changed)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (wrong_rule("Sqr", "Pow"), "in the log density"),
        (wrong_gradient, "in the gradient"),
        (wrong_rule("Tanh"), "in the parameters"),
        (lambda patch: patch.delattr(nutpie.compile_pymc, "CompiledPyMCModel"), "ImportError"),
        (renamed_field, "user_data"),
        (new_field_that_sampling_needs, "NoneType"),
    ],
)
def test_a_failing_tape_gives_way_to_nutpie_with_one_warning(
    slow_route, monkeypatch, spoil, reason
):
    spoil(monkeypatch)
    with pytest.warns(bf.BayesFTSWarning, match=f"{reason}.*nutpie's compiler") as caught:
        assert {compiled().compiler, compiled(rows=-ROWS).compiler} == {"nutpie"}
    assert len(caught) == len(slow_route) == 1
    with pytest.raises(bf.InputError, match=reason):
        compiled("tape")


def test_the_tape_for_new_data_is_checked_too(slow_route, monkeypatch):
    assert compiled().compiler == "tape"
    wrong_rule("Sqr", "Pow")(monkeypatch)
    with pytest.warns(bf.BayesFTSWarning, match="in the log density"):
        assert compiled(rows=ROWS[:5]).compiler == "nutpie"
