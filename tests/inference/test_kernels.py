"""A family's own Op, in each of the three ways that it is run."""

import numpy as np
import pytest

from bayesfts.inference import compiling
from bayesfts.inference.kernels import KernelOp
from bayesfts.inference.native import cube, matrix, vector
from bayesfts.inference.stack import pm, pt, pytensor
from tests.inference.test_tape import assert_agrees_with_pytensor


class Misfit(KernelOp):
    """weight·Σ(data − level)²/2 over a stack of matrices, with its slope by the level."""

    @staticmethod
    def allocate(level, data, weight):
        return np.empty(()), np.empty(level.shape)

    @staticmethod
    def kernel(call):
        level, data, weight = matrix(call, 0), cube(call, 1), vector(call, 2)[0]
        value, slope = vector(call, 3), matrix(call, 4)
        value[0] = 0.0
        slope.fill(0.0)
        for n, i, j in np.ndindex(data.shape):
            value[0] += weight * (data[n, i, j] - level[i, j]) ** 2 / 2
            slope[i, j] += weight * (level[i, j] - data[n, i, j])

    def gradient(self, inputs, outputs, slopes):
        return [slopes[0] * outputs[1], *(pt.zeros_like(value) for value in inputs[1:])]


DATA = np.random.default_rng(0).normal(size=(4, 3, 2))


@pytest.mark.parametrize("mode", [pytensor.compile.Mode("py", None), "NUMBA"], ids=["py", "numba"])
def test_it_reads_arrays_of_any_layout(mode):
    level, at = pt.dmatrix(), np.arange(6.0).reshape(2, 3)
    value = Misfit()(level.T, DATA, 3)[0]
    with compiling.interpreted():
        found = pytensor.function([level], [value, pt.grad(value, level)], mode=mode)(at)
    assert found[0] == pytest.approx(1.5 * np.sum((DATA - at.T) ** 2))
    np.testing.assert_allclose(found[1], 3 * (at.T - DATA).sum(axis=0).T)


@pytest.mark.parametrize("rows", [4, 0])
def test_it_runs_on_the_tape(rows):
    with pm.Model() as built:
        pm.Potential("p", -Misfit()(pm.Normal("level", shape=(2, 3)).T, DATA[:rows], 3)[0])
    assert_agrees_with_pytensor(built)
