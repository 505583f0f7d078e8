"""One series' part in the search of `linear.laplace`: its coefficients and its innovations.

A series' statistics are the rows `past`, (row, column), and `now`, (row, component), of which only
the cross-products are read; the `count` of curves that they stand for; and what its prior reads.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.families.linear import covariance
from bayesfts.families.linear.block_prior import Law, Value
from bayesfts.families.linear.process import MATRIX
from bayesfts.inference.conditional import Conditional
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.doubt import Sensitivity
from bayesfts.inference.joint_draws import joint_draws, paired
from bayesfts.inference.laplace import Effort, Equations, Hyperparameters
from bayesfts.inference.priors import Slot

Statistics = Mapping[str, Any]

#: From the hyperparameters, one series' statistics, its σ and its number of components, to the law
#: of each kind of column.
Laws = Callable[[Value, Statistics, Array, int], Mapping[str, Law]]

Drawn = dict[str, tuple[tuple[str, ...], Array]]

_NUDGE = 1e-4
_LEAST_VARIANCE = 1e-12
# Of each innovation's variance, this share is its own. If few curves vary, or they repeat exactly,
# some innovation would follow wholly from the others, and the posterior would have no mode.
_OWN_SHARE = 1e-4
_ROUNDS = 2  # of the innovations, for each step of the coefficients, which costs far more
_RIDGE = 20.0  # the precision of each coefficient in the first fit, as in `pilot`


class Mode:
    """One series' `coefficients` and `innovations`, at the hyperparameters that it has reached."""

    coefficients: Conditional  # (component, column)
    innovations: covariance.Innovations
    moved: float  # the length of the search's last step

    def __init__(
        self,
        data: Statistics,
        laws: Laws,
        lengths: Mapping[str, int],
        shared: Hyperparameters,
        own: Hyperparameters,
        of_errors: Hyperparameters,
        effort: Effort,
        noise: Array | None,
    ) -> None:
        """Start from an earlier search's innovations, or else from those of a ridge regression.

        Args:
            data: The series' statistics.
            laws: The prior of its coefficients.
            lengths: How much of each hyperparameter it reads. Other series may need more.
            shared: The hyperparameters of the coefficients that all the series have in common.
            own: Those that are this series' alone.
            of_errors: Those of its innovations.
            effort: How hard the search tries.
            noise: The innovations' covariance at which an earlier search ended, if there was one.
        """
        self._data, self._laws, self._lengths = data, laws, lengths
        self._rough = effort is not Effort.FULL
        self.shared, self._own, self._of_errors = shared, own, of_errors
        past, now, self._count = data["past"], data["now"], float(data["count"])
        self._gram, self._cross = past.T @ past, now.T @ past
        if noise is None:
            ridge = np.linalg.solve(self._gram + _RIDGE * np.eye(len(self._gram)), self._cross.T)
            scatter = _scatter(now - past @ ridge, self._count)
            # One more curve's worth on the diagonal keeps a short series' from being singular.
            noise = scatter + np.diag(np.diag(scatter)) / self._count
        self._noise = noise + _LEAST_VARIANCE * np.eye(len(noise))
        self._sigma = np.diag(np.linalg.cholesky(self._noise))

    @property
    def hyperparameters(self) -> dict[str, Array]:
        """Their values by name."""
        return self.shared.values | self._own.values | self._of_errors.values

    def equations(self, held: Hyperparameters | None = None) -> Equations:
        """The regression, with some hyperparameters `held`: by default, the series' own."""
        fixed = (self._own if held is None else held).values

        def law(trials: Value) -> Law:
            return self._law(lambda name: fixed[name] if name in fixed else trials(name), 1)

        noise = np.diag(self._noise) if self._rough else self._noise
        return Equations(law, self._gram, self._cross, noise)

    def _law(self, hyperparameter: Value, stretch: float) -> Law:
        """The coefficients' prior, with σ multiplied by `stretch`."""

        def value(name: str) -> Array:
            found = hyperparameter(name)
            return found[..., : self._lengths[name]] if name in self._lengths else found

        size = len(self._sigma)
        laws = self._laws(value, self._data, stretch * self._sigma, size).values()
        means, deviations = [mean for mean, _ in laws], [sd for _, sd in laws]
        return _side_by_side(means, size), _side_by_side(deviations, size)

    def step(self, given: Conditional) -> float:
        """Move all that is the series' own, `given` its coefficients, and say how far."""
        self.coefficients, moved = given, 0.0
        if self._own:
            _, moved = self._own.step(*self.equations(held=self.shared))
        errors = self._data["now"] - self._data["past"] @ given.coefficients.T
        scatter = _scatter(given.widened(errors, self._count), self._count)
        spare = float(given.freedom(self._count).mean())
        pull = np.zeros(1) if self._rough else self._pull_on_sigma()
        for _ in range(_ROUNDS):
            self.innovations, self._sigma, shifted = covariance.step(
                self._of_errors, self._data["edge"], self._sigma, scatter, spare, pull
            )
        self._noise = self.innovations.covariance
        return max(moved, shifted)

    def _pull_on_sigma(self) -> Array:
        """The slope of the log marginal likelihood in log σ, through the coefficients' prior."""
        trial = {name: value.reshape(1, 1, -1) for name, value in self.hyperparameters.items()}
        before, after = (self._law(trial.__getitem__, s)[1][0] for s in (1, 1 + _NUDGE))
        return np.sum((after / before - 1) / _NUDGE * self.coefficients.excess, axis=1)

    def draws(self, model: Declaration, common: Array, rng: np.random.Generator) -> Drawn:
        """`operator_raw`, `sigma`, `covariance` and the series' own hyperparameters, (draw, ...).

        `operator_raw` holds all the coefficients, (component, column). `common` has the standard
        normal numbers behind the draws of the shared hyperparameters.
        """
        count, prior = len(common), model.prior("sigma")
        assert prior is not None
        own, of_errors = (
            white_numbers(self._own, count, rng),
            white_numbers(self._of_errors, count, rng),
        )
        operator = np.empty((count, *self._cross.shape))
        if self._cross.size:
            regression = self.coefficients, self._gram, self._cross, self._noise
            operator = joint_draws(*regression, self._doubt(), np.hstack([common, own]), rng)
        sigma, covariances = self.innovations.covariance_draws(prior, count, rng)
        return {
            "operator_raw": (("component", "column"), operator),
            "sigma": (("component",), sigma),
            "covariance": (MATRIX, covariances),
            **named(model, self._own.draws(own) | self._of_errors.draws(of_errors)),
        }

    def _doubt(self) -> Sensitivity:
        """What one posterior deviation of the shared hyperparameters does, and then of its own."""
        parts = [
            free.prior(self.equations(held))[2].along(free.root)
            for free, held in ((self.shared, self._own), (self._own, self.shared))
        ]
        return Sensitivity.together(parts)


