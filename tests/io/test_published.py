"""Files laid out as grid operators, central banks, weather services and exchanges publish them.

The numbers are invented. Each test knows the curves that its file was written from.
"""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayesfts.core.errors import BayesFTSWarning, InputError
from bayesfts.curves import future_times
from bayesfts.io import read_curves

HOURS = pd.date_range("2031-01-13", periods=96, freq="h")
LOAD = np.random.default_rng(0).uniform(40, 60, 96).round(2)
DAYS = pd.bdate_range("2031-01-13", periods=12)
RATES = np.random.default_rng(1).uniform(1, 5, (12, 12)).round(2)
YEARS = np.arange(2001, 2013)
MONTHS = list(pd.date_range("2001", periods=12, freq="MS").strftime("%b"))
US = "%m/%d/%Y %I:%M:%S %p"


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, lineterminator="\n", **options)


def rows(labels, values=RATES, mark=","):
    return "".join(
        mark.join(map(str, [label, *row])) + "\n" for label, row in zip(labels, values, strict=True)
    )


def stacked(columns, **labels):
    """The rows of two series, of which the first has `LOAD`."""
    parts = [
        pd.DataFrame(columns).assign(
            **{key: pair[at] for key, pair in labels.items()}, mw=LOAD + at
        )
        for at in (0, 1)
    ]
    return csv(pd.concat(parts).sort_index(kind="stable"))


def quietly(path, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Columns of text with no numbers")
        return read_curves(path, **options)


def advised(path, *names, **options):
    """Follow each refusal in turn: it must spell out the named option, with a value."""
    for name in names:
        with pytest.raises(InputError) as refusal:
            quietly(path, **options)
        advice = re.search(rf"\b{name}=(\S.*?) \(--{name} ", str(refusal.value))
        assert advice, refusal.value
        options[name] = ast.literal_eval(advice[1])
    return quietly(path, **options)


def is_load(curves, first=0):
    assert_array_equal(curves, LOAD.reshape(4, 24))
    assert_array_equal(curves["time"], HOURS[::24])
    assert_array_equal(curves["grid"], first + np.arange(24))


def is_monthly(curves, values=RATES):
    assert_array_equal(curves, values)
    assert_array_equal(curves["time"], YEARS)
    assert_array_equal(curves["grid"], np.arange(1, 13))


@pytest.mark.parametrize(
    "times",
    [
        {"begin_utc": HOURS.shift(5).strftime(US), "begin_ept": HOURS.strftime(US)},
        {"local": HOURS, "Datetime (UTC)": HOURS.shift(-1)},
        {"a": HOURS.shift(-1).strftime("%FT%TZ"), "b": HOURS.strftime("%FT%T+0100")},
        {"HourUTC": HOURS.shift(-1), "HourDK": HOURS},
        {"Interval End": HOURS.shift(1), "Interval Start": HOURS},
        {"publishTime": HOURS.shift(2), "startTime": HOURS},
        {"STARTTIME_GMT": HOURS.shift(8), "OPR_DT": HOURS.date, "OPR_HR": HOURS.hour},
        {"day": HOURS.date, "stamp": HOURS},
    ],
    ids=" ".join,
)
def test_the_local_start_is_the_time(times, file):
    is_load(read_curves(file(csv({**times, "mw": LOAD}))))


def test_two_clocks_with_no_telling_names_are_refused(file):
    path = file(csv({"here": HOURS, "there": HOURS.shift(6), "mw": LOAD}))
    is_load(advised(path, "time"))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%F %T CET", "%F %H:%M (CET)", "%F %T AEST", "%F %I-%p", "%F %I%p", "%F %T Europe/Oslo"),
        *("%FT%T+01:00[Europe/Paris]", "%F %T +0100 CET", "%F %H:%M (UTC+01:00)", "%F %T.000 UTC"),
        *("%d/%m/%Y %T (CET) - %d/%m/%Y %H:59:00 (CEST)", "%FT%H:%MZ/%FT%H:59Z", "%F %H:%M-%H:59"),
        *("%a, %d %b %Y %T GMT", "%a %b %d %T EST %Y", "%FT%H", "%b %d, %Y %I:%M %p ET"),
    ],
)
def test_zone_names_in_stamps(spelling, file):
    is_load(read_curves(file(csv({"at": HOURS.strftime(spelling), "mw": LOAD}))))


