"""A stuck meter, and hours to come that were exported as zeros."""

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.space.stuck import stuck_cells


def noisy(seed=0):
    return 3 + np.random.default_rng(seed).gamma(2, size=(60, 24))


def found(values):
    return np.flatnonzero(stuck_cells(values, values[:0])).tolist()


@pytest.mark.parametrize(("start", "stop"), [(1368, 1440), (1430, 1440), (500, 560)])
def test_a_run_is_found_after_its_first_reading(start, stop):
    values = noisy()
    values.ravel()[start:stop] = values.ravel()[start - 1]
    assert found(values) == list(range(start, stop))


def test_zeros_are_found_at_the_end_and_left_before_it():
    values = noisy()
    values[20], values[-1, 11:] = 0, 0
    assert found(values) == list(range(59 * 24 + 11, 60 * 24))
    assert found(values[:-1]) == []


def test_the_hours_to_come_are_told_from_the_night():
    sun = noisy() * ((np.arange(24) > 6) & (np.arange(24) < 19))
    assert found(sun) == []
    sun[-1, 11:] = 0
    assert found(sun) == list(range(59 * 24 + 11, 60 * 24))


@pytest.mark.parametrize("seed", range(20))
def test_sound_series_are_left_alone(seed):
    rng, open_days = np.random.default_rng(seed), np.arange(60)[:, None] % 7 != seed % 7
    flat = np.repeat(rng.normal(size=(60, 1)), 24, axis=1)
    level = np.repeat(rng.normal(size=(60, 1)), 24, axis=1) + 0.1 * rng.normal(size=(60, 24))
    counts = rng.poisson(rng.uniform(0.1, 6), (60, 24)).astype(float)
    for values in flat, counts, noisy(seed) * open_days, np.minimum(level, 0.8), level.round():
        assert found(values) == []


def test_a_fit_and_a_forecast_say_so_and_can_leave_them_out():
    sound, values = noisy(), noisy()
    values[-1, 11:] = 0
    with pytest.warns(
        bf.BayesFTSWarning, match="13 values in the curves stay at 0, from 59, grid point 11"
    ):
        fit = bf.classical.ARH(outliers="missing").fit(values)
    assert fit.curves.isnull().sum() == 13
    fit = bf.classical.ARH(outliers="missing").fit(sound[:-1])
    with pytest.warns(bf.BayesFTSWarning, match="13 values in partial= stay at 0"):
        assert fit.forecast(partial=values[-1], seed=1).mean.min() > 3
