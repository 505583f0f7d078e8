import contextlib
import csv
import datetime
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from bayesfts.core.errors import BayesFTSWarning, InputError
from bayesfts.curves import as_curves, future_times
from bayesfts.io import read_covariates, read_curves
from bayesfts.io.readers import SENTINELS

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=120)
starts = st.dates(datetime.date(1960, 1, 1), datetime.date(2040, 1, 1))
numbers = st.floats(-1e9, 1e9).filter(lambda number: round(number, 2) not in SENTINELS)
tables = arrays(float, st.tuples(st.integers(3, 6), st.integers(2, 4)), elements=numbers)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "data.csv"


@contextlib.contextmanager
def reports_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesFTSWarning)
        yield


@seeded
@given(
    values=tables,
    start=starts,
    layout=st.sampled_from(["wide", "long", "series"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,"]),
    grouped=st.booleans(),
    spelling=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], [["Débit, by hour"], []]]),
    order=st.sampled_from([1, -1]),
)
def test_any_spelling_reads_back(
    path, values, start, layout, marks, grouped, spelling, encoding, end, title, order
):
    def spell(number):
        text = f"{number:,.2f}" if grouped else f"{number:.2f}"
        return text.translate(str.maketrans(".,", ",.")) if marks[1] == "," else text

    days = pd.date_range(start, periods=len(values))
    clocks = [f"{3 * point:02}:30" for point in range(values.shape[1])]
    rows = [
        [day.strftime(spelling), *map(spell, row)] for day, row in zip(days, values, strict=True)
    ]
    header = ["date", *clocks]
    if layout != "wide":
        header = ["date", "hour", "load"]
        rows = [[day, *pair] for day, *row in rows for pair in zip(clocks, row, strict=True)]
    if layout == "series":
        header, rows = ["date", "load"], [[f"{day} {clock}", cell] for day, clock, cell in rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=marks[0], lineterminator=end)
    writer.writerows([*title, header, *rows[::order]])
    path.write_bytes(text.getvalue().encode(encoding))

    curves = read_curves(path)
    assert_array_equal(curves, [[float(f"{number:.2f}") for number in row] for row in values])
    assert_array_equal(curves["time"], days)
    assert_array_equal(curves["grid"], 3 * np.arange(len(clocks)) + 0.5)


@seeded
@given(values=tables)
def test_full_precision_survives_a_file(path, values):
    pd.DataFrame(values).to_csv(path, index_label="step")
    assert_array_equal(read_curves(path), values)


CELLS = ["", "1", "2", "2.5", "1,5", "x", "date", "2020-01-01", "2020-01-02", "3/4/20", "9:30"]
CELLS += ["NA", '"', "#", "# a", "inf", "1e999", "3M", "Jan", "2020-01-01 10:00", "9" * 30, "é"]


@settings(seeded, max_examples=400)
@given(
    rows=st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.sampled_from(CELLS), min_size=max(width - 1, 1), max_size=width), max_size=5
        )
    ),
    delimiter=st.sampled_from(",;\t "),
    read=st.sampled_from([read_curves, read_covariates]),
)
def test_any_table_is_read_or_refused_in_plain_words(path, rows, delimiter, read):
    path.write_text("\n".join(delimiter.join(row) for row in rows), encoding="utf-8")
    with reports_allowed(), contextlib.suppress(InputError):
        assert not pd.DataFrame(read(path).to_numpy()).isin([np.inf, -np.inf]).any(axis=None)


@settings(seeded, max_examples=300)
@given(
    start=starts,
    freq=st.sampled_from(["D", "B", "W", "ME", "BME", "QS", "6h"]),
    kept=st.sets(st.integers(0, 30), min_size=1),
)
def test_checking_loses_no_curve_and_is_idempotent(start, freq, kept):
    time = pd.date_range(start, periods=31, freq=freq)[sorted(kept)]
    values = np.arange(2.0 * len(time)).reshape(-1, 2)
    with reports_allowed():
        curves = as_curves(values, time=time)
    assert_array_equal(curves.sel(time=time), values)
    assert int(curves.count()) == values.size
    assert as_curves(curves).equals(curves)
    future = future_times(curves["time"].values, 3)
    assert (np.diff(future).astype(float) > 0).all()
    assert future.dtype == np.int64 or future[0] > time[-1]
