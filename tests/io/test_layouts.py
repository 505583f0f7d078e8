"""Files that are laid out like public downloads. Their numbers are invented."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.curves import columns

FOLDER = Path(__file__).parents[1] / "fixtures" / "layouts"


@pytest.mark.parametrize(
    ("name", "value", "shape", "place", "expected"),
    [
        ("hour_am_pm_with_dots.csv", "Demand (MWh)", (9, 24), ("2031-01-14", 15), 639),
        ("metadata_wider_than_header.csv", "GHI", (9, 24), ("2031-01-14", 14), 639),
        ("date_parts_in_finnish.csv", "Ilman lämpötila (degC)", (9, 24), ("2031-01-14", 14), 6.4),
        ("keys_packed_in_first_column.tsv", None, (20, 21), (2020, 10), 69.6),
    ],
)
def test_a_download_is_read(name, value, shape, place, expected):
    curves = bf.read_curves(FOLDER / name, value=value)
    assert (curves.shape, curves.loc[place]) == (shape, expected)


def test_titles_may_stand_above_the_facts_or_else_the_error_names_the_header(tmp_path):
    text, path = (FOLDER / "metadata_wider_than_header.csv").read_text(), tmp_path / "a.csv"
    path.write_text(f"A title\n\n{text}")
    assert bf.read_curves(path, value="GHI").shape == (9, 24)
    path.write_text(text.replace("\n", ",x\n"))
    with pytest.raises(bf.InputError, match="another row of a file, give header="):
        bf.read_curves(path, value="GHI")


def test_whole_days_of_utc_are_no_sign_that_stamps_mark_ends():
    path, zone = FOLDER / "whole_utc_days_to_berlin.csv", "Europe/Berlin"
    with pytest.warns(bf.BayesFTSWarning, match="but they are taken for the starts"):
        assert bf.read_curves(path, timezone=zone).loc["2031-01-14", 0] == 428
    assert bf.read_curves(path, timezone=zone, marks="ends").loc["2031-01-13", 24] == 428


@pytest.mark.parametrize("packed", [True, False])
def test_a_column_for_each_year_may_follow_several_keys(tmp_path, packed):
    values = np.arange(24.0).reshape(6, 4)
    keys = pd.DataFrame({"sex": list("FFFMMM"), "age": ["Y_LT1", "Y1", "Y_GE2"] * 2, "geo": "ZZ"})
    if packed:
        keys = keys.agg(",".join, axis=1).to_frame("sex,age,geo\\TIME_PERIOD")
    else:
        keys["age"] = [0, 1, 2] * 2
    path = tmp_path / "rates.tsv"
    keys.join(pd.DataFrame(values, columns=range(2001, 2005))).to_csv(path, sep="\t", index=False)
    with pytest.raises(bf.InputError, match="several series, told apart by 'sex'"):
        bf.read_curves(path)
    men = bf.read_curves(path, where={"sex": "M"})
    np.testing.assert_array_equal(men, values[3:].T)
    assert men.grid.values.tolist() == [0, 1, 2]
    assert bf.read_curves(path, by="sex")["M"].equals(men)


@pytest.mark.parametrize(
    ("name", "year"), [("Alter", "{}"), ("age", "X{}"), ("Age", "{0} [YR{0}]")]
)
def test_ages_by_years_are_known_in_other_spellings(name, year):
    table = pd.DataFrame(np.arange(20.0).reshape(5, 4), columns=map(year.format, range(2001, 2005)))
    curves = bf.as_curves(table.rename_axis(name).reset_index())
    assert (curves.time.values.tolist(), curves.grid.size) == ([2001, 2002, 2003, 2004], 5)


def test_asking_for_the_values_looks_at_each_column_only_a_few_times(monkeypatch):
    looks, plain = [], columns.holds_words
    monkeypatch.setattr(columns, "holds_words", lambda cells: looks.append(1) or plain(cells))
    stamps = pd.date_range("2031-01-13", periods=48, freq="h")
    names = [f"{a}{b} level" for a in "abcdefg" for b in "abcdefghij"]
    with pytest.raises(bf.InputError, match="value="):
        bf.as_curves(pd.DataFrame(np.random.default_rng(0).normal(size=(48, 70)), stamps, names))
    assert 70 <= len(looks) < 5 * 70
