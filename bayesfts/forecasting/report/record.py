"""How the same model forecast the latest curves, each from those before it."""

from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr

from bayesfts import plots
from bayesfts.core.arrays import Array
from bayesfts.curves.wording import counted
from bayesfts.forecasting.draws import CurveDraws
from bayesfts.forecasting.report.words import ENDS, RANGE, Rounding, period
from bayesfts.pages.charts import chart
from bayesfts.pages.markup import Content, Row, table, tag
from bayesfts.plots import labels

_SAMPLES = 400
_DRAWN = 7  # curves

_IN_SAMPLE = (
    "In-sample means that the model was fitted to these very data, so new forecasts are likely to "
    "fare somewhat worse. A backtest gives figures for data that it never saw."
)


def record(forecast: CurveDraws) -> list[Content]:
    """A row for the curves that the model was fitted to, and one for any newer ones."""
    observed, draws, in_sample = forecast.source.replay(_SAMPLES)
    one = period(observed)
    is_scored = observed.notnull().any("grid").values
    if not is_scored.any():
        return [tag("p", "The history is too short to tell.")]
    levels = [ENDS[0], 0.5, ENDS[1]] if len(draws) > 1 else [0.5]
    quantiles = np.quantile(draws, levels, axis=0)

    kinds = {"in-sample": is_scored & in_sample, "out-of-sample": is_scored & ~in_sample}
    scores = {kind: _scores(observed, quantiles, own) for kind, own in kinds.items() if own.any()}
    rows: list[Row] = [
        [_label(kind, observed, kinds[kind]), *own.values()] for kind, own in scores.items()
    ]
    found: list[Content] = [
        tag("p", f"Each {one} was forecast from those before it, and any covariates' real values."),
        table(["", *next(iter(scores.values()))], rows),
    ]
    if "in-sample" in scores:
        found.append(tag("p.note", _IN_SAMPLE))
    if "at" not in observed.coords:
        found += _picture(observed, quantiles, levels, in_sample)
    return found


def _scores(observed: xr.DataArray, quantiles: Array, rows: Array) -> dict[str, str]:
    values = np.where(rows[:, None], observed.values, np.nan)
    errors = np.abs(values - quantiles[len(quantiles) // 2])
    text = Rounding.of(np.nanmean(errors), 3 if np.nanmean(errors) >= 100 else 2)
    found = {"Mean miss": text(np.nanmean(errors))}
    if "at" not in observed.coords:  # irregular points are not seen again
        changes = np.abs(values - observed.shift(time=1).values)
        is_known = np.isfinite(changes).any()
        rival = f"Miss of repeating the {period(observed)} before"
        found[rival] = text(np.nanmean(changes)) if is_known else "–"
    if len(quantiles) > 1:
        inside = (quantiles[0] <= values) & (values <= quantiles[-1])
        found[f"Inside the {RANGE} range"] = f"{inside.sum() / np.isfinite(values).sum():.0%}"
    return found


def _label(kind: str, observed: xr.DataArray, rows: Array) -> Element:
    time = observed.time.values
    dates = tag("small", labels.span_words(time[rows], time))
    return tag(
        "span", f"{counted(int(rows.sum()), period(observed))} ", tag("span.mark", kind), dates
    )


def _picture(
    observed: xr.DataArray, quantiles: Array, levels: list[float], in_sample: Array
) -> list[Element]:
    fan = observed.expand_dims(quantile=levels).copy(data=quantiles)[:, -_DRAWN:]
    fitted = int(in_sample[-_DRAWN:].sum())
    text = f"The last {counted(fan.sizes['time'], period(observed))} beside the forecasts"
    if fitted:
        text += (
            ", all in-sample" if fitted == fan.sizes["time"] else f", {fitted} of them in-sample"
        )
    picture = chart(lambda ax: plots.fan(fan, observed=observed, ax=ax), f"{text}.", height=3.2)
    return [picture, tag("p.note", f"{text}.")]
