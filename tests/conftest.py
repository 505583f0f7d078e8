"""Fixtures that every part of the suite may use."""

import os
from pathlib import Path

import pytest

# Test workers already fill the cores, and the matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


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
