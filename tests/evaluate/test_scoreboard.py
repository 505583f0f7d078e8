import numpy as np
import pytest

import bayesfts as bf
from bayesfts.classical import ARH, Historical
from bayesfts.stats import diebold_mariano

LAST = 12


@pytest.fixture(scope="module")
def curves():
    curves = ARH().simulate(70, rho=[0.95, 0.9], grid=5, seed=2)
    curves[-1, 1:3] = np.nan
    return curves.assign_attrs(long_name="load", units="MW")


@pytest.fixture(scope="module")
def result(curves):
    models = {"past": Historical(), "arh": ARH()}
    return bf.backtest(models, curves, last=LAST, steps=2, quantiles=[0.3], seed=1)


def by_hand(curves, horizon):
    """Historical simulation's scores at each seen point, from their definitions."""
    rows = []
    for at in range(len(curves) - LAST, len(curves)):
        for x, y in zip(curves.values[: at - horizon + 1].T, curves.values[at], strict=True):
            row = {
                "rmse": (y - x.mean()) ** 2,
                "mae": abs(y - x.mean()),
                "mae_median": abs(y - np.median(x)),
                "crps": abs(x - y).mean() - abs(x[:, None] - x).mean() / 2,
            }
            for percent in 80, 95:
                tail = (1 - percent / 100) / 2
                low, high = np.quantile(x, [tail, 1 - tail])
                row[f"coverage_{percent}"] = low <= y <= high
                row[f"interval_score_{percent}"] = high - low + max(low - y, y - high, 0) / tail
            for percent in 5, 1:
                q = np.quantile(x, percent / 100)
                row[f"violation_{percent}"] = y < q
                row[f"pinball_{percent}"] = (y - q) * (percent / 100 - (y < q))
            rows += [] if np.isnan(y) else [row]
    scores = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
    return scores | {"rmse": scores["rmse"] ** 0.5}


@pytest.mark.parametrize("horizon", [1, 2])
def test_scores_match_their_definitions_without_the_missing_points(result, curves, horizon):
    expected = by_hand(curves, horizon)
    assert result.by_horizon().loc["past", horizon].to_dict() == pytest.approx(expected)
    assert result.summary(horizon).loc["past", list(expected)].to_dict() == pytest.approx(expected)


def test_the_summary_pools_the_horizons(result):
    summary = result.summary()
    assert list(summary.index) == ["past", "arh"]
    assert " ".join(summary) == (
        "rmse mae crps coverage_80 coverage_95 interval_score_80 interval_score_95 violation_5 "
        "violation_1 pinball_5 pinball_1 seconds origins failures mae_median"
    )
    squares = result.by_horizon().loc["arh", "rmse"] ** 2
    assert summary.loc["arh", "rmse"] == pytest.approx(squares.mean() ** 0.5)
    assert "Backtest of 12 curve(s), 58 to 69" in repr(result)


def test_scores_along_the_grid_and_over_time(result, curves):
    errors = abs(result.mean.sel(model="arh", horizon=2).values - curves.values[-LAST:])
    np.testing.assert_allclose(result.by_grid(2).loc["arh", "mae"], np.nanmean(errors, axis=0))
    np.testing.assert_allclose(result.by_time(2).loc["arh", "mae"], np.nanmean(errors, axis=1))


def test_the_comparison_favours_the_true_model(result, curves):
    losses = np.nanmean((result.mean.sel(horizon=2).values - curves.values[-LAST:]) ** 2, axis=2)
    expected = diebold_mariano(losses[1], losses[0], steps=2)
    assert result.compare("arh", "past", horizon=2).pvalue == pytest.approx(expected.pvalue)
    assert result.compare("arh", "past", "crps").statistic < 0


def test_the_average_quantile_curve(result, curves):
    expected = np.mean([np.quantile(curves[:at], 0.3, axis=0) for at in range(58, 70)], axis=0)
    np.testing.assert_allclose(result.average_quantile(0.3).sel(model="past"), expected)


def test_plots_show_the_scores(result):
    ax = result.plot("rmse")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), result.by_horizon().loc["arh", "rmse"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("horizon", "rmse (MW)")
    assert result.plot("coverage_80", "grid").lines[-1].get_ydata()[0] == 0.8
    rate = result.summary(1).loc["past", "violation_5"]
    assert f"{rate:.1%}" in result.plot_violations().get_legend().get_texts()[-1].get_text()
    assert result.plot_calibration("arh").get_ylabel() == "coverage"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.summary(3), "steps=2"),
        (lambda result: result.compare("arh", "pas"), "Did you mean 'past'"),
        (lambda result: result.compare("arh", "past", "coverage_80"), "Unknown loss"),
        (lambda result: result.average_quantile(0.02), r"quantiles=\[0.02\]"),
        (lambda result: result.plot("mse"), "Did you mean 'rmse'"),
    ],
)
def test_bad_questions_are_refused(result, call, message):
    with pytest.raises(bf.InputError, match=message):
        call(result)
