import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesfts.core.errors import BayesFTSWarning, InputError
from bayesfts.curves import intraday_returns

LOGS = np.array([[0.0, 1, 2], [4, 3, 5], [4, 8, 7]])
DAYS = pd.to_datetime(["2020-03-05", "2020-03-06", "2020-03-09"]).as_unit("us")
PRICES = pd.DataFrame(50 * np.exp(LOGS / 100), DAYS, [10, 13, 16])
nan = np.nan


def stamped(table):
    series = table.stack()
    return series.set_axis([day + pd.Timedelta(hours=hour) for day, hour in series.index])


def without(day, points):
    prices = PRICES.copy()
    prices.iloc[day, points] = nan
    return prices


@pytest.mark.parametrize(
    "prices",
    [PRICES, stamped(PRICES), stamped(PRICES).asfreq("h"), stamped(PRICES).reset_index()],
)
def test_overnight_returns(prices):
    returns = intraday_returns(prices)
    assert_allclose(returns, [[2, 1, 3], [-1, 3, 2]])
    assert returns.indexes["time"].equals(DAYS[1:])
    assert returns.attrs["units"] == "%"


def test_plain_returns_start_at_zero():
    assert_allclose(intraday_returns(PRICES, overnight=False), LOGS - LOGS[:, :1])


def test_a_half_day_closes_at_its_last_price():
    with pytest.warns(BayesFTSWarning, match=r"1 day with an early or missing close \(2020-03-06"):
        assert_allclose(intraday_returns(without(1, [2])), [[2, 1, nan], [1, 5, 4]])
    with pytest.warns(BayesFTSWarning, match="carried forward"):
        assert_allclose(intraday_returns(without(1, [2]), carry=True)[0], [2, 1, 1])


def test_missing_opening_bars():
    with pytest.warns(BayesFTSWarning, match="without opening prices"):
        assert_allclose(intraday_returns(without(1, [0]))[0], [nan, 1, 3])
    with pytest.warns(BayesFTSWarning, match="start from the first price"):
        assert_allclose(intraday_returns(without(1, [0]), overnight=False)[1], [nan, 0, 2])


def test_an_empty_day_is_bridged_but_a_long_gap_is_not():
    with pytest.warns(BayesFTSWarning, match="1 day without prices"):
        assert_allclose(intraday_returns(without(1, [0, 1, 2]))[1], [2, 6, 5])
    prices = np.ones((14, 2))
    prices[2:12] = nan
    with pytest.warns(BayesFTSWarning, match=r"without a recent close to start from \(12\)"):
        assert intraday_returns(prices).dropna("time")["time"].values.tolist() == [1, 13]


def test_trades_make_bars_from_their_last_price():
    last = stamped(PRICES).shift(-1, freq="min")
    trades = pd.concat([last, 2 * last.shift(-5, freq="min")])
    assert intraday_returns(trades, every="1h").equals(intraday_returns(PRICES))


@pytest.mark.parametrize(
    ("prices", "options", "message"),
    [
        (without(1, [1]).fillna(0), {}, "positive.*2020-03-06, grid point 13 is 0"),
        (stamped(without(1, [1]).fillna(-1)), {}, "positive.*2020-03-06 13:00"),
        (PRICES[:1], {}, "at least two days"),
        (PRICES, {"every": "1h"}, "Series"),
        (stamped(PRICES), {"every": "often"}, "10min"),
    ],
)
def test_bad_prices(prices, options, message):
    with pytest.raises(InputError, match=message):
        intraday_returns(prices, **options)
