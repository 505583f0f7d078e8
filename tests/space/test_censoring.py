"""Values on a bound, counts, and hours that have been dark."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesfts as bf
from bayesfts.space.intervals import FAR, Truncated, interval_regression

LAPLACE = {"method": "laplace", "draws": 100, "chains": 2, "seed": 1}
FLOOR, HOURS = {"bounds": (0, None)}, np.arange(24)


def daily(values):
    return pd.DataFrame(values, pd.date_range("2023-01-02", periods=len(values)))


def fitted(model, curves, **more):
    return model.fit(curves, **(LAPLACE if model.methods else {}), **more)


def latent_curves(n, seed=0):
    """Mean 0 and variance 1 at each of 8 points, with a level that persists."""
    rng = np.random.default_rng(seed)
    level = rng.normal(size=n)
    for t in range(1, n):
        level[t] = 0.7 * level[t - 1] + np.sqrt(0.51) * level[t]
    return 0.8 * level[:, None] + 0.6 * rng.normal(size=(n, 8))


@pytest.mark.parametrize("ends", [(-FAR, -1), (0.5, FAR), (-1, 2), (30, 31), (-FAR, -40)])
def test_truncated_laws_agree_with_scipy(ends):
    law, peer = Truncated.of(*np.array(ends, dtype=float)), stats.truncnorm(*ends)
    assert law.mean == pytest.approx(peer.mean())
    assert 1 - law.information == pytest.approx(peer.var(), abs=1e-6)
    assert law.quantile(np.array(0.3)) == pytest.approx(peer.ppf(0.3))


def test_the_interval_regression_is_tobits_estimate():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(300), rng.normal(size=300)])
    y = np.maximum(x @ [-0.5, 1] + 2 * rng.normal(size=300), 0)

    def loss(point):
        law = stats.norm(x @ point[:2], point[2])
        return -np.where(y > 0, law.logpdf(y), law.logcdf(0)).sum()

    expected = optimize.minimize(loss, [0, 0, 1], method="Nelder-Mead").x
    ends = np.stack([np.where(y > 0, y - 1e-3, -FAR), y + 1e-3 * (y > 0)])
    found = interval_regression(x, ends, np.ones(300), np.zeros((2, 2)), np.array([0, 0, 1]), 0)
    np.testing.assert_allclose(np.append(found[:2], 1) / found[2], expected, atol=2e-3)


@pytest.mark.parametrize("rate", [0.1, 0.5, 3, 20])
@pytest.mark.parametrize("kind", [bf.FARMA, bf.classical.ARH])
def test_poisson_counts_keep_their_mean_and_are_covered(kind, rate):
    counts = daily(np.random.default_rng(0).poisson(rate, (365, 24)))
    forecast = fitted(kind(**FLOOR), counts).forecast(7, seed=1, samples=1000)
    assert forecast.mean.mean() == pytest.approx(counts.values.mean(), rel=0.05)
    assert not (forecast.draws % 1).any()
    assert (forecast.draws == 0).mean() == pytest.approx(np.exp(-rate), abs=0.04)
    low, high = forecast.quantiles([0.05, 0.95]).values
    law = stats.poisson(rate)
    assert np.mean(law.cdf(high) - law.cdf(np.ceil(low) - 1)) > 0.87


@pytest.mark.parametrize(
    "model", [bf.FARMA(bounds=(-0.3, 1)), bf.classical.Latent(1, bounds=(-0.3, 1))], ids=repr
)
def test_both_bounds_get_their_chance_and_the_pit_stays_uniform(model):
    curves = np.clip(latent_curves(1500), -0.3, 1)
    fit = fitted(model, curves)
    far = fit.forecast(15, seed=1).draws[:, -1]
    assert (far == -0.3).mean() == pytest.approx(np.mean(curves == -0.3), abs=0.025)
    assert (far == 1).mean() == pytest.approx(np.mean(curves == 1), abs=0.025)
    assert far.mean() == pytest.approx(curves.mean(), abs=0.025)
    shares = np.histogram(fit.pit()[1:], 5, (0, 1))[0] / curves[1:].size
    np.testing.assert_allclose(shares, 0.2, atol=0.02)


def test_an_inputs_slope_is_not_flattened_by_the_floor():
    cold = latent_curves(400, seed=1)
    heating = np.maximum(2 * cold + 0.5 * latent_curves(400), 0)
    fit = bf.classical.ARH(**FLOOR).fit(heating, covariates={"cold": cold})
    assert fit.effects()["mean"].mean() == pytest.approx(2, rel=0.05)


@pytest.fixture(scope="module")
def shop():
    rng = np.random.default_rng(0)
    open_days = np.exp(0.15 * latent_curves(154)[:, 0]) * (np.arange(154) % 7 < 6)
    return daily(rng.poisson(np.outer(open_days, 50 * ((HOURS >= 8) & (HOURS < 20)))))


@pytest.mark.parametrize("model", [bf.FARMA(**FLOOR), bf.Auto()], ids=repr)
def test_a_shop_that_is_always_shut_on_sunday_stays_shut(model, shop):
    totals = fitted(model, shop).forecast(7, seed=1).mean.sum("grid").values
    assert totals[6] < 3
    np.testing.assert_allclose(totals[:6], 600, rtol=0.2)


def test_the_past_keeps_its_draws_when_curves_are_added_or_the_fit_is_saved(shop, tmp_path):
    fit = bf.classical.FARMA(**FLOOR, scale="moving").fit(shop[:120])
    longer = fit.space.encode(bf.as_curves(shop), pd.DataFrame(index=shop.index))
    np.testing.assert_allclose(longer.scores.values[:120], fit.encoded.scores.values, atol=1e-9)
    fit.save(tmp_path / "fit.nc")
    again = bf.load(tmp_path / "fit.nc")
    assert again.forecast(2, seed=1).draws.identical(fit.forecast(2, seed=1).draws)


def test_neither_older_curves_nor_another_series_move_the_draws():
    rain = daily(np.maximum(latent_curves(200) - 1, 0))
    fit = bf.classical.FARMA(**FLOOR).fit(rain)
    means = [float(fit.forecast(history=rain[start:], seed=1).mean.mean()) for start in range(4)]
    np.testing.assert_allclose(means, means[0], rtol=0.02)
    counts = np.random.default_rng(0).poisson(0.1, (2, 300, 6))
    errors = [bf.classical.ARH(**FLOOR).fit(own).residuals()[1:].values.ravel() for own in counts]
    assert abs(np.corrcoef(errors)[0, 1]) < 0.08


def test_a_moving_scale_does_not_take_rare_counts_for_dark_hours():
    counts = daily(np.random.default_rng(0).poisson(0.1, (300, 24)))
    forecast = fitted(bf.FARMA(**FLOOR, scale="moving"), counts).forecast(seed=1)
    assert forecast.mean.mean() == pytest.approx(counts.values.mean(), rel=0.2)


def test_an_input_with_a_steep_profile_is_not_taken_for_still():
    given = np.linspace(0, 1000, 8) + latent_curves(100, seed=1)
    fit = bf.classical.ARH().fit(given + latent_curves(100), covariates={"x": given})
    assert fit.space.waking is None


def test_counts_under_a_log_are_never_zero_and_other_bounds_do_not_compare():
    counts = 1 + np.random.default_rng(0).poisson(1, (100, 6))
    assert fitted(bf.ARH(**FLOOR, transform="log"), counts).forecast(seed=1).draws.min() == 1
    fits = {"cut": fitted(bf.ARH(**FLOOR), counts - 1), "plain": fitted(bf.ARH(), counts - 1)}
    with pytest.warns(bf.BayesFTSWarning, match="different bounds="):
        bf.compare(fits)


def test_a_shut_morning_is_no_surprise_on_a_sunday(shop):
    fit = fitted(bf.FARMA(**FLOOR), shop[:-1])
    morning = np.where(HOURS < 12, 0, np.nan)
    assert fit.forecast(partial=morning, seed=1).mean.sum() < 3


def test_the_likelihood_is_that_of_the_cut_off_values():
    """Independent curves, whose true likelihood has a closed form."""
    curves = np.maximum(np.random.default_rng(0).normal(size=(600, 6)), 0)
    density = fitted(bf.ARH(**FLOOR, basis=bf.FPCA(2)), curves).law.density()
    true = np.where(curves > 0, stats.norm.logpdf(curves), np.log(0.5)).sum(axis=1)[density.rows]
    found = density.log_likelihood(np.arange(50)).mean(axis=0)
    assert np.mean(found - true) == pytest.approx(0, abs=0.08)
    assert np.std(found - true) < 0.5 * np.std(true)


def test_auto_finds_a_floor_says_so_and_gives_it_up_for_a_negative_value():
    curves = daily(np.maximum(1.5 + latent_curves(29), 0))
    fit = bf.Auto().fit(curves, seed=1)
    assert "a floor at 0" in fit.info["choices"][0]
    assert fit.forecast(3, seed=1).draws.min() == 0
    below = curves[-1:].shift(1, "D") - 3
    assert fit.forecast(history=below, seed=1).draws.min() < 0
    assert fit.update(below, seed=1).forecast(seed=1).draws.min() < 0
    assert bf.Auto(bounds=None).fit(curves, seed=1).forecast(3, seed=1).draws.min() < 0
    assert "floor" not in str(bf.Auto().fit(curves + 0.1, seed=1).info["choices"])


@pytest.fixture(scope="module")
def solar():
    """A plant's output from 1 January, and the irradiance."""
    rng, days = np.random.default_rng(0), np.arange(347)[:, None]
    half = 6 + 2.3 * np.sin(2 * np.pi * (days - 80) / 365)
    clear = np.where(abs(HOURS - 12) < half, np.cos(np.pi / 2 * (HOURS - 12) / half), 0) * half**2
    sun = clear / (1 + np.exp(-0.5 - rng.normal(size=(347, 1)) - 0.5 * rng.normal(size=(347, 24))))
    return daily(5 * sun * (1 + 0.03 * rng.normal(size=sun.shape))), daily(sun)


