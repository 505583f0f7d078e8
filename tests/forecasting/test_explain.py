import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from tests.examples import classical, daily_load, known_parts

ORIGIN = 686  # the Monday before Thanksgiving
WEEK = slice(ORIGIN, ORIGIN + 7)
MOVING = {"holidays": "US", "mean": ["weekday", "moving"]}


def size(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.mark.parametrize(
    ("model", "drift"),
    [
        (bf.FARMA(holidays="US"), 0),
        (bf.FARMA(holidays="US", transform="log"), 0),
        (bf.FARMA(**MOVING), 0.6),
        (bf.FARMA(**MOVING, season=7, nonlinear=True, volatility="level"), 0.6),
        (bf.Ensemble([bf.FARMA(**MOVING), bf.FARMA(**MOVING, transform="asinh")]), 0.6),
    ],
    ids=["plain", "log", "moving", "nonlinear", "ensemble"],
)
def test_known_parts_are_recovered(model, drift):
    curves, covariates, known = known_parts(720, seed=1, drift=drift)
    fit = model.fit(curves[:ORIGIN], "laplace", covariates=covariates, draws=100, seed=1)
    forecast = fit.forecast(7, covariates=covariates, seed=1, samples=1000)
    found = forecast.explain()
    assert found["part"].values.tolist()[:4] == ["usual", "level", "recent", "holiday"]
    np.testing.assert_allclose(found.sum("part"), forecast.mean)

    errors = {name: size(found.sel(part=name) - part[WEEK]) for name, part in known.items()}
    assert errors["usual"] < 0.01 * size(known["usual"])
    for name in "holiday", "heat", "price", "strike":
        assert errors[name] < 0.2 * size(known[name][WEEK]), name
    # The future's own shocks are not known, and the last ones may be either level or noise.
    carried = known["recent"][ORIGIN - 1] * 0.6 ** np.arange(1, 8)[:, None]
    assert size(found.sel(part="recent") - carried) < 0.8
    assert size(found.sel(part="level") - known["level"][ORIGIN - 1]) < 0.4 + 2.5 * drift


def test_a_hot_spell_is_credited_to_the_heat_and_not_to_the_level():
    curves, covariates, known = known_parts(720, seed=2)
    rise = 6.0 * (np.arange(720) >= ORIGIN - 40)[:, None]
    heat = covariates["heat"].values
    added = 0.5 * rise + 1.5 * (np.maximum(heat + rise - 18, 0) - np.maximum(heat - 18, 0))
    covariates["heat"] = covariates["heat"] + rise
    model = bf.FARMA(**MOVING, mean_half_life=5)
    fit = model.fit((curves + added)[:ORIGIN], "laplace", covariates=covariates, draws=100, seed=1)
    found = fit.forecast(7, covariates=covariates, seed=1, samples=200).explain()
    expected = (known["heat"] + added)[WEEK] - added[:ORIGIN].mean(axis=0)
    assert size(found.sel(part="heat") - expected) < 0.15 * size(expected)
    assert size(found.sel(part="level")) < 0.15 * added[WEEK].mean()


@pytest.mark.parametrize("settings", [{"scale": "moving"}, {"nonlinear": True}], ids=str)
def test_a_coming_heat_wave_changes_little_but_the_heats_part(settings):
    curves, covariates, _ = known_parts(507)
    fit = bf.classical.FARMA(**settings).fit(curves[:500], covariates=covariates)
    hotter = covariates | {"heat": covariates["heat"] + 8 * (curves.time > curves.time[499])}
    usual, hot = (
        fit.forecast(7, covariates=table, seed=1, samples=500).explain()
        for table in (covariates, hotter)
    )
    assert size((hot - usual).sel(part="heat")) > 0.85 * size((hot - usual).sum("part"))


def test_with_no_mean_an_input_is_still_measured_from_its_usual_curve():
    curves, covariates, _ = known_parts(300)
    heat = covariates["heat"]
    fit = bf.classical.ARH(mean="zero").fit(curves[:-1], covariates={"heat": heat})
    heat[-1] = heat[:-1].mean("time")
    found = fit.forecast(covariates={"heat": heat}, seed=1).explain()
    assert size(found.sel(part="heat")) < 1e-9


def test_names_with_an_equals_sign_stay_whole_and_apart():
    curves, price = daily_load(100), np.arange(100) % 11
    table = pd.DataFrame({"price>=5": price >= 5, "price>=9": price >= 9}, curves.time.values)
    found = classical(curves[:-1], table).forecast(covariates=table).explain()
    assert found["part"].values.tolist()[4:] == ["price>=5", "price>=9"]


@pytest.fixture(scope="module")
def events():
    """Curves that a strike lowers by 12, snow by 6, and that rise by 0.2 a day."""
    rng, curves = np.random.default_rng(0), daily_load(303)
    sky = rng.choice(["clear", "rain", "snow"], 303, p=[0.6, 0.25, 0.15])
    table = pd.DataFrame({"level": 1.0 * (rng.random(303) < 0.1), "sky": sky}, curves.time.values)
    table.iloc[-3:] = [[0.0, "clear"], [1.0, "clear"], [0.0, "snow"]]
    effect = -12 * table["level"] - 6 * (table["sky"] == "snow") + 0.2 * np.arange(303)
    return curves[:300] + effect.to_numpy()[:300, None], table


@pytest.mark.parametrize("family", [bf.classical.ARH, bf.classical.Latent, bf.classical.Mean])
def test_events_count_from_their_absence_and_a_trend_is_level(events, family):
    curves, table = events
    fit = family(mean="trend").fit(curves, covariates=table)
    found = fit.forecast(3, covariates=table, seed=1).explain().mean("grid")
    # The covariate keeps its name, although the model has a part called that too.
    assert found["part"].values.tolist()[1:] == [
        "level (model)",
        "recent",
        "holiday",
        "level",
        "sky",
    ]
    np.testing.assert_allclose(found.sel(part="level"), [0, -12, 0], atol=1.5)
    np.testing.assert_allclose(found.sel(part="sky"), [0, 0, -6], atol=1.5)
    assert not found.sel(part=["level", "sky"])[:, 0].any()
    np.testing.assert_allclose(found.sel(part="level (model)"), 0.2 * 151, rtol=0.15)


def test_under_a_log_the_parts_share_their_joint_effect_in_proportion():
    rng, time = np.random.default_rng(0), pd.date_range("2020", periods=1501)
    table = pd.DataFrame(1.0 * (rng.random((1501, 2)) < 0.2), time, ["a", "b"])
    table.iloc[-1] = 1
    logs = 3 + (table @ [0.6, 0.3]).to_numpy()[:, None] + 0.3 * rng.normal(size=(1501, 4))
    curves = bf.as_curves(np.exp(logs), time=time)[:-1]
    fit = bf.classical.Mean(transform="log").fit(curves, covariates=table)
    found = fit.forecast(covariates=table, seed=1).explain().mean(["time", "grid"])
    usual = np.exp(3 + 0.3**2 / 2)
    joint = usual * np.expm1(0.9)
    expected = [usual, joint * 2 / 3, joint / 3]
    np.testing.assert_allclose(found.sel(part=["usual", "a", "b"]), expected, rtol=0.05)


def test_nothing_is_explained_in_the_dark():
    curves = (daily_load(150) - 100).clip(min=0)
    forecast = classical(curves, bounds=(0, None)).forecast(2, seed=1)
    found = forecast.explain()
    np.testing.assert_allclose(found.sum("part"), forecast.mean, atol=1e-9)
    assert abs(found.sel(grid=18)).max() < 1e-6 < abs(found.sel(grid=6, part="recent")).max()


def test_the_recent_curves_of_an_ar1_fade_as_its_powers():
    curves = bf.ARH().simulate(3000, rho=[0.7], sigma=[1], grid=5, seed=1)
    curves[-1] = 3 * abs(curves).mean("time")
    found = bf.classical.ARH(basis=bf.FPCA(1)).fit(curves).forecast(3, seed=1).explain()
    expected = 0.7 ** np.arange(1, 4)[:, None] * (curves[-1] - curves.mean("time")).values
    np.testing.assert_allclose(found.sel(part="recent"), expected, rtol=0.12)


def test_scenarios_and_a_seen_morning_are_explained_too():
    curves, covariates, _ = known_parts(300)
    fit = bf.classical.FARMA().fit(curves[:-1], covariates={"heat": covariates["heat"]})
    hours = pd.date_range(curves.time.values[-1], periods=24, freq="h")
    cold, hot = (pd.DataFrame({"time": hours, "heat": x + hours.hour / 9}) for x in (10, 26))
    both = pd.concat([cold.assign(scenario="cold"), hot.assign(scenario="hot")])
    morning = curves[-1].where(curves.grid < 9)
    *each, found = (
        fit.forecast(partial=morning, covariates=table, seed=1).explain()
        for table in (cold, hot, both)
    )
    np.testing.assert_allclose(found.sum("part")[0, :9], morning[:9])
    # The response is bent, so this is not the part of the scenarios' mean heat.
    np.testing.assert_allclose(found.sel(part="heat"), sum(each).sel(part="heat") / 2)


def test_a_total_is_explained_by_its_series_whatever_each_has():
    curves, covariates, _ = known_parts(200)
    series, tables = {"a": curves[:-1], "b": 2 * curves[:-1]}, {"a": covariates, "b": None}
    fits = bf.fit_many(bf.classical.FARMA(), series, covariates=tables)
    forecasts = fits.forecast(covariates=tables, seed=1, samples=100)
    found = forecasts.explain()
    assert found.dims == ("part", "series", "time", "grid")
    assert not found.sel(series="b", part="heat").any()
    total = forecasts.total([1, 3]).explain()
    np.testing.assert_allclose(total, found.sel(series="a") + 3 * found.sel(series="b"))