@pytest.mark.parametrize(
    "times",
    [
        {"time": HOURS.shift(5)},
        {"time": HOURS.shift(5).strftime("%FT%TZ")},
        {"time": HOURS.shift(6).strftime("%F %T+01:00")},
        {"time (UTC+1)": HOURS.shift(6)},
        {"time": HOURS.strftime("%F %T EST")},
        {"time_ept": HOURS},
        {"time": HOURS, "Time Zone": "EST"},
        {"open_time": HOURS.shift(5).as_unit("ms").astype("int64")},
        {"utc": HOURS.shift(5), "local": HOURS.shift(-3)},
        {"date": HOURS.shift(5).date, "time": HOURS.shift(5).strftime("%H:%M")},
        {"date": HOURS.shift(5).date, "hour (UTC)": HOURS.shift(5).hour},
        {"MESS_DATUM": HOURS.shift(5).strftime("%Y%m%d%H")},
    ],
    ids=" ".join,
)
def test_timezone_makes_local_days(times, file):
    is_load(quietly(file(csv({**times, "mw": LOAD})), timezone="America/New_York"))


def test_timezone_leaves_local_stamps_and_refuses_foreign_ones(file):
    stamps = pd.date_range("2031-03-29", periods=71, freq="h", tz="Europe/Paris").tz_localize(None)
    with pytest.warns(BayesFTSWarning, match="clocks go forward"):
        curves = read_curves(file(csv({"at": stamps, "mw": LOAD[:71]})), timezone="Europe/Paris")
    assert_array_equal(curves.values[~np.isnan(curves.values)], LOAD[:71])
    assert curves.shape == (3, 24)
    path = file(csv({"MTU (CET)": HOURS, "mw": LOAD}))
    with pytest.raises(InputError, match=r"are in CET.*Leave out timezone="):
        read_curves(path, timezone="Europe/London")
    is_load(read_curves(path, timezone="Europe/Paris"))


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(("zone", "step"), [("Europe/London", 30), ("Europe/Madrid", 60)])
@pytest.mark.parametrize("start", ["2031-03-28", "2031-10-24"])
def test_timezone_lines_up_numbered_periods(start, zone, step, wide, file):
    end = pd.Timestamp(start) + pd.Timedelta(days=5)
    stamps = pd.date_range(start, end, freq=f"{step}min", tz=zone, inclusive="left")
    table = pd.DataFrame({"date": stamps.date, "mw": (60 * stamps.hour + stamps.minute) / step + 1})
    table["period"] = table.groupby("date").cumcount() + 1
    if wide:
        table = table.pivot(index="date", columns="period", values="mw").reset_index()
    path = file(csv(table))
    with pytest.warns(BayesFTSWarning, match="clocks go.*timezone="):
        read_curves(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Repeated observations")
        curves = read_curves(path, timezone=zone)
    assert curves.shape == (5, 1440 / step)
    assert abs(curves - curves["grid"]).max() == 0  # each value is its period by the clock
    assert curves.isnull().sum() == (60 / step if "-03-" in start else 0)


def test_hours_that_go_by_the_clock_already_are_not_moved(file):
    stamps = pd.date_range("2031-03-08", periods=71, freq="h", tz="America/Chicago")
    path = file(csv({"date": stamps.date, "HE": stamps.hour + 1, "mw": stamps.hour + 1.0}))
    curves = read_curves(path, timezone="America/Chicago")
    assert abs(curves - curves["grid"]).max() == 0


def test_an_hour_with_two_letters(file):
    names = [f"Hour {hour}" for hour in (1, 2, "3A", "3B", *range(4, 25))]
    values = np.insert(LOAD.reshape(4, 24), 3, np.nan, axis=1)
    is_load(read_curves(file(f"day,{','.join(names)}\n{rows(HOURS[::24].date, values)}")), 1)


@pytest.mark.parametrize(
    "names",
    [
        ["SE1", "SE2", "SE3", "SE4"],
        ["Nord [€/MWh]", "Ost 1 [€/MWh]", "Ost 2 [€/MWh]"],
        ["773869", "767541", "767542"],
        ["wind_10m", "wind_80m", "wind_120m"],
        ["Open", "High", "Low", "Close"],
    ],
    ids=" ".join,
)
@pytest.mark.parametrize(
    "times",
    [
        {"at": HOURS},
        {"open time": HOURS.as_unit("ms").astype("int64")},
        {
            "": HOURS.strftime("%d-%m-%Y"),
            "Hours": HOURS.strftime("%H\xa0-\xa0") + HOURS.shift(1).strftime("%H"),
        },
    ],
    ids=" ".join,
)
def test_series_whose_names_hold_digits_are_no_grid(times, names, file):
    path = file(csv(times | {name: LOAD + at for at, name in enumerate(names)}))
    is_load(advised(path, "value"))
    assert list(advised(path, "by")) == names


def test_a_curve_for_each_stamp(file):
    assert read_curves(file(csv({"at": HOURS, "1Y": LOAD, "5Y": LOAD}))).shape == (96, 2)
    assert advised(file(csv({"at": HOURS, "V1": LOAD, "V2": LOAD})), "layout").shape == (96, 2)
    split = csv({"date": HOURS.date, "time": HOURS.time, "V1": LOAD, "V2": LOAD})
    assert_array_equal(advised(file(split), "layout")["time"], HOURS)


def test_bars_with_no_header(file):
    bars = {"at": HOURS.as_unit("ms").astype("int64"), "a": LOAD, "b": LOAD, "c": LOAD}
    is_load(advised(file(csv(bars, header=False)), "value"))


@pytest.mark.parametrize(
    "names", [["Close", "Volume"], ["Zone 1", "Zone 2"], ["SYS", "NO1", "NO2", "FI"]]
)
def test_daily_quantities_are_no_curve(names, file):
    sizes = 100.0 ** np.arange(2) if "Volume" in names else 1
    path = file(f"Date,{','.join(names)}\n{rows(DAYS.date, RATES[:, : len(names)] * sizes)}")
    assert_array_equal(advised(path, "value", "period")[0], RATES[:5, 0])


@pytest.mark.parametrize(
    "labels",
    [
        {"load_area": "AB"},
        {"Name": ["WEST", "EAST"], "PTID": [61752, 61757]},
        {"meter": [1, 2]},
        {"unit": [70001, 70002]},
        {"PriceArea": ["DK1", "DK2"]},
    ],
    ids=" ".join,
)
@pytest.mark.parametrize(
    "times", [{"at": HOURS}, {"date": HOURS.date, "hour": HOURS.hour}], ids=" ".join
)
def test_several_series_in_rows_are_refused_until_one_is_kept(times, labels, file):
    path = file(stacked(times, **labels))
    is_load(advised(path, "where"))
    is_load(advised(path, "where", value="mw"))
    is_load(next(iter(advised(path, "by").values())))


def test_series_told_apart_by_two_columns(file):
    table = pd.concat(
        pd.DataFrame({"at": HOURS, "zone": zone, "kind": kind, "mw": LOAD + at})
        for at, (zone, kind) in enumerate(
            [("A", "real"), ("A", "plan"), ("B", "real"), ("B", "plan")]
        )
    )
    is_load(advised(file(csv(table)), "where"))
    is_load(advised(file(csv(table)), "where", where={"zone": "a"}))


def test_a_row_for_each_day_and_meter(file):
    hours = {f"h{hour + 1}": np.r_[LOAD[hour::24], LOAD[hour::24] + 1] for hour in range(24)}
    dates = {"year": 2031, "month": 1, "day": [13, 14, 15, 16] * 2}
    is_load(advised(file(csv({"zone_id": [1] * 4 + [2] * 4, **dates, **hours})), "where"), 1)


def test_hours_and_their_intervals(file):
    stamps = pd.date_range("2031-01-13", periods=192, freq="15min")
    parts = {"DeliveryHour": stamps.hour + 1, "DeliveryInterval": stamps.minute // 15 + 1}
    curves = read_curves(file(csv({"DeliveryDate": stamps.date, **parts, "price": range(192)})))
    assert_array_equal(curves, np.arange(192).reshape(2, 96))


def test_the_only_column_of_numbers_is_the_value(file):
    columns = {"at": HOURS, "Area": "BZN|XX", "price": LOAD, "other": None, "checked": True}
    with pytest.warns(BayesFTSWarning, match="left out: 'Area'"):
        is_load(read_curves(file(csv(columns))))


@pytest.mark.parametrize("blank", ["", "-", "n/e"])
def test_empty_rows_at_the_end_are_left_out(blank, file):
    hours = pd.date_range(HOURS[0], "2031-02-28 23:00", freq="h")
    path = file(csv({"at": hours, "mw": pd.Series(LOAD).reindex(range(len(hours)))}, na_rep=blank))
    with pytest.warns(BayesFTSWarning, match="43 empty curves.*start at 2031-01-17"):
        is_load(read_curves(path))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("1111110", "1111100"),
        ("1111001", "1111100"),
        ("1111100", "1111111"),
        ("1111111", "1111100"),
    ],
)
@pytest.mark.parametrize("change", ["2030-04-01", "2031-04-07"])
def test_a_working_week_that_changed(before, after, change, file):
    def days(start, end, week):
        closed = [] if week == "1111111" else pd.date_range("2030-01-09", periods=24, freq="23D")
        return pd.bdate_range(start, end, freq="C", weekmask=week, holidays=list(closed))

    time = days("2030-01-01", change, before).union(days(change, "2031-08-31", after))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The dates skip")
        curves = read_curves(
            file("Date,1Y,5Y\n" + rows(time[:-8].date, np.ones((len(time) - 8, 2))))
        )
    assert_array_equal(curves["time"], time[:-8])
    assert_array_equal(future_times(curves["time"].values, 8), time[-8:])


