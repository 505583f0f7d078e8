from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.core.arrays import quadrature

GRID = np.linspace(0, 1, 20)


def scores(curves, size=2):
    eigenvalues, functions = bf.KernelBasis("ou").eigenpairs(size, GRID, quadrature(GRID))
    return curves.values * quadrature(GRID) @ functions.T, eigenvalues


def test_the_three_forms_agree_on_a_diagonal_model():
    a, general = np.array([0.7, 0.4]), np.zeros((1, 2, 2, 2, 2))
    general[0, 0, 0, 0, 0], general[0, 1, 1, 1, 1] = a
    first, *others = (bf.simulate_oparch(50, x, seed=1) for x in (a, [np.diag(a)], general))
    for other in others:
        np.testing.assert_allclose(other, first)


def test_a_non_diagonal_model_is_the_root_of_its_operator_times_the_innovation():
    from scipy.linalg import sqrtm

    b, delta = np.array([[0.5, 0.3], [-0.2, 0.4]]), np.array([[1, 0.3], [0.3, 0.5]])
    settings = {"grid": GRID, "burn_in": 0, "seed": 1}
    x, _ = scores(bf.simulate_oparch(30, [np.einsum("km,ln->klmn", b, b)], delta, **settings))
    shocks, _ = scores(bf.simulate_oparch(30, [0, 0], [1, 1], **settings))
    for past, now, shock in zip(x, x[1:], shocks[1:], strict=False):
        np.testing.assert_allclose(now, sqrtm(delta + np.outer(b @ past, b @ past)) @ shock)


def test_the_stationary_variance_is_the_paper_s():
    x, eigenvalues = scores(bf.simulate_oparch(8000, [0.3, 3], grid=GRID, seed=1), 3)
    expected = eigenvalues**2 / (1 - eigenvalues * [0.3, 3, 0])
    np.testing.assert_allclose(x.var(axis=0), expected, rtol=0.07)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"a": [-1]}, "at least 0"),
        ({"a": np.ones((1, 2, 3))}, "must have shape"),
        ({"a": -10 * np.ones((1,) * 5)}, "not a covariance"),
        ({"a": [1e9]}, "explosive"),
        ({"a": [1, 1], "delta": [1]}, "only 1"),
        ({"a": [1], "delta": [[1, 2], [2, 1]]}, "positive definite"),
        ({"a": [1], "nu": 2}, "nu must be above 2"),
    ],
)
def test_impossible_operators_are_refused(arguments, message):
    with pytest.raises(bf.InputError, match=message):
        bf.simulate_oparch(100, seed=1, **arguments)


def test_the_bayesian_estimate_beats_yule_walker():
    study = bf.oparch_study(lengths=[250], replications=16, draws=200, seed=1, progress=False)
    assert list(study.loc[250, ["alpha", "delta"]].idxmin()) == ["bayes", "bayes"]


def test_five_lags_are_simulated_and_estimated():
    settings = {"estimators": ["moore-penrose"], "replications": 2, "seed": 1, "true_p": 5}
    right, short = (bf.oparch_study(lengths=[4000], p=p, **settings)["alpha"] for p in (None, 1))
    assert right.item() < np.sqrt(4 / 5) <= short.item()  # one lag misses four fifths of α


def test_an_executor_changes_nothing():
    settings = {"p": 2, "estimators": ["moore-penrose"], "replications": 3, "seed": 1}
    with ThreadPoolExecutor(2) as pool:
        spread = bf.oparch_study("high", [50, 100], executor=pool, **settings)
    pd.testing.assert_frame_equal(spread, bf.oparch_study("high", [50, 100], **settings))


@pytest.mark.parametrize("settings", [{"setting": "middle"}, {"lengths": [5]}, {"estimators": []}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(bf.InputError, match=next(iter(settings))):
        bf.oparch_study(**settings)
