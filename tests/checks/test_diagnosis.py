"""`diagnose` flags wrong models, and seldom right ones."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bayesfts as bf
from tests.examples import arh_curves, classical, dated, exact, noisy, with_parameters
from tests.gaps import with_gaps

THREE = {"basis": bf.FPCA(3)}


def second_order(seed):
    ar = [0.4 * np.eye(3), 0.4 * np.eye(3)]
    return noisy(bf.FARMA(2).simulate(400, grid=12, ar=ar, sigma=[1, 0.6, 0.3], seed=seed))


def arch(seed):
    curves = bf.OpARCH().simulate(600, grid=12, alpha=[[0.5] * 3], omega=[1, 0.4, 0.1], seed=seed)
    return noisy(curves, 0.02)


def problems(fit):
    return {finding.check for finding in fit.diagnose().problems}


def test_right_models_are_seldom_flagged():
    lengths = [40, 100, 300] * 20
    curves = (arh_curves(length, seed=seed) for seed, length in enumerate(lengths))
    flagged = [
        not classical(with_gaps(c, 0) if i % 2 else c).diagnose().ok for i, c in enumerate(curves)
    ]
    print(f"right models flagged: {sum(flagged)} of {len(flagged)}")
    assert sum(flagged) <= 5


def test_a_missing_lag_is_flagged_and_the_right_order_passes():
    for seed in range(5):
        first, second = (bf.classical.FARMA(p, **THREE).fit(second_order(seed)) for p in (1, 2))
        assert "FARMA(p=2)" in first.diagnose()["dependence"].advice
        assert second.diagnose().ok


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
def test_constant_variance_is_flagged_on_arch_data_and_oparch_passes():
    for seed in range(5):
        report = exact(arch(seed)).diagnose()
        assert "OpARCH" in report["volatility"].advice
        assert report["dependence"].ok
    assert bf.OpARCH(**THREE).fit(arch(0), seed=1).diagnose().ok


def test_heavy_tails_are_a_matter_of_calibration_not_of_volatility():
    fits = [classical(arh_curves(400, seed=seed, nu=3.5)) for seed in range(5)]
    assert all(problems(fit) == {"calibration"} for fit in fits)
    assert "student" in fits[0].diagnose()["calibration"].advice
    values = {name: value[0] for name, value in fits[0].parameters().items()}
    assert with_parameters(fits[0], fits[0].model, **values, nu=3.5).diagnose().ok


def test_skewed_errors_ask_for_a_transform():
    curves = np.exp(arh_curves(500, rho=[0, 0, 0]) / 2)
    assert "log" in classical(curves).diagnose()["calibration"].advice
    assert classical(curves, transform="log").diagnose().ok


def test_intervals_below_zero_are_flagged_for_curves_that_are_never_negative(traffic):
    finding = classical(traffic[-200:]).diagnose()["calibration"]
    assert "below zero" in finding.message
    assert "transform='sqrt'" in finding.advice
    folded = abs(arh_curves(rho=[0] * 3) + 2)
    assert "below zero" in classical(folded).diagnose()["calibration"].message
    assert not classical(folded).diagnose()["calibration"].ok
    clear = (
        classical(traffic[-200:], transform="sqrt"),
        bf.classical.Historical().fit(np.maximum(arh_curves(), 0)),
        classical(arh_curves()),
        classical(arh_curves() + 20),
    )
    assert not any("zero" in fit.diagnose()["calibration"].message for fit in clear)


def test_the_advice_tells_a_small_basis_from_a_weekly_pattern():
    hidden = arh_curves(600, rho=[0, 0.8, -0.8], sigma=[1.5, 0.6, 0.6])
    assert (
        "outside the basis" in classical(hidden, basis=bf.FPCA(1)).diagnose()["dependence"].advice
    )
    weekly = dated(arh_curves(300, rho=[0.3] * 3)) + 3 * (np.arange(300) % 7 == 0)[:, None]
    assert "weekday" in classical(weekly, mean="constant").diagnose()["dependence"].advice
    assert classical(weekly).diagnose().ok


def test_overlapping_errors_of_a_long_horizon_are_not_held_against_it():
    model = bf.classical.PredictiveFactors(3, horizon=3, **THREE)
    assert not problems(model.fit(arh_curves(600)))


def test_breaks_trends_and_explosions_are_not_stationary():
    curves = arh_curves(300, rho=[0.3] * 3)
    broken = classical(curves + 1.5 * (np.arange(300) > 150)[:, None])
    assert "shifts" in broken.diagnose()["stationarity"].message
    trending = exact(curves + 0.1 * np.arange(300)[:, None])
    assert "trend" in trending.diagnose()["stationarity"].message
    explosive = with_parameters(broken, broken.model, rho=[1.01, 0, 0], sigma=[1, 1, 1])
    assert "explode" in explosive.diagnose()["stationarity"].message


def test_sampling_problems_are_named():
    fit = exact(arh_curves(), draws=1000)
    diverging = xr.zeros_like(fit.posterior["rho"].isel(component=0, drop=True), dtype=bool)
    sampled = replace(fit, sample_stats=diverging.to_dataset(name="diverging"))
    sampled = replace(sampled, info={"method": "nuts"})
    assert sampled.diagnose()["sampling"].status == "ok"

    stuck = fit.posterior.copy(deep=True)
    stuck["rho"][0, :, 1] += 0.2
    diverging[0, :3] = True
    finding = replace(sampled, posterior=stuck).diagnose()["sampling"]
    assert all(word in finding.message for word in ("diverged 3", "disagree about rho[2]", "ESS"))
    assert "target_accept" in finding.advice
    unsettled = replace(fit, info={"method": "advi", "converged": False, "iterations": 200})
    assert problems(unsettled) == {"sampling"}


def test_the_report_is_repeatable_free_of_units_and_in_words():
    curves = second_order(0)
    report = exact(curves).diagnose()
    assert str(report) == repr(report) == str(exact(curves * 1e9).diagnose())
    assert str(report).startswith(f"Checks of ARH(basis=FPCA(n=3)): {len(report.problems)} problem")
    assert "dependence    PROBLEM  The residuals are autocorrelated" in str(report)
    checks = ["sampling", "dependence", "volatility", "calibration", "stationarity", "outliers"]
    assert [finding.check for finding in report.findings] == checks
    with pytest.raises(bf.InputError, match="Did you mean 'sampling'"):
        report["sample"]


def test_a_short_series_skips_what_it_cannot_test():
    report = classical(arh_curves(12)).diagnose()
    assert [finding.status for finding in report.findings] == ["skipped"] * 5 + ["ok"]
    assert report.ok


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
def test_a_constant_series_has_nothing_to_flag():
    fits = bf.fit_many(bf.classical.ARH(), {"dead": 0 * arh_curves(40)}, progress=False)
    assert fits["dead"].diagnose().ok