@pytest.mark.parametrize("corner", ["", "date"])
def test_an_empty_column_of_times(corner, file):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The column 'date' is empty")
        curves = read_curves(file(f"{corner},1,2,3,4\n{rows([''] * 12, RATES[:, :4])}"))
    assert_array_equal(curves, RATES[:, :4])
    assert_array_equal(curves["grid"], [1, 2, 3, 4])


@pytest.mark.parametrize(
    "head",
    [
        "Description,Rate a,Rate b,Rate c\nUnit:,%,%,%\nMultiplier:,1,1,1\nTime Period,1,2,5",
        "F2 YIELDS,,,\nTitle,Bond 1 year,Bond 2 year,Bond 5 year\n"
        "Frequency,Daily,Daily,Daily\n,,,\n"
        "Publication date,01-Feb-2031,01-Feb-2031,01-Feb-2031\nSeries ID,GBA,GBB,GBC",
        ",Spot curve,,\n,,,\nMaturity,,,\nyears:,1,2,5\n,,,",
        '"",S1311.R01XX.A,S1311.R02XX.A,S1311.R05XX.A\nunit,%,%,%\nDecimals,2,2,2\n'
        "last update,2031-02-01 12:00,2031-02-01 12:00,2031-02-01 12:00",
        '"SERIES"\n"id","label","text"\n"Y1","1 year","Bond"\n\n"OBSERVATIONS"\ndate,Y1,Y2,Y5',
        "date,1,2,5\nYYYY-MM-DD,10^-2,10^-2,10^-2",
    ],
    ids=range(6),
)
def test_several_rows_of_header(head, file):
    curves = read_curves(file(f"{head}\n{rows(DAYS.date, RATES[:, :3])}"))
    assert_array_equal(curves, RATES[:, :3])
    assert_array_equal(curves["grid"], [1, 2, 5])


