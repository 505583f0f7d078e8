"""Covariates that are not known, that have scenarios, or that arrive with an unfinished day."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayesfts as bf
from bayesfts.core.errors import collected_warnings
from bayesfts.space.unknown import InputLaw

LAPLACE = {"method": "laplace", "draws": 50, "chains": 2, "seed": 1}
DAYS = 150


def load_and_heat(days=DAYS + 40, seed=0):
    """Hourly. The heat is an AR(1) with a deviation of 5, and the load follows it closely."""
    rng, stamps = (
        np.random.default_rng(seed),
        pd.date_range("2023-01-02", periods=24 * days, freq="h"),
    )
    noise = lfilter([5 * np.sqrt(1 - 0.97**2)], [1, -0.97], rng.normal(size=len(stamps)))
    heat = pd.Series(15 + 5 * np.sin(2 * np.pi * stamps.hour / 24) + noise, stamps, name="heat")
    load = 100 + 3 * heat + lfilter([1], [1, -0.8], rng.normal(size=len(stamps)))
    return bf.as_curves(load.rename("load"), period="D"), heat


CURVES, HEAT = load_and_heat()
PAST, COMING = HEAT[: 24 * DAYS], HEAT[24 * DAYS :][:72]


def fitted(model, curves=CURVES[:DAYS], covariates=None):
    covariates = PAST.to_frame() if covariates is None else covariates
    return model.fit(curves, covariates=covariates, **(LAPLACE if model.methods else {}))


@pytest.fixture(scope="module")
def fit():
    return fitted(bf.FARMA())


def told(action, *arguments, **options):
    with collected_warnings() as doubts:
        return action(*arguments, **options), doubts


def deviation(forecast):
    return forecast.draws.std("sample").values


def test_a_simulated_input_has_the_law_of_its_autoregression():
    heat = load_and_heat(1500)[1]
    values, time = heat.to_numpy().reshape(-1, 24), np.arange(1502)
    law = InputLaw.estimate(values, time[:1500], np.ones(1500, dtype=bool))
    given, levels = np.full((2000, 2, 24), np.nan), np.random.default_rng(0).random((2000, 2))
    drawn = law.simulate(values, time, given, given[..., 0], levels).reshape(2000, 48)
    hours, usual = np.arange(1, 49), 15 + 5 * np.sin(2 * np.pi * np.arange(-1, 48) / 24)
    expected = usual[1:] + 0.97**hours * (values[-1, -1] - usual[0])
    # The moving level, which this series does not need, adds a little noise.
    assert np.all(np.abs(drawn.mean(axis=0) - expected) < 0.4 * drawn.std(axis=0))
    np.testing.assert_allclose(drawn.std(axis=0), 5 * np.sqrt(1 - 0.97 ** (2 * hours)), rtol=0.25)


@pytest.mark.parametrize("model", [bf.FARMA(), bf.classical.ARH()], ids=repr)
def test_with_no_weather_at_all_intervals_still_cover(model):
    fit, inside = fitted(model), []
    for day in range(DAYS, DAYS + 40):
        known = {"history": CURVES[:day], "covariates": HEAT[: 24 * day].to_frame()}
        ends = told(fit.forecast, **known, samples=300, seed=day)[0].interval()
        inside.append(((ends["lower"] < CURVES[day]) & (CURVES[day] < ends["upper"])).mean())
    assert 0.84 < np.mean(inside) < 0.96


def test_a_forecast_that_stops_at_noon_is_wider_only_after_it(fit):
    whole = fit.forecast(2, covariates=COMING.to_frame(), seed=1)
    short, doubts = told(fit.forecast, 2, covariates=COMING[:12].to_frame(), seed=1)
    (doubt,) = doubts
    assert (
        "'heat' is not known, in whole or in part, from 2023-06-01 (grid point 12) to 2023-06-02"
        in doubt
    )
    ratio = deviation(short) / deviation(whole)
    assert ratio[0, :10].max() < 1.5
    assert ratio[0, 20:].min() > 3
    np.testing.assert_allclose(short.mean[0, :10], whole.mean[0, :10], atol=1.5)


def test_coarser_steps_and_daily_means_are_partial_knowledge(fit):
    given = {"all": COMING, "third": COMING[::3], "means": COMING.resample("D").mean()}
    found = {k: told(fit.forecast, 3, covariates=v.to_frame(), seed=1)[0] for k, v in given.items()}
    found["none"] = told(fit.forecast, 3, seed=1)[0]
    widths = [deviation(forecast).mean() for forecast in found.values()]
    assert np.all(np.diff(widths) > 0.3)
    daily = [found[name].draws.mean("grid") for name in ("all", "means")]
    np.testing.assert_allclose(daily[1].mean("sample"), daily[0].mean("sample"), atol=1)
    assert daily[1].std("sample").max() < 2  # the day's mean is as good as known


def test_daily_means_may_follow_an_hourly_record_and_be_stamped_at_noon(fit):
    means, record = COMING.resample("D").mean().to_frame(), PAST.to_frame()
    expected = told(fit.forecast, 3, covariates=means, seed=1)[0].mean
    for given in pd.concat([record, means]), [record, means], means.shift(12, "h"):
        np.testing.assert_allclose(
            told(fit.forecast, 3, covariates=given, seed=1)[0].mean, expected, atol=1.5
        )


def test_a_misspelt_covariate_is_not_simulated(fit):
    with pytest.raises(bf.InputError, match="which has 'Heat' in its place"):
        fit.forecast(covariates=COMING.to_frame("Heat"))


def test_weather_that_was_always_three_hourly_is_known():
    coarse = HEAT[::3].to_frame()
    assert (
        told(fitted(bf.classical.FARMA(), covariates=coarse).forecast, covariates=coarse)[1] == []
    )


def test_events_and_categories_are_still_refused():
    days = CURVES.time.to_index()[:DAYS]
    for column in (days.day == 1, np.where(days.day % 3, "a", "b"), days.day * (days.day < 4)):
        fit = fitted(bf.classical.ARH(), covariates=pd.DataFrame({"sale": column}, days))
        with pytest.raises(bf.InputError, match=r"'sale.*' has no value for 2023-06-01"):
            fit.forecast()


def as_scenarios(tables):
    return pd.concat(table.assign(scenario=f"run {at}") for at, table in enumerate(tables))


@pytest.mark.parametrize(
    "model",
    [
        bf.FARMA(season=7, mean="moving", nonlinear=True, volatility="level"),
        bf.classical.FARMA(q=1),
        bf.classical.ARH(mean="moving"),
    ],
    ids=repr,
)
def test_each_path_is_the_forecast_under_its_own_scenario(model):
    """With a curved response, and a daily number that the input goes with."""
    rain = pd.Series(np.random.default_rng(1).normal(size=len(CURVES)), CURVES.time.to_index())
    curves = (CURVES + 0.05 * (CURVES - 145) ** 2 + 4 * rain.to_numpy()[:, None])[:DAYS]
    fit = fitted(model, curves, {"heat": PAST, "rain": rain})
    heats = [COMING.to_frame() + rise for rise in (-4, 5)]
    rains = [rain[DAYS:][:3].to_frame("rain") + rise for rise in (-1, 2)]
    both = fit.forecast(3, covariates=[as_scenarios(heats), as_scenarios(rains)], seed=1)
    for at, half in enumerate(np.split(both.draws.values, 2)):
        alone = fit.forecast(3, covariates=[heats[at], rains[at]], seed=1)
        assert np.all(np.abs(half.mean(axis=0) - alone.mean) < 0.12 * deviation(alone))
    np.testing.assert_allclose(
        both.mean, both.draws.mean("sample"), atol=0.1 * deviation(alone).max()
    )


def test_latent_takes_scenarios_of_a_number_and_simulates_it():
    daily = HEAT.resample("D").mean().to_frame()
    fit = fitted(bf.classical.Latent(2), covariates=daily)
    futures = as_scenarios([daily[DAYS:][:1] + rise for rise in (-5, 5)])
    cold, warm = np.split(fit.forecast(covariates=futures, seed=1).draws.values, 2)
    assert warm.mean() - cold.mean() == pytest.approx(30, rel=0.1)
    level = told(fit.forecast, seed=1)[0].draws.mean("grid")
    assert level.std() > 3 * cold.mean(axis=2).std()


def test_one_table_with_a_record_and_scenarios_serves_the_fit_and_the_forecast():
    runs = as_scenarios([COMING[:24].to_frame() + rise for rise in (-5, 5)])
    table = pd.concat(
        [HEAT[: len(PAST) + 3].to_frame().assign(scenario="observed"), runs]
    ).rename_axis("time")
    fit, doubts = told(fitted, bf.classical.FARMA(), covariates=table.reset_index())
    assert (doubts, fit.space.design.inputs, fit.space.design.order) == ([], ("heat",), ())
    cold, warm = np.split(fit.forecast(covariates=table, seed=1).draws.values, 2)
    assert warm.mean() - cold.mean() == pytest.approx(30, rel=0.1)


def test_related_series_share_the_simulated_weather():
    other = CURVES + np.random.default_rng(2).normal(size=CURVES.shape)
    fit = fitted(bf.Joint(bf.classical.FARMA()), {"a": CURVES[:DAYS], "b": other[:DAYS]})
    forecast, doubts = told(fit.forecast, 2, seed=1, samples=500)
    assert len(doubts) == 1
    assert np.corrcoef([forecast[name].draws[:, 1, 12] for name in "ab"])[0, 1] > 0.95


MORNING = CURVES[: DAYS + 1].where((CURVES.time < CURVES.time[DAYS]) | (CURVES.grid <= 10))


@pytest.mark.parametrize(
    "model",
    [
        bf.classical.FARMA(),
        bf.classical.Latent(2),
        bf.Ensemble([bf.classical.ARH()] * 2, weights="equal"),
    ],
    ids=["FARMA", "Latent", "Ensemble"],
)
def test_an_unfinished_day_is_named_and_can_be_forecast(model):
    fit = model.fit(MORNING)
    (doubt,) = told(fit.forecast, samples=10)[1]
    assert (
        "2023-06-01, stops at grid point 10. The forecast starts with the next, 2023-06-02" in doubt
    )
    rest, doubts = told(fit.forecast, 2, partial="last", seed=1)
    split = fit.forecast(2, history=MORNING[:-1], partial=MORNING[-1].values, seed=1)
    assert not doubts
    assert rest.mean.identical(split.mean)
    whole = fit.forecast(history=CURVES[: DAYS + 1], partial="last", samples=10)
    assert whole.time == CURVES.time[DAYS + 1]


def test_related_series_all_start_with_the_unfinished_day():
    other = CURVES[: DAYS + 1] + np.random.default_rng(2).normal(size=MORNING.shape)
    fit = bf.Joint(bf.classical.FARMA()).fit({"a": MORNING, "b": other})
    rest = fit.forecast(partial="last", seed=1, samples=200)
    np.testing.assert_array_equal(rest["b"].mean, other[-1:])
    assert np.abs(rest["a"].mean - CURVES[DAYS]).max() < 6


def test_what_a_fit_guessed_of_todays_weather_is_not_taken_for_known(tmp_path):
    so_far = HEAT[: 24 * DAYS + 11].to_frame()
    fit, doubts = told(fitted, bf.classical.FARMA(), MORNING, so_far)
    assert not doubts
    fit.save(tmp_path / "fit.nc")
    fit = bf.load(tmp_path / "fit.nc")
    blind, (doubt,) = told(fit.forecast, partial="last", seed=1)
    assert "from 2023-06-01 (grid point 11)" in doubt
    known = fit.forecast(partial="last", covariates=COMING.to_frame(), seed=1)
    assert deviation(blind)[0, -1] > 3 * deviation(known)[0, -1]
    tomorrow = told(fit.forecast, covariates=COMING.to_frame(), seed=1)[0]
    assert np.abs(tomorrow.mean - CURVES[DAYS + 1]).max() < 7


def test_an_unfinished_day_does_not_upset_the_fit():
    whole, cut = (
        fitted(bf.classical.FARMA(), y, HEAT.to_frame()) for y in (CURVES[:DAYS], MORNING)
    )
    given = {"history": CURVES[:DAYS], "covariates": HEAT.to_frame(), "seed": 1}
    expected = whole.forecast(**given)
    assert (
        np.abs(cut.forecast(**given).mean - expected.mean).max() < 0.5 * deviation(expected).mean()
    )


def test_a_daily_number_need_not_be_known_before_its_day_is_over():
    fit = fitted(bf.classical.ARH(), MORNING, PAST.resample("D").mean().to_frame())
    assert "for 2023-06-01" in told(fit.forecast, partial="last", samples=10)[1][0]


def test_times_that_skip_ahead_say_that_they_only_relabel():
    fit = bf.classical.ARH().fit(CURVES[:DAYS])
    with pytest.warns(bf.BayesFTSWarning, match="skips 20 curves before 2023-06-21.*steps=21"):
        fit.forecast(times=["2023-06-21"], samples=10)
    trading = CURVES[:DAYS].assign_coords(time=pd.bdate_range(end="2024-12-24", periods=DAYS))
    assert told(bf.classical.ARH().fit(trading).forecast, times=["2024-12-26"])[1] == []


def test_the_curves_are_refused_among_their_own_covariates():
    table = pd.DataFrame({"heat": HEAT, "kW": 1000 * CURVES.values.ravel()})
    with pytest.raises(bf.InputError, match="'kW' is the curves themselves"):
        bf.classical.FARMA().fit(CURVES, covariates=table)
    with pytest.raises(bf.InputError, match="'kW' is the curves themselves"):
        bf.backtest(bf.classical.FARMA(), CURVES, covariates=table)


def test_a_table_with_a_time_column_may_have_dropped_rows():
    table = PAST.drop(PAST.index[[5, 700]]).reindex(PAST.index).reset_index().dropna()
    assert fitted(bf.classical.FARMA(), covariates=table).space.design.inputs == ("heat",)


def test_two_values_for_one_stamp_get_a_warning(fit):
    twice = pd.concat([COMING[:24] + 8, COMING[:24]]).to_frame()
    with pytest.warns(bf.BayesFTSWarning, match="'heat' has different values for the same stamps"):
        fit.forecast(covariates=twice, samples=10)
