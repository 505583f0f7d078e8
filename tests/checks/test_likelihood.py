"""The density of whole curves, and the comparisons that rest on it."""

import numpy as np
import pytest
from scipy import stats

import bayesfts as bf
from bayesfts.forecasting import density as likelihood
from tests.examples import arh_curves, classical, dated, exact

UNEVEN = np.array([0, 1, 3, 6, 12, 24.0])


@pytest.fixture(scope="module")
def curves():
    return dated(arh_curves(250, noise=0.3)) + 20


def density_of(fit):
    return fit.law.density().log_likelihood(np.arange(fit.n_draws)).mean(axis=0)


def test_it_is_the_true_density_of_lognormal_curves_on_an_uneven_grid():
    rng, length = np.random.default_rng(0), 4000
    model = bf.ARH(basis=bf.BSpline(2))
    signal = model.simulate(length, grid=UNEVEN, rho=[0.7, 0.3], sigma=[0.5, 0.2], seed=1)
    space = classical(signal, basis=bf.BSpline(2)).space
    functions, project = space.functions, (space.functions * space.weights).T
    outside = 0.1 * (np.eye(6) - project @ functions)
    logs = signal + rng.standard_normal(signal.shape) @ outside
    errors = logs.values[1:] - (logs.values @ project * [0.7, 0.3] @ functions)[:-1]
    covariance = functions.T * [0.25, 0.04] @ functions + outside.T @ outside
    truth = stats.multivariate_normal(cov=covariance).logpdf(errors) - logs.values[1:].sum(axis=1)

    found = density_of(exact(np.exp(logs), draws=20, basis=bf.BSpline(2), transform="log"))
    assert abs(np.mean(found - truth[9:])) < 0.01
    assert np.std(found - truth[9:]) < 0.15


@pytest.mark.parametrize("half_life", [np.inf, 5])
@pytest.mark.parametrize("points", [4, 30])
def test_the_remainder_density_equals_refitting_without_each_curve(monkeypatch, points, half_life):
    monkeypatch.setattr(likelihood, "_RIDGES", np.array([2.0]))
    monkeypatch.setattr(likelihood, "_PRIOR_WEIGHTS", (3,))
    rng, weights = np.random.default_rng(0), 0.5 ** (np.arange(20)[::-1] / half_life)
    shocks, x = rng.standard_normal((20, points)), rng.standard_normal((20, 2))
    rows, design = (each * np.sqrt(weights)[:, None] for each in (shocks, x))
    ridge = 2 * np.linalg.lstsq(design, rows)[1].sum() / weights.sum() / points
    spent = weights @ np.diag(design @ np.linalg.pinv(design))
    found, directions = likelihood._remainder_density(shocks, x, points, weights)
    assert directions is None
    for row in range(20):
        others, known = np.delete(rows, row, 0), np.delete(design, row, 0)
        slope = np.linalg.lstsq(known, others)[0]
        rest, df = others - known @ slope, 3 + 2 + np.delete(weights, row).sum() - spent
        widening = 1 + x[row] @ np.linalg.solve(known.T @ known, x[row])
        shape = (rest.T @ rest + ridge * np.eye(points)) * widening / df
        law = stats.multivariate_t(x[row] @ slope, shape, df)
        assert found[row] == pytest.approx(law.logpdf(shocks[row]))


@pytest.mark.parametrize("transform", [None, "log", "sqrt", "asinh"])
def test_a_change_of_units_only_adds_its_jacobian(curves, transform):
    one, other = (density_of(exact(curves * c, transform=transform)) for c in (1, 1e9))
    np.testing.assert_allclose(one - other, 12 * np.log(1e9), atol=1e-4)


def test_the_judged_curves_are_whole_and_do_not_follow_a_gap():
    values = np.ones((60, 3))
    values[20], values[30, 1] = np.nan, np.nan
    assert set(range(60)) - set(likelihood.judged_rows(values)) == {*range(10), 20, 21, 30}


def test_needless_components_and_means_gain_nothing(curves):
    settings = {
        "right": {},
        "too few": {"basis": bf.FPCA(1)},
        "too many": {"basis": bf.FPCA(12)},
        "weekday": {"mean": "weekday"},
        "both": {"basis": bf.FPCA(12), "mean": "weekday"},
    }
    table = bf.compare({name: exact(curves, **each) for name, each in settings.items()})
    assert table.index[0] == "right"
    assert table["elpd"]["both"] < table["elpd"]["too many"]
    assert list(table) == ["rank", "elpd", "se", "elpd_diff", "dse", "p", "weight", "unreliable"]
    np.testing.assert_allclose(table["elpd_diff"], table["elpd"] - table["elpd"].max(), atol=1e-8)
    assert table["weight"].sum() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
def test_more_points_than_curves_favour_the_true_size_at_any_scale():
    wide = arh_curves(60, grid=200, noise=0.3) * 1e9
    table = bf.compare({str(size): exact(wide, basis=bf.FPCA(size)) for size in (1, 3, 10)})
    assert table["weight"]["3"] > 0.9


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
def test_the_right_transform_wins(curves):
    for data, right in (curves, None), (np.exp(curves / 3), "log"), ((curves - 10) ** 2, "sqrt"):
        fits = {str(each): exact(data, transform=each) for each in (None, "log", "sqrt")}
        assert bf.compare(fits).index[0] == str(right)


def test_noiseless_curves_compare_only_within_the_same_directions():
    flat = arh_curves(noise=0, rho=[0.8, 0.7, -0.5])
    assert bf.compare({"3": exact(flat), "1": exact(flat, basis=bf.FPCA(1))}).index[0] == "3"
    for other in {"basis": bf.Fourier(3)}, {"transform": "log"}:
        with pytest.raises(bf.InputError, match="degenerate"):
            bf.compare({"a": exact(flat + 20), "b": exact(flat + 20, **other)})


def test_what_cannot_be_compared_is_refused_with_the_reason(curves):
    fit, zeros, holed = exact(curves), curves.copy(), curves.copy()
    zeros[50, 3] = 0
    holed.values[np.arange(250), np.arange(250) % 12] = np.nan
    cases = {
        "different data": (fit, exact(np.log(curves))),
        "classical": (fit, classical(curves)),
        "not a fit": (fit, bf.ARH()),
        "square root": (exact(zeros), exact(zeros, transform="sqrt")),
        "Only 0 curves": (exact(holed),) * 2,
        "two or more": (fit,),
    }
    for message, fits in cases.items():
        with pytest.raises(bf.InputError, match=message):
            bf.compare(dict(zip("ab", fits, strict=False)))
