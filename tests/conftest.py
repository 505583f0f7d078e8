"""Fixtures that every part of the suite may use."""

import gc
import os
from pathlib import Path

import pytest

# Test workers already fill the cores, and the matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# PyTensor's graphs are millions of small objects. Sweeping them less often saves much time.
gc.set_threshold(100_000, 20, 100)


@pytest.fixture(scope="session")
def real_data():
    """The folder of benchmark data sets, which are not part of the project."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BAYESFTS_DATA", beside))
    if not folder.is_dir():
        pytest.skip("the benchmark data sets are absent: set BAYESFTS_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def traffic():
    from bayesfts import datasets

    return datasets.traffic()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def plain():
    """Settings under which the scores are the simulated ones, up to their scale."""

    import numpy as np

    import bayesfts as bf

    def settings(size, points=24):
        grid = np.linspace(0, 1, points)
        cosines = np.cos(np.pi * np.outer(range(size), grid))
        return {"basis": bf.FixedBasis(cosines), "mean": "zero"}

    return settings
