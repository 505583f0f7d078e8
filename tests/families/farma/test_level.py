"""`volatility="level"` against its recursion, written as a plain loop."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.core.arrays import Scores
from bayesfts.families.linear import pilot
from bayesfts.forecasting.score_terms import DOWNWEIGHTED, inflation
from tests.examples import arh_curves, daily_load


def test_the_level_follows_the_errors_along_a_history_and_along_a_path():
    given = {"ar": [[[0.9]]], "sigma": [1.0], "level_norm": [1.5]}
    given |= {"level_reaction": 0.3, "level_memory": 0.6}
    model = bf.classical.FARMA(volatility="level")
    process = model.process({name: np.array(value)[None] for name, value in given.items()})
    scores = np.cumsum(np.random.default_rng(0).normal(size=(30, 1)), axis=0)
    scores[20:] += 40  # one error that is large enough to be capped

    expected = [1.0, 1.0]
    for t in range(1, 29):
        size = np.sqrt(1.5) * abs(scores[t, 0] - 0.9 * scores[t - 1, 0])
        expected.append(0.1 + 0.3 * min(size, 4 * expected[-1]) + 0.6 * expected[-1])

    np.testing.assert_allclose(process.filter(Scores.complete(scores)).level[0, :, 0], expected)
    cursor = process.start(Scores.complete(scores[:10]), 20)
    for t in range(10, 30):
        np.testing.assert_allclose(cursor.law().level, expected[t])
        cursor.advance(scores[None, t])


def test_the_likelihood_is_that_of_normal_errors_at_levels_known_beforehand():
    curves = arh_curves(60, grid=4, rho=[0.5], sigma=[1], noise=0)
    changed = curves.copy()
    changed[-1] += 2.5  # a large error, which must count like any other
    model = bf.FARMA(basis=bf.Fourier(1), mean="zero", volatility="level")
    data = model._prepare(changed, None)
    rows, x = model._regressors(data.scores, data.space), data.scores.values[:, 0]
    level = {name: np.asarray(value) for name, value in rows.level.items()}
    errors = pilot.held_out_errors(rows.past, data.scores.values, rows.usable, 1)[:, 0]
    expected = [1.0, 1.0]
    for size in np.sqrt(level["level_norm"][0]) * abs(errors[1:-1]):
        counted, last = min(size, 4 * expected[-1]), expected[-1]
        expected.append(
            1 + level["level_reaction"] * (counted - 1) + level["level_memory"] * (last - 1)
        )
    statistics = model.regression(data.scores, data.space)
    found = np.sum((statistics["now"] - 0.3 * statistics["past"]) ** 2)
    assert found == pytest.approx(np.sum(((x[1:] - 0.3 * x[:-1]) / expected[1:]) ** 2))


@pytest.mark.parametrize("model", [bf.FARMA, bf.classical.FARMA])
def test_errors_at_their_level_have_the_fitted_covariance(model):
    """Many coefficients for few curves make the first regression's errors far larger."""
    curves = daily_load(160)
    size = np.where(np.arange(160) // 20 % 2, 3.0, 0.7)[:, None]
    curves = (curves - curves.mean("time")) * size
    options = {"method": "laplace", "draws": 100, "seed": 1} if model.methods else {}
    fit = model(2, season=7, volatility="level", basis=bf.FPCA(8)).fit(curves, **options)
    errors = fit.process().errors(fit.encoded.scores)
    norm = fit.posterior["level_norm"].values[0, 0]
    assert np.sqrt(errors.values[errors.seen] ** 2 @ norm).mean() == pytest.approx(1, abs=0.01)


def test_a_stored_fit_that_weighted_errors_down_keeps_its_width(tmp_path):
    fit = bf.load(Path(__file__).parents[2] / "fixtures/version2/farma-inputs.nc")
    fit.save(tmp_path / "again.nc")
    for each in fit, bf.load(tmp_path / "again.nc"):
        assert each.info[DOWNWEIGHTED]
    narrow = replace(
        fit, posterior=fit.posterior.assign(covariance=fit.posterior["covariance"] / 16)
    )
    narrower = replace(
        narrow, posterior=narrow.posterior.assign(covariance=narrow.posterior["covariance"] / 4)
    )
    assert inflation(narrower) == pytest.approx(2 * inflation(narrow))
