"""Backtests of several series and their totals."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfts as bf
from bayesfts.classical import FARMA, Naive
from tests.composite.joint.examples import first, simulate

MODELS = {"joint": bf.Joint(FARMA()), "apart": FARMA()}


@pytest.fixture(scope="module")
def series():
    found = simulate(200, lead=0.6, shared=0.9)
    return found | {"c": found["c"][60:]}


def test_scores_are_those_of_a_plain_loop(series):
    covariates = pd.DataFrame({"x": np.sin(np.arange(200))}, series["a"].time.values)
    options = {"last": 3, "refit_every": None, "samples": 20, "weights": [1, 2, 3]}
    result = bf.backtest(MODELS, series, covariates=covariates, **options)
    assert list(result) == ["a", "b", "c", "total"]
    training = first(series, -3)
    fits = (
        MODELS["joint"].fit(training, covariates=covariates),
        bf.fit_many(FARMA(), training, covariates=covariates),
    )
    for model, fit in zip(MODELS, fits, strict=True):
        means = fit.forecast(history=first(series, -1), covariates=covariates).mean.values[:, 0]
        found = [part.mean.sel(model=model).values[0, -1] for part in result.values()]
        np.testing.assert_allclose(found, [*means, [1, 2, 3] @ means], rtol=1e-9)
    total = series["a"] + 2 * series["b"] + 3 * series["c"]
    np.testing.assert_allclose(result["total"].observed, total[-3:])
    assert result.by_grid().index.names == ["series", "model", "grid"]
    assert len(result.plot("rmse").axes) == 4


def test_only_the_joint_total_is_calibrated(series):
    table = bf.backtest(MODELS, series, last=30, refit_every=None, samples=200, seed=1).summary()
    assert table.loc[("total", "apart"), "coverage_80"] < 0.68
    assert table.loc[("total", "joint"), "coverage_80"] == pytest.approx(0.8, abs=0.11)


def test_no_series_future_leaks_into_another_and_executors_change_nothing(series):
    changed = series | {"a": series["a"].copy()}
    changed["a"][-2:] += 3
    options = {"last": 4, "refit_every": 2, "window": 100, "samples": 20, "seed": 1}
    before = bf.backtest(MODELS["joint"], series, **options)["b"].quantiles[0, 0]
    with ThreadPoolExecutor(2) as threads:
        after = bf.backtest(MODELS["joint"], changed, executor=threads, **options)
    after = after["b"].quantiles[0, 0]
    xr.testing.assert_identical(before[:, :3], after[:, :3])
    assert (after[:, 3] > before[:, 3] + 0.5).all()


def test_a_series_that_fails_takes_only_its_totals_with_it(series):
    groups = {"ab": ["a", "b"], "all": ["a", "b", "c"]}
    with pytest.warns(bf.BayesFTSWarning, match="could not be fitted"):
        result = bf.backtest(FARMA(), series | {"c": series["c"][-5:]}, last=2, groups=groups)
    assert result.summary()["failures"].tolist() == [0, 0, 2, 0, 2]
    assert result.failures["series"].tolist() == ["c", "c", "all", "all"]


def test_a_total_that_cannot_be_made_is_refused_only_if_asked_for(series):
    mixed = series | {"b": series["b"][:, ::2]}
    with pytest.warns(bf.BayesFTSWarning, match="No total is scored.*different grids"):
        assert list(bf.backtest(Naive(), mixed, last=1)) == ["a", "b", "c"]
    with pytest.raises(bf.InputError, match="different grids"):
        bf.backtest(Naive(), mixed, last=1, weights=[1, 1, 1])
    with pytest.raises(bf.InputError, match="need several series"):
        bf.backtest(Naive(), series["a"], groups=["a"])