def white_numbers(hyperparameters: Hyperparameters, count: int, rng: np.random.Generator) -> Array:
    """Standard normal numbers in pairs, (draw, coordinate), for `Hyperparameters.draws`."""
    return paired(rng.standard_normal(((count + 1) // 2, len(hyperparameters))), count)


def own_dims(slot: Slot) -> tuple[str, ...]:
    """The dims of a hyperparameter within one series."""
    return tuple(dim for dim in slot.dims if dim != "series")


def named(model: Declaration, draws: Mapping[str, Array]) -> Drawn:
    """Draws of hyperparameters with their dims."""
    slots = model.slots
    return {name: (own_dims(slots[name]), values) for name, values in draws.items()}


def _scatter(errors: Array, count: float) -> Array:
    scatter = errors.T @ errors / count
    return scatter + np.diag(_OWN_SHARE * np.diag(scatter) + _LEAST_VARIANCE)


def _side_by_side(parts: list[Array], size: int) -> Array:
    """(trial, component, column), from parts that need not vary with the trial."""
    trials = max((len(part) for part in parts if part.ndim == 3), default=1)
    shaped = [np.broadcast_to(part, (trials, size, part.shape[-1])) for part in parts]
    return np.concatenate([np.empty((trials, size, 0)), *shaped], axis=2)
