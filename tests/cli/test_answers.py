import json

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from tests.examples import daily_load
from tests.pages.parsing import Page

FORECAST = "forecast fit.nc --steps 2 --seed 1 --samples 200"


def test_a_reduction_has_a_row_for_each_step_and_its_own_paths(cli):
    peaks = bf.load("fit.nc").forecast(2, seed=1, samples=200).reduce("max", (1, 4))
    table = cli(f"{FORECAST} --reduce max --between 1,4 --above 20.5,21 --paths p.parquet").table
    assert [*table.columns[:3], *table.columns[-2:]] == [
        "time",
        "mean",
        "q0.05",
        "above20.5",
        "above21",
    ]
    np.testing.assert_allclose(table["q0.95"], peaks.quantile(0.95, "sample"))
    np.testing.assert_allclose(table["above21"], (peaks > 21).mean("sample"))
    paths = pd.read_parquet("p.parquet")
    np.testing.assert_array_equal(
        paths.pivot(index="sample", columns="time", values="value"), peaks
    )


def test_paths_parts_and_json_agree_with_the_table(cli, folder):
    table = cli(f"{FORECAST} --above 20 --paths p.csv --explain parts.csv").table
    paths, parts = (
        pd.read_csv(name).groupby(["time", "grid"])["value"] for name in ("p.csv", "parts.csv")
    )
    np.testing.assert_allclose(paths.median(), table["q0.5"])
    np.testing.assert_allclose(paths.agg(lambda own: (own > 20).mean()), table["above20"])
    np.testing.assert_allclose(parts.sum(), table["mean"])
    printed = cli(f"{FORECAST} --above 20 --json").out
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads(printed)), table)
    assert cli(f"{FORECAST} --above 20 --out f.json").code == 0
    assert (folder / "f.json").read_text() == printed


@pytest.fixture
def stamps(folder):
    """Two zones' load up to the day before the clocks go back, and the stamps of that day."""
    stamps = pd.date_range("2024-09-01", "2024-10-27 23:00", freq="h", tz="Europe/Berlin")
    zones = {"<i>north": daily_load(56).values.ravel(), "south": daily_load(56, 1).values.ravel()}
    pd.DataFrame({"when": stamps[:-25].tz_convert("UTC"), **zones}).to_csv("load.csv", index=False)
    heat = np.random.default_rng(0).normal(size=len(stamps) - 25)
    pd.DataFrame({"when": stamps[:-25], "<b>heat": heat}).to_csv("weather.csv", index=False)
    return stamps[-25:]


def test_files_go_to_stamps_and_a_page_in_one_command(cli, stamps, folder):
    line = "forecast load.csv --by columns --total --timezone Europe/Berlin --model classical-arh"
    done = cli(f"{line} --covariates weather.csv --samples 100 --stamps --json --report page.html")
    rows = json.loads(done.out)
    assert [row["timestamp"] for row in rows] == 3 * [stamp.isoformat() for stamp in stamps]
    page = Page((folder / "page.html").read_text(encoding="utf-8"))
    assert page.pieces[0] == "load: forecast for Sun 27 Oct 2024"
    assert "<i>north" in page.pieces
    for warning in "takes the series for independent", "'<b>heat' is not known":
        assert done.err.count(warning) == page.text.count(warning) == 1


def test_a_backtest_scores_a_reduction(cli, curves):
    options = {"last": 5, "seed": 1, "reduce": "sum", "between": (2, None)}
    expected = bf.backtest(bf.classical.Naive(), curves, **options).summary()["crps"].item()
    done = cli("backtest data.csv --model naive --last 5 --seed 1 --reduce sum --between 2, --json")
    assert json.loads(done.out)[0]["crps"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--reduce peak", "Unknown --reduce"),
        ("--between 1,2", "--between does not apply"),
        ("--reduce max --between 4,1", "the lower first"),
        ("--reduce max --between 40,50", "No grid point lies between"),
        ("--reduce max --stamps", "--stamps does not apply"),
        ("--above high", "--above cannot take 'high'"),
        ("--above nan", "finite number"),
        ("--stamps", "no such grid"),
        ("--report page.pdf", "end its name in .html"),
        ("--paths data.csv", "one of the inputs"),
        ("--paths a.csv --explain a.csv", "two outputs"),
        ("--json --out a.csv", "--json does not apply"),
        ("--title Load", "--title does not apply"),
    ],
)
def test_what_cannot_be_answered_is_refused_before_the_fit(cli, monkeypatch, options, message):
    monkeypatch.setattr(bf.FARMA, "fit", None)
    done = cli(f"forecast data.csv {options}")
    assert (done.code, done.out) == (2, "")
    assert message in done.err
