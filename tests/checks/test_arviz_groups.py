"""ArviZ's own functions take `to_arviz()` as it is, on either release."""

from importlib.metadata import version

import numpy as np
import pytest
from scipy.stats import kstest

import bayesfts as bf
from bayesfts.checks import arviz_groups, leave_one_out
from bayesfts.core import compat
from tests.examples import arh_curves, classical, exact
from tests.gaps import with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")

QUICK = {"draws": 100, "tune": 150, "chains": 2, "seed": 1}
TWO = {"basis": bf.FPCA(2)}
ARVIZ_1 = not version("arviz").startswith("0.")


@pytest.fixture(scope="module")
def fit(traffic):
    return bf.ARH(**TWO).fit(traffic[-80:], **QUICK)


@pytest.fixture(scope="module")
def data(fit):
    return fit.to_arviz(prior_draws=50)


def curves_in(data, group):
    return data[group]["curves"]


def loo_pit(data):
    az = compat.arviz()
    return az.loo_pit(data)["point"] if ARVIZ_1 else az.loo_pit(data, y="point")


def test_the_groups_line_up(fit, data):
    observed = curves_in(data, "observed_data")
    assert observed.equals(fit.curves.sel(time=observed.time))
    assert curves_in(data, "log_likelihood").shape == (2, 100, len(observed))
    assert curves_in(data, "posterior_predictive").shape == (2, 100, *observed.shape)
    assert curves_in(data, "prior_predictive").shape == (1, 50, *observed.shape)
    assert set(data["prior"].data_vars) == set(fit.posterior)


def test_predictions_centre_on_the_one_step_forecast(fit, data):
    predicted = curves_in(data, "posterior_predictive")
    gap = predicted.mean(("chain", "draw")) - (fit.curves - fit.residuals())
    assert (gap / predicted.std(("chain", "draw"))).std() < 0.09  # 1 / √200 is 0.07


def pointwise_elpd(data):
    loo = compat.arviz().loo(data, pointwise=True)
    return loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i


def test_summary_loo_and_compare_need_no_glue(fit, data):
    az = compat.arviz()
    assert len(az.summary(data)) == 4
    other = exact(fit.curves, draws=100, basis=bf.FPCA(5))
    other_data = other.to_arviz(prior_draws=0)
    theirs = az.compare({"two": data, "five": other_data})
    ours = bf.compare({"two": fit, "five": other})
    assert list(theirs.index) == list(ours.index)
    loo = az.loo(data)
    assert ours["elpd"]["two"] == pytest.approx(getattr(loo, "elpd", None) or loo.elpd_loo, abs=0.1)
    difference = (pointwise_elpd(data) - pointwise_elpd(other_data)).values
    assert ours["dse"].max() == pytest.approx(np.sqrt(len(difference) * difference.var()))


def test_plots_need_no_glue(data):
    az = compat.arviz()
    for plot in az.plot_trace, az.plot_forest, az.plot_energy:
        assert plot(data) is not None
    for group in "posterior", "prior":
        if hasattr(az, "plot_ppc_dist"):
            assert az.plot_ppc_dist(data, group=f"{group}_predictive", num_samples=5) is not None
        else:
            assert az.plot_ppc(data, group=group, num_pp_samples=5) is not None


def test_curves_is_a_variable_that_arviz_takes_by_name(data):
    az = compat.arviz()
    for group in "observed_data", "log_likelihood", "posterior_predictive", "prior_predictive":
        assert "curves" in list(data[group].data_vars)
    named = az.loo(data, var_name="curves", pointwise=True)
    assert np.array_equal(named.pareto_k, az.loo(data, pointwise=True).pareto_k)
    if ARVIZ_1:
        plot = az.plot_ppc_dist(data, var_names="curves", num_samples=5)
        assert list(plot.viz["observed_dist"].data_vars) == ["curves"]
        expected, _ = az.loo_expectations(data.isel(time=[0, 1], missing_dims="ignore"), "curves")
        assert expected.dims == ("time", "grid")
    else:
        assert az.plot_ppc(data, var_names="curves", num_pp_samples=5) is not None


