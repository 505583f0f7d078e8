import dataclasses

import numpy as np
import pytest
from scipy import stats as reference

from bayesfts import stats
from bayesfts.core.errors import InputError
from bayesfts.stats import scores


def test_crps_matches_its_definition_across_blocks(rng, monkeypatch):
    monkeypatch.setattr(scores, "BLOCK", 150)
    draws, observed = rng.normal(size=(30, 4, 3)), rng.normal(size=(4, 3))
    spread = np.abs(draws[:, None] - draws).mean(axis=(0, 1))
    expected = np.abs(draws - observed).mean(axis=0) - spread / 2
    np.testing.assert_allclose(stats.crps(draws, observed), expected)


def test_scores_match_scoringrules(rng):
    peer = pytest.importorskip("scoringrules")
    draws, y = rng.normal(size=(200, 50)), rng.normal(size=50)
    lower, upper = np.quantile(draws, [0.1, 0.9], axis=0)
    for ours, theirs in [
        (stats.crps(draws, y), peer.crps_ensemble(y, draws.T, backend="numpy")),
        (stats.pinball_loss(lower, y, 0.1), peer.quantile_score(y, lower, 0.1, backend="numpy")),
        (
            stats.interval_score(lower, upper, y, 0.8),
            peer.interval_score(y, lower, upper, 0.2, backend="numpy"),
        ),
    ]:
        np.testing.assert_allclose(ours, theirs)


def test_scores_by_hand():
    assert stats.crps([3.0], 1.0) == 2
    np.testing.assert_allclose(stats.interval_score(0, 2, [1, 3, -0.5], 0.95), [2, 42, 22])
    np.testing.assert_allclose(stats.pinball_loss(0, [2, -2], 0.05), [0.1, 1.9])
    draws = np.tile([[1], [2], [3]], 4)
    np.testing.assert_allclose(stats.pit(draws, [0, 2, 2.5, 9]), np.array([1, 4, 5, 7]) / 8)


def test_a_missing_observation_has_no_score(rng):
    draws, observed = rng.normal(size=(9, 2)), [np.nan, 0]
    for score in (
        stats.crps(draws, observed),
        stats.pit(draws, observed),
        stats.interval_score(-1, 1, observed, 0.9),
        stats.pinball_loss(0, observed, 0.1),
    ):
        assert np.isnan(score).tolist() == [True, False]


def test_pit_is_uniform_for_a_calibrated_forecast(rng):
    values = stats.pit(rng.normal(size=(300, 2000)), rng.normal(size=2000))
    assert reference.kstest(values, "uniform").pvalue > 0.01


def test_diebold_mariano_one_step_ahead_is_the_paired_t_test(rng):
    a, b = rng.gamma(2, size=(2, 40))
    a[3] = b[11] = np.nan
    ours, theirs = stats.diebold_mariano(a, b), reference.ttest_rel(a, b, nan_policy="omit")
    assert (ours.statistic, ours.pvalue) == pytest.approx((theirs.statistic, theirs.pvalue))


def test_diebold_mariano_keeps_gaps_in_place(rng):
    d = np.convolve(rng.normal(size=42), np.ones(3), "valid")
    d[[5, 20]] = np.nan
    n, e = 38, d - np.nanmean(d)
    variance = np.nansum([e[t] * e[u] for t in range(40) for u in range(40) if abs(t - u) < 3]) / n
    expected = np.nanmean(d) / np.sqrt(variance / n) * np.sqrt((n + 1 - 6 + 6 / n) / n)
    assert stats.diebold_mariano(d, np.zeros(40), steps=3).statistic == pytest.approx(expected)


def test_diebold_mariano_in_degenerate_cases():
    loss = np.arange(10.0)
    assert stats.diebold_mariano(loss, loss).pvalue == 1
    assert stats.diebold_mariano(loss, loss + 1).statistic == -np.inf
    assert 0 < stats.diebold_mariano(loss % 2, np.full(10, 0.4), steps=2).pvalue < 1


def test_a_result_is_frozen_and_readable():
    result = stats.HypothesisTest("Some test", "nothing happens", 16.71534, 0.23789)
    assert repr(result) == "Some test: statistic = 16.715, p = 0.238 (null: nothing happens)"
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (stats.crps, (np.ones((3, 5)), np.ones(3)), "axis 0"),
        (stats.pit, (["a"], 1), "draws must be an array of numbers"),
        (stats.interval_score, (1, 0, 0, 0.9), "swapped"),
        (stats.interval_score, (0, 1, 0, 95), "prob"),
        (stats.pinball_loss, ([1, 2], [1, 2, 3], 0.5), "shapes do not match"),
        (stats.diebold_mariano, ([1, 2], [1, 2, 3]), "shapes"),
        (stats.diebold_mariano, ([1, np.nan], [1, 2]), "needs 2 pairs"),
        (stats.diebold_mariano, ([1, np.inf], [1, 2]), "infinite"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
