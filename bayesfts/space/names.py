"""Names for the mean's terms and the dynamics' regressors, in the order in which they stand."""

import calendar
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesfts.curves.holidays import FIRST_KINDS, SPECIAL_DAYS
from bayesfts.space.design import Design
from bayesfts.space.score_space import ScoreSpace


def term_names(design: Design) -> list[str]:
    """The columns of `Design.matrix`."""
    names = ["constant"] if design.constant else []
    if design.trend:
        names.append("trend")
    names += [calendar.day_name[day] for day in design.weekdays[1:]]
    for wave in "sine", "cosine":
        names += [f"annual {wave} {order + 1}" for order in range(design.harmonics)]
    return distinct([*names, *design.holiday_terms, *design.covariates])


def input_block_names(space: ScoreSpace) -> list[str]:
    """Such as "heat", its hinge "heat above 18", "heat lag 1" and "heat lags 1-7"."""
    blocks, inputs, names = space.blocks, space.inputs, []
    if blocks is None or inputs is None:
        return []
    for source, mixture, window in zip(blocks.source, blocks.mixture, blocks.window, strict=True):
        name, term = space.design.inputs[source], int(mixture.argmax())
        if window[1]:
            name += f" {_lags(*window)}"
        elif term:
            name += f" above {inputs.knots[source, term - 1]:.4g}"
        names.append(name)
    return distinct(names)


def calendar_names(space: ScoreSpace) -> tuple[list[str], list[str]]:
    """The columns of `ScoreSpace.calendar`."""
    design = space.design
    usual = term_names(replace(design, trend=(), special=(), covariates=()))
    if not design.holidays:
        return usual, []
    earlier = [f"holiday {_lags(*window)}" for window in space.earlier_windows]
    return usual, [*SPECIAL_DAYS[:FIRST_KINDS], *earlier]


def feature_names(space: ScoreSpace) -> list[str]:
    """Each block's scores by their rank, such as "heat #2", and then the calendar's columns."""
    if space.blocks is None:
        return []
    counts = zip(input_block_names(space), np.bincount(space.blocks.block), strict=True)
    scores = [f"{name} #{rank + 1}" for name, count in counts for rank in range(count)]
    usual, special = calendar_names(space)
    return distinct([*scores, *usual, *special])


def _lags(first: int, last: int) -> str:
    return f"lag {first}" if first == last else f"lags {first}-{last}"


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a number after each repeat."""
    seen, found = Counter[str](), []
    for name in names:
        seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return found