def test_rows_of_header_are_joined_where_names_repeat(file):
    head = "Price,Close,Close,Open,Open\nTicker,AA,BB,AA,BB\nDatetime,,,,\n"
    path = file(head + rows(HOURS, LOAD[:, None] + np.arange(4)))
    is_load(advised(path, "value", time="Datetime"))
    assert list(read_curves(path, by="columns")) == ["Close AA", "Close BB", "Open AA", "Open BB"]


def test_units_under_a_date_in_parts(file):
    parts = zip(HOURS.strftime("%Y %m %d %H 00"), LOAD, strict=True)
    text = "#YY MM DD hh mm WSPD\n#yr mo dy hr mn m/s\n" + "".join(f"{a} {b}\n" for a, b in parts)
    is_load(read_curves(file(text)))


@pytest.mark.parametrize(
    "labels",
    [
        "M01 M06 Y01 Y02 Y10",
        "RIFLGFCM01_N.B RIFLGFCM06_N.B RIFLGFCY01_N.B RIFLGFCY02_N.B RIFLGFCY10_N.B",
        "DGS1MO DGS6MO DGS1 DGS2 DGS10",
        "1MO 6MO 1 2 10",
        "BC_1MONTH BC_6MONTH BC_1YEAR BC_2YEAR BC_10YEAR",
        "U2.4F.SR_1M U2.4F.SR_6M U2.4F.SR_1Y U2.4F.SR_1Y12M U2.4F.SR_10Y",
        "EUR1MD= EUR6MD= EUR1YD= EUR2YD= EUR10YD=",
        "1-month_rate 6-month_rate 1-year_rate 2-year_rate 10-year_rate",
    ],
)
def test_tenor_codes(labels, file):
    curves = read_curves(file(f"date,{labels.replace(' ', ',')}\n{rows(DAYS.date, RATES[:, :5])}"))
    assert_allclose(curves["grid"], [1, 6, 12, 24, 120])
    assert_array_equal(curves, RATES[:, :5])


