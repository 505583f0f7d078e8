"""ArviZ's own functions take `to_arviz()` as it is, on either release."""

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.checks import arviz_groups
from bayesfts.core import compat
from tests.examples import arh_curves, classical, exact
from tests.gaps import with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")

QUICK = {"draws": 100, "tune": 150, "chains": 2, "seed": 1}
TWO = {"basis": bf.FPCA(2)}


@pytest.fixture(scope="module")
def fit(traffic):
    return bf.ARH(**TWO).fit(traffic[-80:], **QUICK)


@pytest.fixture(scope="module")
def data(fit):
    return fit.to_arviz(prior_draws=50)


def curves_in(data, group):
    return data[group]["curves"]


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


def test_summary_loo_and_compare_need_no_glue(fit, data):
    az = compat.arviz()
    assert len(az.summary(data)) == 4
    other = exact(fit.curves, draws=100, basis=bf.FPCA(5))
    theirs = az.compare({"two": data, "five": other.to_arviz(prior_draws=0)})
    ours = bf.compare({"two": fit, "five": other})
    assert list(theirs.index) == list(ours.index)
    loo = az.loo(data)
    assert ours["elpd"]["two"] == pytest.approx(getattr(loo, "elpd", None) or loo.elpd_loo, abs=0.1)


def test_plots_need_no_glue(data):
    az = compat.arviz()
    for plot in az.plot_trace, az.plot_forest, az.plot_energy:
        assert plot(data) is not None
    for group in "posterior", "prior":
        if hasattr(az, "plot_ppc_dist"):
            assert az.plot_ppc_dist(data, group=f"{group}_predictive", num_samples=5) is not None
        else:
            assert az.plot_ppc(data, group=group, num_pp_samples=5) is not None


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
    assert "skipped" not in {finding.status for finding in fit.diagnose().findings}


def test_memory_is_bounded_by_thinning(fit, monkeypatch):
    monkeypatch.setattr(arviz_groups, "_PREDICTIVE_VALUES", 30_000)
    monkeypatch.setattr(arviz_groups, "_LIKELIHOOD_VALUES", 8_000)
    data = fit.to_arviz(prior_draws=0)
    assert curves_in(data, "posterior_predictive").size <= 30_000
    assert curves_in(data, "log_likelihood").size <= 8_000
    assert curves_in(data, "log_likelihood").draw.equals(data["posterior"]["draw"])


def test_a_classical_fit_has_predictions_only():
    for fit in classical(arh_curves(40)), bf.classical.Naive().fit(arh_curves(40)):
        data = fit.to_arviz(draws=30)
        assert curves_in(data, "posterior_predictive").shape == (1, 30, 32, 12)
        assert "log_likelihood" not in data


def test_too_few_whole_curves_leave_out_the_likelihood_with_a_warning():
    fit = exact(with_gaps(arh_curves(60, grid=80), seed=0), draws=20)
    with pytest.warns(bf.BayesFTSWarning, match="log_likelihood"):
        data = fit.to_arviz(prior_draws=0)
    assert len(curves_in(data, "observed_data")) > 50
