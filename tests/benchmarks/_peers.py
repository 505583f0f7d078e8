"""Three popular forecasters on hourly load and temperature, each much as its own manual has it.

As a program, `python _peers.py NAME LOAD WEATHER PLOT` does what the README's command does: it
reads both files, forecasts the next day with intervals, prints them, and draws a fan chart. It
imports nothing of bayesfts, so that the time of its process is the peer's own.
"""

import logging
import sys

import numpy as np
import pandas as pd

DECILES = np.arange(1, 10) / 10
_LEVELS = [20, 40, 60, 80]  # the central intervals whose ends are the deciles


def _deciles(table, name):
    lows, highs = ([f"{name}-{end}-{level}" for level in _LEVELS] for end in ("lo", "hi"))
    return table[[*lows[::-1], name, *highs]].to_numpy().T


def mstl(past, future):
    """statsforecast's MSTL with daily and weekly seasons. It takes no temperature."""
    from statsforecast import StatsForecast
    from statsforecast.models import MSTL

    model = StatsForecast([MSTL(season_length=[24, 168])], freq="h")
    table = past[["ds", "y"]].assign(unique_id=0)
    return _deciles(model.forecast(df=table, h=len(future), level=_LEVELS), "MSTL")


def lightgbm(past, future):
    """LightGBM under mlforecast: lags, the calendar and the temperature; conformal intervals."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.utils import PredictionIntervals

    # One thread costs the least CPU time: idle ones spin, above all on a busy machine.
    model = MLForecast(
        {"trees": LGBMRegressor(verbosity=-1, random_state=1, n_jobs=1)},
        freq="h",
        lags=[24, 48, 168],
        date_features=["hour", "dayofweek", "dayofyear"],
    )
    intervals = PredictionIntervals(n_windows=4, h=len(future))
    model.fit(past.assign(unique_id=0), static_features=[], prediction_intervals=intervals)
    table = model.predict(len(future), X_df=future.assign(unique_id=0), level=_LEVELS)
    return _deciles(table, "trees")


def prophet(past, future):
    """Prophet with its default seasons, and the temperature and its square as regressors."""
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = True
    past, future = (table.assign(square=table["temperature"] ** 2) for table in (past, future))
    model = Prophet().add_regressor("temperature").add_regressor("square").fit(past, seed=1)
    return np.quantile(model.predictive_samples(future)["yhat"], DECILES, axis=1)


#: Each one takes tables of `ds`, `y` and `temperature`, and gives deciles (level, hour). Beside it
#: is the package that it needs.
PEERS = {
    "MSTL": (mstl, "statsforecast"),
    "LightGBM": (lightgbm, "mlforecast"),
    "Prophet": (prophet, "prophet"),
}


def main(name, load, weather, plot):
    from matplotlib.figure import Figure

    load, weather = (pd.read_csv(path, parse_dates=["time"]) for path in (load, weather))
    table = weather.merge(load, how="left").rename(columns={"time": "ds", "load": "y"})
    past, future = table[: len(load)], table[len(load) :].drop(columns="y")
    deciles = PEERS[name][0](past, future)
    print(pd.DataFrame(deciles.T, future["ds"], DECILES).to_csv())
    figure = Figure(layout="constrained")
    ax = figure.subplots()
    ax.plot(past["ds"][-72:], past["y"][-72:])
    ax.fill_between(future["ds"], deciles[0], deciles[-1], alpha=0.3)
    figure.savefig(plot, dpi=150)


if __name__ == "__main__":
    main(*sys.argv[1:])
