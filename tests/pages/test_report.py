import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.forecasting.report.words import Rounding
from tests.examples import classical, daily_load, known_parts
from tests.pages.parsing import Page, number

MARKUP = '<script>alert("x")</script><img src=x onerror=y> & $a^$ 温度'


@pytest.fixture
def read(tmp_path):
    def written(forecast, **options):
        forecast.report(tmp_path / "page.html", **options)
        return Page((tmp_path / "page.html").read_text(encoding="utf-8"))

    return written


def test_the_figures_are_the_forecasts_and_users_text_stays_text(read):
    curves, covariates, _ = known_parts(200)
    curves = curves.rename(MARKUP).assign_attrs(units="<b>MW\x00")
    covariates = {f"price {MARKUP}": covariates["price"]}
    fit = bf.classical.FARMA().fit(curves[:-1], covariates=covariates)
    forecast = fit.forecast(covariates=covariates, seed=1)
    peak = forecast.reduce("max")
    limit = round(peak.median().item())
    page = read(forecast, above=limit, quantiles=[0.1, 0.9, 0.99], warnings=["</li><iframe>"])

    assert f"{MARKUP}: forecast for Thu 22 Jul 2021" in page.pieces
    assert {"</li><iframe>", *covariates} <= set(page.pieces)
    assert {"80%", "99% quantile", f"{MARKUP} (<b>MW\ufffd)"} <= set(page.charts[0])
    assert len(page.charts) == 6  # three, each for a desk and for a phone
    assert number(page.after("Peak")) == pytest.approx(peak.median().item(), abs=0.05)
    assert number(page.after("Total")) == pytest.approx(
        forecast.reduce("sum").median().item(), abs=5
    )
    chance = number(page.after(f"Chance of passing {limit}"))
    assert chance == pytest.approx(100 * (peak > limit).mean().item(), abs=0.51)

    reasons = {row[0]: number(row[-2]) for row in page.rows[1:-2]}
    assert reasons.pop("Expected") == pytest.approx(sum(reasons.values()))
    (name,) = covariates
    assert reasons[name] == pytest.approx(forecast.explain().sel(part=name).mean().item(), abs=0.05)


def test_curves_that_the_fit_never_saw_are_told_from_those_that_it_did(read):
    curves = daily_load(200)
    curves[-10:] += 6 * (-1) ** np.arange(10)[:, None]
    fit = classical(curves[:-10])
    fitted, newer = read(fit.forecast(history=curves[-10:], seed=1)).rows[-2:]
    assert fitted[:2] == ["18 days", "in-sample"]
    assert newer[:3] == ["10 days", "out-of-sample", "Tue 11 Jul 2023 to Thu 20 Jul 2023"]
    errors = abs(fit.residuals()[-18:]).mean().item()
    assert number(fitted[3]) == pytest.approx(errors, rel=0.1)
    assert number(newer[4]) == pytest.approx(abs(curves.diff("time")[-10:]).mean().item(), abs=0.06)
    assert number(newer[5]) < 50 < 75 < number(fitted[5])


def test_warnings_of_the_forecast_and_of_a_saved_fit_are_on_the_page(read, tmp_path):
    curves, covariates, _ = known_parts(120)
    curves[50, 3] = 99_999
    with pytest.warns(bf.BayesFTSWarning, match="Wild values"):
        classical(curves, {"price": covariates["price"]}).save(tmp_path / "fit.nc")
    with pytest.warns(bf.BayesFTSWarning, match="simulated"):
        forecast = bf.load(tmp_path / "fit.nc").forecast(3, seed=1, samples=200)
    page = read(forecast)
    assert "99999 at 2021-02-23" in page.after("Warnings")
    assert "The covariate 'price' is not known" in page.text
    assert [row[0] for row in page.rows[1:4]] == [
        "Tue 4 May 2021",
        "Wed 5 May 2021",
        "Thu 6 May 2021",
    ]


def test_the_top_has_plain_words_and_the_foot_the_advice(read, traffic):
    curves = traffic[-60:].where(traffic.grid > 5)
    curves[-1, 20:] = np.nan
    with pytest.warns(bf.BayesFTSWarning):
        forecast = classical(curves).forecast(seed=1, samples=200)
    top, _, rest = read(forecast).text.partition("Peak")
    assert "2018-09-30, stops at 19:00." in top
    assert "The latest data lack 26% of their values" in top
    assert "partial=" not in top
    assert "partial='last'" in rest


