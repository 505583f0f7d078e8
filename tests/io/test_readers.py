import datetime
import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from bayesfts.core.errors import BayesFTSWarning, InputError
from bayesfts.io import read_covariates, read_curves

CLEAN = "date,0,6,12\n2020-03-12,1234.5,2,-3\n2020-03-13,4,,6.25\n2020-03-14,7,8,9\n"
HEADER, *ROWS = CLEAN.splitlines()
VALUES = [[1234.5, 2, -3], [4, np.nan, 6.25], [7, 8, 9]]
CURVES = xr.DataArray(
    VALUES, {"time": pd.date_range("2020-03-12", periods=3, unit="us"), "grid": [0, 6, 12]}
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
# These bytes become a test's id, and parallel workers must agree on it, so they hold no clock time.
GZIPPED = gzip.compress(CLEAN.encode(), mtime=0)
WIDE = CURVES.to_pandas()
LONG = CURVES.to_series().rename("load").reset_index()
SERIES = pd.DataFrame(
    {"stamp": LONG["time"] + pd.to_timedelta(LONG["grid"], unit="h"), "load": LONG["load"]}
)

CLOCKED = LONG.assign(grid=LONG["grid"].map("{}:00".format)).set_axis(["date", "at", "kW"], axis=1)


def zipped(*names):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for name in names:
            packed.writestr(zipfile.ZipInfo(name), CLEAN)
    return archive.getvalue()


SAME = {
    "clean": CLEAN,
    **{code: f"Größe\n{CLEAN}".encode(code) for code in ("utf-16", "utf-32", "cp1252", "cp850")},
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16-le", "utf-16-be")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")},
    **{repr(mark): CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " , ")},
    **{code: CLEAN.replace(",,", f",{code},") for code in ("NA", "n/a", "NULL", "-", "#N/A", ".")},
    "gzip": GZIPPED,
    "zip": zipped("export/", "export/load.csv", "__MACOSX/._load.csv"),
    "year, month, day": CLEAN.replace("date", "Year,Month,Day").replace("-03-", ",3,"),
    "a name over the grid": f"Date,Load,Load,Load\n{CLEAN.replace('date', '')}",
    "pivoted by pandas": LONG.pivot(index="time", columns="grid").to_csv(),
    "a title of two lines": f'"Load,\nby hour"\n{CLEAN}',
    "a table above": f"lat,lon,height\n52.5,13.4,38\n\n{SERIES.to_csv(index=False)}",
    "settings above": f"Latitude,48.2\nLongitude,16.3\n\n{SERIES.to_csv(index=False)}",
    "long, no header": CLOCKED.to_csv(index=False, header=False),
    **{
        spelling: SERIES.to_csv(index=False, date_format=spelling)
        for spelling in (
            *("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%Y%m%d:%H%M"),
            *("%Y-%m-%d %H", "%d.%m.%Y %H.%M", "%d/%m/%Y %Hh%M", "%d%b%Y:%H:%M:%S"),
            *("%Y-%m-%d %H:%M GMT+1", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59"),
        )
    },
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u00a0234").encode("cp1252"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "full-width digits": CLEAN.replace("1234.5", "１２３４．５"),
    "minus sign": CLEAN.replace(",-3", ",−3"),
    "parentheses": CLEAN.replace(",-3", ",(3)"),
    "declared delimiter": f"sep=;\n{EUROPEAN}",
    "titles": f"Load, by hour\nExported,2021-01-01\n\n{CLEAN}",
    "padded titles": f"Load,,,\n2020,,,\n,,,\n{CLEAN},,,\nSource: meter 7,,,\n",
    "titles with commas": f"Load, MW\nVienna, Austria\n{EUROPEAN}",
    "comments": f"# a, b, c, d\n{HEADER}\n{ROWS[0]}\n# reset\n{ROWS[1]}\n{ROWS[2]}\n# end 3",
    "commented header": f"# {CLEAN}",
    "units row": "\n".join([HEADER, ",MW,MW,MW", *ROWS]),
    "no units": "\n".join([HEADER, ",-,-,-", *ROWS]),
    "margin": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "header case": CLEAN.replace("date", " DATE "),
    "no corner": CLEAN.replace("date", ""),
    "R row names": CLEAN.replace("date,", ""),
    "row numbers": WIDE.reset_index().to_csv(),
    "quoted": WIDE.to_csv(quoting=1),
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "dates last": WIDE.reset_index().iloc[:, [1, 2, 3, 0]].to_csv(index=False),
    "serial dates": WIDE.set_axis([43902, 43903, 43904]).to_csv(index_label="Date"),
    "transposed": WIDE.T.to_csv(),
    "long": LONG.to_csv(index=False),
    "long, rows absent": LONG.dropna().to_csv(index=False),
    "long, other names": LONG.set_axis(["Tag", "Stunde", "Last"], axis=1).to_csv(index=False),
    "long, reordered": LONG.iloc[::-1, ::-1].to_csv(index=False, sep=";", decimal=","),
    "long, clock": LONG.assign(grid=LONG["grid"].map("{:02}00".format)).to_csv(index=False),
    "series": SERIES.to_csv(index=False),
    "series, no header": SERIES.to_csv(index=False, header=False),
    "series, digits": SERIES.to_csv(index=False, header=False, date_format="%Y%m%d%H%M"),
    "series, offsets": SERIES.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%S+05:30"),
    "series, am and pm": SERIES.to_csv(index=False, date_format="%m/%d/%Y %I:%M %p"),
    "series, Unix time": SERIES.assign(
        stamp=SERIES["stamp"].dt.as_unit("s").astype("int64")
    ).to_csv(index=False, header=["timestamp", "load"]),
    **{
        spelling: WIDE.to_csv(date_format=spelling)
        for spelling in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y"),
            *("%d%b%Y", "%B %d, %Y", "%A, %dth %B %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00Z"),
        )
    },
}


