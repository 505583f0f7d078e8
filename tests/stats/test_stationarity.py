import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstwobign
from statsmodels.regression.linear_model import burg
from statsmodels.tsa.stattools import kpss

from bayesfts.core.errors import InputError
from bayesfts.stats import longrun, stationarity_test
from bayesfts.stats.stationarity import bridge_tail


def rejections(samples, level=0.05):
    return np.mean([stationarity_test(curves).pvalue < level for curves in samples])


@pytest.mark.parametrize(
    ("value", "tail"), [(0.11888, 0.5), (0.34730, 0.1), (0.46136, 0.05), (1.16786, 0.001)]
)
def test_one_bridge_follows_the_cramer_von_mises_law(value, tail):
    """Critical values from Anderson and Darling (1952)."""
    assert bridge_tail(value, np.ones(1)) == pytest.approx(tail, rel=0.07)


@pytest.mark.parametrize("value", [0.05, 0.2, 1 / 3, 0.6, 2.0])
def test_two_bridges_follow_kolmogorovs_law(value):
    tail = kstwobign.sf(np.pi * np.sqrt(value) / 2)
    assert bridge_tail(value, np.ones(2)) == pytest.approx(tail, rel=0.06)


def test_the_tail_falls_from_one_to_zero():
    tails = [bridge_tail(v, np.array([1, 0.1, 0])) for v in [0, *np.geomspace(1e-3, 1e6, 40)]]
    assert (tails[0], tails[-1]) == (1, 0)
    assert np.all(np.diff(tails) <= 0)


@pytest.mark.filterwarnings("ignore")
def test_flat_curves_give_the_kpss_test(simulate):
    series = simulate(300, 1, ar=0.5)
    ratio = kpss(series[:, 0], nlags=5)[0] * (1 - 6 / 300)
    result = stationarity_test(np.tile(series, 3), bandwidth=6)
    assert result.statistic == pytest.approx(
        np.sum(np.cumsum(series - series.mean()) ** 2) / 300**2
    )
    assert result.pvalue == pytest.approx(bridge_tail(ratio, np.ones(1)))


@pytest.mark.parametrize("dynamics", [{}, {"arch": 1.0}, {"ar": 0.5}])
def test_size(simulate, dynamics):
    assert 0.015 <= rejections(simulate(200, **dynamics) for _ in range(200)) <= 0.1


def test_size_with_a_long_gap(simulate, punch):
    samples = np.array([punch(simulate(200)) for _ in range(200)])
    samples[:, 70:130] = np.nan
    assert 0.015 <= rejections(samples) <= 0.1


def test_power_against_a_break_a_trend_and_a_unit_root(simulate):
    time = np.linspace(0, 1, 400)[:, None]
    assert rejections(simulate(400) + 0.4 * (time > 0.5) for _ in range(30)) > 0.9
    assert rejections(simulate(400) + 0.7 * time for _ in range(30)) > 0.9
    assert rejections(simulate(400).cumsum(axis=0) for _ in range(30)) > 0.75


@pytest.mark.parametrize(("length", "ar"), [(40, 0.7), (100, 0.9), (400, 0.9), (100, -0.6)])
def test_persistence_alone_is_seldom_rejected(simulate, length, ar):
    assert rejections(simulate(length + 30, ar=ar)[30:] for _ in range(100)) <= 0.08


def test_most_random_walks_are_rejected_at_one_percent(simulate):
    assert rejections((simulate(250).cumsum(axis=0) for _ in range(60)), 0.01) > 0.7


@pytest.mark.parametrize(
    ("length", "regime"),
    [(20, (10, 20)), (100, (50, 100)), (100, (0, 5)), (100, (92, 100)), (100, (35, 65))],
)
def test_a_larger_break_is_never_harder_to_find(simulate, punch, length, regime):
    curves, moved = punch(simulate(length, ar=0.5), 0.05), np.zeros((length, 1))
    moved[slice(*regime)] = 1
    pvalues = [stationarity_test(curves + size * moved).pvalue for size in (3, 10, 100, 1e6)]
    assert np.all(np.diff(pvalues) <= 0)
    assert pvalues[-1] < 1e-10


def test_the_break_is_reported_by_its_time_label(simulate):
    curves = simulate(120, ar=0.5) + 8 * (np.arange(120) >= 85)[:, None]
    curves[20:40], curves[:70, 3] = np.nan, np.nan
    assert stationarity_test(curves).break_time == 85
    result = stationarity_test(pd.DataFrame(curves, pd.date_range("2024-01-01", periods=120)))
    assert result.break_time == pd.Timestamp("2024-03-26")
    assert repr(result).endswith("the likeliest break is at 2024-03-26")
    assert "break" not in repr(stationarity_test(curves[:85]))


@pytest.mark.filterwarnings("error")
def test_curves_with_no_noise():
    step = np.repeat([[0.0, 1.0], [2.0, 5.0]], 16, axis=0)
    assert (stationarity_test(step).pvalue, stationarity_test(step).break_time) == (0, 16)
    assert stationarity_test(np.outer(range(50), [1.0, 2.0])).pvalue < 1e-6
    assert stationarity_test(np.tile([[0.0, 1.0], [2.0, 5.0]], (16, 1))).pvalue <= 1


def test_the_long_run_variance_is_that_of_burgs_autoregression(rng):
    series = rng.normal(size=(5000, 1))
    for t in range(2, len(series)):
        series[t] += 0.3 * series[t - 1] + 0.4 * series[t - 2]
    ar, variance = burg(series[:, 0], 2)
    found = longrun.autoregressive_eigenvalues(series - series.mean())
    assert found == pytest.approx([variance / (1 - ar.sum()) ** 2], rel=0.01)


def test_more_points_than_curves(simulate):
    curves = simulate(40, 5, ar=0.5)
    narrow, wide = (stationarity_test(np.tile(curves, n), weights="uniform") for n in (1, 20))
    assert (wide.statistic, wide.pvalue) == pytest.approx((narrow.statistic, narrow.pvalue))


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_units_do_not_matter(simulate, punch, factor):
    curves = punch(simulate(80, ar=0.4))
    assert stationarity_test(curves * factor).pvalue == pytest.approx(
        stationarity_test(curves).pvalue
    )


def test_bad_input_is_named(simulate):
    with pytest.raises(InputError, match="bandwidth"):
        stationarity_test(simulate(20), bandwidth=11)
    with pytest.raises(InputError, match="At least 4"):
        stationarity_test(simulate(3))
