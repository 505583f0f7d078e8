import numpy as np
import pytest
import xarray as xr

from bayesfts import plots
from bayesfts.core.errors import InputError


def table(rows):
    return xr.DataArray(rows, dims=("time", "grid"))


def test_calibration_counts_only_what_was_observed(legend):
    pit = table(
        [[0.5, 0.01, np.nan], [0.3, 0.5, np.nan], [0.85, np.nan, np.nan], [0.99, 0.2, np.nan]]
    )
    ax = plots.calibration(pit, probs=(0.5, 0.8))
    expected = [[0.5, 1 / 3, np.nan], [0.5, 0.5], [0.75, 2 / 3, np.nan], [0.8, 0.8]]
    for line, values in zip(ax.lines, expected, strict=True):
        np.testing.assert_allclose(line.get_ydata(), values)
    assert legend(ax) == ["50% interval", "80% interval"]
    with pytest.raises(InputError, match="between 0 and 1"):
        plots.calibration(pit * 100)
    for probs in ([95], []):
        with pytest.raises(InputError, match="probs"):
            plots.calibration(pit, probs)


@pytest.mark.parametrize(("sign", "level", "side"), [(1, 0.05, "lowest"), (-1, 0.95, "highest")])
def test_violations_mark_the_worst_breach_of_each_curve(legend, sign, level, side):
    observed = sign * table([[0, -1.5], [-1.8, -2.1], [np.nan, -3], [np.nan, np.nan]])
    quantile = sign * table([[-1, -2]] * 4).assign_coords(quantile=level)
    ax = plots.violations(observed, quantile)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), -2 * sign)
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [[1, -1.8 * sign], [2, -3 * sign]])
    assert legend(ax)[1:] == [f"{level:.0%} quantile, {side} point", "violations (60.0% of points)"]


def test_violations_are_aligned_by_date(curves):
    assert plots.violations(curves, curves[-5:] - 0.01).lines[1].get_xydata().size == 0
    with pytest.raises(InputError, match="same grid"):
        plots.violations(curves, curves[:, 1:])


@pytest.fixture
def errors():
    coords = {"model": ["bayes", "_naive"], "T": [50, 100, 400]}
    return xr.DataArray([[3.0, 2, 1], [6, 5, 4]], coords=coords, name="error")


@pytest.mark.parametrize(
    ("log", "scales"),
    [(False, "linear linear"), (True, "log log"), ("x", "log linear"), ("y", "linear log")],
)
def test_lines(errors, legend, log, scales):
    ax = plots.lines(errors.T, log=log, reference=1.5)
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines[:2]], errors)
    np.testing.assert_allclose(ax.lines[2].get_ydata(), 1.5)
    assert f"{ax.get_xscale()} {ax.get_yscale()}" == scales
    assert legend(ax) == ["bayes", "_naive", "reference"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("T", "error")


def test_lines_over_names_with_a_reference_curve(errors, legend):
    errors["T"] = ["short", "medium", "long"]
    ax = plots.lines(errors, reference=errors[0, ::-1].rename("limit"))
    np.testing.assert_allclose(ax.lines[2].get_ydata(), errors[0])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["short", "medium", "long"]
    assert legend(ax)[-1] == "limit"
    with pytest.raises(InputError, match="log"):
        plots.lines(errors, log="both")
