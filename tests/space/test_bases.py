"""Bases, against closed forms and dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesfts as bf
from bayesfts.core.arrays import quadrature
from bayesfts.space.linalg import leading_directions

EVEN = np.linspace(0, 1, 201)


def evaluate(basis, grid, centred=None, weights="trapezoid"):
    if centred is None:
        centred = np.random.default_rng(0).standard_normal((40, len(grid))).cumsum(axis=1)
    return basis.evaluate(grid, quadrature(grid, weights), centred)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    steps=st.lists(st.floats(0.2, 5), min_size=9, max_size=40),
    size=st.integers(1, 5),
    weights=st.sampled_from(["trapezoid", "uniform"]),
)
def test_every_basis_is_orthonormal_under_the_quadrature_of_the_scores(steps, size, weights):
    grid = np.cumsum(steps)
    kernels = (bf.KernelBasis(kernel, size) for kernel in ("ou", "brownian"))
    powers = bf.FixedBasis(grid ** np.arange(size)[:, None])
    for basis in bf.FPCA(size), bf.Fourier(size), bf.BSpline(size), powers, *kernels:
        functions = evaluate(basis, grid, weights=weights)
        gram = functions * quadrature(grid, weights) @ functions.T
        np.testing.assert_allclose(gram, np.eye(size), atol=1e-8)


def test_principal_components_solve_the_weighted_eigenproblem_with_fixed_signs():
    grid = np.array([1, 2, 3, 6, 12, 24, 60, 120.0])
    centred, weights = np.random.default_rng(1).normal(size=(50, 8)).cumsum(1), quadrature(grid)
    operator, functions = centred.T @ centred / 50 * weights, evaluate(bf.FPCA(3), grid, centred)
    values = np.sort(np.linalg.eigvals(operator).real)[::-1][:3]
    np.testing.assert_allclose(operator @ functions.T, functions.T * values, atol=1e-10)
    assert (functions @ weights > 0).all()
    np.testing.assert_allclose(evaluate(bf.FPCA(3), grid, -centred[::-1]), functions)


@pytest.mark.parametrize(("variance", "size"), [(0.5, 1), (0.6, 1), (0.61, 2), (0.95, 3), (1, 3)])
def test_the_fewest_components_that_explain_the_share_are_kept(variance, size):
    centred = np.sqrt([[0.6], [0.3], [0.1]]) * evaluate(bf.Fourier(3), EVEN)
    assert len(evaluate(bf.FPCA(variance=variance), EVEN, centred)) == size


@pytest.mark.parametrize("shape", [(30, 500), (450, 500)])
def test_large_tables_give_the_same_directions(shape):
    rows = np.random.default_rng(0).standard_normal(shape).cumsum(axis=1)
    variances, vectors = leading_directions(rows, 4)
    _, singular, right = np.linalg.svd(rows, full_matrices=False)
    np.testing.assert_allclose(variances, singular[:4] ** 2 / len(rows), rtol=1e-6)
    np.testing.assert_allclose(np.abs(vectors @ right[:4].T), np.eye(4), atol=1e-5)


def test_kernel_eigenpairs_are_the_known_ones():
    values, functions = bf.KernelBasis("brownian").eigenpairs(3, EVEN, quadrature(EVEN))
    frequencies = np.pi * (np.arange(3) + 0.5)
    np.testing.assert_allclose(values, frequencies**-2, rtol=1e-3)
    np.testing.assert_allclose(
        functions, np.sqrt(2) * np.sin(np.outer(frequencies, EVEN)), atol=1e-3
    )
    values = bf.KernelBasis("ou").eigenpairs(3, EVEN, quadrature(EVEN))[0]
    np.testing.assert_allclose(values, [0.853, 0.083, 0.024], atol=5e-4)


def test_fourier_takes_hours_0_to_23_as_one_period_and_can_be_complete():
    hours = np.arange(24.0)
    functions = evaluate(bf.Fourier(24), hours, weights="uniform")
    np.testing.assert_allclose(functions[1], np.sqrt(2) * np.sin(2 * np.pi * hours / 24), atol=1e-9)


def test_splines_span_the_cubics():
    functions, cubic = evaluate(bf.BSpline(6), EVEN), EVEN**3 - EVEN
    np.testing.assert_allclose(functions * quadrature(EVEN) @ cubic @ functions, cubic, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bf.FPCA(0), "at least 1"),
        (lambda: bf.FPCA(10**9), "limit"),
        (lambda: bf.FPCA(variance=95), "share"),
        (lambda: bf.FPCA(3, variance=0.9), "not both"),
        (lambda: bf.FPCA(9), "more components than the data"),
        (lambda: bf.KernelBasis("brownain"), "Did you mean 'brownian'"),
        (lambda: bf.KernelBasis("brownian", 8), "only 7"),
        (lambda: bf.Fourier(9), "not linearly independent"),
        (lambda: bf.BSpline(9), "not linearly independent"),
        (lambda: bf.FixedBasis(np.ones((2, 8))), "not linearly independent"),
        (lambda: bf.FixedBasis(np.eye(5)), "8 grid points"),
        (lambda: bf.FixedBasis([[np.nan]]), "finite"),
    ],
)
def test_bad_bases_are_refused(make, message):
    with pytest.raises(bf.InputError, match=message):
        evaluate(make(), np.arange(8.0))
