import numpy as np
import pytest
import xarray as xr

from bayesfts import plots
from bayesfts.core.errors import InputError


def drawn(line):
    """The points of a line, without the breaks between curves."""
    points = line.get_xydata()
    return points[~np.isnan(points[:, 1])].T


def test_one_step_is_drawn_over_the_grid(quantiles, curves, legend):
    step = quantiles.isel(time=0)
    band = xr.Dataset({"lower": curves - 5, "upper": curves + 5})
    ax = plots.fan(step, history=curves, observed=curves, band=band)
    expected = [curves[-4], step[2], curves[-3] - 5, curves[-3] + 5, curves[-3]]
    for line, values in zip(ax.lines, expected, strict=True):
        np.testing.assert_allclose(drawn(line), [curves["grid"], values])
    for shade, levels in zip(ax.collections, ([0.05, 0.95], [0.25, 0.75]), strict=True):
        assert set(shade.get_paths()[0].vertices[:, 1]) == set(
            step.sel(quantile=levels).values.flat
        )
    assert legend(ax) == ["last curve", "median", "90%", "50%", "band", "observed"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("maturity (years)", "price (EUR)")


def test_steps_follow_the_history_end_to_end(quantiles, curves):
    ax = plots.fan(quantiles[::-1].T, history=curves, observed=curves[:-1], context=2)
    history, median, observed = (drawn(line) for line in ax.lines[:3])
    np.testing.assert_allclose(history[1], curves[-5:-3].values.ravel())
    np.testing.assert_allclose(median[1], quantiles[2].values.ravel())
    np.testing.assert_allclose(observed, [median[0, :8], curves[-3:-1].values.ravel()])
    slots = np.floor(np.append(history[0], median[0]))
    np.testing.assert_array_equal(slots, np.repeat(range(5), 4))
    ticks = [tick.get_text() for tick in ax.get_xticklabels()]
    assert ticks == ["30 Dec\n2024", "31 Dec", "01 Jan\n2025", "02 Jan", "03 Jan"]


@pytest.mark.parametrize(
    ("frequency", "expected"),
    [
        ("YS", ["2024", "2025", "2026"]),
        ("ME", ["Jan\n2024", "Feb", "Mar"]),
        ("12h", ["00:00\n01 Jan 2024", "12:00", "00:00\n02 Jan 2024"]),
        (None, ["7", "8", "9"]),
    ],
)
def test_ticks_suit_the_calendar(quantiles, frequency, expected):
    times = xr.date_range("2024-01-01", periods=3, freq=frequency) if frequency else [7, 8, 9]
    ax = plots.fan(quantiles.assign_coords(time=times))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == expected


def test_a_level_with_no_partner_is_a_line_and_seen_points_are_dots(quantiles, curves, legend):
    seen = curves[-3:-2].where(curves["grid"] < 3)
    ax = plots.fan(quantiles[[0, 3, 4], 0], seen=seen)
    assert legend(ax) == ["90%", "75% quantile", "seen"]
    np.testing.assert_allclose(drawn(ax.lines[0])[1], quantiles[3, 0])
    np.testing.assert_allclose(drawn(ax.lines[1]), [[1, 2], curves[-3, :2]])


def test_parts_stack_away_from_zero_and_nil_ones_are_left_out(curves, legend):
    sizes = xr.DataArray([10, 2, 0, -1, 3], {"part": ["usual", "a", "nil", "b", "c"]})
    above = plots.parts(sizes * xr.ones_like(curves[:1]))
    below = above.figure.axes[1]
    assert [line.get_ydata()[0] for line in above.lines] == [10, 14]
    assert legend(below) == ["a", "b", "c", "all together"]
    spans = [set(shade.get_paths()[0].vertices[:, 1]) for shade in below.collections]
    assert [span for span in spans if len(span) > 1] == [{0, 2}, {-1, 0}, {2, 5}]


def test_bad_input_is_named(quantiles, curves):
    with pytest.raises(InputError, match="between 0 and 1"):
        plots.fan(quantiles.assign_coords(quantile=[5, 25, 50, 75, 95]))
    with pytest.raises(InputError, match="its dims are"):
        plots.fan(curves)
    with pytest.raises(InputError, match="none of the times"):
        plots.fan(quantiles, observed=curves[:5])
    with pytest.raises(InputError, match="no curve before"):
        plots.fan(quantiles, history=curves[-2:])
    with pytest.raises(InputError, match="both have dates"):
        plots.fan(quantiles, history=curves.assign_coords(time=range(20)))
    with pytest.raises(InputError, match="lacks upper"):
        plots.fan(quantiles, band=xr.Dataset({"lower": curves}))
