import numpy as np
import pytest
from scipy import signal

from bayesfts.inference import compiling
from bayesfts.inference.recursion import linear_recursion
from bayesfts.inference.stack import pt, pytensor

RNG = np.random.default_rng(0)
DRIVE, GATE = RNG.normal(size=(12, 3)), np.arange(12.0) % 5 != 3
FULL, DIAGONAL = RNG.normal(size=(2, 3, 3)) / 3, RNG.normal(size=(2, 3, 1)) / 3


def test_diagonal_operators_are_scipys_filter():
    with compiling.interpreted():
        found = linear_recursion(DRIVE, DIAGONAL, np.ones(12)).eval()
    for k in range(3):
        expected = signal.lfilter([1], [1, *-DIAGONAL[:, k, 0]], DRIVE[:, k])
        np.testing.assert_allclose(found[:, k], expected)


@pytest.mark.parametrize("operators", [FULL, DIAGONAL], ids=["full", "diagonal"])
def test_the_gradient_matches_finite_differences(operators):
    drive, matrices = pt.dmatrix(), pt.dtensor3()
    cost = pt.sin(linear_recursion(drive, matrices, GATE)).sum()
    with compiling.interpreted():
        function = pytensor.function([drive, matrices], [cost, *pt.grad(cost, [drive, matrices])])
    point = [DRIVE, operators]
    for which, gradient in enumerate(function(*point)[1:]):
        for index in np.ndindex(gradient.shape):
            up, down = [v.copy() for v in point], [v.copy() for v in point]
            up[which][index] += 1e-6
            down[which][index] -= 1e-6
            slope = (function(*up)[0] - function(*down)[0]) / 2e-6
            assert gradient[index] == pytest.approx(slope, abs=1e-6)


def test_numba_compiles_it_as_pymcs_own_samplers_do():
    drive = pt.dmatrix()
    gradient = pt.grad(linear_recursion(drive, FULL, GATE)[-1, 0], drive)
    with compiling.interpreted():
        compiled, plain = (pytensor.function([drive], gradient, mode=m) for m in ("NUMBA", None))
        np.testing.assert_allclose(compiled(DRIVE), plain(DRIVE))
