"""Each test makes a problem, does what the advice says, and sees the problem go."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayesfts as bf
from bayesfts.checks.options import Options
from tests.examples import arh_curves, classical, dated, exact, noisy

pytestmark = pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")

THREE = {"basis": bf.FPCA(3)}
NAMES = vars(bf) | {"classical": bf.classical}
VALUE = r"(?:\w*\((?:[^()]|\([^()]*\))*\)|\[[^]]*\]|'\w+'|[\w.]*\w)"
CODE = re.compile(rf"(?:classical\.)?\b[A-Z]\w+\((?:[^()]|\([^()]*\))*\)|\b[a-z_]+={VALUE}")
KEPT = "basis", "mean", "transform"


def changed(model, code):
    """The model after one piece of advice: a setting, or another model on the same scores."""
    if re.match(r"[a-z_]+=", code):
        return replace(model, **eval(f"dict({code})", NAMES))
    kept = {name: getattr(model, name) for name in KEPT if f"{name}=" not in code}
    return replace(eval(code, NAMES), **kept)


def fitted(model, curves, covariates=None):
    if model.kind.startswith("classical"):
        return model.fit(curves, covariates=covariates)
    options = {"draws": 200, "tune": 200, "chains": 1, "seed": 1, "progress": False}
    try:
        method = "exact" if model.kind == "ARH" else "laplace"
        return model.fit(curves, method, covariates=covariates, **options)
    except bf.InputError:
        return model.fit(curves, "nuts", covariates=covariates, **options)


def assert_cures(fit, check, *codes):
    finding = fit.diagnose()[check]
    assert finding.status == "problem"
    for code in codes:
        assert code in CODE.findall(finding.advice), finding.advice
        after = fitted(changed(fit.model, code), fit.curves).diagnose()[check]
        assert after.status == "ok", (code, after)
    return finding.advice


def farma(curves, *orders, **settings):
    return bf.classical.FARMA(*orders, **THREE | settings).fit(curves)


def linear(n=400, **parameters):
    orders = (len(parameters.get(name, ())) for name in ("ar", "ma"))
    return noisy(bf.FARMA(*orders).simulate(n, grid=12, sigma=[1, 0.6, 0.3], seed=0, **parameters))


def calm(n=300, seed=0):
    return arh_curves(n, rho=[0.3] * 3, seed=seed)


def along(values):
    return np.asarray(values)[:, None]


def clustered(n=500):
    """Uncorrelated curves whose common variance follows their recent size."""
    curves, variance = arh_curves(n, rho=[0] * 3), 1.0
    sizes = (curves**2).mean("grid").values
    for time, size in enumerate(sizes / sizes.mean()):
        curves[time] *= np.sqrt(variance)
        variance = 0.03 + variance * (0.77 + 0.2 * size)
    return curves


# Dependence


def test_a_weekly_pattern_asks_for_weekday_means_beside_the_other_terms():
    curves = dated(calm()) + along(3 * (np.arange(300) % 7 == 0))
    assert_cures(classical(curves, mean="constant"), "dependence", "mean='weekday'")
    assert_cures(classical(curves, mean="trend"), "dependence", "mean=['trend', 'weekday']")


def test_a_weekly_echo_that_means_cannot_hold_asks_for_a_season():
    curves = dated(linear(ar=[0 * np.eye(3)] * 6 + [0.6 * np.eye(3)]))
    assert "mean=" not in assert_cures(farma(curves, mean="weekday"), "dependence", "season=7")
    assert_cures(classical(curves, mean="weekday"), "dependence", "classical.FARMA(season=7)")


def test_a_yearly_pattern_in_monthly_curves_asks_for_an_annual_mean_and_then_a_season():
    waves = dated(calm(), "MS") + along(
        2 * np.cos(4 * np.pi * np.arange(300) / 12) + np.cos(np.pi * np.arange(300) / 2)
    )
    assert_cures(classical(waves), "dependence", "mean='annual'")
    curves = dated(linear(ar=[0 * np.eye(3)] * 11 + [0.6 * np.eye(3)]), "MS")
    assert_cures(farma(curves, mean="annual"), "dependence", "season=12")


def test_negative_coefficients_ask_for_a_sign_and_not_for_lags():
    curves = arh_curves(300, rho=[-0.6, 0.5, 0.2])
    assert "p=" not in assert_cures(exact(curves), "dependence", "signed=True")
    assert_cures(classical(curves, estimator="mode"), "dependence", "estimator='moment'")


def test_negative_memory_asks_to_lift_the_constraint():
    curves = noisy(bf.FIARMA(0).simulate(400, grid=12, d=[-0.4] * 3, seed=0))
    fit = bf.classical.FIARMA(0, positive=True, **THREE).fit(curves)
    assert_cures(fit, "dependence", "positive=False")


def test_models_with_no_dynamics_ask_for_some():
    assert_cures(bf.classical.Mean().fit(arh_curves()), "dependence", "classical.FARMA()")
    fit = bf.classical.OpARCH(**THREE).fit(arh_curves())
    assert_cures(fit, "dependence", "classical.FARMA(volatility='level')")


def test_dependence_outside_the_basis_asks_for_components_or_a_persistent_remainder():
    curves = arh_curves(400, rho=[0, 0.8, -0.8], sigma=[2, 0.8, 0.5])
    assert_cures(classical(curves, basis=bf.FPCA(1)), "dependence", "basis=FPCA(4)")
    curves = arh_curves(400, rho=[0, 0.7], sigma=[1.6, 0.8], noise=0.01)
    fit = classical(curves, basis=bf.FPCA(1), remainder="independent")
    assert_cures(fit, "dependence", "remainder='persistent'")


def test_components_that_act_on_each_other_ask_for_full_operators():
    curves = linear(ar=[[[0, 1, 0], [0, 0, 1], [0, 0, 0]]])
    assert_cures(classical(curves), "dependence", "classical.FARMA()")


def test_too_few_factors_ask_for_more():
    curves = arh_curves(400, rho=[0.8, -0.8, 0], sigma=[1, 0.8, 0.3])
    assert_cures(bf.classical.PredictiveFactors(1, **THREE).fit(curves), "dependence", "rank=2")


def test_missing_lags_moving_averages_and_long_memory_are_offered():
    second = linear(ar=[0.4 * np.eye(3)] * 2)
    assert_cures(farma(second), "dependence", "classical.FARMA(p=2)")
    assert_cures(farma(linear(ma=[0.9 * np.eye(3)])), "dependence", "q=1")
    long = noisy(bf.FIARMA().simulate(1500, grid=12, d=[0.45] * 3, ar=-0.4, seed=0))
    assert_cures(farma(long), "dependence", "classical.FIARMA()")


def test_your_own_model_is_told_to_look_further_back():
    import pymc as pm

    class Short(bf.ScoreModel):
        def transition(self, past):
            gain = pm.Normal("gain", 0, 0.5, dims="lag")
            return (gain[:, None] * past).sum(axis=1), pm.HalfNormal("sigma", 1)

    class Longer(Short):
        lags = 2

    curves = linear(ar=[0.4 * np.eye(3)] * 2)
    assert "lags = 2" in fitted(Short(**THREE), curves).diagnose()["dependence"].advice
    assert fitted(Longer(**THREE), curves).diagnose()["dependence"].ok


def test_a_model_of_scattered_points_is_offered_only_its_own_settings():
    curves = arh_curves(200, rho=[0.8, -0.8], sigma=[1, 0.6])
    fit = bf.classical.Latent(1).fit(curves)
    advice = fit.diagnose()["dependence"].advice
    assert "n=2" in advice
    assert changed(fit.model, "n=2").fit(curves).diagnose()["dependence"].ok
    steady = bf.classical.Latent(3, constant_variance=True).fit(clustered())
    report = steady.diagnose()
    assert "constant_variance=False" in report["volatility"].advice
    assert bf.classical.Latent(3).fit(clustered()).diagnose()["volatility"].ok
    assert not re.search("FARMA|FIARMA|basis=", advice + str(report))


# Volatility


def test_clustering_names_the_volatility_setting():
    curves = clustered()
    assert "OpARCH" not in assert_cures(farma(curves), "volatility", "volatility='level'")
    assert_cures(classical(curves), "volatility", "classical.FARMA(volatility='level')")
    assert_cures(exact(curves), "volatility", "FARMA(volatility=OpARCH(1, 1))")


def test_a_volatility_model_is_offered_only_the_terms_that_it_lacks():
    curves = clustered(800)
    assert "q=1" not in assert_cures(
        bf.classical.OpARCH(**THREE).fit(curves), "volatility", "OpARCH(1, 1)"
    )
    assert_cures(fitted(bf.OpARCH(**THREE), curves), "volatility", "q=1")


def test_a_second_lag_of_volatility_is_offered():
    curves = bf.OpARCH(2).simulate(800, grid=12, alpha=[[0.05], [0.5]], seed=0)
    assert_cures(bf.classical.OpARCH(basis=bf.FPCA(1)).fit(curves), "volatility", "p=2")


def test_components_with_variances_of_their_own_outgrow_one_level():
    parameters = {"alpha": [[0.6, 0.6]], "omega": [1, 0.7]}
    curves = noisy(bf.OpARCH().simulate(1000, grid=12, seed=0, **parameters), 0.02)
    fit = fitted(bf.FARMA(volatility="level", basis=bf.FPCA(2)), curves)
    assert "method='nuts'" in assert_cures(fit, "volatility", "volatility=OpARCH(1, 1)")


def test_variance_that_spills_over_after_a_fall_asks_for_those_terms():
    truth = bf.OpARCH(spillover=True, leverage=True, basis=bf.FPCA(2))
    parameters = {"alpha": 0.01, "omega": [1, 0.1], "spillover": 0.1, "leverage": [0.6, 0.8]}
    curves = truth.simulate(1000, grid=12, seed=0, **parameters)
    advice = fitted(bf.OpARCH(basis=bf.FPCA(2)), curves).diagnose()["volatility"].advice
    assert {"spillover=True", "leverage=True"} < set(CODE.findall(advice))
    assert fitted(truth, curves).diagnose()["volatility"].ok


def test_spread_that_follows_the_level_asks_for_a_transform():
    curves = np.exp(arh_curves(400, rho=[0.9, 0.5, 0.2]) / 4)
    assert_cures(classical(curves), "volatility", "transform='log'")


# Calibration


def test_upward_skew_asks_for_a_transform_that_the_data_allow():
    base = arh_curves(500, rho=[0] * 3)
    assert_cures(classical(np.exp(base / 2)), "calibration", "transform='log'")
    assert_cures(classical(np.exp(base), transform="sqrt"), "calibration", "transform='log'")
    with_zeros = np.maximum(base + 3.3, 0) ** 2
    assert "log" not in assert_cures(classical(with_zeros), "calibration", "transform='sqrt'")
    with_negatives = np.sinh(0.6 * base + 0.4)
    advice = assert_cures(classical(with_negatives), "calibration", "transform='asinh'")
    assert not re.search("log|sqrt", advice)


def test_a_transform_that_overshoots_is_taken_back():
    curves = arh_curves(1500, rho=[0] * 3)
    assert_cures(
        classical(curves - curves.min() + 0.01, transform="log"), "calibration", "transform=None"
    )


def test_heavy_tails_ask_for_student_innovations_where_they_exist():
    curves = arh_curves(400, nu=3)
    assert "method='nuts'" in assert_cures(exact(curves), "calibration", "innovations='student'")
    advice = assert_cures(classical(curves), "calibration", "FARMA(innovations='student')")
    assert "the Bayesian FARMA" in advice


def test_unusual_days_ask_for_holidays_or_covariates():
    curves = dated(calm(1100))
    off = classical(curves + 1, holidays="DE").space.design.matrix(
        curves.time.values, np.empty((1100, 0))
    )[:, 1]
    curves -= along(25 * off)
    advice = classical(curves, outliers="keep").diagnose()["calibration"].advice
    assert re.search("holidays= .* covariates=", advice)
    assert classical(curves, outliers="keep", holidays="DE").diagnose()["calibration"].ok
    assert classical(curves, off, outliers="keep").diagnose()["calibration"].ok


def test_values_piled_at_a_limit_ask_for_bounds():
    curves = (arh_curves(500, rho=[0] * 3) + 2.2).clip(0, 4.4)
    assert_cures(classical(curves), "calibration", "bounds=(0.0, 4.4)")
    cut = classical(curves.clip(1, 3), bounds=(1, 3)).diagnose()["calibration"]
    assert "bounds=" not in cut.advice


def test_intervals_below_zero_ask_for_a_floor():
    curves = np.maximum(arh_curves(300, rho=[0] * 3) + 2.2, 0.02 * np.arange(1, 13))
    advice = classical(curves).diagnose()["calibration"].advice
    for code in "transform='sqrt'", "transform='log'", "bounds=(0, None)":
        assert code in advice
        after = changed(bf.classical.ARH(**THREE), code).fit(curves)
        assert "below zero" not in after.diagnose()["calibration"].message


def test_errors_of_another_shape_ask_to_be_resampled():
    curves = calm(600) / 4 - along(np.random.default_rng(0).gamma(1.5, size=600))
    assert_cures(fitted(bf.FARMA(resample=False, **THREE), curves), "calibration", "resample=True")


def test_correlated_innovations_ask_for_a_full_covariance():
    basis = bf.FixedBasis(np.cos(np.pi * np.outer(range(2), np.linspace(0, 1, 12))))
    curves = arh_curves(400, rho=[0.3, 0.3], sigma=[1, 1], covariance=[[1, 0.9], [0.9, 1]])
    assert_cures(classical(curves, basis=basis), "calibration", "classical.FARMA()")


# Stationarity


def test_a_trend_asks_for_a_trend():
    for slope in 0.005, 0.1:
        fit = classical(calm() + along(slope * np.arange(300)))
        assert_cures(fit, "stationarity", "mean='trend'")


def test_a_yearly_cycle_asks_for_an_annual_mean_only_where_it_is_new_and_can_be_fitted():
    curves = dated(calm(730)) + along(np.sin(2 * np.pi * np.arange(730) / 365.25))
    assert_cures(classical(curves), "stationarity", "mean='annual'")
    winters = curves.where(curves.time.dt.month.isin([11, 12, 1, 2, 3]))
    unable = classical(curves, mean="annual"), classical(curves[:300]), classical(winters)
    assert not any(Options(fit).mean("annual") for fit in (*unable, classical(curves.values)))


def test_a_break_is_dated_and_has_three_cures():
    after = np.arange(400) >= 160
    curves = dated(calm(400)) + along(4 * after)
    advice = assert_cures(classical(curves), "stationarity", "half_life=30")
    (date,) = set(re.findall(r"from (\S+) on", advice))
    assert date == "2021-06-13"
    assert classical(curves.sel(time=slice(date, None))).diagnose().ok
    assert classical(curves, (curves.time >= pd.Timestamp(date)).values).diagnose().ok


def test_a_random_walk_asks_for_an_integrated_model():
    fit = classical(arh_curves(400, rho=[1, 0.3, 0.3], seed=2))
    assert_cures(fit, "stationarity", "classical.FIARMA(integrated=True)")
    assert_cures(bf.classical.FIARMA(**THREE).fit(fit.curves), "stationarity", "integrated=True")


def test_some_explosive_draws_can_be_dropped():
    fit = fitted(bf.FARMA(2, **THREE), arh_curves(60, rho=[1.01, 0.9, 0.9]))
    assert "given_stationary()" in fit.diagnose()["stationarity"].advice
    assert "draws" not in fit.given_stationary().diagnose()["stationarity"].message


def test_explosive_variances_ask_for_the_stationary_prior():
    curves = bf.OpARCH().simulate(300, grid=12, alpha=[[1.3]], seed=0)
    fit = fitted(bf.OpARCH(stationary=False, basis=bf.FPCA(1), outliers="keep"), curves)
    assert_cures(fit, "stationarity", "stationary=True")


def test_an_absurd_long_forecast_is_a_problem_even_on_a_short_series():
    curves = np.exp(calm(14) / 20 + along(0.1 * np.arange(14)))
    fit = classical(curves, basis=bf.FPCA(1), transform="log", mean="trend")
    assert "mean reaches" in fit.diagnose()["stationarity"].message
    assert "transform=None" in fit.diagnose()["stationarity"].advice
    for code in "transform=None", "bounds=(0, 10)":
        assert changed(fit.model, code).fit(curves).diagnose().ok
    weather = {"wind": np.random.default_rng(0).normal(size=14), "sky": ["sun", "rain"] * 7}
    assert "mean reaches" in str(fit.model.fit(curves, covariates=weather).diagnose())


def test_a_mean_that_a_few_paths_carry_away_is_found(traffic):
    fit = bf.FARMA(transform="log").fit(traffic[:14], "laplace", seed=1)
    assert fit.forecast(90, seed=1).mean.max() < 10 * traffic.max() or not fit.diagnose().ok


# Wild values


def test_wild_values_are_placed_and_screening_cures_them():
    curves, wind = dated(calm()), np.random.default_rng(0).normal(size=300)
    faulty, gusty = curves.copy(), np.where(np.arange(300) == 40, 1e6, wind)
    faulty[100, 0] = -9999
    cases = {"-9999 at 2021-04-14, grid point 0": (faulty, wind), "'wind' holds 1": (curves, gusty)}
    for words, (values, column) in cases.items():
        report = classical(values, {"wind": column}).diagnose()
        assert not report.ok
        assert words in report["outliers"].message
        assert "outliers='missing'" in report["outliers"].advice
        assert classical(values, {"wind": column}, outliers="missing").diagnose().ok
    assert classical(faulty, outliers="keep").diagnose()["outliers"].ok


# Sampling


def test_slow_chains_ask_for_enough_draws():
    curves, quick = arh_curves(), {"chains": 2, "tune": 200, "seed": 1, "progress": False}
    advice = bf.ARH(**THREE).fit(curves, draws=60, **quick).diagnose()["sampling"].advice
    factor = int(re.search(r"(\d+) times as many draws", advice)[1])
    assert "more draws= and tune=" in advice
    longer = bf.ARH(**THREE).fit(curves, draws=60 * factor, **quick | {"tune": 500})
    assert longer.diagnose()["sampling"].ok


def test_divergences_ask_for_smaller_steps_until_they_are_small():
    curves, quick = arh_curves(), {"draws": 200, "chains": 2, "seed": 1, "progress": False}
    careless = bf.ARH(**THREE).fit(curves, target_accept=0.1, **quick)
    assert "target_accept=0.99" in careless.diagnose()["sampling"].advice
    careful = bf.ARH(**THREE).fit(curves, target_accept=0.99, **quick)
    assert careful.convergence.divergences == 0
    still = replace(careless, info=careful.info)
    assert "target_accept" not in still.diagnose()["sampling"].advice


def test_an_unsettled_approximation_asks_for_more_iterations():
    def fit(iterations):
        return bf.ARH(**THREE).fit(arh_curves(), "advi", iterations=iterations, seed=1)

    assert "iterations=" in fit(20).diagnose()["sampling"].advice
    assert fit(10_000).diagnose()["sampling"].ok


def test_curves_that_sway_a_comparison_ask_for_student_innovations_once():
    curves = arh_curves(100, rho=[0] * 3, nu=2.5)
    curves[-1] *= 25
    model = bf.ARH(outliers="keep", **THREE)
    normal, heavy = (fitted(m, curves) for m in (model, replace(model, innovations="student")))
    with pytest.warns(bf.BayesFTSWarning, match="'normal'.*innovations='student' with method"):
        table = bf.compare({"normal": normal, "heavy": heavy})
    assert table["unreliable"]["heavy"] == 0
    assert not Options(heavy).student


# Whatever is advised


TROUBLES = {
    "zeros": lambda c: np.maximum(c, 0) ** 2,
    "negative skew": lambda c: -np.exp(c / 2),
    "break": lambda c: c + along(5 * (np.arange(len(c)) > 60)),
    "walk": lambda c: c.copy(data=c.values.cumsum(axis=0)),
    "echo": lambda c: c.copy(data=lfilter([1], [1, 0, 0, 0, 0, 0, 0, -0.8], c, axis=0)),
    "swings": lambda c: c * along(np.exp(np.sin(np.arange(len(c)) / 8))),
}
MODELS = [
    bf.ARH(signed=True, mean=["weekday", "trend"], **THREE),
    bf.classical.FARMA(1, 1, transform="asinh", volatility="level", **THREE),
    bf.classical.PredictiveFactors(1, **THREE),
    bf.classical.FIARMA(**THREE),
    bf.classical.OpARCH(),
    bf.classical.PointwiseARCH(),
    bf.classical.DieboldLi(),
    bf.classical.Naive(),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.kind)
def test_all_advice_is_a_change_that_the_model_and_the_data_take(model):
    for seed, trouble in enumerate(TROUBLES.values()):
        curves = trouble(dated(calm(120, seed))).assign_coords(grid=np.arange(1.0, 13))
        for finding in fitted(model, curves).diagnose().problems:
            assert finding.advice, finding
            for code in set(CODE.findall(finding.advice)) - {"method='nuts'"}:
                other = changed(model, code)
                assert other != model, (code, finding)
                other._prepare(curves, None)
                if model.kind.startswith("classical") and not other.kind.startswith("classical"):
                    assert f"the Bayesian {code}" in finding.advice
