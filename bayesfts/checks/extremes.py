"""Wild values in what was fitted, and absurd ones in a long trial forecast."""

import numpy as np
import pandas as pd

from bayesfts.checks.options import Options
from bayesfts.checks.report import Finding
from bayesfts.core.errors import InputError, collected_warnings
from bayesfts.curves import describe_time
from bayesfts.forecasting.arguments import coming_times
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.simulation import make_forecast
from bayesfts.space.covariates import columns_by_name
from bayesfts.space.screening import wild_points

_TRIAL_STEPS = 90, 365  # as many as there are curves, within these limits
_TRIAL_SAMPLES = 200, 8000
_TRIAL_VALUES = 20_000_000
_ABSURD = 3.0  # ranges of the data, beyond what a straight line through that range would reach


def check_outliers(options: Options) -> Finding:
    """Whether the curves or the covariates hold values that were not screened out."""
    fit, outliers = options.fit, options.settings["outliers"]
    if outliers != "warn":
        return Finding("outliers", "skipped", f"The model has outliers={outliers!r}.")
    tables = {"The curves hold": fit.curves.values} | {
        f"The covariate {name!r} holds": fit.covariates[columns].to_numpy()
        for name, columns in columns_by_name(fit.covariates).items()
    }
    found = []
    for what, values in tables.items():
        if (wild := wild_points(values)).any():
            row, column = np.argwhere(wild)[-1]
            point = f", grid point {fit.curves.grid.values[column]:g}" * (values.shape[1] > 1)
            found.append(
                f"{what} {wild.sum():,} wild value(s). The latest is {values[row, column]:g} at "
                f"{describe_time(fit.curves.time.values[row])}{point}."
            )
    if not found:
        return Finding("outliers", "ok", "No value lies far from all the others.")
    cure = (
        "Try outliers='missing' if they are faults, or outliers='keep' if they are real. Fix this "
        "first, since wild values upset every other check."
    )
    return Finding("outliers", "problem", " ".join(found), cure)


def absurd_forecast(fit: Fitted) -> str:
    """What is absurd in a long forecast, with covariates at their means. Empty if nothing is."""
    steps = int(np.clip(len(fit.curves), *_TRIAL_STEPS))
    # Under a log or an asinh, a few paths in a thousand can carry the mean away.
    room = (
        _TRIAL_VALUES // (steps * fit.curves.grid.size) * (fit.space.transform in ("log", "asinh"))
    )
    samples = int(np.clip(room, *_TRIAL_SAMPLES))
    try:
        with collected_warnings():
            future = coming_times(fit, fit.curves.time.values, steps, None)
            usual = pd.DataFrame(fit.covariates.mean().to_dict(), pd.Index(future))
            mean = make_forecast(
                fit,
                steps,
                history=None,
                partial=None,
                covariates=None if usual.empty else usual,
                times=None,
                samples=samples,
                seed=0,
                recalibrate=False,
            ).mean.values
    except InputError as error:  # otherwise too large to try, or its dates are not known
        return f"Forecasts overflow within {steps} steps." * ("overflow" in str(error))
    low, high = np.nanmin(fit.curves), np.nanmax(fit.curves)
    excess = np.maximum(low - mean, mean - high)
    if excess.max() <= (_ABSURD + steps / len(fit.curves)) * (high - low):
        return ""
    return (
        f"Within {steps} steps the forecast's mean reaches {mean.flat[excess.argmax()]:.3g}, "
        f"though the curves lie between {low:.3g} and {high:.3g}."
    )
