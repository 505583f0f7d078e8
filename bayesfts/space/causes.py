"""The mean's regressors and the inputs, shared out among the causes that a user would name.

A covariate is measured from its usual value: an event from its absence, a number from its mean, and
an input from the curve that is usual for the calendar. Whatever is linear in the regressors and in
the inputs' terms is then a sum over the causes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.space.design import Design
from bayesfts.space.table import is_event


class Cause(NamedTuple):
    """A covariate may have the same name as one of the model's own causes."""

    name: str
    is_covariate: bool = False


USUAL, LEVEL, RECENT, HOLIDAY = map(Cause, ("usual", "level", "recent", "holiday"))

#: Curves (step, grid) that add up, by their cause.
Parts = dict[Cause, Array]


def regressors_by_cause(
    design: Design, time: Array, table: Array, fitted: pd.DataFrame
) -> dict[Cause, Array]:
    """Matrices (time, term) whose sum is `design.matrix`. `fitted` is the fit's own table."""
    whole = design.matrix(time, table)
    first_covariate = whole.shape[1] - len(design.covariates)
    found = {cause: np.zeros_like(whole) for cause in (LEVEL, HOLIDAY)}
    holidays = slice(design.first_special, first_covariate)
    found[HOLIDAY][:, holidays] = whole[:, holidays]
    if design.trend:  # it runs from −1 to 0, and the usual curve is that of the middle
        found[LEVEL][:, int(design.constant)] = whole[:, int(design.constant)] + 0.5
    for at, column in enumerate(design.covariates):
        values = fitted[column].to_numpy()
        usual = pd.Series(values).mode()[0] if is_event(values[:, None]) else values.mean()
        own = found.setdefault(Cause(_covariate_of(column, fitted), True), np.zeros_like(whole))
        given = table[:, design.order.index(column)]
        own[:, first_covariate + at] = (given - usual) / design.scales[at]
    return {USUAL: whole - sum(found.values()), **found}


def _covariate_of(column: str, fitted: pd.DataFrame) -> str:
    """A category's columns are named like "sky=snow", and just one of them is 1 in any row."""
    name = column.partition("=")[0]
    levels = fitted[[other for other in fitted if other.startswith(f"{name}=")]].to_numpy()
    is_category = levels.shape[1] > 1 and np.isin(levels, (0, 1)).all() and levels.sum(1).max() == 1
    return name if is_category else column