@pytest.mark.parametrize("form", SAME)
def test_each_spelling_gives_the_clean_curves(form, file):
    xr.testing.assert_equal(read_curves(file(SAME[form])), CURVES)


@pytest.mark.parametrize(
    ("labels", "first", "last"),
    [
        (["2020-01", "2020-02", "2020-03"], "2020-01-01", "2020-03-01"),
        (["202011", "202012", "202101"], "2020-11-01", "2021-01-01"),
        (["2020.09", "2020.10", "2020.11"], "2020-09-01", "2020-11-01"),
        (["Nov-99", "Dec-99", "Jan-00"], "1999-11-01", "2000-01-01"),
        (["2020Q4", "2021-Q1", "Q2 2021"], "2020-10-01", "2021-04-01"),
        (["2020-W52", "2020-W53", "2021-W01"], "2020-12-21", "2021-01-04"),
        (["01.02.2020", "02.02.2020", "03.02.2020"], "2020-02-01", "2020-02-03"),
        ([f"01/{m:02}/{y}" for y in (2020, 2021) for m in range(1, 13)], "2020-01", "2021-12"),
    ],
)
def test_coarser_dates(labels, first, last, file):
    time = read_curves(file("t,1,2\n" + "".join(f"{label},1,2\n" for label in labels)))["time"]
    assert_array_equal(time[[0, -1]], np.array([first, last], dtype="datetime64[us]"))


@pytest.mark.parametrize(
    ("text", "time", "grid"),
    [
        ("5.5,2,3\n4,7,6\n", [0, 1], [0, 1, 2]),
        ("1,2,3\n5.5,2,3\n4,7,6\n", [0, 1], [1, 2, 3]),
        ("V1,V2,V3\n5.5,2,3\n4,7,6\n", [0, 1], [1, 2, 3]),
        ("Year,Jan,Feb,Mar\n1950,5.5,2,3\n1951,4,7,6\n", [1950, 1951], [1, 2, 3]),
        ("name,3M,1Y,2Y\nday1,5.5,2,3\nday2,4,7,6\n", [1, 2], [3, 12, 24]),
    ],
)
def test_tables_without_dates(text, time, grid, file):
    expected = xr.DataArray([[5.5, 2, 3], [4, 7, 6]], {"time": time, "grid": grid})
    xr.testing.assert_equal(read_curves(file(text)), expected)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", ","), (";", ".")])