@pytest.mark.parametrize("scale", ["constant", "moving"])
def test_hours_that_have_been_dark_for_weeks_stay_dark(solar, scale):
    output = solar[0]
    fit = fitted(bf.FARMA(**FLOOR, mean="moving", scale=scale), output[:340])
    dark = (output[320:] == 0).all().values
    assert fit.forecast(7, seed=1).mean[:, dark].max() < 0.02 * output[340:].values.max()


@pytest.mark.parametrize("model", [bf.FARMA(**FLOOR), bf.classical.ARH()], ids=repr)
def test_a_dawn_that_winter_never_saw_follows_the_sun(solar, model, tmp_path):
    output, sun = solar
    fitted(model, output[:50], covariates={"sun": sun}).save(tmp_path / "fit.nc")
    forecast = bf.load(tmp_path / "fit.nc").forecast(70, covariates={"sun": sun}, seed=1)
    truth, was_dark = output.values[50:120], (output[:50] == 0).all().values
    woken = was_dark & (truth > 0)
    np.testing.assert_allclose(forecast.mean.values[woken], truth[woken], rtol=0.15)
    low, high = forecast.quantiles([0.05, 0.95]).values
    assert np.all(((low < truth) & (truth < high))[woken])
    assert not high[was_dark & (truth == 0)].any()
