import dataclasses

import numpy as np
import pytest
from scipy import stats as reference

from bayesfts import stats
from bayesfts.core.errors import BayesFTSWarning, InputError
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


def overlapping(rng, length, steps):
    return np.convolve(rng.normal(size=length + steps - 1), np.ones(steps), "valid")


@pytest.mark.parametrize(("steps", "cosines"), [(1, 6), (4, 5), (7, 3)])
def test_diebold_mariano_is_a_t_test_against_the_slowest_cosines(rng, steps, cosines):
    a, b = rng.gamma(2, size=(2, 40))
    a[3] = b[11] = np.nan
    d = (a - b)[~np.isnan(a - b)]
    waves = np.cos(np.pi * np.outer(range(1, cosines + 1), np.arange(38) + 0.5) / 38)
    expected = d.sum() / np.sqrt(2 * np.mean((waves @ d) ** 2))
    ours = stats.diebold_mariano(a, b, steps)
    assert ours.statistic == pytest.approx(expected)
    assert ours.pvalue == pytest.approx(2 * reference.t.sf(abs(expected), cosines))


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
@pytest.mark.parametrize(
    ("length", "steps", "overlap"), [(12, 1, 1), (60, 7, 7), (60, 20, 20), (250, 1, 4)]
)
def test_diebold_mariano_holds_its_size(rng, length, steps, overlap):
    losses = (overlapping(rng, length, overlap) for _ in range(1500))
    size = np.mean([stats.diebold_mariano(d, 0 * d, steps).pvalue < 0.05 for d in losses])
    assert 0.03 < size < 0.07


def test_diebold_mariano_finds_a_better_forecaster(rng):
    losses = (overlapping(rng, 250, 7) for _ in range(100))
    assert np.mean([stats.diebold_mariano(d, 0 * d + 1.7, 7).pvalue < 0.05 for d in losses]) > 0.85


@pytest.mark.filterwarnings("error")
def test_diebold_mariano_warns_where_the_forecasts_overlap_too_much(rng):
    d = rng.normal(size=60)
    stats.diebold_mariano(d, 0 * d, steps=7)
    with pytest.warns(BayesFTSWarning, match="only about 3 independent.*100 targets"):
        stats.diebold_mariano(d, 0 * d, steps=20)
    spread_out = np.full(300, np.nan)
    spread_out[::5] = d
    stats.diebold_mariano(spread_out, np.zeros(300), steps=20)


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
