import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfts as bf
from bayesfts.classical import ARH, Historical, Mean, Naive
from bayesfts.core.errors import warn
from bayesfts.curves import intraday_returns
from bayesfts.io import read_curves


@pytest.fixture(scope="module")
def curves():
    return ARH().simulate(60, rho=[0.8, 0.5, 0.3], grid=7, seed=1)


class Moody(ARH):
    """Doubts every fit, and fails on 57 curves."""

    def estimate(self, data):
        warn(f"Only {len(data.curves)} curves here.")
        if len(data.curves) == 57:
            raise np.linalg.LinAlgError("singular")
        return super().estimate(data)


@pytest.mark.parametrize("refit_every", [1, 3, None])
def test_every_horizon_has_the_same_targets(curves, refit_every):
    result = bf.backtest(Naive(), curves, last=5, steps=3, refit_every=refit_every)
    xr.testing.assert_equal(result.observed, curves[-5:])
    for horizon in 1, 2, 3:
        mean = result.mean.sel(horizon=horizon)[0]
        np.testing.assert_allclose(mean, curves[-5 - horizon : -horizon], atol=1e-12)
    assert list(result.origins["origin"]) == list(curves.time.values[-8:-1])


@pytest.mark.parametrize(
    ("window", "refit_every", "fitted"),
    [
        (None, 1, [(0, 56), (0, 57), (0, 58), (0, 59)]),
        (20, 1, [(36, 56), (37, 57), (38, 58), (39, 59)]),
        (20, 3, [(36, 56), (36, 56), (36, 56), (39, 59)]),
        (None, None, [(0, 56)] * 4),
    ],
)
def test_each_fit_has_its_own_window(curves, window, refit_every, fitted):
    result = bf.backtest(Mean(), curves, last=4, window=window, refit_every=refit_every)
    expected = [curves.values[start:stop].mean(axis=0) for start, stop in fitted]
    np.testing.assert_allclose(result.mean[0, 0], expected, atol=1e-12)


@pytest.mark.parametrize(("window", "refit_every"), [(None, 1), (70, 2), (None, None)])
def test_no_future_curve_leaks_in(traffic, window, refit_every):
    clean = traffic[-90:].copy()
    clean[-5, 10:] = np.nan  # a gap that later curves could help to fill
    covariates = bf.datasets.traffic_covariates()[["temperature"]]
    changed = clean.copy()
    changed[-3:] = 100 * changed.values[-3:, ::-1]
    first, second = (
        bf.backtest(
            [bf.ARH(basis=bf.FPCA(n=3)), bf.classical.FARMA(transform="sqrt"), Historical()],
            data,
            last=5,
            steps=2,
            window=window,
            refit_every=refit_every,
            covariates=covariates,
            fit_options={"method": "exact", "draws": 20},
            samples=100,
            seed=1,
        ).data[["mean", "quantiles"]]
        for data in (clean, changed)
    )
    for horizon in 1, 2:
        before, after = (data.sel(horizon=horizon) for data in (first, second))
        blind = slice(2 + horizon)  # the targets whose origins precede the change
        xr.testing.assert_identical(before.isel(time=blind), after.isel(time=blind))
        assert (before["mean"][:, 2 + horizon] != after["mean"][:, 2 + horizon]).any("grid").all()


def test_forecasts_are_those_of_a_plain_loop_over_trading_days(curves):
    days = pd.bdate_range("2021-01-04", periods=61).delete(57)  # a holiday among the targets
    shift = 5.0 * (days.day_of_week.to_numpy()[:, None] == 0)
    dated = bf.as_curves(curves.values + shift, time=days)
    covariates = pd.DataFrame({"x": np.sin(np.arange(60))}, days)
    model = ARH(mean="weekday")
    result = bf.backtest(model, dated, last=5, refit_every=None, covariates=covariates)
    fit = model.fit(dated[:55], covariates=covariates)
    for at in range(55, 60):
        forecast = fit.forecast(history=dated[:at], times=[days[at]], covariates=covariates)
        np.testing.assert_allclose(result.mean[0, 0, at - 55], forecast.mean[0], atol=1e-10)


