import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def simulate(rng):
    """Brownian curves, with an autoregression in their level or in their variance."""

    def curves(length, points=8, ar=0.0, arch=0.0):
        values = rng.normal(size=(length, points)).cumsum(axis=1) / np.sqrt(points)
        for t in range(1, length if ar or arch else 0):
            previous = values[t - 1]
            values[t] *= np.sqrt(1 + arch * (previous @ previous) / points)
            values[t] += ar * previous
        return values

    return curves


@pytest.fixture
def punch(rng):
    """Drop a share of the points, and the same share of whole curves."""

    def holes(values, share=0.1):
        values = np.where(rng.random(values.shape) < share, np.nan, values)
        values[rng.random(len(values)) < share] = np.nan
        return values

    return holes


@pytest.fixture(scope="session")
def spy_returns(real_data):
    """Overnight cumulative returns of SPY, 2018–2020, in percent."""
    path = real_data / "spy_10min_2018_2020_complete.csv"
    if not path.exists():
        pytest.skip("The SPY prices are under the GPL, and are not distributed with the package.")
    logs = np.log(pd.read_csv(path, index_col=0).to_numpy())
    return 100 * (logs[1:] - logs[:-1, -1:])
