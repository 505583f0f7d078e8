import numpy as np
import pytest
import xarray as xr

from bayesfts import stats
from bayesfts.core.errors import InputError
from bayesfts.stats import whitenoise
from bayesfts.stats.centred import Centred


def rejections(samples, **options):
    return np.mean([stats.portmanteau_test(x, 5, **options).pvalue < 0.05 for x in samples])


def test_reference_values_from_ftsgof(spy_returns):
    """From FTSgof 1.0 in R, whose robust p-values carry Monte Carlo error."""
    values = stats.autocorrelation(spy_returns, 3, weights="uniform")["autocorrelation"]
    np.testing.assert_allclose(values, [0.10239, 0.21504, 0.03088], atol=1e-5)
    for lags, statistic, robust, independent in [
        (1, 16.715, 0.24, 0.0023),
        (5, 109.605, 0.18, 3e-12),
        (10, 334.788, 0.008, 2e-36),
    ]:
        result = stats.portmanteau_test(spy_returns, lags, weights="uniform")
        assert result.statistic == pytest.approx(statistic, abs=1e-3)
        assert result.pvalue == pytest.approx(robust, abs=0.01)
        result = stats.portmanteau_test(spy_returns, lags, robust=False, weights="uniform")
        assert result.pvalue == pytest.approx(independent, rel=0.15, abs=0)


@pytest.mark.parametrize("shape", [(300, 4), (12, 4), (6, 20)])
def test_values_match_the_kernels_on_an_uneven_grid(simulate, shape):
    length, points = shape
    grid = np.linspace(0, 1, points) ** 2
    curves = xr.DataArray(simulate(*shape), coords={"time": np.arange(length), "grid": grid})
    x = curves.values - curves.values.mean(axis=0)
    kernels = [x[lag:].T @ x[:-lag] / length for lag in (1, 2, 3)]
    squares = np.array([np.trapezoid(np.trapezoid(k**2, grid), grid) for k in kernels])
    expected = np.sqrt(squares) / np.trapezoid(x.var(axis=0), grid)
    np.testing.assert_allclose(stats.autocorrelation(curves, 3)["autocorrelation"], expected)
    assert stats.portmanteau_test(curves, 3).statistic == pytest.approx(length * squares.sum())
    squared = stats.portmanteau_test(curves, 3, squared=True)
    direct = stats.portmanteau_test(curves.copy(data=x**2), 3)
    assert (squared.statistic, squared.pvalue) == pytest.approx((direct.statistic, direct.pvalue))


def test_the_robust_law_matches_the_fourth_moment_kernel(simulate):
    centred = Centred.of(simulate(2000, 3, arch=0.5), np.full(3, 1 / 3))
    x = centred.values
    terms = [np.einsum("ts,tr->tsr", x[2:], x[2 - h : -h]).reshape(-1, 9) for h in (1, 2)]
    covariance = np.hstack(terms).T @ np.hstack(terms) / 2000
    law = whitenoise.norms_and_robust_laws(centred, 2)[1].total
    assert law.mean == pytest.approx(np.trace(covariance), rel=0.005)
    assert law.variance == pytest.approx(2 * np.sum(covariance**2), rel=0.005)


def test_sampled_tiles_agree_with_all_of_them(simulate, monkeypatch):
    curves = simulate(3000, arch=0.3)
    exact = stats.autocorrelation(curves, 3)
    monkeypatch.setattr(whitenoise, "MAX_TILES", 30)
    sampled = stats.autocorrelation(curves, 3)
    np.testing.assert_allclose(sampled["autocorrelation"], exact["autocorrelation"])
    np.testing.assert_allclose(sampled["robust_upper"], exact["robust_upper"], rtol=0.02)


@pytest.mark.parametrize("options", [{}, {"robust": False}, {"squared": True}])
def test_size_on_independent_curves(simulate, options):
    assert 0.02 <= rejections((simulate(200) for _ in range(250)), **options) <= 0.09


@pytest.mark.parametrize("robust", [True, False])
def test_size_with_missing_values(simulate, punch, robust):
    assert 0.02 <= rejections((punch(simulate(200)) for _ in range(250)), robust=robust) <= 0.09


def test_size_on_rough_curves(rng):
    assert 0.01 <= rejections(rng.normal(size=(150, 40)) for _ in range(250)) <= 0.09


def test_only_the_robust_test_holds_its_size_under_arch(simulate):
    samples = [simulate(250, arch=1.2) for _ in range(250)]
    assert 0.01 <= rejections(samples) <= 0.08
    assert rejections(samples, robust=False) > 0.15
    assert rejections(samples[:40], robust=False, squared=True) > 0.9


def test_power_against_an_autoregression(simulate):
    assert rejections(simulate(250, ar=0.3) for _ in range(40)) > 0.9


def test_bounds_are_crossed_at_their_rate(simulate, punch):
    plain = stats.autocorrelation(punch(simulate(1000)), 300, prob=0.9)
    assert 0.05 < (plain["autocorrelation"] > plain["upper"]).mean() < 0.15
    assert 0.05 < (plain["autocorrelation"] > plain["robust_upper"]).mean() < 0.15
    volatile = stats.autocorrelation(simulate(1000, arch=1.2), 1)
    assert volatile["robust_upper"] > 1.2 * volatile["upper"]


def test_missing_values_do_not_shrink_the_autocorrelation(simulate, punch):
    curves = simulate(2000, ar=0.7)
    whole, holed = (stats.autocorrelation(x, 2) for x in (curves, punch(curves, 0.2)))
    np.testing.assert_allclose(holed["autocorrelation"], whole["autocorrelation"], atol=0.03)


def test_gaps_are_not_closed_up(simulate):
    curves = simulate(401, ar=0.8)
    curves[1::2] = np.nan
    result = stats.autocorrelation(curves, 2)
    assert result.sel(lag=1).to_dataarray().isnull().all()
    assert result["autocorrelation"].sel(lag=2) > 0.4
    with pytest.raises(InputError, match="Too few pairs"):
        stats.portmanteau_test(curves, 1)


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_units_do_not_matter(simulate, punch, factor):
    curves = punch(simulate(80))
    xr.testing.assert_allclose(
        stats.autocorrelation(curves * factor), stats.autocorrelation(curves)
    )
    for squared in (False, True):
        scaled, plain = (stats.portmanteau_test(curves * f, squared=squared) for f in (factor, 1))
        assert scaled.pvalue == pytest.approx(plain.pvalue)


def test_the_input_is_unchanged(simulate, punch):
    curves = punch(simulate(40))
    before = curves.copy()
    stats.portmanteau_test(curves, squared=True)
    np.testing.assert_array_equal(curves, before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 0}, "lags must be"),
        ({"lags": 20}, "at most 19"),
        ({"robust": "yes"}, "robust"),
        ({"weights": "simpson"}, "weights"),
    ],
)
def test_bad_options_are_named(simulate, options, message):
    with pytest.raises(InputError, match=message):
        stats.portmanteau_test(simulate(20), **options)


def test_constant_curves_are_refused():
    with pytest.raises(InputError, match="all the same"):
        stats.autocorrelation(np.tile([0.1, 0.7, 0.3], (30, 1)))
