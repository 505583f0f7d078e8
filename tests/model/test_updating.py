"""`Fit.update`: what it takes in, what it keeps, and that it ends where a fresh fit does."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfts as bf
from bayesfts.families.latent import em
from bayesfts.families.linear.mode import Mode
from tests.composite.joint.examples import first, simulate
from tests.examples import autoregression, daily_load

LAPLACE = {"method": "laplace", "draws": 100, "chains": 2, "seed": 1}
CURVES = daily_load(60)[:, ::4]
TWIN = bf.classical.FARMA()


def assert_same_fit(one, other):
    xr.testing.assert_identical(one.curves, other.curves)
    xr.testing.assert_allclose(one.posterior, other.posterior)


def heated(days):
    """Hourly load that follows an hourly input, and that input as a timestamped table."""
    rng = np.random.default_rng(1)
    heat = np.outer(autoregression(days, 0.8, 2, rng), np.ones(24)) + rng.normal(size=(days, 24))
    hours = pd.date_range("2023-01-02", periods=days * 24, freq="h")
    return daily_load(days) + heat, pd.DataFrame({"heat": heat.ravel()}, hours)


def counted(monkeypatch, owner, name):
    """A list that grows at each call of a function."""
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(1) or function(*a, **k))
    return calls


@pytest.mark.parametrize(
    "newer",
    [
        CURVES[57:],
        CURVES[40:],
        CURVES,
        CURVES[57:].to_pandas(),
        CURVES[57:].values,
        CURVES.values,
        CURVES[57:].values.tolist(),
    ],
    ids=["alone", "overlapping", "whole", "table", "array", "whole array", "lists"],
)
def test_new_curves_may_come_alone_or_with_old_ones(newer):
    fit = TWIN.fit(CURVES[:57])
    assert_same_fit(fit.update(newer), TWIN.fit(CURVES))
    assert len(fit.curves) == 57


@pytest.mark.parametrize("last", [CURVES[59], CURVES[59].values], ids=["labelled", "bare"])
def test_one_curve_needs_no_table(last):
    assert_same_fit(TWIN.fit(CURVES[:59]).update(last), TWIN.fit(CURVES))


def test_numbered_curves_follow_on_unless_they_repeat_the_first_ones():
    values, fit = CURVES.values, TWIN.fit(CURVES.values[:50])
    for newer in values[50:], values, bf.as_curves(values)[45:]:
        assert_same_fit(fit.update(newer), TWIN.fit(values))


@pytest.mark.parametrize("curves", [CURVES, bf.as_curves(CURVES.values)], ids=["dated", "numbered"])
def test_a_growing_table_with_no_labels_lines_up_with_what_a_window_has_kept(curves):
    fit = TWIN.fit(curves[:57])
    for stop in 58, 60, 60:
        fit = fit.update(curves.values[:stop], window=40)
    assert_same_fit(fit, TWIN.fit(curves[20:]))
    with pytest.warns(bf.BayesFTSWarning, match="repeats the last one"):
        fit.update(curves.values[-1])


def test_a_revision_replaces_and_a_missing_value_does_not():
    revised, expected = CURVES[50:52].copy(), CURVES.copy()
    revised[0, 1], expected[50, 1] = 97.0, 97.0
    revised[1, 2] = np.nan
    assert_same_fit(TWIN.fit(CURVES).update(revised), TWIN.fit(expected))


def test_a_day_may_arrive_in_two_parts():
    fit = TWIN.fit(CURVES[:59]).update(CURVES[59:, :2]).update(CURVES[59:, 2:])
    assert_same_fit(fit, TWIN.fit(CURVES))


def test_a_skipped_day_is_a_gap_and_a_weekend_without_curves_is_none():
    with pytest.warns(bf.BayesFTSWarning, match="1 missing curve was inserted: 2023-03-01"):
        assert TWIN.fit(CURVES[:58]).update(CURVES[59:]).curves[58].isnull().all()
    trading = CURVES.assign_coords(time=pd.bdate_range("2023-01-02", periods=60))
    friday_to_tuesday = trading[54:57].to_pandas().asfreq("D")
    found = TWIN.fit(trading[:54]).update(friday_to_tuesday).curves
    np.testing.assert_array_equal(found.time, trading.time[:57])


def test_a_closed_day_between_a_few_trading_days_is_no_missing_curve():
    trading = CURVES.assign_coords(time=pd.bdate_range("2023-01-02", periods=62).delete([10, 59]))
    found = TWIN.fit(trading[:57]).update(trading[57:].to_pandas().asfreq("D")).curves
    np.testing.assert_array_equal(found.time, trading.time)


def test_hours_are_cut_like_the_fitted_ones_and_on_their_clock():
    zone, values = "America/New_York", daily_load(40).values.ravel()
    hourly = pd.Series(values, pd.date_range("2023-01-02", periods=len(values), freq="h", tz=zone))
    fit, last_day = TWIN.fit(bf.as_curves(hourly[:-24], period="D")), hourly[-24:]
    for newer in last_day, last_day.tz_convert("UTC"), last_day.tz_localize(None):
        np.testing.assert_array_equal(fit.update(newer).curves.values.ravel(), values)
    local_taken_for_utc = bf.as_curves(last_day.tz_localize(None), period="D", timezone=zone)
    for newer in local_taken_for_utc, last_day.tz_convert(None):
        with pytest.raises(bf.InputError, match="their clock seems not to be that of America"):
            fit.update(newer)


def test_part_of_an_inputs_day_leaves_the_rest_as_it_was():
    curves, heat = heated(40)
    fit = TWIN.fit(curves, covariates=heat)
    assert fit.update(curves[-1, 8:], covariates=heat[-16:]).covariates.equals(fit.covariates)


def test_a_window_keeps_the_latest_curves():
    assert_same_fit(TWIN.fit(CURVES[:57]).update(CURVES[57:], window=40), TWIN.fit(CURVES[20:]))


@pytest.mark.parametrize(
    ("newer", "arguments", "words"),
    [
        (CURVES[57:].values[:, :4], {}, "have 4 points, but the fit has 6"),
        (CURVES[57:].assign_coords(grid=CURVES.grid + 1), {}, "grid point 1, which is not among"),
        (CURVES[57:].assign_coords(time=[5, 6, 7]), {}, "need labels like the fitted ones"),
        (CURVES[57:], {"covariates": {"rain": [1, 2, 3]}}, "fitted without any"),
        (CURVES[57:], {"window": 0}, "window must be"),
        (CURVES[57:], {"random_seed": 1}, "Did you mean 'seed'"),
    ],
)
def test_what_does_not_belong_is_refused(newer, arguments, words):
    with pytest.raises(bf.InputError, match=words):
        TWIN.fit(CURVES[:57]).update(newer, **arguments)


def test_days_of_another_time_zone_are_refused():
    def in_zone(curves, zone):
        return curves.assign_coords(time=curves.time.assign_attrs(timezone=zone))

    with pytest.raises(bf.InputError, match="those of Europe/Paris, but the new ones of UTC"):
        TWIN.fit(in_zone(CURVES[:57], "Europe/Paris")).update(in_zone(CURVES[57:], "UTC"))


def test_only_the_new_covariates_are_needed_and_a_new_level_gets_an_effect():
    table = pd.DataFrame({"rain": np.random.default_rng(0).random(60), "sky": "grey"}, CURVES.time)
    table.iloc[::3, 1], table.iloc[-2:, 1] = "blue", "red"
    fit = TWIN.fit(CURVES[:57], covariates=table[:57])
    updated, fresh = (
        fit.update(CURVES[57:], covariates=table[57:]),
        TWIN.fit(CURVES, covariates=table),
    )
    xr.testing.assert_allclose(updated.effects(), fresh.effects())
    assert "sky=red" in updated.effects().covariate
    with pytest.raises(bf.InputError, match="must give them for the new curves, from 2023-02-28"):
        fit.update(CURVES[57:])
    with pytest.raises(bf.InputError, match="no value for 2023-03-02"):
        fit.update(CURVES[57:], covariates=table[:59])


def test_a_level_that_moves_a_day_at_a_time_is_taken_in_on_the_third(tmp_path):
    shifted = CURVES.copy()
    shifted[57:] += 5000
    fit = bf.classical.FARMA(outliers="missing").fit(shifted[:57])
    for day in 57, 58:
        with pytest.warns(bf.BayesFTSWarning, match="treated as missing"):
            fit.update(shifted[day]).save(tmp_path / "fit.nc")
        fit = bf.load(tmp_path / "fit.nc")
        assert fit.curves[57:].isnull().all()
    with pytest.warns(bf.BayesFTSWarning, match="a change of level"):
        np.testing.assert_array_equal(fit.update(shifted[59]).curves, shifted)


def test_laplace_resumes_and_ends_where_a_fresh_fit_does(monkeypatch):
    curves, heat = heated(200)
    model = bf.FARMA(season=7, volatility="level", half_life=100, basis=bf.FPCA(4))
    fit = model.fit(curves[:196], covariates=heat, **LAPLACE)
    steps = counted(monkeypatch, Mode, "step")
    for day in 196, 197, 198:
        steps.clear()
        fit = fit.update(curves[day], covariates=heat[day * 24 :], seed=day)
    resumed = len(steps)
    fresh = model.fit(curves[:199], covariates=heat, **LAPLACE)
    assert resumed <= (len(steps) - resumed) / 2
    one, other = (each.forecast(covariates=heat, seed=1).draws for each in (fit, fresh))
    assert (abs(one.mean("sample") - other.mean("sample")) < 0.1 * other.std("sample")).all()
    assert fit.posterior.sizes == fresh.posterior.sizes


def test_the_method_and_its_arguments_are_kept_through_a_file(tmp_path):
    model = bf.FARMA(basis=bf.FPCA(2))
    asked = {"draws": 40, "chains": 1, "tune": 50, "target_accept": 0.9}
    with pytest.warns(bf.BayesFTSWarning):
        model.fit(CURVES[:57], seed=1, **asked).save(tmp_path / "fit.nc")
    with pytest.warns(bf.BayesFTSWarning):
        updated = bf.load(tmp_path / "fit.nc").update(CURVES[57:], seed=2)
    with pytest.warns(bf.BayesFTSWarning):
        assert_same_fit(updated, model.fit(CURVES, seed=2, **asked))


def test_latent_keeps_its_factors_and_resumes_em_with_any_points(monkeypatch):
    rng = np.random.default_rng(0)
    level = autoregression((120, 2), 0.8, 1, rng)
    time, at = np.repeat(np.arange(1, 121), 6), rng.random(720)
    values = level[time - 1, 0] + level[time - 1, 1] * np.cos(3 * at) + 0.2 * rng.normal(size=720)
    table = pd.DataFrame({"time": time, "grid": at, "value": values})
    model = bf.classical.Latent()
    fit, steps = model.fit(table[:708]), counted(monkeypatch, em, "_step")
    updated = fit.update(table[708:])
    resumed, fresh = len(steps), model.fit(table)
    assert resumed < (len(steps) - resumed) / 2
    assert updated.curves.equals(fresh.curves)
    assert (updated.model, updated.info["n"]) == (model, fit.info["n"])
    one, other = (each.forecast(seed=1).draws for each in (updated, fresh))
    assert (abs(one.mean("sample") - other.mean("sample")) < 0.1 * other.std("sample")).all()


def test_an_ensemble_keeps_its_weights():
    fit = bf.Ensemble([TWIN, bf.classical.Naive(), bf.classical.Mean()]).fit(CURVES[:50], seed=1)
    updated = fit.update(CURVES[50:])
    assert updated.weights == fit.weights
    assert_same_fit(updated.members[0], TWIN.fit(CURVES))


def test_a_constant_series_gets_its_model_once_it_varies(tmp_path):
    waking = CURVES.copy()
    waking[:20] = 100.0
    with pytest.warns(bf.BayesFTSWarning, match="Every curve is the same"):
        bf.fit_many(TWIN, {"dead": waking[:15], "live": CURVES[:15]}).save(tmp_path / "fits.nc")
    with pytest.warns(bf.BayesFTSWarning, match="Every curve is the same"):
        fits = bf.load(tmp_path / "fits.nc").update({"dead": waking[15:20]})
    assert [len(fit.curves) for fit in fits.values()] == [20, 15]
    assert_same_fit(fits.update({"dead": waking[20:]})["dead"], TWIN.fit(waking))


def test_a_series_that_cannot_be_updated_is_named():
    fits = bf.fit_many(TWIN, {"a": CURVES[:50], "b": CURVES[:50]})
    with pytest.raises(
        bf.InputError, match=r"'b' cannot be updated\. The new curves have 2 points"
    ):
        fits.update({"a": CURVES[50:], "b": CURVES[50:].values[:, :2]})
    with pytest.raises(bf.InputError, match="'c', which is not among those fitted"):
        fits.update({"c": CURVES[50:]})


def test_joint_series_may_arrive_one_after_another():
    series, model = simulate(80, shared=0.6), bf.Joint(bf.FARMA(basis=bf.FPCA(2)))
    (early, *late), fit = series, model.fit(first(series, 78), **LAPLACE)
    with pytest.warns(bf.BayesFTSWarning, match=r"2 curve\(s\) before the last"):
        fit = fit.update({early: series[early][78:]}, seed=1)
    fit = fit.update({name: series[name][78:] for name in late}, seed=1)
    one, other = (each.forecast(seed=1).draws for each in (fit, model.fit(series, **LAPLACE)))
    assert (abs(one.mean("sample") - other.mean("sample")) < 0.1 * other.std("sample")).all()
    with pytest.raises(bf.InputError, match="Update the joint fit"):
        fit[early].update(series[early])
