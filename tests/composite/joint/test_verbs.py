"""What a joint fit has in common with a single one: its mean's error, LOO, and constant series."""

import numpy as np
import pytest
from scipy import stats

import bayesfts as bf
from bayesfts.composite.joint.factors import Factors
from tests.composite.joint.examples import first, simulate

QUICK = {"method": "laplace", "draws": 100, "seed": 1}


@pytest.mark.filterwarnings("ignore:.*far outside the data")
@pytest.mark.parametrize("start", [0, 30])
def test_the_errors_of_the_trends_are_as_correlated_as_the_days_that_they_share(start):
    """Far ahead, white noise round a fitted line is nearly all the line's own error."""
    series = simulate(60, count=2, shared=0.95, rho=(0.0,), noise=0.01)
    series["b"] = series["b"][start:]
    model = bf.Joint(bf.classical.FARMA(0, mean="trend", basis=bf.Fourier(1)), leaders=0)
    fit = model.fit(series)
    draws = fit.forecast(600, samples=2000, seed=1).draws.values.mean(axis=-1)
    near, far = (np.corrcoef(draws[..., step].T)[0, 1] for step in (0, -1))

    # Each forecast of the line is a weighted sum of its own days, by least squares.
    sums = np.zeros((2, 60))
    for row, since in zip(sums, (0, start), strict=True):
        design = np.column_stack([np.ones(60 - since), np.arange(since, 60)])
        row[since:] = [1, 659] @ np.linalg.pinv(design)
    covariance = sums @ sums.T + 1
    expected = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert near > 0.85
    assert far == pytest.approx(0.95 * expected, abs=0.08)


def test_the_factors_dependence_is_that_of_one_large_normal():
    rng = np.random.default_rng(0)
    loadings, white = rng.uniform(-0.5, 0.5, (3, 2, 2)), rng.normal(size=(2, 3, 2))
    seen = np.array([[True, True, True], [True, False, True]])
    found = Factors(loadings).log_dependence(white * seen[..., None], seen)
    for time, kept in enumerate(seen):
        flat, errors = loadings[kept].reshape(-1, 2), white[time, kept].ravel()
        same_series = np.kron(np.eye(kept.sum()), np.ones((2, 2))) > 0
        together = stats.multivariate_normal(
            cov=np.where(same_series, np.eye(len(flat)), flat @ flat.T)
        )
        assert found[time] == pytest.approx(
            together.logpdf(errors) - stats.norm.logpdf(errors).sum()
        )


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
@pytest.mark.parametrize("shared", [0, 0.8])
def test_comparison_with_separate_fits_gains_the_mutual_information(shared):
    series, model = simulate(300, count=2, shared=shared), bf.FARMA(basis=bf.FPCA(2))
    options = {key: QUICK[key] for key in ("method", "draws")}
    fits = {
        "joint": bf.Joint(model).fit(series, **QUICK),
        "apart": bf.fit_many(model, series, fit_options=options, seed=1),
    }
    elpd = bf.compare(fits)["elpd"]
    assert (elpd["joint"] - elpd["apart"]) / 290 == pytest.approx(-np.log(1 - shared**2), abs=0.12)
    with pytest.raises(bf.InputError, match="other series"):
        bf.compare({"both": fits["joint"], "one": fits["apart"]["a"]})


@pytest.mark.parametrize("model", [bf.FARMA(), bf.classical.FARMA(), bf.Auto()], ids=repr)
@pytest.mark.parametrize("live", [1, 2])
def test_a_constant_series_is_carried_along(model, live, tmp_path):
    series = simulate(50, count=live)
    series = {"dead": 0 * series["a"] + 7, **series}
    with pytest.warns(bf.BayesFTSWarning, match="Every curve is the same"):
        fit = bf.Joint(model).fit(first(series, 48), **(QUICK if model.methods else {}))
    fit.save(tmp_path / "fit.nc")
    for each in fit, bf.load(tmp_path / "fit.nc"):
        forecast = each.forecast(2, history={"a": series["a"][48:]}, samples=50, seed=1)
        assert list(forecast) == list(series)
        assert (forecast["dead"].draws == 7).all()
        np.testing.assert_allclose(forecast.total().draws, forecast.draws.sum("series"))
    assert fit.leads().shape == (live + 1, live + 1)
    assert not fit.leads().sel(leader="dead").fillna(0).any()
    assert fit.pit().shape == (live + 1, 48, 8)
    assert len(fit.diagnose().findings) == 6


@pytest.mark.filterwarnings("ignore:Every curve is the same")
def test_series_that_are_all_constant_are_refused():
    with pytest.raises(bf.InputError, match="Every series is constant"):
        bf.Joint(bf.FARMA()).fit({"a": np.ones((20, 4)), "b": np.zeros((20, 4))})


def test_the_pit_of_a_follower_reads_its_leaders_as_its_forecast_does(fit, series):
    draws = fit.forecast(history=first(series, 399), seed=1)["b"].draws.values[:, 0]
    expected = np.mean(draws < series["b"].values[-1], axis=0)
    np.testing.assert_allclose(fit.pit().sel(series="b")[-1], expected, atol=0.1)


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
def test_a_series_that_ends_early_is_still_the_same_data_as_when_fitted_apart():
    series, model = simulate(45, count=2), bf.FARMA(basis=bf.FPCA(2))
    series["b"] = series["b"][:-1]
    apart = bf.fit_many(model, series, fit_options={"method": "laplace", "draws": 100}, seed=1)
    table = bf.compare({"joint": bf.Joint(model).fit(series, **QUICK), "apart": apart})
    assert abs(table["elpd_diff"]).max() < 15


def test_a_dead_meter_may_hold_an_error_code_and_start_late():
    series, model = simulate(60, count=2), bf.classical.FARMA(outliers="missing")
    series["dead"] = 0 * series["a"][40:] + 2
    series["dead"][5, 2] = -9999
    with pytest.warns(bf.BayesFTSWarning, match="-9999|Every curve is the same"):
        fit = bf.Joint(model).fit(series)
    forecast = fit.forecast(history={name: series[name][:30] for name in "ab"}, samples=20, seed=1)
    assert (forecast["dead"].draws == 2).all()
    assert forecast.total().time == series["a"].time[30].values
    with pytest.warns(bf.BayesFTSWarning, match="gave warnings"):
        assert not bf.fit_many(model, series).failures