def test_a_seed_gives_the_same_forecasts_whatever_else_is_run(curves):
    options = {"fit_options": {"method": "exact", "draws": 20}, "samples": 100, "seed": 3}
    alone = bf.backtest({"a": bf.ARH()}, curves, last=2, **options)
    with ThreadPoolExecutor(2) as threads:
        models = {"b": Naive(), "a": bf.ARH()}
        among = bf.backtest(models, curves, last=4, executor=threads, **options)
    np.testing.assert_array_equal(among.quantiles[1, :, :, 2:], alone.quantiles[0])
    other = bf.backtest({"a": bf.ARH()}, curves, last=2, **options | {"seed": 4})
    assert not other.quantiles.equals(alone.quantiles)


def test_bayesian_fits_default_to_two_chains(curves, monkeypatch):
    draws, original = [], bf.ARH.exact_draws

    def spy(self, statistics, shape, rng):
        draws.append(shape)
        return original(self, statistics, shape, rng)

    monkeypatch.setattr(bf.ARH, "exact_draws", spy)
    bf.backtest([bf.ARH(), Naive()], curves, last=1, fit_options={"method": "exact", "draws": 50})
    assert draws == [(2, 50)]


def test_failures_and_warnings_are_kept_and_reported_once(curves):
    with pytest.warns(bf.BayesFTSWarning) as caught:
        result = bf.backtest({"moody": Moody(), "naive": Naive()}, curves, last=5)
    failed, doubted = (str(warning.message) for warning in caught)
    assert "1 of 10 forecasts failed" in failed
    assert "moody after 56: LinAlgError: singular" in failed
    assert "(and 4 more like it): Only 55 curves here." in doubted
    assert result.failures.to_numpy().tolist() == [["moody", 56, "LinAlgError: singular"]]
    assert len(result.warnings) == 5
    assert result.summary()[["origins", "failures"]].to_numpy().tolist() == [[5, 1], [5, 0]]
    assert result.mean.isnull().all("grid")[0, 0].values.tolist() == [0, 0, 1, 0, 0]

    changes = np.diff(curves.values, axis=0)[-5:]
    assert result.summary().loc["naive", "mae"] == pytest.approx(abs(changes).mean())
    shared = abs(np.delete(changes, 2, axis=0)).mean()
    assert result.summary(common=True).loc["naive", "mae"] == pytest.approx(shared)