def test_whole_numbers_with_thousands_separators(delimiter, mark, file):
    counts = pd.DataFrame(np.arange(800, 1400, 25).reshape(8, 3), range(2000, 2008))
    text = counts.map(lambda n: f"{n:,}".replace(",", mark)).to_csv(sep=delimiter)
    assert_array_equal(read_curves(file(text)), counts)


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        (
            "d,1,2\n03/04/2020,1,2\n04/04/2020,3,4\n",
            r"'03/04/2020' at row 2, column 'd' is ambiguous.*dayfirst=True \(--dayfirst\)",
            {"dayfirst": True},
            1,
        ),
        ("t;1;2\n1;1,234;5\n2;6;7\n", "'1,234' at row 2.*--decimal", {"decimal": ","}, 1.234),
        ("t;1;2\n1;1.234;5\n2;6;7\n", "'1.234' at row 2.*--decimal", {"decimal": ","}, 1234),
        ("1.5,2.5,7.5\n2.5,3.5,9.5\n", "Row 1 could be the grid.*--header", {"header": 0}, 1.5),
        ("t,1,2\n1,5,2\n2,3,x\n", "'x' at row 3, column '2'.*--missing", {"missing": "x"}, 5),
        ("d,v\n2020-01-06,5\n2020-01-07,6\n", "--period", {"period": "W"}, 5),
        ("t,a,b\n1,1,5\n1,2,6\n2,1,6\n2,2,5\n", "--grid", {"grid": "A"}, 5),
        ("t,x,a,b\n1,1,5,7\n1,2,6,7\n2,1,6,8\n2,2,5,8\n", "'a', 'b'.*--value", {"value": "b"}, 7),
        (SERIES.assign(cost=3).to_csv(index=False), "--value", {"value": "cost"}, 3),
    ],
)
def test_an_option_settles_each_ambiguity(text, message, options, first, file):
    with pytest.raises(InputError, match=message):
        read_curves(file(text))
    assert read_curves(file(text), **options)[0, 0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "empty"),
        (CLEAN.replace(",8,9", ",8"), "Row 4 has 3 cells, but the header has 4.*'12'"),
        (CLEAN.replace(",2,-3", ",-3"), "Row 2 has 3 cells"),
        (CLEAN.replace(",8,9", ",8,9,1"), "Row 4 has 5 cells"),
        (CLEAN + "2020-03-1", "Row 5 has 1 cell"),
        (CLEAN.replace(",6,12", ",6"), "Row 2 has 4 cells|'date' is not a grid point"),
        (f"Title\n\n{CLEAN}".replace("6.25", "6.2x"), "'6.2x' at row 5, column '12' is text"),
        (EUROPEAN.replace("6,25", "6.25"), "'6.25' at row 3.*decimal mark ','"),
        (CLEAN.replace("6.25", "6%"), "another unit sign"),
        (CLEAN.replace("03-13", "02-30"), "'2020-02-30' at row 3.*not a valid date"),
        (CLEAN.replace("2020-03-12", "soon"), "'soon' at row 2"),
        (CLEAN.replace("2020-03-12", ""), "time at row 2.* is missing"),
        (CLEAN.replace("03-14", "03-12"), "duplicate: it is at row 2 and again at row 4"),
        (CLEAN + "Total,1,2,3", "'Total' at row 5"),
        (CLEAN.replace("2020-", "20-"), "last number may not be the year"),
        (CLEAN.replace("6.25", '"6.25'), "[Rr]ow"),
        ("t,1,2\n13/01/2020,1,2\n01/14/2020,1,2\n", "row 3.*not a valid date with the day first"),
        ('t,1,2,note\n1,1,2,"odd\n2,3,4,ok\n3,5,6,ok\n', "Row 2 .* quote in it left open"),
        ('t,1,2,note\n1,1,2,"odd\n2,3,4,"odd\n3,5,6,ok\n', "Row 2 .* quote in it left open"),
        ("<!DOCTYPE html>\n<p>Error 404</p>", "web page"),
        ('[{"date": "2020-01-01", "load": 1}]', "JSON"),
        (zipped("a.csv", "b.csv"), "holds 2 files"),
        (zipped("mimetype", "content.xml"), "OpenDocument"),
        (bytes(range(256)), "not a text table"),
        (b"PK\x03\x04 cut short", "Excel file is damaged"),
        (b"PAR1 cut short", "Parquet file is damaged"),
        (b"\x89HDF cut short", "netCDF file is damaged"),
        (b"\xd0\xcf\x11\xe0", r"Save it as \.xlsx"),
        (GZIPPED[:-9], "gzip file is damaged"),
    ],
)
def test_a_broken_file_is_refused_with_the_place(content, message, file):
    with pytest.raises(InputError, match=rf"data\.csv: .*({message})"):
        read_curves(file(content))


def test_rows_of_missing_values_are_not_taken_for_notes(file):
    assert read_curves(file("V1,V2\nNA,NA\n1,2\nNA,NA\n")).shape == (3, 2)
    assert read_curves(file("NA,1,2\n5,3,4\n")).shape == (2, 3)
    assert read_covariates(file("open\nyes\nno\nyes\n"))["open"].tolist() == [1, 0, 1]


