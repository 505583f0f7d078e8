"""The tape against PyTensor's own evaluation of the same graphs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.inference import compiling
from bayesfts.inference.recursion import linear_recursion
from bayesfts.inference.stack import pm, pt
from bayesfts.inference.tape import Unsupported
from bayesfts.inference.tape.machine import Code
from bayesfts.inference.tape.program import TapedModel
from bayesfts.inference.variational import log_density

ROWS = np.random.default_rng(0).normal(size=(5, 3))
STACK = np.random.default_rng(1).normal(size=(20, 2, 3))
GATE = np.array([1.0, 1, 0, 1, 1])

EXPRESSIONS = {
    "arithmetic": lambda m, v: (m * v - 2) / (3 + v**2) + (-m) ** 3 + 1 / (1 + m**2),
    "exponentials": lambda m, v: pt.log1p(pt.exp(m)) + pt.expm1(v) + pt.log(1 + m**2) + 2**m,
    "sigmoids": lambda m, v: pt.sigmoid(m) + pt.softplus(40 * v) + pt.tanh(m) + pt.erf(v),
    "trigonometry": lambda m, v: pt.sin(m) * pt.cos(v) + pt.arctan(m) + pt.erfc(v),
    "gamma": lambda m, v: pt.gammaln(pt.exp(3 * m)) + pt.sqrt(pt.abs(v)),
    "comparisons": lambda m, v: pt.switch((m > v) | pt.eq(m, 1), m, v**2) * ((m <= 1) & ~(v > 1)),
    "extremes": lambda m, v: pt.maximum(m, v) + pt.minimum(m, 0) ** 2,
    "constant switch": lambda m, v: pt.switch(ROWS[:3] > 0, m, v),
    "products": lambda m, v: ROWS @ m.T @ m + (m @ v) * (v @ m) + v @ v + ROWS[:, :2] @ m[1:],
    "sums": lambda m, v: (m[:, None] * m * v[:, None]).sum(axis=1) + m.sum(axis=0) + m.mean(),
    "slices": lambda m, v: m[::-1, ::2] * v[1:] + m.T.ravel()[[8, 0, 3]][:, None],
    "joins": lambda m, v: pt.concatenate([m, v[None], ROWS]) * pt.stack([v[2], v[0], m[1, 1]]),
    "joined integers": lambda m, v: pt.concatenate([[1], v[:2]]) * m,
    "writes": lambda m, v: pt.inc_subtensor(pt.set_subtensor(m[0], v**2)[[2, 1], [0, 1]], v[:2]),
    "groups": lambda m, v: v[[0, 0, 2, 0]][:, None] * m[[1, 2, 1, 1]] + m[[0, 0, 1], [2, 2, 0]],
    "piled writes": lambda m, v: pt.inc_subtensor(m[:, [1, 1]], v[:2]) * m[:, [0, 0, 0]],
    "piled number": lambda m, v: pt.inc_subtensor(v[[1, 1]], m[0, 0]),
    "clip": lambda m, v: pt.clip(m, -0.3, 0.4) + pt.clip(m, v - 0.2, v + 0.3) * pt.clip(v, 1, -1),
    "max": lambda m, v: m.max(axis=0) * m.min(axis=1) + m.max() + (ROWS * v).max(axis=0) + v.min(),
    "softmax": lambda m, v: pt.special.softmax(m, axis=1) * v + pt.special.softmax(m, axis=None),
    "log softmax": lambda m, v: pt.special.log_softmax(m + 900, axis=0) * v,
    "logsumexp": lambda m, v: pt.logsumexp(m, axis=1) * v + pm.math.logsumexp(v),
    "logaddexp": lambda m, v: pt.logaddexp(m, v) + pt.logaddexp(0, m),
    "diag": lambda m, v: pt.diag(v) @ m + pt.diag(m) + pt.diag(v[:2], 1) + pt.trace(m),
    "a stack by one matrix": lambda m, v: (STACK * v) @ m + m[:2, :2] @ (STACK * v),
    "few products": lambda m, v: (STACK[:2] * v) @ pt.stack([m, m.T**2]),
    "many products": lambda m, v: (STACK * v) @ (STACK.mT * m[:, :2]),
    "crossed products": lambda m, v: (STACK[:2, None] * v) @ pt.stack([m, m.T, m**2]),
    "matvec": lambda m, v: pt.matvec(STACK * m[:2], STACK[:, 0] * v),
    "einsum": lambda m, v: pt.einsum("tlj,lij->ti", STACK * v, pt.stack([m, m.T])),
    "all and any": lambda m, v: m * (m > -0.5).all(axis=0) + v * (m > 0.5).any(axis=1),
    "recursion": lambda m, v: linear_recursion(ROWS * v, pt.stack([m, m.T]) / 3, GATE),
    "diagonal recursion": lambda m, v: linear_recursion(ROWS * v, m[:2, :, None], GATE),
}


def declared(expression):
    with pm.Model() as built:
        value = expression(pm.Normal("m", shape=(3, 3)), pm.Normal("v", shape=3))
        pm.Potential("p", pt.sin(value).sum())
    return built


def taped(built):
    point = built.initial_point(0)
    start = {value: point[value.name] for value in built.value_vars}
    model = TapedModel(built, start, [v.name for v in built.free_RVs])
    return {value: at.shape for value, at in start.items()}, model.with_data({}, None)


def assert_agrees_with_pytensor(built):
    with compiling.interpreted():
        shapes, program = taped(built)
        reference = built.compile_fn([built.logp(), built.dlogp(built.free_RVs)])
        order = [built.rvs_to_values[variable] for variable in built.free_RVs]
        for seed in range(2):
            rng = np.random.default_rng(seed)
            point = {value.name: rng.normal(size=shapes[value]) / 2 for value in order}
            flat = np.concatenate([np.ravel(point[value.name]) for value in shapes])
            found, expected = log_density(program)(flat), reference(point)
            assert found[0] == pytest.approx(expected[0], rel=1e-9)
            np.testing.assert_allclose(found[1], expected[1], rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_expressions_and_their_gradients(name):
    assert_agrees_with_pytensor(declared(EXPRESSIONS[name]))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (lambda m, v: pt.logaddexp(m + 900, v + 900), lambda m, v: 900 + pt.logaddexp(m, v)),
        (lambda m, v: pt.switch(m > 0, m**1.5, 0), lambda m, v: pt.maximum(m, 0) * abs(m) ** 0.5),
        (lambda m, v: pt.switch(m > 0, pt.sqrt(m), 0), lambda m, v: (m > 0) * pt.sqrt(abs(m))),
    ],
)
def test_an_overflow_or_an_idle_branch_does_not_spoil_the_gradient(written, meant):
    point = np.random.default_rng(0).normal(size=12)
    with compiling.interpreted():
        found, expected = (log_density(taped(declared(e))[1])(point) for e in (written, meant))
    assert np.isfinite(expected[0])
    np.testing.assert_allclose(np.append(*found), np.append(*expected), atol=1e-9)


def test_a_sum_and_a_product_of_forty_terms():
    with pm.Model() as built:
        terms = [pm.Flat(f"x{n}") for n in range(40)]
        pm.Deterministic("product", pt.mul(*terms))
        pm.Potential("p", pt.add(*map(pt.sin, terms)))
    point = np.linspace(0.5, 1.5, 40)
    with compiling.interpreted():
        start = dict.fromkeys(built.value_vars, np.ones(()))
        program = TapedModel(built, start, ["product"]).with_data({}, None)
    value, gradient = log_density(program)(point)
    assert value == pytest.approx(np.sin(point).sum())
    np.testing.assert_allclose(gradient, np.cos(point))


@pytest.mark.parametrize("wide", [False, True])
def test_long_data_is_multiplied_in_blocks_and_stored_once(wide):
    data = np.random.default_rng(2).normal(size=(7001, 120)) / 10

    def expression(m, v):
        weights = pt.concatenate([m * v] * 40) * np.linspace(0, 1, 120)[:, None]
        return weights.T @ data.T if wide else data @ weights

    built = declared(expression)
    assert_agrees_with_pytensor(built)
    with compiling.interpreted():
        code, _, _, memory, *_ = taped(built)[1].shared_data.values()
    products = code[code[:, 0] == Code.MATMUL]
    assert len(products) == 6  # three blocks each way
    assert products[:, 4:7].prod(axis=1).max() <= 10**6
    assert memory.shape[1] < 1.5 * data.size


@pytest.mark.parametrize(
    "model",
    [
        bf.ARH(basis=bf.FPCA(1), signed=True),
        bf.ARH(basis=bf.FPCA(3), priors={"rho": bf.Prior("TruncatedNormal", lower=-1, upper=1)}),
        bf.FARMA(2, basis=bf.FPCA(5)),
        bf.FARMA(1, basis=bf.FPCA(1)),
        bf.FARMA(2, 2, basis=bf.FPCA(3), innovations="student"),
    ],
    ids=repr,
)
def test_families(model, traffic):
    assert_agrees_with_pytensor(model.build(traffic[:120]))


@pytest.mark.parametrize(
    "expression",
    [lambda m, v: pt.linalg.det(m), lambda m, v: m[pt.argmax(v)]],
)
def test_what_cannot_be_run_is_refused(expression):
    with compiling.interpreted(), pytest.raises(Unsupported):
        taped(declared(expression))


def test_threads_do_not_share_working_memory():
    with compiling.interpreted():
        program = taped(declared(EXPRESSIONS["products"]))[1]
    points = np.random.default_rng(1).normal(size=(6, 12))

    def values(point):
        density = log_density(program)
        return {density(point)[0] for _ in range(2000)}

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(values, points)) == [{log_density(program)(p)[0]} for p in points]