def test_draws_are_not_held():
    wide = ARH().simulate(60, rho=[0.5, 0.5], grid=300, seed=1)
    tracemalloc.start()
    bf.backtest(ARH(), wide, last=4, steps=4, refit_every=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000 * 4 * 300 * 8  # the draws of a single origin


def test_historical_matches_the_published_value_at_risk(real_data):
    returns = intraday_returns(read_curves(real_data / "spy_10min_2018_2020_complete.csv"))
    row = bf.backtest(Historical(), returns, last=253, refit_every=None).summary().iloc[0]
    assert row[["violation_5", "violation_1"]].tolist() == pytest.approx([0.108, 0.045], abs=5e-4)
    assert row[["pinball_5", "pinball_1"]].tolist() == pytest.approx([0.2830, 0.1317], abs=5e-5)


def test_the_defaults_forecast_a_fifth_of_the_curves(curves):
    result = bf.backtest(Naive(), curves.values)
    assert dict(result.mean.sizes) == {"model": 1, "horizon": 1, "time": 12, "grid": 7}
    assert result.models == ["classical.Naive()"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": []}, "models is empty"),
        ({"models": [Naive(), Naive()]}, "Two models"),
        ({"models": {"a": Naive}}, r"is a class.*Naive\(\)"),
        ({"models": "naive"}, "must be a model"),
        ({"last": 0}, "last must be"),
        ({"last": 58, "steps": 3}, "leaves none to fit"),
        ({"last": 5, "window": 56}, "only 55 curves"),
        ({"last": 2, "window": 3}, "Every forecast failed.*Too few curves"),
        ({"refit_every": 0}, "refit_every must be"),
        ({"quantiles": [5]}, "quantile level"),
        ({"samples": 1}, "samples must be"),
        ({"seed": -1}, "seed must be"),
        ({"fit_options": {"draw": 5}}, "Did you mean 'draws'"),
        ({"fit_options": {"seed": 5}}, "Unknown fit option 'seed'"),
        ({"models": bf.FARMA(), "fit_options": {"method": "exact"}}, "method for FARMA"),
        ({"covariates": {"x": [*range(59), None]}}, "'x' has no value for 59"),
    ],
)
def test_bad_arguments_are_refused(curves, options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.backtest(**{"models": Naive(), "curves": curves, **options})


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
@pytest.mark.parametrize("refit_every", [1, None])
@pytest.mark.parametrize(
    "settings",
    [{"half_life": 20, "volatility": "level"}, {"holidays": "US"}, {"outliers": "missing"}],
)
def test_no_later_curve_or_hourly_input_leaks_in(traffic, settings, refit_every):
    clean = traffic[-90:].copy()
    clean[-6, 5] = 1e6  # wild beside the past, but not beside the changed future
    hours = pd.date_range(clean.time.values[0], periods=90 * 24, freq="h")
    hourly = pd.DataFrame(
        {"heat": np.random.default_rng(0).normal(size=len(hours)).cumsum()}, hours
    )
    hourly.iloc[-4 * 24 + 20 : -3 * 24] = np.nan  # an evening that the next morning could fill
    changed, later = clean.copy(), hourly.copy()
    changed[-3:] = 200 * changed.values[-3:, ::-1]
    later.iloc[-3 * 24 :] += 50

    def quantiles(curves, inputs):
        options = {"last": 5, "refit_every": refit_every, "samples": 50, "recalibrate": True}
        model = bf.classical.FARMA(**settings)
        return bf.backtest(model, curves, covariates=inputs, seed=1, **options).quantiles[0, 0]

    before = quantiles(clean, hourly)
    # A target's own inputs count as known, and its own curve does not.
    for after, blind in (quantiles(changed, hourly), 3), (quantiles(clean, later), 2):
        xr.testing.assert_identical(before[:, :blind], after[:, :blind])
        assert not np.allclose(before[:, blind], after[:, blind])


def test_losses_can_be_relative_to_a_model_on_the_targets_that_both_forecast(curves):
    with pytest.warns(bf.BayesFTSWarning):
        result = bf.backtest({"moody": Moody(), "naive": Naive()}, curves, last=5, seed=1)
    errors = abs(result.quantiles.sel(quantile=0.5) - result.observed).values[:, 0]
    assert result.summary()["mae_median"].tolist() == pytest.approx(np.nanmean(errors, axis=(1, 2)))
    both = np.delete(errors, 2, axis=1).mean(axis=(1, 2))
    relative = result.summary(relative_to="naive")
    assert relative["mae_median"].tolist() == pytest.approx([both[0] / both[1], 1])
    assert relative["coverage_80"].equals(result.summary()["coverage_80"])
    assert (result.by_grid(relative_to="naive").loc["naive", "crps"] == 1).all()
    with pytest.raises(bf.InputError, match="Did you mean 'naive'"):
        result.by_time(relative_to="niave")


@pytest.mark.parametrize("window", [None, 40])
def test_updating_a_classical_fit_is_refitting_it(traffic, window):
    options = {"last": 4, "steps": 2, "window": window, "seed": 1, "samples": 50}
    model, curves = bf.classical.FARMA(), traffic[-60:]
    updated = bf.backtest(model, curves, refit_every=3, update=True, **options).data["mean"]
    np.testing.assert_allclose(updated, bf.backtest(model, curves, **options).data["mean"])
    kept = bf.backtest(model, curves, refit_every=3, **options).data["mean"]
    assert not np.allclose(updated, kept)


@pytest.mark.parametrize(
    ("asked", "searches", "updates"),
    [
        ({}, 1, 3),
        ({"refit_every": 1}, 4, 0),
        ({"refit_every": None}, 1, 0),
        ({"refit_every": 2, "update": True}, 2, 2),
        ({"update": False}, 4, 0),
    ],
)
def test_auto_searches_once_and_updates_unless_told_otherwise(
    traffic, monkeypatch, asked, searches, updates
):
    calls = []

    def watch(owner, name):
        own = getattr(owner, name)

        def spy(*arguments, **options):
            found = own(*arguments, **options)
            calls.append((name, found.info["method"]))
            return found

        monkeypatch.setattr(owner, name, spy)

    watch(bf.Auto, "fit")
    watch(bf.Fit, "update")
    bf.backtest(bf.Auto(), traffic[-24:, ::4], last=4, samples=20, seed=1, **asked)
    assert sorted(calls) == [("fit", "laplace")] * searches + [("update", "laplace")] * updates