@pytest.mark.parametrize(("mark", "delimiter"), [("~", "~"), ("§", "§"), ("\t", "tab")])
def test_a_given_delimiter(mark, delimiter, file):
    assert read_curves(file(EUROPEAN.replace(";", mark)), delimiter=delimiter).equals(CURVES)


def test_bad_paths_and_options(file, tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_curves(path)
    for name in ("layout", "encoding", "delimiter", "decimal", "dayfirst", "header", "sheet"):
        with pytest.raises(InputError, match=name):
            read_curves(file(CLEAN), **{name: "wrong"})


def test_limits_come_before_parsing(file, monkeypatch):
    monkeypatch.setattr("bayesfts.core.limits.MAX_VALUES", 8)
    with pytest.raises(InputError, match="above the limit"):
        read_curves(file(CLEAN))
    monkeypatch.setattr("bayesfts.io.formats.MAX_BYTES", 1000)
    with pytest.raises(InputError, match="for a file"):
        read_curves(file(gzip.compress(b"1" * 2000)))


@pytest.mark.parametrize("code", [-999, 9999])
def test_a_sentinel_is_reported_until_it_is_declared(code, file):
    path = file(CLEAN.replace(",,", f",{code}.0,"))
    with pytest.warns(BayesFTSWarning, match=f"{code}, in 1 cell"):
        assert read_curves(path)[1, 1] == code
    assert read_curves(path, missing=code).equals(CURVES)


def test_a_given_missing_code_may_be_in_any_case(file):
    assert read_curves(file(CLEAN.replace(",,", ",NoData,")), missing="nodata").equals(CURVES)


@pytest.mark.parametrize("table", [WIDE.reset_index(), LONG, SERIES])
def test_a_column_of_remarks_is_reported(table, file):
    with pytest.warns(BayesFTSWarning, match="left out: 'note'"):
        assert read_curves(file(table.assign(note="checked").to_csv(index=False))).equals(CURVES)


def test_names_survive_a_stray_byte_and_separate_accents(file):
    text = SERIES.assign(zone="Zu\u0308rich").to_csv(index=False).encode()
    path = file(b"Gr\xf6sse\n" + text)
    assert list(read_curves(path, by="zone")) == ["Zürich"]


def test_a_named_code_page_gives_the_right_name(file):
    text = SERIES.to_csv(index=False, header=["время", "нагрузка"]).encode("cp1251")
    assert read_curves(file(text), encoding="cp1251").name == "нагрузка"


@pytest.mark.parametrize("table", [WIDE.reset_index().rename(columns=str), LONG, SERIES])
def test_excel_and_parquet(table, tmp_path):
    table.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    table.to_parquet(tmp_path / "a.parquet")
    table.set_index(table.columns[0]).to_parquet(tmp_path / "indexed.parquet")
    for path in tmp_path.iterdir():
        xr.testing.assert_equal(read_curves(path), CURVES)


def test_sheets_clock_headers_and_formulas(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("North")
    sheet.append(["Day", datetime.time(12), datetime.timedelta(days=1)])
    for day in (1, 2):
        sheet.append([datetime.date(2020, 1, day), 1.125, day])
    book.save(path)
    assert read_curves(path)["grid"].values.tolist() == [12, 24]
    book.copy_worksheet(sheet)["B2"] = "=1+1"
    book.save(path)
    with pytest.raises(InputError, match=r"'North', 'North Copy'.*--sheet"):
        read_curves(path)
    assert read_curves(path, sheet="north").values.tolist() == [[1.125, 1], [1.125, 2]]
    with pytest.raises(InputError, match="B2 has no saved value"):
        read_curves(path, sheet=3)


def test_a_missing_extra_is_named(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"bayesfts\[excel\]"):
        read_curves(file(zipped("[Content_Types].xml")))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf(engine, tmp_path):
    path, load = tmp_path / "a.nc", CURVES.rename("load").assign_attrs(units="MW")
    load.T.to_netcdf(path, engine=engine)
    assert read_curves(path).identical(load)
    xr.Dataset({"load": load, "price": 2 * load}).to_netcdf(path, engine=engine)
    with pytest.raises(InputError, match="--value"):
        read_curves(path)
    assert read_curves(path, value="price").equals(2 * load)
    SERIES.set_index("stamp").to_xarray().to_netcdf(path, engine=engine)
    assert read_curves(path).equals(CURVES)


def test_covariates(file, tmp_path):
    table = read_covariates(file("Tag;holiday;°C\n14.03.2020;no;1,5\n13.03.2020;Yes;\n"))
    index = pd.to_datetime(["2020-03-13", "2020-03-14"]).as_unit("us").rename("time")
    expected = pd.DataFrame({"holiday": [1.0, 0.0], "°C": [np.nan, 1.5]}, index)
    pd.testing.assert_frame_equal(table, expected)
    expected.to_parquet(tmp_path / "a.parquet")
    expected.to_xarray().to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    for name in ("a.parquet", "a.nc"):
        assert read_covariates(tmp_path / name).equals(expected)
    assert read_covariates(file("flag,heat\n0,1.5\n1,2.5\n")).values.tolist() == [
        [0, 1.5],
        [1, 2.5],
    ]
    assert read_covariates(file("heat\n1.5\n2.5\n")).index.tolist() == [0, 1]
    with pytest.raises(InputError, match="'warm' at row 3, column 'heat'"):
        read_covariates(file("year,heat\n2019,3\n2020,warm\n"))
    with pytest.raises(InputError, match="duplicate"):
        read_covariates(file("year,heat\n2020,1\n2020,2\n"))


def test_covariates_beside_remarks_and_split_dates(file):
    table = read_covariates(file("year,month,day,open,note\n2020,1,31,Y,checked\n2020,2,1,N,\n"))
    assert table.to_csv().split() == ["time,open,note", "2020-01-31,1.0,checked", "2020-02-01,0.0,"]


@pytest.mark.parametrize("read", [read_curves, read_covariates])
def test_a_blank_row_among_undated_ones_is_reported(read, file):
    with pytest.warns(BayesFTSWarning, match="Row 3 holds no data"):
        assert len(read(file("V1,V2\n1,2\n,\n3,4\n5,6\n"))) == 3


@pytest.mark.parametrize("labels", [["2009/10", "2010/11"], ["2009-2010", "2010-2011"]])
def test_seasons_are_years_and_not_months(labels, file):
    text = "season,1,2\n" + "".join(f"{label},1,2\n" for label in labels)
    assert read_curves(file(text))["time"].values.tolist() == [2009, 2010]


@pytest.mark.parametrize(("name", "labels"), [("Age", [1, 2]), ("Month", ["Jan", "Feb"])])
def test_a_column_for_each_year(name, labels, file):
    text = f"{name},1990,1991,1992\n{labels[0]},5,6,7\n{labels[1]},8,9,10\n"
    coords = {"time": [1990, 1991, 1992], "grid": [1, 2]}
    assert read_curves(file(text)).equals(xr.DataArray([[5, 8], [6, 9], [7, 10]], coords))


@pytest.mark.parametrize("period", ["D", "W"])
@pytest.mark.parametrize("table", [CLOCKED, LONG.rename(columns={"grid": "Hour"})])
def test_a_series_with_the_time_of_day_in_its_own_column(table, period, file):
    expected = read_curves(file(SERIES.to_csv(index=False)), period=period)
    assert read_curves(file(table.to_csv(index=False)), period=period).equals(expected)


def test_times_of_day_as_whole_numbers_in_a_long_table(file):
    rows = [f"2020-03-1{day},{at},{day}.5" for day in (2, 3) for at in (930, 945, 1000, 1015)]
    curves = read_curves(file("\n".join(["date,time,price", *rows])))
    assert curves["grid"].values.tolist() == [9.5, 9.75, 10, 10.25]


def test_one_row_of_a_long_table(file):
    assert read_curves(file(LONG[:1].to_csv(index=False))).equals(CURVES[:1, :1])


def test_numbered_series_beside_timestamps_are_refused(file):
    hours = pd.date_range("2020-03-12", periods=48, freq="h")
    path = file(pd.DataFrame({"PM10": 1.5, "PM25": 0.5}, hours).to_csv())
    with pytest.raises(InputError, match=r"'PM10', 'PM25'.*--value.*--layout"):
        read_curves(path)
    assert read_curves(path, layout="wide").shape == (48, 2)
    assert read_curves(path, value="PM10").shape == (2, 24)


def test_unix_times_with_no_header(file):
    text = "".join(f"{1_583_971_200 + 21_600 * step},{step}.5\n" for step in range(8))
    assert read_curves(file(text)).sel(time="2020-03-13", grid=6) == 5.5
