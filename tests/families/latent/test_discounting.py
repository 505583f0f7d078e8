"""`half_life`: the power likelihood against statsmodels, and the estimates that follow from it."""

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.families.latent import em
from bayesfts.families.latent.coordinates import _gradient
from bayesfts.families.latent.discounting import smoother_of
from bayesfts.families.latent.sums import BURN_IN
from bayesfts.families.latent.volatility import Volatility
from tests.families.latent import truth
from tests.families.latent.test_bayes import waves
from tests.families.latent.test_kalman import SPLINES, Case

Latent = bf.classical.Latent
HALF_LIFE = 6


@pytest.fixture(scope="module", params=[(1, 1), (3, 1), (2, 3)], ids=str)
def case(request):
    return Case(*request.param)


def weighted_log_densities(case):
    """By statsmodels' filter."""
    densities = case.theirs.llf_obs[BURN_IN:]
    ages = np.flatnonzero(case.seen.any(axis=1))[-1] - np.arange(len(densities))
    return 0.5 ** (ages / HALF_LIFE) @ densities


def test_the_likelihood_weighs_each_one_step_density(case):
    found = smoother_of(case.sums.discounted(HALF_LIFE), case.draw).log_likelihood
    assert found == pytest.approx(weighted_log_densities(case), rel=1e-10)


def test_the_moments_give_the_gradient(case):
    sums, draw = case.sums.discounted(HALF_LIFE), case.draw
    theta, rng = np.hstack([draw.mean, draw.loadings]), np.random.default_rng(0)
    steps = [1e-6 * rng.standard_normal(part.shape) for part in (theta, draw.ar)]

    def moved(sign):
        there, ar = theta + sign * steps[0], draw.ar + sign * steps[1]
        return em.Solution(np.eye(SPLINES), there, np.ones_like(theta), ar, draw.noise)

    up, down = (smoother_of(sums, moved(sign).draw).log_likelihood for sign in (1, -1))
    slope = _gradient(sums, moved(0))[0]
    assert (up - down) / 2 == pytest.approx(slope @ np.append(*steps), rel=1e-6)


def test_the_compiled_likelihood_and_its_gradient(case):
    from bayesfts.families.latent.discounted_kernel import DiscountedScoresIntegrated

    sums = case.sums.discounted(HALF_LIFE)

    def run(*inputs):
        cells = [[None] for _ in range(4)]
        DiscountedScoresIntegrated().perform(None, [*inputs, sums.precision, sums.discount], cells)
        return [cell[0] for cell in cells]

    inputs = [*sums.information(case.draw), case.draw.ar]
    value, *slopes = run(*inputs)
    total = value[0] + sums.log_constant(case.draw, SPLINES)
    assert total == pytest.approx(weighted_log_densities(case), rel=1e-10)
    for at, slope in enumerate(slopes):
        step = 1e-6 * np.random.default_rng(at).standard_normal(slope.shape)
        step = step + step.mT if at == 0 else step
        up, down = (
            run(*inputs[:at], inputs[at] + sign * step, *inputs[at + 1 :])[0][0] for sign in (1, -1)
        )
        assert (up - down) / 2 == pytest.approx(np.vdot(slope, step), rel=1e-5)


def test_a_huge_half_life_changes_nothing():
    table = truth.simulate(80, seed=0).table()
    plain, other = (Latent(p=2, half_life=life).fit(table).posterior for life in (None, 1e12))
    for name in plain:
        np.testing.assert_allclose(other[name], plain[name], atol=1e-6)


def test_a_stationary_series_keeps_its_noise_and_variances():
    """Inflating the old curves' variances instead would shrink both."""
    model = Latent(3, half_life=200, constant_variance=True)
    fits = [model.fit(truth.simulate(800, seed, points=6).table()) for seed in range(4)]
    noise, covariance = (
        np.mean([fit.parameters()[name][0] for fit in fits], axis=0)
        for name in ("noise", "covariance")
    )
    assert noise == pytest.approx(0.3, rel=0.04)
    innovations = np.sum(truth.SPREAD**2 * (1 - truth.RHO**2))
    assert np.trace(covariance) == pytest.approx(innovations, rel=0.12)


