import numpy as np
import pytest

import bayesfts as bf


@pytest.fixture(scope="session")
def plain():
    """Settings under which the scores are the simulated ones, up to their scale."""

    def settings(size, points=24):
        grid = np.linspace(0, 1, points)
        cosines = np.cos(np.pi * np.outer(range(size), grid))
        return {"basis": bf.FixedBasis(cosines), "mean": "zero"}

    return settings
