"""Measuring samplers."""

import time

import numpy as np

from bayesfts.core import compat

HEADER = ["Case", "bayesfts", "Other side", "Ratio", "Goal", "Outcome", "Seconds to compile"]


def timed(function, *arguments, **options):
    """A call's result, and the seconds it took."""
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def effective_rate(posterior, names, seconds):
    """The median bulk ESS over the elements of some variables, for each second."""
    columns = [posterior[name].values.reshape(*posterior[name].shape[:2], -1) for name in names]
    return float(np.median(compat.chain_statistics(np.dstack(columns))["ess_bulk"]) / seconds)
