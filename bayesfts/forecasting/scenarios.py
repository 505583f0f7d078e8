"""What uncertain covariates add to each path, beside their mean. It is linear in their terms."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.space.score_space import ScoreSpace, input_values


def chosen_scenarios(count: int, samples: int) -> Array:
    """The scenario that each path takes. Related series thus take the same."""
    return np.arange(samples) * count // samples


def latest_rows(scenarios: Array, mean: Array) -> Array:
    """(scenario, row, column), for the rows of a table that ends where they do."""
    whole = np.tile(mean, (len(scenarios), 1, 1))
    shared = min(len(mean), scenarios.shape[1])
    whole[:, -shared:] = scenarios[:, -shared:]
    return whole


@dataclass(frozen=True)
class Shifts:
    """Each is (step, scenario, ...)."""

    chosen: Array  # (sample,)
    means: Array  # to the mean curves, (..., grid)
    driven: Array  # to the remainder, (..., grid)
    features: Array  # to the first features of the dynamics
    inputs: Array  # to the inputs themselves, (input, step, scenario, grid)

    @classmethod
    def of(cls, space: ScoreSpace, scenarios: Array, mean: Array, count: int, samples: int) -> Self:
        """From the `mean` table at the steps, which `count` seen curves come before."""
        tables, points = latest_rows(scenarios, mean).swapaxes(0, 1), len(space.grid)
        terms = space.design.shifted(tables - mean[:, None])
        means = terms @ space.coefficients
        driven, features = np.zeros_like(means), terms[..., :0]
        given, usual = (input_values(space.design, x, points) for x in (tables, mean[:, None]))
        rises = given - usual
        if space.waking:
            means += space.waking.effect(given) - space.waking.effect(usual)
            given, usual = space.waking.within(given), space.waking.within(usual)
        if space.inputs:
            departures = space.inputs.terms(given) - space.inputs.terms(usual)
            departures -= terms @ space.inputs.usual[:, :, None]
            means += np.einsum("ij,itkj->tkj", space.inputs.slopes, departures[:, 0])
        if space.blocks:
            driven = space.movement.less_new_level(space.driven(departures), count)
            features = space.movement.less_new_level(space.blocks.features(departures), count)
        return cls(chosen_scenarios(len(scenarios), samples), means, driven, features, rises)
