"""Covariates: their effect curves, and how their values reach a forecast."""

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from tests.examples import arh_curves, classical, daily_load, dated, known_parts

GRID = np.linspace(0, 1, 12)
EFFECTS = np.stack([-3 * np.sin(np.pi * GRID), 0.2 * GRID])


def example(seed=0, n=300):
    rng, days = np.random.default_rng(seed), pd.date_range("2021-01-04", periods=n + 2)
    table = pd.DataFrame(
        {"holiday": rng.random(n + 2) < 0.1, "heat": rng.normal(15, 5, n + 2)}, days
    )
    return dated(arh_curves(n, seed=seed)) + table.to_numpy(float)[:n] @ EFFECTS, table


@pytest.fixture(scope="module")
def fit():
    return classical(*example())


def test_effects_are_recovered_and_their_limits_cover():
    hits = []
    for seed in range(60):
        effects = classical(*example(seed)).effects(0.9)
        hits.append((effects["lower"] < EFFECTS) & (effects["upper"] > EFFECTS))
    assert effects["covariate"].values.tolist() == ["holiday", "heat"]
    assert np.abs(effects["mean"] - EFFECTS).max() < 0.7
    assert 0.85 < np.mean(hits) < 0.95


@pytest.mark.parametrize("events", [1, 2, 5])
def test_the_limits_cover_for_a_rare_event(events):
    hits = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        effects = classical(rng.normal(size=(80, 6)), rng.permutation(80) < events).effects(0.9)
        hits.append((effects["lower"].values < 0) & (effects["upper"].values > 0))
    assert 0.86 < np.mean(hits) < 0.97


def test_rows_counted_from_zero_are_not_shifted_onto_curves_counted_from_one():
    curves, table = example()
    curves, known = curves.assign_coords(time=np.arange(1, 301)), table.to_numpy(float)
    with pytest.raises(bf.InputError, match="302 rows and no time labels"):
        classical(curves, known)
    with pytest.raises(bf.InputError, match="302 rows and no time labels"):
        classical(curves, known[:300]).forecast(covariates=known)


def test_a_future_value_moves_its_own_curve_by_the_effect(fit):
    plain, holiday = (
        fit.forecast(2, covariates={"holiday": [flag, 0], "heat": [15, 15]}, seed=1).mean
        for flag in (0, 1)
    )
    np.testing.assert_allclose((holiday - plain)[0], fit.effects()["mean"][0], atol=1e-9)
    np.testing.assert_allclose((holiday - plain)[1], 0, atol=1e-9)


def test_values_are_matched_by_date_and_name_or_else_by_position(fit):
    table = example()[1]
    forms = (
        table,
        table.iloc[::-1, ::-1],
        table[-2:].to_numpy(float),
        table.set_axis(table.index.astype(str)),
    )
    first, *others = (fit.forecast(2, covariates=form, seed=1).mean for form in forms)
    assert all(first.equals(other) for other in others)


def test_missing_future_values_name_the_covariate_and_the_day(fit):
    table = example()[1]
    with pytest.raises(bf.InputError, match="'holiday' has no value for 2021-10-31"):
        fit.forecast()
    with pytest.raises(bf.InputError, match="no value for 2021-11-02"):
        fit.forecast(3, covariates=table)
    with pytest.warns(bf.BayesFTSWarning, match="'heat' is not known.* for 2021-10-31"):
        fit.forecast(covariates=table[["holiday"]])


def test_a_bare_array_of_history_does_not_borrow_other_days_covariates():
    curves, table = example()
    values, known = curves.values, table.to_numpy(float)
    fit = classical(values, known[:300])
    same = fit.forecast(1, values, covariates=known[300:301], seed=1)
    assert same.mean.equals(fit.forecast(covariates=known[300:301], seed=1).mean)
    with pytest.raises(bf.InputError, match="no value"):
        fit.forecast(1, values[-20:], covariates=known[300:301])
    recent = fit.forecast(1, values[-20:], covariates=known[280:301], seed=1)
    np.testing.assert_allclose(recent.mean, same.mean)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: "holiday", "a dict of equally long lists"),
        (lambda t: t.assign(heat=["warm", *t["heat"][1:]]), "not a finite number"),
        (lambda t: t.assign(remark=[f"no. {n}" for n in range(len(t))]), "different words"),
        (lambda t: t.assign(heat=np.inf), "not a finite number"),
        (lambda t: t[5:], "no value for 2021-01-04"),
        (lambda t: pd.concat([t, t[:1]]), "two rows"),
        (lambda t: t.to_numpy(float)[:7], "7 rows"),
    ],
)
def test_bad_covariates_are_refused(spoil, message):
    curves, table = example()
    with pytest.raises(bf.InputError, match=message):
        classical(curves, spoil(table))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda t: 1.0, "never changes"),
        (lambda t: 0.1, "never changes"),
        (lambda t: "warm", "never changes"),
        (lambda t: 2 * t["heat"], "a combination of the other terms"),
    ],
)
def test_a_covariate_that_adds_nothing_is_named_and_changes_nothing(extra, message):
    curves, table = example()
    with pytest.warns(bf.BayesFTSWarning, match=f"'extra.*{message}"):
        fit = classical(curves, table.assign(extra=extra))
    np.testing.assert_allclose(fit.mean_curves, classical(curves, table).mean_curves)
    assert "extra" in repr(fit)


def test_a_bent_response_is_drawn_bent_and_the_others_along_the_grid():
    curves, covariates, _ = known_parts(400)
    covariates["wind"] = wind = daily_load(400, 7, start="2021-01-04")
    fit = bf.classical.FARMA().fit(curves + wind, covariates=covariates)
    bent, straight = fit.plot_effects().figure.axes
    assert bent.get_xlabel() == "heat"
    slopes = np.divide(*np.diff(bent.lines[0].get_xydata(), axis=0).T[::-1])
    np.testing.assert_allclose(slopes[[2, -3]], [0.5, 2], atol=0.2)
    names = [text.get_text() for text in straight.get_legend().get_texts()]
    assert names == ["price", "strike", "wind"]
    assert len(fit.plot_effects(against="grid").get_legend().get_texts()) == 4


def test_effects_need_covariates_and_can_be_plotted(fit):
    ax = fit.plot_effects()
    assert (len(ax.get_legend().get_texts()), ax.get_ylabel()) == (2, "effect of one unit")
    with pytest.raises(bf.InputError, match="without covariates"):
        classical(arh_curves()).effects()
