"""Mean curves, and how "auto" chooses them."""

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.space.design import Design
from bayesfts.space.regression import Regression, Rows
from tests.examples import arh_curves, classical, dated


def test_plain_means_are_the_average_and_zero():
    curves = arh_curves() + 5
    np.testing.assert_allclose(classical(curves).mean_curves[7], curves.mean("time"))
    assert not classical(curves, mean="zero").mean_curves.any()


def test_weekday_and_annual_means_are_recovered_and_continued():
    days = np.arange(807)[:, None]
    truth = 4 * (days % 7 > 4) * np.linspace(0, 1, 12) + 3 * np.cos(2 * np.pi * days / 365.2425)
    curves = dated(0.1 * arh_curves(800) + truth[:800])
    fit = classical(curves, mean=["weekday", "annual"])
    np.testing.assert_allclose(fit.mean_curves, truth[:800], atol=0.25)
    np.testing.assert_allclose(fit.forecast(7, seed=1).mean, truth[800:], atol=0.5)


def test_the_regression_is_generalised_least_squares_across_gaps():
    rng, seen = np.random.default_rng(0), np.arange(80) % 9 != 4
    x, y, weights = rng.normal(size=(80, 2)), arh_curves(80).values, np.full(12, 1 / 12)
    rows = Rows(seen, weights)
    memory, times = rows.memory(x, y), np.flatnonzero(seen)
    weighted = np.linalg.solve(memory ** np.abs(times - times[:, None]), x[seen]).T
    found = Regression(x, np.empty((0, 2)), rows, False, memory).solve(y)
    assert memory > 0.4
    np.testing.assert_allclose(found, np.linalg.solve(weighted @ x[seen], weighted @ y[seen]))


def test_auto_takes_weekday_means_only_on_evidence(traffic):
    assert str(classical(traffic).space.design) == "weekday"
    assert str(classical(traffic.values).space.design) == "constant"
    assert str(classical(traffic[:14]).space.design) == "constant"
    chance = [
        classical(dated(arh_curves(100, seed=seed))).space.design.weekdays for seed in range(50)
    ]
    assert sum(map(bool, chance)) <= 1


@pytest.mark.parametrize(
    ("mean", "has_dates", "message"),
    [
        ("weekdays", True, "Did you mean 'weekday'"),
        (["zero", "annual"], True, "stands alone"),
        ([], True, "at least one"),
        ("weekday", False, "needs dates"),
        ("annual", True, "a year of curves"),
    ],
)
def test_impossible_means_are_refused(mean, has_dates, message):
    with pytest.raises(bf.InputError, match=message):
        classical(dated(arh_curves()) if has_dates else arh_curves(), mean=mean)


def test_each_kind_of_special_day_has_its_own_column():
    time = pd.date_range("2023-06-28", "2023-07-12").to_numpy()  # 4 July is a Tuesday
    dates = pd.DatetimeIndex(time).day

    def days_of(columns):
        return [dates[column > 0].tolist() for column in columns.T]

    design = Design(constant=False, holidays="US", special=(0, 3, 4))
    assert days_of(design.matrix(time, np.empty((15, 0)))) == [[4], [5], [3]]
    special = design.calendar(time, [(1, 1), (7, 7)])[1]
    assert days_of(special) == [[4], [], [3], [5], [3], [], [5], [11]]
