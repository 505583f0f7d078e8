"""Matplotlib figures of labelled data.

Each function draws on `ax`, or on a new figure, and returns the Axes. Labels come from the data's
name and its `long_name` and `units` attributes. Nothing is shown or saved until you ask.
"""

from bayesfts.plots.curves import basis, curve_bands, rainbow
from bayesfts.plots.dependence import autocorrelation, spectrum
from bayesfts.plots.evaluation import calibration, lines, violations
from bayesfts.plots.explanations import parts
from bayesfts.plots.forecasts import fan
from bayesfts.plots.surfaces import residuals, surface

__all__ = [
    "autocorrelation",
    "basis",
    "calibration",
    "curve_bands",
    "fan",
    "lines",
    "parts",
    "rainbow",
    "residuals",
    "spectrum",
    "surface",
    "violations",
]