@pytest.mark.parametrize(
    "names",
    [
        [*MONTHS, "J-D", "D-N", "DJF", "MAM", "JJA", "SON"],
        [*MONTHS, "Year"],
        ["Total", *MONTHS],
        [*MONTHS[:6], "H1", *MONTHS[6:], "H2"],
    ],
    ids=range(4),
)
def test_summary_columns_are_left_out(names, file):
    values = pd.DataFrame(RATES, columns=MONTHS).reindex(columns=names, fill_value=9.5).values
    path = file(f"Year,{','.join(names)}\n{rows(YEARS, values)}")
    with pytest.warns(BayesFTSWarning, match="no grid points like 'Jan' were left out"):
        is_monthly(read_curves(path))
    is_monthly(read_curves(path, columns=MONTHS, time=None))


@pytest.mark.parametrize("second", [[f"temp{n}" for n in range(1, 13)], ["T10Y2Y"]])
def test_a_second_quantity_is_refused_until_columns_are_chosen(second, file):
    names = [f"v{n}" for n in (*range(1, 12), 12 if len(second) > 1 else 30)] + second
    values = np.c_[RATES, RATES[:, : len(second)]]
    path = file(f"date,{','.join(names)}\n{rows(DAYS.date, values)}")
    assert_array_equal(advised(path, "columns"), RATES)


@pytest.mark.parametrize(
    ("form", "values", "absent"),
    [
        ("{:6.2f}", RATES, -99.99),
        ("{:6.1f}", 1000 + RATES.round(1), None),
        ("{:5.0f}", RATES.round(), -9999),
    ],
)
def test_fixed_width_columns_that_touch(form, values, absent, file):
    values = values.copy()
    values[0] = RATES[0].round()  # one row shows the columns
    values[[3, -1], 7:] = absent or np.nan
    cells = [[form.format(value).replace("nan", "   ") for value in row] for row in values]
    text = f"INDEX\n\nYEAR {'  '.join(MONTHS)}\n{rows(YEARS, cells, '')}"
    values[[3, -1], 7:] = np.nan
    assert_allclose(read_curves(file(text), missing=absent), values)


def test_a_range_of_years_above_and_notes_below(file):
    body = rows([f"{year:5}" for year in YEARS], [map("{:7.2f}".format, row) for row in RATES], "")
    notes = "  -99.99\n  Index 3.4, version 5\n  https://example.org/1981 base 1981-2010\n"
    is_monthly(read_curves(file(f" 2001   2012\n{body}{notes}")))


def test_a_header_that_is_repeated(file):
    head = f"Year,{','.join(MONTHS)}\n"
    is_monthly(
        read_curves(
            file(head + rows(YEARS[:6], RATES[:6]) + head + rows(YEARS[6:], RATES[6:]) + head)
        )
    )


def test_a_named_grid_goes_with_the_date_and_not_the_stamp(file):
    path = file(csv({"start": HOURS, "date": HOURS.date, "period": HOURS.hour + 1, "mw": LOAD}))
    is_load(read_curves(path, grid="period"), 1)


def test_a_date_in_parts_with_no_header(file):
    is_load(
        read_curves(file("PRICES;\n" + rows(HOURS.strftime("%Y;%m;%d;%H"), LOAD[:, None], ";")))
    )


def test_a_table_about_the_table_and_notes_beside_it(file):
    lines = rows(HOURS.strftime("%F;%H%M%S"), LOAD[:, None], ";").replace("\n", ";;Checked\n", 2)
    about = "Station;Number\nLund;53430\n\nFrom;To\n1990-01-01;2031-01-31\n\n"
    is_load(read_curves(file(f"{about}Datum;Time;Heat;;Notes:\n{lines}")))


def test_months_in_other_languages(file):
    for names in (
        "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago sep oct nov dic",
    ):
        is_monthly(read_curves(file(f"Jahr,{names.replace(' ', ',')}\n{rows(YEARS)}")))


def test_rows_that_sum_up_the_others_are_left_out(file):
    totals = rows(["Summe", "Mittel"], [RATES.sum(axis=0), RATES.mean(axis=0).round(2)])
    with pytest.warns(BayesFTSWarning, match="from row 14: 'Summe', 'Mittel'"):
        is_monthly(read_curves(file(f"Year,{','.join(MONTHS)}\n{rows(YEARS)}{totals}")))
