"""Matplotlib figures of labelled data."""

from bayesfts.plots.forecasts import fan

__all__ = ["fan"]