def test_a_copy_is_checked_alike_and_a_saved_file_has_every_variable(data, tmp_path):
    assert np.array_equal(loo_pit(data.copy()), loo_pit(data))
    data.to_netcdf(str(tmp_path / "data.nc"))
    saved = compat.arviz().from_netcdf(str(tmp_path / "data.nc"))
    assert set(saved["observed_data"].data_vars) == {"point", "curves"}


def test_calibration_checks_need_no_glue(data):
    az = compat.arviz()
    if ARVIZ_1:
        assert az.plot_loo_pit(data) is not None
        assert az.plot_ppc_pit(data, var_names="point") is not None
    else:
        assert az.plot_loo_pit(data, y="point") is not None
        assert az.plot_bpv(data) is not None


def test_the_point_visits_the_grid_evenly_and_is_the_same_in_every_group(data):
    predicted = data["posterior_predictive"]
    places = (curves_in(data, "posterior_predictive") == predicted["point"]).all(("chain", "draw"))
    assert set(places.sum("grid").values) == {1}
    assert np.ptp(places.sum("time").values) <= 2
    observed = curves_in(data, "observed_data").values[places.values]
    assert np.array_equal(observed, data["observed_data"]["point"])


def test_loo_pit_is_uniform_for_the_right_model_only():
    right, skewed = arh_curves(400), np.exp(arh_curves(400))
    pvalues = [
        kstest(loo_pit(exact(c).to_arviz(prior_draws=0)), "uniform").pvalue for c in (right, skewed)
    ]
    assert pvalues[0] > 0.05 > 1e-4 > pvalues[1]


@pytest.mark.parametrize(
    "model",
    [
        bf.FARMA(1, 1, innovations="student", **TWO),
        bf.OpARCH(1, 1, **TWO),
        bf.FIARMA(**TWO),
        bf.PredictiveFactors(1, **TWO),
    ],
    ids=lambda model: model.kind,
)
def test_every_family_has_finite_groups_on_the_same_curves(model):
    curves = arh_curves(80)
    curves[30], curves[50, 2] = np.nan, np.nan
    fit = model.fit(curves, draws=40, tune=80, chains=1, seed=1)
    data = fit.to_arviz(prior_draws=20)
    for group in "log_likelihood", "posterior_predictive", "prior_predictive", "observed_data":
        assert np.isfinite(curves_in(data, group)).all()
        assert set(curves_in(data, group).time.values) == set(range(10, 80)) - {30, 31, 50}
    assert np.isfinite(loo_pit(data)).all()
    assert "skipped" not in {finding.status for finding in fit.diagnose().findings}


def test_a_long_series_is_thinned_in_step_and_keeps_every_curve(monkeypatch):
    monkeypatch.setattr(arviz_groups, "_PREDICTIVE_VALUES", 120_000)
    monkeypatch.setattr(leave_one_out, "_LIKELIHOOD_VALUES", 80_000)
    data = exact(arh_curves(80), draws=1000).to_arviz(prior_draws=0)
    assert curves_in(data, "posterior_predictive").shape == (2, 200, 70, 4)
    assert data["posterior"].sizes["draw"] == 500
    assert curves_in(data, "log_likelihood").draw.equals(data["posterior_predictive"]["draw"])
    assert len(loo_pit(data)) == 70


def test_few_predictions_leave_the_likelihood_whole(fit):
    data = fit.to_arviz(draws=5, prior_draws=0)
    assert data["posterior_predictive"].sizes["draw"] == 5
    assert data["log_likelihood"].sizes["draw"] == 100


def test_a_classical_fit_has_predictions_only():
    for fit in classical(arh_curves(40)), bf.classical.Naive().fit(arh_curves(40)):
        data = fit.to_arviz(draws=30)
        assert curves_in(data, "posterior_predictive").shape == (1, 30, 32, 12)
        assert "log_likelihood" not in data


def test_too_few_whole_curves_still_give_loo_pit_with_a_warning():
    fit = exact(with_gaps(arh_curves(60, grid=80), seed=0))
    with pytest.warns(bf.BayesFTSWarning, match="log_likelihood.*cannot compare"):
        data = fit.to_arviz(prior_draws=0)
    assert len(curves_in(data, "observed_data")) > 50
    assert kstest(loo_pit(data), "uniform").pvalue > 0.05
