"""Grid points that start late or stop early, while the level drifts."""

import numpy as np
import pytest

import bayesfts as bf
from tests.examples import autoregression, covered

MONTHS = np.array([1, 3, 6, 12, 24, 60, 120, 360.0])


def yields(seed, n=201):
    """A falling level, a slope, and a persistent spread at each maturity."""
    rng = np.random.default_rng(seed)
    level = np.linspace(8, 1, n) + autoregression(n, 0.95, 0.1, rng)
    slope = 0.3 + autoregression(n, 0.95, 0.01, rng)
    return level[:, None] + np.outer(slope, np.log(MONTHS)) + autoregression((n, 8), 0.9, 0.03, rng)


@pytest.mark.parametrize(
    "hidden", [np.s_[:197], np.s_[:150], np.s_[40:], np.s_[3:], np.s_[40:199]], ids=str
)
@pytest.mark.parametrize("point", [0, 4, 7])
def test_a_short_point_follows_the_others_and_is_covered(hidden, point):
    errors, inside, widths = [], [], []
    for seed in range(20):
        truth = yields(seed)
        seen = truth[:200].copy()
        seen[hidden, point] = np.nan
        fit = bf.classical.FARMA().fit(bf.as_curves(seen, grid=MONTHS))
        forecast = fit.forecast(samples=400, seed=seed)
        errors.append(forecast.mean.values[0, point] - truth[200, point])
        inside.append(covered(forecast, truth[200])[0, point])
        widths.append(forecast.draws.values[:, 0, point].std())
    assert np.sqrt(np.mean(np.square(errors))) < 0.3  # its own average is off by 3 or more
    assert sum(inside) >= 15
    assert np.mean(widths) < 0.5
    assert "started late or stopped early" in repr(fit)