def test_another_figure_can_be_asked_for_and_ties_favour_no_hour(read, traffic):
    rates = np.where(np.arange(24) == 17, 0.22, 0.1)
    counts = traffic.copy(data=np.random.default_rng(0).poisson(rates, traffic.shape))
    forecast = bf.classical.FARMA(bounds=(0, None)).fit(counts).forecast(seed=1)
    page = read(forecast, reduce="sum", between=(8, None), above=1)
    assert page.after("Peak at") == "17:00"
    chance = (forecast.reduce("sum", (8, None)) > 1).mean().item()
    assert page.after("Total from 08:00: chance of passing 1") == f"{chance:.0%}"


def test_maturities_have_a_mean_and_no_total(read):
    time = pd.date_range("2010-01-31", periods=80, freq="ME")
    yields = bf.as_curves(daily_load(80).values[:, :3] / 25, time=time, grid=["3M", "2Y", "10Y"])
    page = read(classical(yields).forecast(seed=1))
    assert page.pieces[0] == "Forecast for Sep 2016"
    assert page.after("Peak at") == "120 months"
    assert {"Mean", "Total", "Warnings"} & set(page.pieces) == {"Mean"}


def test_several_series_have_an_overview_led_by_their_total(read):
    series = {MARKUP: daily_load(90), "south": 2 * daily_load(90, 1)}
    series["south"][-1, 12:] = np.nan
    with pytest.warns(bf.BayesFTSWarning, match="stops at"):
        forecasts = bf.Joint(bf.classical.ARH()).fit(series).forecast(seed=1, samples=200)
    whole = type(forecasts)({**forecasts, "total": forecasts.total()})
    page = read(whole, title="Zones")
    assert [row[0] for row in page.rows[1:4]] == ["total", MARKUP, "south"]
    assert number(page.rows[1][1]) == pytest.approx(
        whole["total"].reduce("max").median().item(), abs=0.06
    )
    assert page.after("Warnings").startswith("In 'south', 'total': The last curve")


def test_irregular_points_and_a_constant_series_have_a_page(read):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": rng.integers(40, size=300), "grid": rng.random(300)})
    table["value"] = table["grid"] + rng.normal(size=40)[table["time"]] + rng.random(300)
    fit = bf.classical.Latent(1).fit(table)
    page = read(fit.forecast(partial={0.5: 2.0}, seed=1, samples=100))
    assert "seen" in page.charts[0]
    assert 70 < number(page.rows[-1][-1]) <= 100
    with pytest.warns(bf.BayesFTSWarning):
        dead = bf.fit_many(bf.classical.ARH(), {"dead": np.zeros((20, 3))})["dead"]
    assert read(dead.forecast(samples=10)).after("Peak") == "0"


def test_a_bad_path_or_option_leaves_the_old_page(tmp_path):
    forecast, path = classical(daily_load(30)).forecast(samples=10), tmp_path / "page.html"
    path.write_text("old")
    for target, options, message in [
        (tmp_path / "page.pdf", {}, "end its name in .html"),
        (tmp_path / "no" / "page.html", {}, "does not exist"),
        (path, {"quantiles": [5, 95]}, "between 0 and 1"),
        (path, {"above": "high"}, "finite number"),
    ]:
        with pytest.raises(bf.InputError, match=message):
            forecast.report(target, **options)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["old"]


def test_notebooks_show_fits_forecasts_and_backtests():
    curves, model = daily_load(60).rename(MARKUP), bf.classical.ARH()
    fit = bf.Ensemble([model, bf.classical.Mean()], weights=[3, 1]).fit(curves)
    assert "Weight 0.75: Fit of classical.ARH()" in Page(fit._repr_html_()).pieces
    shown = Page(fit.forecast(samples=50)._repr_html_())
    assert (shown.pieces[0], len(shown.charts)) == (f"{MARKUP}: forecast for Fri 3 Mar 2023", 1)
    result = bf.backtest({MARKUP: model}, curves, last=3, samples=50, seed=1)
    name, rmse, *_ = Page(result._repr_html_()).rows[1]
    assert (name, number(rmse)) == (MARKUP, pytest.approx(result.summary()["rmse"].item(), 1e-3))
    several = bf.backtest(model, {MARKUP: curves, "b": curves + 1}, last=2, samples=50)
    assert [row[0] for row in Page(several._repr_html_()).rows[1:]] == [MARKUP, "b", "total"]


@pytest.mark.parametrize(
    ("spread", "value", "text"),
    [
        (160, 4897.3, "4,900"),
        (0.3, -4.266, "−4.27"),
        (0.3, -0.001, "0.00"),
        (2e-4, 1e-3, "0.00100"),
    ],
)
def test_figures_keep_only_the_digits_that_mean_something(spread, value, text):
    assert Rounding.like(value + spread * np.array([[-1.0], [1.0]]))(value) == text
