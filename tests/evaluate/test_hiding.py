"""Backtests that hide what a forecaster would not yet know."""

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from tests.forecasting.test_covariates import load_and_heat

CURVES, HEAT = load_and_heat(80)
FARMA = bf.classical.FARMA()


def run(curves=CURVES, heat=HEAT, model=FARMA, **options):
    given = None if heat is None else heat.to_frame()
    options = {"last": 1, "samples": 200, "seed": 1, "progress": False} | options
    return bf.backtest(model, curves, covariates=given, **options)


def spoilt(hours):
    """The curves and the heat, changed in so many of the last hours."""
    late = np.arange(len(HEAT)) >= len(HEAT) - hours
    return CURVES + 9 * late.reshape(CURVES.shape), HEAT + 4 * late


@pytest.mark.parametrize("schedule", [{}, {"update": True}, {"refit_every": None}], ids=str)
def test_nothing_after_the_point_that_is_seen_reaches_the_forecast(schedule):
    options = {"unknown": ["heat"], "seen_until": 10, "last": 2, **schedule}
    plain = run(**options)
    assert plain.warnings.empty
    np.testing.assert_array_equal(run(*spoilt(24 + 13), **options).data["mean"], plain.data["mean"])
    assert not np.allclose(run(*spoilt(24 + 14), **options).data["mean"], plain.data["mean"])


def test_the_less_is_known_the_larger_is_the_loss():
    cases = {}, {"unknown": "heat"}, {"unknown": "heat", "seen_until": 4}
    known, unknown, early = (run(last=25, **case).summary()["crps"].item() for case in cases)
    assert 3 * known < unknown < 0.95 * early


@pytest.mark.parametrize("model", [FARMA, bf.Joint(FARMA)], ids=repr)
def test_several_series_are_hidden_alike(model):
    def means(curves, heat):
        series = {"a": curves, "b": curves + np.random.default_rng(0).normal(size=curves.shape)}
        return run(series, heat, model, unknown=["heat"], seen_until=10)["total"].data["mean"]

    np.testing.assert_array_equal(means(*spoilt(24 + 13)), means(CURVES, HEAT))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unknown": ["hat"]}, "Did you mean 'heat'"),
        ({"unknown": ["heat"], "heat": None}, "there are no covariates"),
        ({"unknown": ["heat"], "heat": HEAT > 15}, "an event or a category"),
        ({"seen_until": 30}, "a grid point from 0 to 23"),
    ],
)
def test_what_cannot_be_hidden_is_refused(options, message):
    with pytest.raises(bf.InputError, match=message):
        run(**options)


def test_a_reference_forecaster_gets_no_covariates():
    means = run(model=bf.classical.Naive(), last=3).data["mean"]
    np.testing.assert_allclose(means.squeeze(), CURVES[-4:-1], atol=1e-9)


def test_a_long_table_of_several_series_is_taken_and_its_spare_column_is_named():
    one = pd.DataFrame({"ds": HEAT.index, "y": CURVES.values.ravel(), "heat": HEAT.to_numpy()})
    table = pd.concat(one.assign(unique_id=name) for name in "ab")
    with pytest.warns(bf.BayesFTSWarning, match="other columns of numbers were left out: 'heat'"):
        assert list(run(table, None)) == ["a", "b", "total"]
