import pytest

import bayesfts as bf
from tests.composite.joint.examples import simulate


@pytest.fixture(scope="session")
def series():
    return simulate(400, lead=0.5, shared=0.6)


@pytest.fixture(scope="session")
def fit(series):
    return bf.Joint(bf.FARMA(basis=bf.FPCA(2))).fit(series, "laplace", draws=50, seed=1)
