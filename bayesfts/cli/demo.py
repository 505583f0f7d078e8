"""The command `demo`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import pandas as pd
import xarray as xr

from bayesfts import classical, datasets
from bayesfts.cli import outputs
from bayesfts.cli.messages import emit, say
from bayesfts.cli.modelling import Modelling, Sampling
from bayesfts.cli.options import Quiet, SeedOption, option
from bayesfts.core.errors import InputError
from bayesfts.core.files import expanded
from bayesfts.forecasting.forecast import Forecast
from bayesfts.stats import crps

_WEEK = 7


def demo(
    *,
    out: Annotated[
        Path, option("The folder for the CSV and the PNG.", "--out", "-o", metavar="FOLDER")
    ] = Path("bayesfts-demo"),
    seed: SeedOption = 1,
    quiet: Quiet = False,
    modelling: Modelling,
    sampling: Sampling,
) -> None:
    """Forecast a held-out week of real hourly traffic, and show how well it went. It uses auto."""
    model = (modelling if modelling.model else _automatic(modelling)).one()
    options = sampling.options([model])
    try:
        expanded(out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {error.strerror}.") from None
    table, plot = out / "forecast.csv", out / "forecast.png"
    outputs.require_outputs(modelling.files(), table=table, plot=plot)

    curves = datasets.traffic()
    past, week = curves[:-_WEEK], curves[-_WEEK:]
    say(f"Fitting {model!r} to {len(past)} days of hourly traffic on Interstate 94.")
    fit = model.fit(past, seed=seed, progress=not quiet, **options)
    forecast = fit.forecast(_WEEK, seed=seed)
    naive = classical.Naive(season=_WEEK).fit(past).forecast(_WEEK, seed=seed)

    outputs.put_table(forecast.to_frame().assign(observed=week.values.ravel()), table)
    outputs.put_plot(lambda ax: forecast.plot(ax, observed=week), plot)
    scores = {model.kind: _scores(forecast, week), "seasonal naive": _scores(naive, week)}
    emit(
        f"{fit!r}\n\nThe next {_WEEK} days, which the fit never saw, in {week.attrs['units']}.\n"
        "Seasonal naive repeats the week before.\n\n"
        + pd.DataFrame(scores).to_string(col_space=10)
        + "\n"
    )


def _automatic(modelling: Modelling) -> Modelling:
    """`Auto`, told what anyone knows: the road's country, and that counts are not negative."""
    if modelling.season or modelling.volatility:  # these are settings of the usual model
        return modelling
    return replace(
        modelling,
        model=["auto"],
        holidays=modelling.holidays or "US",
        bounds=modelling.bounds or "0,",
    )


def _scores(forecast: Forecast, observed: xr.DataArray) -> dict[str, str]:
    interval, seen = forecast.interval(0.9), observed.notnull()
    inside = (interval["lower"] <= observed) & (observed <= interval["upper"])
    return {
        "RMSE": f"{((forecast.mean - observed) ** 2).mean() ** 0.5:,.0f}",
        "CRPS": f"{crps(forecast.draws, observed)[seen.values].mean():,.0f}",
        "width of the 90% interval": f"{(interval['upper'] - interval['lower']).mean():,.0f}",
        "hours inside it": f"{inside.sum() / seen.sum():.0%}",
    }
