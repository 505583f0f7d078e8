from pathlib import Path

import pandas as pd
import pytest

import bayesfts as bf


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forcast data.csv", "No such command"),
        ("forecast", "Missing argument"),
        ("forecast data.csv --steps two", "--steps"),
        ("forecast data.csv --steps 0", "--steps must be"),
        ("forecast data.csv --steps 99999999", "above the limit"),
        ("forecast absent.csv", "Cannot read absent.csv"),
        ("forecast ~absent.csv", "Cannot read ~absent.csv"),
        ("forecast fit.nc --covariates old.csv", "fitted without any"),
        ("forecast .", "Cannot read ."),
        ("forecast data.csv -m farm", "Did you mean 'farma'"),
        ("forecast data.csv -m absent.toml", "Cannot read the model file"),
        ("forecast data.csv -m arh -m farma", "Give one --model"),
        ("forecast data.csv --quantiles 5,95", "between 0 and 1"),
        ("forecast data.csv --quantiles low", "cannot take 'low'"),
        ("forecast data.csv --times tomorrow", "cannot take 'tomorrow'. Give dates"),
        ("forecast data.csv --times 2021-03-04", "2021-03-04 is not after 2021-03-04"),
        ("forecast data.csv --steps 3 --times 2021-03-08", "--times must hold 3"),
        ("forecast data.csv --partial old.csv", "takes one"),
        ("forecast data.csv --returns log", "Unknown --returns"),
        ("forecast data.csv --transform cube", "Unknown --transform"),
        ("forecast data.csv --out absent/a.csv", "does not exist"),
        ("forecast data.csv --out a.html", "end its name in .csv"),
        ("forecast data.csv --plot a.csv", "end its name in .png"),
        ("forecast data.csv --out ./data.csv", "one of the inputs"),
        ("forecast fit.nc --history old.csv --out old.csv", "one of the inputs"),
        ("fit data.csv --out a.nc --summary a.nc", "two outputs"),
        ("fit data.csv --out old.csv", "end its name in .nc"),
        ("fit fit.nc --out a.nc", "needs curves"),
        ("demo --out data.csv", "Cannot make the folder"),
        ("backtest data.csv --last 60", "--last 60 with --steps 1 leaves none"),
        ("backtest data.csv -m naive -m naive", "given twice"),
        ("backtest data.csv --method exact", "Unknown method for FARMA"),
        ("backtest data.csv --by day", "'day'"),
        ("backtest data.csv --by time --by grid", "--by takes one"),
        ("backtest data.csv --relative-to naive", "Unknown --relative-to"),
        ("forecast data.csv --holidays XX", "'XX'"),
        ("forecast data.csv --half-life 0", "--half-life must be"),
        ("forecast data.csv --bounds 5", "--bounds must be"),
        ("forecast data.csv --bounds low,high", "--bounds cannot take 'low'"),
        ("forecast data.csv --outliers drop", "Unknown --outliers"),
        ("forecast data.csv --remainder none", "Unknown --remainder"),
        ("forecast data.csv --season 0", "--season must be"),
        ("forecast data.csv --volatility garch", "Unknown --volatility"),
        ("forecast data.csv -m arh --season 7", "--season does not apply"),
        ("forecast data.csv --method laplace --cores 2", "--cores does not apply"),
        ("forecast data.csv --method laplace --compiler tape", "--compiler does not apply"),
        ("backtest data.csv --jobs 0", "--jobs must be"),
        ("backtest data.csv --refit-every -1", "0 or more"),
        ("forecast fit.nc --model arh", "--model does not apply"),
        ("forecast fit.nc --draws 1000", "--draws does not apply"),
        ("forecast fit.nc --header 0", "--header does not apply"),
        ("check fit.nc --no-dayfirst", "--dayfirst does not apply"),
        ("check fit.nc --seed 0", "--seed does not apply"),
        ("forecast data.csv -m naive --chains 2", "--chains does not apply"),
        ("forecast data.csv -m naive --components 2", "--components does not apply"),
        ("forecast data.csv --method advi --tune 100", "--tune does not apply"),
        ("forecast data.csv --iterations 100", "--iterations does not apply"),
        ("forecast data.csv --carry", "--carry does not apply"),
        ("backtest data.csv --score rmse", "--score does not apply"),
    ],
)
def test_bad_input_exits_with_2_before_any_work(cli, folder, monkeypatch, line, message):
    monkeypatch.setattr(bf.FARMA, "_prepare", lambda *_: pytest.fail("The work began."))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    code, out, err = cli(line)
    assert (code, out) == (2, "")
    assert err.startswith("error: ")
    assert message in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_an_input_is_safe_under_another_name(cli):
    Path("link.csv").symlink_to("data.csv")
    assert "one of the inputs" in cli("forecast data.csv -m naive --out link.csv").err


def test_a_users_text_is_neither_markup_nor_terminal_codes(cli):
    assert "Cannot read [/bold]:smile:\\x1b[2J.csv" in cli("check [/bold]:smile:\x1b[2J.csv").err


def test_warnings_are_plain_lines(cli, curves):
    curves.drop_isel(time=9).to_pandas().to_csv("gap.csv")
    assert cli("forecast gap.csv -m naive").err == (
        "warning: The calendar has gaps, so 1 missing curve was inserted: 2021-01-13.\n"
    )


def test_holidays_are_noted(cli, curves):
    days = pd.bdate_range("2021-01-04", periods=61).delete(10)
    curves.to_pandas().set_axis(days).to_csv("market.csv")
    assert cli("forecast market.csv -m naive").err == (
        "note: Taken for holidays in market.csv, and not for gaps: 1 weekday (2021-01-18).\n"
    )
    assert "holidays   1 weekday (2021-01-18)" in cli("fit market.csv -m naive -o a.nc").out


def test_prices_are_not_taken_for_the_returns_of_a_saved_fit(cli, curves):
    cli("fit old.csv -m mean --returns overnight -o returns.nc")
    (100 * curves[50:51]).to_pandas().to_csv("today.csv")
    bf.intraday_returns(curves).to_pandas().to_csv("returns.csv")
    line = "forecast returns.nc --history"
    assert "fit's own --returns" in cli(f"{line} data.csv").err
    assert cli(f"{line} returns.csv").code == 0
    bf.load("returns.nc").save("returns.nc")  # which forgets the command's options
    for wrong in "data.csv", "data.csv --returns intraday":
        assert "data.csv with --returns overnight" in cli(f"{line} {wrong}").err
    assert "--returns overnight" in cli("forecast returns.nc --partial today.csv").err
    assert cli(f"{line} data.csv --returns overnight").code == cli(f"{line} returns.csv").code == 0
