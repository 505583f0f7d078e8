"""The filters, the smoother and the compiled density, against statsmodels and dense algebra."""

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from bayesfts.families.latent.kalman import Smoother
from bayesfts.families.latent.observations import Observations
from bayesfts.families.latent.splines import Splines
from bayesfts.families.latent.sums import BURN_IN, Draw, Sums

LENGTH, MOST, SPLINES = 25, 4, 6


class Case:
    """Random parameters and data, with empty curves, a covariate and changing variances."""

    def __init__(self, size, lags):
        rng = np.random.default_rng([size, lags])
        normal, self.size = rng.standard_normal, size
        ar = 0.4 / lags * normal((lags, size, size))
        self.draw = draw = Draw(normal((SPLINES, 2)), normal((SPLINES, size)), ar, 0.4)
        self.seen = seen = rng.random((LENGTH, MOST)) < 0.5
        at, values = rng.random(seen.shape), normal(seen.shape)
        regressors = np.column_stack([np.ones(LENGTH), normal(LENGTH)])
        volatility, splines = rng.uniform(0.5, 2, LENGTH), Splines(np.array([0, 0.2, 0.7, 1]))
        rows, design = np.nonzero(seen)[0], splines.at(at[seen])
        sums = Sums.of(design, rows, values[seen], regressors)
        self.observed = Observations(rows, design, values[seen], sums).weighted(volatility)
        self.sums = self.observed.sums

        def padded(array, fill=0.0):
            """With the burn-in before it, and time as the last axis."""
            whole = np.concatenate([np.full((BURN_IN, *array.shape[1:]), fill), array])
            return np.moveaxis(whole, 0, -1).copy()

        heights, states = splines.at(at.ravel()).toarray().reshape(LENGTH, MOST, -1), size * lags
        model, level = KalmanSmoother(MOST, states, size), padded(volatility, 1)
        model.bind(padded(np.where(seen, values, np.nan), np.nan).T.copy())
        model["design"] = padded(heights @ draw.loadings @ np.eye(size, states))
        model["obs_intercept"] = padded(np.einsum("tps,sk,tk->tp", heights, draw.mean, regressors))
        model["obs_cov"] = 0.4**2 * np.eye(MOST)[..., None] * level
        model["transition"] = np.vstack([np.hstack(list(ar)), np.eye(states - size, states)])
        model["selection"] = np.eye(states, size)
        model["state_cov"] = np.eye(size)[..., None] * np.roll(level, -1)
        model.initialize_known(np.zeros(states), np.diag(np.arange(states) < size) * 1.0)
        self.theirs = model.smooth()


@pytest.fixture(scope="module", params=[(1, 1), (3, 1), (2, 3)], ids=str)
def case(request):
    return Case(*request.param)


def test_the_smoother_matches_statsmodels(case):
    ours, theirs, size = Smoother(case.sums, case.draw), case.theirs, case.size
    assert ours.log_likelihood == pytest.approx(theirs.llf_obs.sum(), rel=1e-10)
    np.testing.assert_allclose(ours.mean, theirs.smoothed_state[:size].T, atol=1e-9)
    for lag, covariance in enumerate([theirs.smoothed_state_cov, theirs.smoothed_state_autocov]):
        outer = ours.mean[:-1, :, None] * ours.mean[lag:][: len(ours.mean) - 1, None]
        found = ours.products[:-1, lag] - outer
        np.testing.assert_allclose(found, covariance[:size, :size, :-1].T, atol=1e-7)


def test_one_step_predictions_match_statsmodels(case):
    ours, theirs = next(case.observed.one_step([case.draw])), case.theirs
    variances = np.diagonal(theirs.forecasts_error_cov)[BURN_IN:]
    np.testing.assert_allclose(ours.log_density, theirs.llf_obs[BURN_IN:], atol=1e-9)
    np.testing.assert_allclose(ours.mean, theirs.forecasts.T[BURN_IN:][case.seen], atol=1e-9)
    np.testing.assert_allclose(ours.variance, variances[case.seen], rtol=1e-9)


def test_drawn_paths_have_the_smoothed_law(case):
    paths = Smoother(case.sums, case.draw).paths(3, 20_000, np.random.default_rng(0))
    size, theirs = case.size, case.theirs
    np.testing.assert_allclose(paths.mean(axis=0), theirs.smoothed_state[:size, -3:].T, atol=1e-9)
    expected = np.diagonal(theirs.smoothed_state_cov)[-3:, :size]
    np.testing.assert_allclose(paths.var(axis=0), expected, rtol=0.04)


def test_the_compiled_likelihood_and_its_gradient(case):
    from bayesfts.families.latent.kernel import ScoresIntegrated

    def run(*inputs):
        cells = [[None] for _ in range(4)]
        ScoresIntegrated().perform(None, [*inputs, case.sums.precision], cells)
        return [cell[0] for cell in cells]

    inputs = [*case.sums.information(case.draw), case.draw.ar]
    value, *slopes = run(*inputs)
    total = value[0] + case.sums.log_constant(case.draw, SPLINES)
    assert total == pytest.approx(case.theirs.llf_obs.sum(), rel=1e-10)
    for at, slope in enumerate(slopes):
        step = 1e-6 * np.random.default_rng(at).standard_normal(slope.shape)
        step = step + step.mT if at == 0 else step
        up, down = (
            run(*inputs[:at], inputs[at] + sign * step, *inputs[at + 1 :])[0][0] for sign in (1, -1)
        )
        assert (up - down) / 2 == pytest.approx(np.vdot(slope, step), rel=1e-5)
