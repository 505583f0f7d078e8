"""Single observations, each with a time and a grid point, gathered into curves."""

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.curves.assemble import Draft, require_table
from bayesfts.curves.wording import counted, describe_time


def pivot(time: Array, grid: Array, values: Array, *, report: bool = True) -> Draft:
    """Curves from observations. Those that share a time and a grid point are averaged."""
    rows, times = pd.factorize(time, sort=True)
    columns, points = pd.factorize(grid, sort=True)
    require_table(len(times), len(points))
    size = len(times) * len(points)
    if size > max(20 * len(values), 10_000):
        raise InputError(
            f"The curves share no grid: {counted(len(values), 'observation')} fall on "
            f"{counted(len(points), 'grid point')} at {counted(len(times), 'time')}. Round the "
            "grid points to a common set first."
        )
    cells = rows * len(points) + columns
    table = np.full(size, np.nan)
    table[cells] = values
    counts = np.bincount(cells, minlength=size)
    repeated = counts[cells] > 1
    if repeated.any():
        groups = pd.Series(values[repeated]).groupby(cells[repeated])
        means = groups.mean()
        table[means.index] = means.to_numpy()
        if report:
            row, column = divmod(int(means.index[0]), len(points))
            first = f"{describe_time(times[row])}, grid point {points[column]:g}"
            differing = int((groups.max() > groups.min()).sum())
            _report(len(means), differing, int(np.count_nonzero(counts)), first)
    return Draft(table.reshape(len(times), len(points)), times, points)


def _report(repeats: int, differing: int, total: int, first: str) -> None:
    if differing > total / 2:
        raise InputError(
            f"Most observations are duplicates with different values, the first at {first}. The "
            "table seems to hold several series: keep the rows of one."
        )
    outcome = "averaged" if differing else "kept once, as the values agree"
    warn(
        f"Repeated observations at {counted(repeats, 'point')} were {outcome}. The first is at "
        f"{first}. An hour repeats when the clocks go back."
    )
