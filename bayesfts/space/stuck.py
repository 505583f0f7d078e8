"""A meter that is stuck on one value, and hours to come that were exported as zeros.

Such values need not be far from the others. What gives them away is a run, along the curves and
on into the next, at points that seldom have that value.
"""

import numpy as np

from bayesfts.core.arrays import Array

_LEAST_CURVES = 14  # that show what is usual
_RARE = 0.05  # a point's share of some value
_HABIT = 0.98  # the share of the curves that shows it, so that an old outage does not count
_LEAST_ZEROS, _LEAST_OTHERS = 3, 6  # in a run at the end
_LEAST_INSIDE = 12  # and a whole curve, in a run before that
_MOST_STUCK = 0.2  # the share of the values in long runs, above which they are the series' nature


def _runs(values: Array) -> tuple[Array, Array, Array]:
    """The flat positions of the seen values, and where among those each run starts and stops."""
    cells = np.flatnonzero(~np.isnan(values))
    starts = np.flatnonzero(np.diff(values.ravel()[cells], prepend=np.nan))
    return cells, starts, np.append(starts[1:], len(cells))[: len(starts)]


def stuck_cells(values: Array, usual: Array) -> Array:
    """Which values of a table (row, column) only repeat a fault. `usual` has earlier curves.

    A run of zeros before the end may well be a closure, and is left alone.
    """
    stuck = np.zeros(values.size, dtype=bool)
    cells, starts, stops = _runs(values)
    if not len(cells):
        return stuck.reshape(values.shape)
    flat, width = values.ravel()[cells], values.shape[1]
    inside = (stops - starts >= max(width, _LEAST_INSIDE)) & (flat[starts] != 0)
    if np.sum((stops - starts)[inside]) < _MOST_STUCK * len(cells):
        for start, stop in zip(starts[inside], stops[inside], strict=True):
            elsewhere = np.sum(flat == flat[start]) - (stop - start)
            stuck[cells[start + 1 : stop]] = elsewhere < _RARE * len(cells) / 2

    last, value = cells[starts[-1] :], flat[-1]
    if len(last) >= _LEAST_ZEROS:
        earlier = np.vstack([usual, values[: last[0] // width]])
        is_odd = _is_odd(earlier, value, last % width)
        stuck[last[int(value != 0) :]] |= is_odd  # the first reading is real, unless it is a zero
    return stuck.reshape(values.shape)


def _is_odd(earlier: Array, value: float, columns: Array) -> bool:
    """Whether a run of a value at these columns is well beyond the `earlier` curves' habit."""
    if np.sum(~np.isnan(earlier).all(axis=1)) < _LEAST_CURVES:
        return False
    same = earlier == value
    rare = same.sum(axis=0) < _RARE * np.sum(~np.isnan(earlier), axis=0)
    cells, starts, stops = _runs(earlier)
    lengths = (stops - starts)[earlier.ravel()[cells[starts]] != 0]
    least = max(_LEAST_OTHERS, earlier.shape[1] / 4) if value else _LEAST_ZEROS
    longest = np.quantile(same[:, rare].sum(axis=1), _HABIT, method="lower")
    if len(lengths):  # as in curves that are flat or coarsely rounded
        level = 1 - (1 - _HABIT) / earlier.shape[1]
        longest = max(longest, np.quantile(lengths, level, method="lower"))
    return bool(rare[columns].sum() >= max(least, 2 * longest))
