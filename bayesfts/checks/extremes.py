"""Wild values in what was fitted, and absurd ones in a long trial forecast."""

import numpy as np
import pandas as pd

from bayesfts.checks.options import Options
from bayesfts.checks.report import Finding
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings
from bayesfts.curves import describe_time
from bayesfts.curves.observed import as_table, places
from bayesfts.forecasting.arguments import coming_times, screens_of
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.plausibility import DataRange
from bayesfts.forecasting.simulation import read_origin
from bayesfts.space.table import columns_by_name

_TRIAL_STEPS = 90, 365  # as many as there are curves, within these limits
_FEWEST_SAMPLES, _MOST_SAMPLES = 200, 8000
_TRIAL_VALUES = 20_000_000
_ABSURD = 3.0  # ranges of the data, beyond what a straight line through that range would reach


def check_outliers(options: Options) -> Finding:
    """Whether the curves or the covariates hold values that were not screened out."""
    fit, outliers = options.fit, options.settings["outliers"]
    if outliers != "warn":
        return Finding("outliers", "skipped", f"The model has outliers={outliers!r}.")
    screens, table, found = fit.once(screens_of), as_table(fit.curves), []

    def report(what: str, values: Array, wild: Array) -> None:
        if wild.any():
            row, column = np.argwhere(wild)[-1]
            point = f", grid point {places(table)[row, column]:g}" if values.shape[1] > 1 else ""
            found.append(
                f"{what} {wild.sum():,} wild value(s). The latest is {values[row, column]:g} at "
                f"{describe_time(table.time.values[row])}{point}."
            )

    report("The curves hold", table.values, screens.wild_cells(table))
    for name, columns in columns_by_name(fit.covariates).items():
        values = fit.covariates[columns].to_numpy()
        report(f"The covariate {name!r} holds", values, screens.covariates[name].wild(values))
    if not found:
        return Finding("outliers", "ok", "No value lies far from all the others.")
    cure = (
        "Try outliers='missing' if they are faults, or outliers='keep' if they are real. Fix this "
        "first, since wild values upset every other check."
    )
    return Finding("outliers", "problem", " ".join(found), cure)


def absurd_forecast(fit: Fitted) -> str:
    """What is absurd in a long forecast, with covariates at their means. Empty if nothing is."""
    steps, samples = int(np.clip(len(fit.curves), *_TRIAL_STEPS)), _FEWEST_SAMPLES
    if fit.space.transform in ("log", "asinh"):  # a few paths in a thousand can carry the mean away
        room = _TRIAL_VALUES // (steps * fit.curves.grid.size)
        samples = int(np.clip(room, _FEWEST_SAMPLES, _MOST_SAMPLES))
    try:
        with collected_warnings():
            future = coming_times(fit, fit.curves.time.values, steps, None)
            usual = pd.DataFrame(fit.covariates.mean().to_dict(), pd.Index(future))
            rng = np.random.default_rng(0)
            origin = read_origin(fit, steps, covariates=None if usual.empty else usual, rng=rng)
            mean = fit.law.forecast(origin, samples, rng).mean.values
    except InputError as error:  # unless it overflows, it is too large to try, or has no dates
        return f"Forecasts overflow within {steps} steps." if "overflow" in str(error) else ""
    data = DataRange.of(fit.curves.values)
    excess = data.excess(mean)
    if excess.max() <= _ABSURD + steps / len(fit.curves):
        return ""
    return (
        f"Within {steps} steps the forecast's mean reaches {mean.flat[excess.argmax()]:.3g}, "
        f"though the curves lie between {data.low:.3g} and {data.high:.3g}."
    )
