"""EM against a known truth, and the settings that both models share."""

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from tests.families.latent import truth

Latent = bf.classical.Latent


def rms(errors):
    return np.sqrt(np.nanmean(np.square(errors)))


def dated(table):
    return table.assign(time=pd.Timestamp("2021-01-04") + pd.to_timedelta(table["time"], "D"))


def test_three_noisy_points_a_curve_give_back_the_model():
    simulated = truth.simulate(400, seed=3)
    fit = Latent().fit(simulated.table())
    found, grid = fit.posterior.squeeze(), fit.basis.grid.values
    assert fit.info["n"] == 3
    assert fit.space.volatility is None
    assert np.diag(found["ar"]) == pytest.approx(truth.RHO, abs=0.05)
    assert found["noise"] == pytest.approx(0.3, rel=0.1)
    overlaps = np.trapezoid(fit.basis.values[:, None] * truth.factor_curves(grid).T, grid)
    assert np.abs(np.diag(overlaps)).min() > 0.95
    assert rms(fit.residuals()) == pytest.approx(
        rms(simulated.oracle() - simulated.values), rel=0.03
    )

    smooth, true = fit.smooth(), simulated.curves(grid)
    assert np.mean((smooth["lower"] < true) & (true < smooth["upper"])) == pytest.approx(
        0.9, abs=0.04
    )
    rebuilt = fit.mean_curves + fit.scores.values @ fit.basis.values
    np.testing.assert_allclose(rebuilt, smooth["mean"], atol=1e-8)


@pytest.mark.parametrize("size", [1, 2])
def test_spare_factors_are_not_chosen(size):
    curves = Latent().simulate(200, seed=size, ar=[np.diag([0.8, 0.6][:size])])
    rng = np.random.default_rng(0)
    seen = (curves + rng.normal(0, 0.5, curves.shape)).where(rng.random(curves.shape) < 0.2)
    assert Latent().fit(seen).info["n"] == size


def test_a_second_lag_is_found():
    curves = Latent(p=2).simulate(500, grid=8, seed=0, ar=[[[1.2]], [[-0.7]]])
    fit = Latent(1, 2).fit(curves + np.random.default_rng(0).normal(0, 0.5, curves.shape))
    assert fit.posterior["ar"].values.ravel() == pytest.approx([1.2, -0.7], abs=0.07)


def test_curves_without_noise_can_be_fitted():
    curves = Latent().simulate(60, grid=10, seed=0, ar=0.7, sigma=[1, 0.5])
    np.testing.assert_allclose(Latent().fit(curves).smooth()["mean"], curves, atol=0.01)


@pytest.mark.parametrize(("shift", "unit"), [(1e9, 1e6), (0, 1e-6)])
def test_units_change_nothing(shift, unit):
    table = truth.simulate(80, seed=0).table()
    moved = table.assign(value=shift + unit * table["value"], grid=2000 + 50 * table["grid"])
    plain, other = (Latent(2).fit(each).forecast(2, seed=0).interval() for each in (table, moved))
    np.testing.assert_allclose((other["upper"] - shift) / unit, plain["upper"], atol=1e-6)


def test_a_covariate_and_the_weekend_have_their_effects():
    table = dated(truth.simulate(400, seed=1).table())
    days = pd.date_range("2021-01-04", periods=406)
    wind = pd.DataFrame({"wind": np.random.default_rng(0).normal(50, 10, len(days))}, days)
    table["value"] += 0.1 * table["grid"] * wind["wind"][table["time"]].to_numpy()
    table["value"] += 2 * (table["time"].dt.day_of_week >= 5)
    fit = Latent(3).fit(table, covariates=wind)
    effect = fit.effects()["mean"].sel(covariate="wind")
    assert rms(effect - 0.1 * effect.grid) < 0.005
    ahead = fit.forecast(6, covariates=wind * 0 + 50, grid=[0.5]).mean.values[:, 0]
    assert ahead[[4, 5]].mean() - ahead[3] == pytest.approx(2, abs=0.3)  # from a Tuesday on
    with pytest.warns(bf.BayesFTSWarning, match="'wind' is not known"):
        fit.forecast()


def test_intervals_narrow_after_a_volatile_period():
    rng, level = np.random.default_rng(0), np.where((np.arange(300) // 50) == 1, 1.0, 0.2)
    walk = np.cumsum(level * rng.standard_normal(300))
    curves = walk[:, None] + 0.2 * level[:, None] * rng.standard_normal((300, 6))
    widths = {}
    for constant in False, True:
        fit = Latent(1, constant_variance=constant).fit(curves)
        widths[constant] = fit.forecast(seed=0).draws.std("sample").mean()
        if not constant:
            assert fit.forecast(history=curves[:95], seed=0).draws.std("sample").mean() > 0.6
    assert widths[False] < 0.3 < 0.4 < widths[True]


def test_transforms_and_bounds_hold():
    table = truth.simulate(80, seed=0).table()
    plain = Latent(2).fit(table).forecast(seed=0).draws
    positive = table.assign(value=np.exp(table["value"]))
    logged = Latent(2, transform="log").fit(positive).forecast(seed=0).draws
    np.testing.assert_allclose(np.log(logged), plain, atol=1e-6)
    floor = table["value"].min()
    bounded = Latent(2, bounds=(floor, None)).fit(table).forecast(30, seed=0).draws
    assert bounded.min() == floor
    positive.loc[7, "value"] = 0
    with pytest.raises(bf.InputError, match=r"positive.*time 2, grid point"):
        Latent(transform="log").fit(positive)


def test_a_wild_value_is_reported_and_can_be_left_out():
    table = truth.simulate(80, seed=0).table()
    spoilt = table.assign(value=table["value"].mask(table.index == 100, -9999))
    with pytest.warns(bf.BayesFTSWarning, match="-9999 at time 33"):
        fit = Latent(2, outliers="missing").fit(spoilt)
    assert fit.posterior.equals(Latent(2).fit(table.drop(100)).posterior)
    with pytest.warns(bf.BayesFTSWarning, match="Wild values in history="):
        assert fit.forecast(history=spoilt, seed=0).mean.equals(fit.forecast(seed=0).mean)


@pytest.mark.parametrize("model", [Latent, bf.Latent])
@pytest.mark.parametrize(
    "setting",
    [
        {"n": 0},
        {"p": 0},
        {"splines": 3},
        {"basis": bf.FPCA()},
        {"half_life": -1},
        {"remainder": "independent"},
        {"constant_variance": "no"},
    ],
    ids=str,
)
def test_settings_are_refused_by_name(model, setting):
    with pytest.raises(bf.InputError, match=rf"\b{next(iter(setting))}\b"):
        model(**setting)


def test_data_that_cannot_be_fitted_is_refused(traffic):
    table = truth.simulate(40, seed=0).table()
    assert Latent().fit(table[:24]).info["n"] >= 1
    for data, message in [
        (table[:15], "Too few curves"),
        (table.assign(value=2.0), "constant"),
        (traffic[:30, :1], "only 1 grid point"),
    ]:
        with pytest.raises(bf.InputError, match=message):
            Latent().fit(data)
    with pytest.raises(bf.InputError, match="'other' changes along the curves"):
        Latent().fit(traffic[:30], covariates={"other": traffic[:30] ** 2})
