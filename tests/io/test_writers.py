import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesfts import datasets
from bayesfts.core.errors import InputError
from bayesfts.io import read_curves, table_text, write_table

RISKY = pd.DataFrame({"=name": ["=1+1", "@a", "-x", "-5", None], "x": [-1.5, 2, np.nan, 4, 5]})


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".XLSX", ".parquet"])
def test_written_curves_read_back(suffix, tmp_path):
    curves = datasets.traffic()[20:40] / 8
    for table in (curves.to_pandas(), curves.to_dataframe()):
        write_table(table, tmp_path / f"out{suffix}")
        assert read_curves(tmp_path / f"out{suffix}").equals(curves)


def test_formulas_stay_text_in_csv(tmp_path):
    before = RISKY.copy()
    assert table_text(RISKY) == "'=name,x\n'=1+1,-1.5\n'@a,2.0\n'-x,\n-5,4.0\n,5.0\n"
    write_table(RISKY, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == table_text(RISKY)
    assert RISKY.equals(before)


def test_formulas_stay_text_in_excel(tmp_path):
    write_table(RISKY, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    cells = [(sheet[name].value, sheet[name].data_type) for name in ("A1", "A2", "B2")]
    assert cells == [("=name", "s"), ("=1+1", "s"), (-1.5, "n")]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.xlsx"
    path.write_text("old")
    with pytest.raises(InputError, match="does not fit"):
        write_table(pd.DataFrame(np.zeros((1, 20_000))), path)
    with pytest.raises(InputError, match=r"\.parquet"):
        write_table(RISKY, tmp_path / "out.doc")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