@pytest.mark.filterwarnings("ignore:(EM had not settled|The calendar has gaps)")
def test_em_holds_where_the_scores_remember_for_longer_than_the_half_life():
    """The discounted second moments are then not positive definite."""
    table = truth.simulate(200, seed=1).table()
    gap = table[(table["time"] < 150) | (table["time"] > 190)]
    for fit in Latent(3, half_life=5).fit(gap), Latent(3, 2, half_life=10).fit(waves(200, 0)):
        assert 0.1 < fit.posterior["noise"] < 2
        assert np.abs(fit.forecast(seed=0).mean).max() < 6


def changed_series():
    """The persistence goes from 0.8 to −0.5, and the mean's slope from 0 to 1, for 150 curves."""
    rng, recent = np.random.default_rng(0), np.arange(450) >= 300
    scores = rng.standard_normal(450)
    for t in range(1, 450):
        scores[t] += (-0.5 if recent[t] else 0.8) * scores[t - 1]
    curves = scores[:, None] + np.outer(recent, np.linspace(-0.5, 0.5, 5))
    return curves + rng.normal(0, 0.3, curves.shape)


@pytest.mark.filterwarnings("ignore:The (draws|chains)")
@pytest.mark.parametrize("method", ["EM", "laplace", "advi", "nuts"])
def test_the_estimate_follows_the_recent_curves(method):
    def estimates(half_life):
        settings = {"half_life": half_life, "constant_variance": True}
        if method == "EM":
            fit = Latent(1, **settings).fit(changed_series())
        else:
            options = {"chains": 1, "tune": 150, "draws": 100, "seed": 0, "compiler": "tape"}
            fit = bf.Latent(1, **settings).fit(changed_series(), method, **options)
        mean = fit.mean_curves.values[-1]
        return fit.posterior["ar"].mean().item(), mean[-1] - mean[0]

    assert estimates(25) == pytest.approx((-0.5, 1), abs=0.2)
    persistence, slope = estimates(None)
    assert persistence > 0.3
    assert slope < 0.5


def test_what_only_old_curves_show_is_not_chosen():
    rng, old = np.random.default_rng(0), np.arange(700) < 400
    days, grid = pd.date_range("2021-01-04", periods=700), np.linspace(-1, 1, 6)
    level = np.where(old & (np.arange(700) // 50 % 2 == 0), 3, 1)[:, None]
    curves = rng.normal(size=(700, 1)) + np.outer(old * rng.normal(size=700), grid)
    curves = level * (curves + rng.normal(0, 0.3, curves.shape))
    curves += 3 * (old & (days.day_of_week >= 5))[:, None]
    plain, recent = (
        Latent(half_life=life).fit(pd.DataFrame(curves, days)).space for life in (None, 25)
    )
    assert (plain.size, bool(plain.design.weekdays), bool(plain.volatility)) == (2, True, True)
    assert (recent.size, recent.design.weekdays, recent.volatility) == (1, (), None)
    assert recent.scale == pytest.approx(1, abs=0.2)


def test_old_errors_count_little_towards_the_volatility():
    time = np.arange(600)
    level = np.where((time < 300) & (time // 50 % 2 == 0), 5, 1)
    surprises = level * np.random.default_rng(0).chisquare(5, 600) / 5
    assert Volatility.estimate(None, surprises, np.ones(600))
    assert Volatility.estimate(None, surprises, 0.5 ** (time[::-1] / 25)) is None


def test_a_saved_fit_keeps_its_half_life_and_filters_without_it(tmp_path):
    fit = Latent(2, half_life=20).fit(truth.simulate(80, seed=0).table())
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert loaded.model.half_life == 20
    assert np.all(fit.encoded.sums.discount == 1)
    np.testing.assert_allclose(loaded.forecast(2, seed=0).draws, fit.forecast(2, seed=0).draws)


def test_a_half_life_that_leaves_too_few_curves_is_refused():
    with pytest.raises(bf.InputError, match=r"there are 6 \(after half_life=\)"):
        Latent(half_life=2).fit(truth.simulate(80, seed=0).table())
