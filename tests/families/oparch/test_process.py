import numpy as np
import pytest
from arch.univariate import GARCH, Normal, StudentsT, ZeroMean

from bayesfts import InputError
from bayesfts.core.arrays import Scores
from bayesfts.families.linear.process import LinearProcess
from bayesfts.families.oparch.equation import Terms
from bayesfts.families.oparch.process import VolatileProcess

FULL = Terms(2, 2, spillover=True, leverage=True)


def process(terms, **parameters):
    return VolatileProcess.of({k: np.array([v], float) for k, v in parameters.items()}, terms)


def random_parameters(draws, size, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "omega": rng.uniform(0.05, 0.3, (draws, size)),
        "alpha": rng.uniform(0, 0.05, (draws, 2, size)),
        "beta": rng.uniform(0, 0.35, (draws, 2, size)),
        "spillover": rng.uniform(0, 0.1, (draws, size)),
        "leverage": rng.uniform(0, 0.1, (draws, size)),
    }


def gappy(length, size):
    seen = np.ones(length, dtype=bool)
    seen[[0, 7, length - 4, length - 3]] = False
    return Scores(np.random.default_rng(1).standard_normal((length, size)), seen)


@pytest.mark.parametrize("nu", [None, 6.0])
def test_one_component_matches_arch(nu):
    tails = {} if nu is None else {"nu": nu}
    ours = process(
        Terms(2, 2, leverage=True),
        omega=[0.1],
        alpha=[[0.1], [0.05]],
        leverage=[0.12],
        beta=[[0.4], [0.25]],
        **tails,
    )
    scores = Scores.complete(ours.simulate(300, np.random.default_rng(0))[0])
    x, values = scores.values[:, 0], np.array([0.1, 0.1, 0.05, 0.12, 0.4, 0.25])
    garch, law = GARCH(2, 1, 2), StudentsT() if nu else Normal()
    variances = garch.compute_variance(values, x, np.empty(300), 1.0, garch.variance_bounds(x))
    density = law.loglikelihood(list(tails.values()), x, variances, individual=True)
    np.testing.assert_allclose(ours.log_density(scores)[0], density, rtol=1e-10)
    fixed = ZeroMean(x, volatility=garch, distribution=law).fix([*values, *tails.values()])
    expected = fixed.forecast(horizon=10).variance.values[-1]
    np.testing.assert_allclose(ours.expected_variances(scores, 10)[0, :, 0], expected, rtol=1e-10)


def test_filter_matches_a_plain_loop_across_gaps():
    parameters, (x, seen) = random_parameters(1, 3), gappy(30, 3)
    omega, alpha, beta, spillover, leverage = (value[0] for value in parameters.values())
    squares, falls, h = [np.ones(3)] * 2, [0.5], [np.ones(3)] * 2
    for t in range(30):
        own = alpha[0] * squares[-1] + alpha[1] * squares[-2] + beta[0] * h[-1] + beta[1] * h[-2]
        h.append(omega + own + spillover * squares[-1].mean() + leverage * falls[-1])
        w = seen[:t] * 0.9 ** (t - np.arange(t))
        fill = (w @ x[:t] ** 2 + 0.1) / (w.sum() + 0.1)
        fall = (w @ np.minimum(x[:t, 0], 0) ** 2 + 0.05) / (w.sum() + 0.1)
        squares.append(x[t] ** 2 if seen[t] else fill)
        falls.append(min(x[t, 0], 0) ** 2 if seen[t] else fall)
    law = VolatileProcess.of(parameters, FULL).filter(Scores(x, seen))
    np.testing.assert_allclose(law.scale[0] ** 2, h[2:])
    np.testing.assert_allclose(law.level[0, :, 0] ** 2, np.mean(h[2:], axis=1))


@pytest.mark.parametrize("length", [12, 1500])
@pytest.mark.parametrize("with_mean", [False, True])
def test_cursor_continues_the_filter(length, with_mean):
    parameters, linear = random_parameters(700, 3), None
    if with_mean:
        rng = np.random.default_rng(2)
        parameters |= {name: rng.normal(0, 0.1, (700, 1, 3, 3)) for name in ("ar", "ma")}
        parameters["sigma"] = rng.uniform(0.5, 2, (700, 3))
        linear = LinearProcess.of(parameters, 1, 1)
    dynamics, scores = VolatileProcess.of(parameters, FULL, linear), gappy(length, 3)
    longer = Scores(
        np.vstack([scores.values, -np.ones((2, 3))]), np.append(scores.seen, [1, 1]) > 0
    )
    whole, cursor = dynamics.filter(longer), dynamics.start(scores, 2)
    for time in length, length + 1:
        np.testing.assert_allclose(cursor.law().scale, whole.scale[:, time], rtol=1e-8)
        np.testing.assert_allclose(cursor.law().mean - whole.mean[:, time], 0, atol=1e-8)
        cursor.advance(-np.ones((700, 3)))


def test_start_never_reads_the_distant_past():
    values = np.ones((5000, 3))
    values[:4000] = np.nan
    cursor = VolatileProcess.of(random_parameters(50, 3), FULL).start(Scores.complete(values), 1)
    assert np.isfinite(cursor.law().scale).all()


def test_simulated_variance_is_the_stationary_one():
    one = {
        k: np.repeat(v * (1e-6 if k == "omega" else 1), 400, 0)
        for k, v in random_parameters(1, 3).items()
    }
    dynamics = VolatileProcess.of(one, FULL)
    expected = np.linalg.solve(np.eye(3) - dynamics.volatility.feedback()[0], one["omega"][0])
    series = dynamics.simulate(300, np.random.default_rng(0), burn_in=0)
    np.testing.assert_allclose(series.var(axis=(0, 1)), expected, rtol=0.03)


@pytest.mark.parametrize("b", [0.3, 1.6, 4.0])
def test_lyapunov_exponent_of_one_gaussian_component(b):
    dynamics = process(Terms(1), alpha=[[b]])
    exponent = dynamics.lyapunov(2000, np.random.default_rng(0))
    assert exponent == pytest.approx(np.log(b) - 1.2704, abs=2e-3)
    assert dynamics.stationary() == (b < 1)


def test_lyapunov_exponent_of_student_garch_is_nelsons():
    from scipy import stats

    one = {"alpha": [[0.3, 0.1]], "beta": [[0.7, 0.5]], "nu": 5.0}
    dynamics = VolatileProcess.of({k: np.array([v] * 100) for k, v in one.items()}, Terms(1, 1))
    expected = stats.t(5).expect(lambda t: np.log(0.7 + 0.3 * 0.6 * t**2))
    found = dynamics.lyapunov(2000, np.random.default_rng(0)).mean()
    assert found == pytest.approx(expected, abs=0.008)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"alpha": [[-0.1]]}, "alpha must be at least 0"),
        ({"alpha": [[0.1]], "omega": [0]}, "omega must be above 0"),
        ({"alpha": [[0.1], [0.2]]}, "1 lag"),
    ],
)
def test_impossible_parameters_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        process(Terms(1), **parameters)
