"""`volatility="level"` against its recursion, written as a plain loop."""

import numpy as np

import bayesfts as bf
from bayesfts.core.arrays import Scores


def test_the_level_follows_the_errors_along_a_history_and_along_a_path():
    given = {"ar": [[[0.9]]], "sigma": [1.0], "level_norm": [1.5]}
    given |= {"level_reaction": 0.3, "level_memory": 0.6}
    model = bf.classical.FARMA(volatility="level")
    process = model.process({name: np.array(value)[None] for name, value in given.items()})
    scores = np.cumsum(np.random.default_rng(0).normal(size=(30, 1)), axis=0)
    scores[20:] += 40  # one error that is large enough to be capped

    expected = [1.0, 1.0]
    for t in range(1, 29):
        size = np.sqrt(1.5) * abs(scores[t, 0] - 0.9 * scores[t - 1, 0])
        expected.append(0.1 + 0.3 * min(size, 4 * expected[-1]) + 0.6 * expected[-1])

    np.testing.assert_allclose(process.filter(Scores.complete(scores)).level[0, :, 0], expected)
    cursor = process.start(Scores.complete(scores[:10]), 20)
    for t in range(10, 30):
        np.testing.assert_allclose(cursor.law().level, expected[t])
        cursor.advance(scores[None, t])
