"""Single observations, each with a time and a grid point, gathered into curves."""

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.curves.assemble import Draft, require_table
from bayesfts.curves.wording import counted, describe_time, option


def pivot(
    time: Array, grid: Array, values: Array, *, report: bool = True, shared: bool = False
) -> Draft:
    """Curves from observations. Those that share a time and a grid point are averaged.

    Observations that would leave their table almost empty stay scattered, unless their grid is
    known to be `shared`.
    """
    rows, times = pd.factorize(time, sort=True)
    columns, points = pd.factorize(grid, sort=True)
    size = len(times) * len(points)
    if not shared and size > max(20 * len(values), 10_000):
        return Draft(values, time, grid, scattered=True)
    require_table(len(times), len(points))
    cells = rows * len(points) + columns
    table = np.full(size, np.nan)
    table[cells] = values
    counts = np.bincount(cells, minlength=size)
    repeated = counts[cells] > 1
    if repeated.any():
        groups = pd.Series(values[repeated]).groupby(cells[repeated])
        means = groups.mean()
        table[means.index] = means.to_numpy()
        twice = means.index[groups.count() > 1]
        if report and len(twice):
            row, column = divmod(int(twice[0]), len(points))
            first = f"{describe_time(times[row])}, grid point {points[column]:g}"
            differing = int((groups.max() > groups.min()).sum())
            report_repeats(len(twice), differing, int(np.count_nonzero(counts)), first)
    return Draft(table.reshape(len(times), len(points)), times, points)


def report_repeats(repeats: int, differing: int, total: int, first: str) -> None:
    """Report the points that were observed twice, and refuse them if most disagree."""
    if differing > total / 2:
        raise InputError(
            f"Most observations are duplicates with different values, the first at {first}. The "
            f"table seems to hold several series: keep the rows of one, as {option('where')} does."
        )
    outcome = "averaged" if differing else "kept once, as the values agree"
    warn(
        f"Repeated observations at {counted(repeats, 'point')} were {outcome}. The first is at "
        f"{first}. An hour repeats when the clocks go back."
    )
