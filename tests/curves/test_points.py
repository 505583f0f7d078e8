"""Irregular points: what comes in, what is refused, and what it costs."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.curves.points import Points, as_observed, as_points


def scattered(length=200, each=3, seed=0):
    rng = np.random.default_rng(seed)
    time = np.repeat(pd.date_range("2021-03-01", periods=length, unit="us"), each)
    table = {"time": time, "grid": rng.random(len(time)), "value": rng.normal(size=len(time))}
    return pd.DataFrame(table).sort_values(["time", "grid"], ignore_index=True)


@pytest.mark.parametrize(("length", "each"), [(10, 3), (200, 3), (200, 1)])
def test_rows_in_any_order_come_back_sorted_and_whole(length, each):
    table = scattered(length, each)
    points = as_points(table.sample(frac=1, random_state=0))
    assert (len(points), points.shared) == (length, False)
    pd.testing.assert_frame_equal(points.to_frame(), table)


@pytest.mark.parametrize("span", [slice(5, 9), slice(None, 4), slice(-3, None), slice(7, 7)])
def test_a_slice_holds_the_rows_of_its_times(span):
    table = scattered().sample(frac=0.8, random_state=1).sort_index()
    with pytest.warns(bf.BayesFTSWarning, match="gaps"):
        points = as_points(table[table["time"] != pd.Timestamp("2021-03-07")])
    part, whole = points[span], points.to_frame()
    expected = whole[whole["time"].isin(points.time.values[span])].reset_index(drop=True)
    pd.testing.assert_frame_equal(part.to_frame(), expected)
    assert points.counts[6] == 0
    assert part.counts.tolist() == points.counts[span].tolist()


def test_a_table_with_gaps_keeps_its_grid(traffic):
    assert as_observed(traffic).identical(traffic)
    points = as_points(traffic)
    assert len(points.values) == traffic.count()
    assert points.table().identical(traffic)
    assert bf.as_curves(points).identical(traffic)


def test_ranks_count_along_each_curve():
    table = scattered().drop([0, 4]).reset_index(drop=True)
    ranked = as_points(table).ranked()
    assert ranked.count("grid").values[:3].tolist() == [2, 2, 3]
    for name, found in ("value", ranked.values), ("grid", ranked["at"].values):
        np.testing.assert_array_equal(found[~np.isnan(found)], table[name])


def test_repeats_are_averaged_and_reported():
    table = scattered()
    with pytest.warns(bf.BayesFTSWarning, match="1 point were averaged.*2021-03-02"):
        points = as_points(pd.concat([table, table[4:5].assign(value=table["value"][4] + 2)]))
    assert points.values[4] == pytest.approx(table["value"][4] + 1)
    with pytest.raises(bf.InputError, match="several series"):
        as_points(pd.concat([table, table.assign(value=1.0)]))


@pytest.mark.parametrize(
    ("column", "rows", "value", "message"),
    [
        ("value", 4, np.inf, "2021-03-02, grid point .* infinite"),
        ("value", slice(None), np.nan, "All values are missing"),
        ("grid", 4, np.nan, "grid point .* missing"),
        ("grid", 4, np.inf, "grid point .* inf"),
    ],
)
def test_bad_cells_are_refused_by_place(column, rows, value, message):
    table = scattered()
    table.loc[rows, column] = value
    with pytest.raises(bf.InputError, match=message):
        as_points(table)


@pytest.mark.parametrize("length", [30, 200])
def test_what_needs_a_grid_names_latent(length):
    table = scattered(length)
    for call in lambda: bf.as_curves(as_points(table)), lambda: bf.classical.FARMA().fit(table):
        with pytest.raises(bf.InputError, match=r"share no grid.*Latent"):
            call()


def test_a_long_file_is_read_without_a_table_of_all_points(tmp_path):
    table = scattered(4000, 5)
    table.to_csv(tmp_path / "points.csv", index=False)
    tracemalloc.start()
    points = bf.read_curves(tmp_path / "points.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert isinstance(points, Points)
    pd.testing.assert_frame_equal(points.to_frame(), table)
    assert peak < 4000 * len(table) * 8 / 10
