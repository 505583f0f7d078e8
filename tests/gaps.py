"""Knocking holes in curves, and what that costs in one-step error."""

import numpy as np


def with_gaps(curves, seed):
    """The curves without 10% of their points and 3% of their rows."""
    rng = np.random.default_rng(seed)
    return curves.where((rng.random(curves.shape) > 0.1) & (rng.random((len(curves), 1)) > 0.03))


def one_step_rmse(model, given, truth, last=60, refit_every=10, **options):
    """The error against `truth` of forecasts that see only the `given` curves."""
    errors = []
    for count, origin in enumerate(range(len(truth) - last, len(truth))):
        if count % refit_every == 0:
            fit = model.fit(given[:origin], seed=count, progress=False, **options)
        forecast = fit.forecast(history=given[:origin], samples=400, seed=count)
        errors.append(forecast.mean.values[0] - truth.values[origin])
    return float(np.sqrt(np.mean(np.square(errors))))
