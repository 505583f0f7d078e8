"""`method="laplace"` for Gaussian vector autoregressions, under the priors of `shrinkage`.

Two regressions take turns: the scores on their past, and each innovation on those before it, which
gives their covariance. The hyperparameters of both go to their marginal mode. Several series may
share the hyperparameters of the first, at a cost in proportion to their number.

A series' statistics are the rows `past`, (row, column), and `now`, (row, component), of which only
the cross-products are read; the `count` of curves that they stand for; and what its prior reads.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.core.labels import Variables
from bayesfts.families.linear import block_prior, covariance, shrinkage
from bayesfts.families.linear.block_prior import Law, Value
from bayesfts.families.linear.process import MATRIX
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.laplace import Conditional, Equations, Hyperparameters, joint_draws
from bayesfts.inference.priors import Prior, Slot

Statistics = Mapping[str, Any]

#: From the hyperparameters, one series' statistics, its σ and its number of components, to the law
#: of each kind of column.
Laws = Callable[[Value, Statistics, Array, int], Mapping[str, Law]]

_MOST_STEPS = 25
_ROUNDS = 2  # of the innovations, for each step of the coefficients, which costs far more
# A search ends once a step is shorter than this, in posterior deviations of the hyperparameters.
_SETTLED = 0.3
_ROUGH = 4.0
_RIDGE = 20.0  # the precision of each coefficient in the first fit, as in `pilot`

#: The statistic that has a row for each label of a dim.
_ROWS_OF = {"block": "member", "shape": "shapes", "leader": "leader"}


@dataclass(frozen=True)
class Mode(covariance.Innovations):
    """One series' hyperparameters, and given them its innovations and coefficients."""

    hyperparameters: dict[str, Array]
    coefficients: Conditional  # (component, column)
    moves: Array | None  # see `Hyperparameters`

    def draws(
        self, model: Declaration, data: Statistics, shape: tuple[int, int], rng: np.random.Generator
    ) -> dict[str, tuple[tuple[str, ...], Array]]:
        """`operator_raw`, `sigma`, `covariance` and the constant hyperparameters, (chain, draw, …).

        `operator_raw` holds all the coefficients, (component, column).
        """
        past, now, count = data["past"], data["now"], shape[0] * shape[1]
        operator = np.empty((count, now.shape[1], 0))
        if past.shape[1]:
            gram, cross = past.T @ past, now.T @ past
            operator = joint_draws(
                self.coefficients, gram, cross, self.covariance, count, rng, self.moves
            )
        slots, prior = model.slots, model.prior("sigma")
        assert prior is not None
        sigma, covariances = self.covariance_draws(prior, count, rng)
        found: dict[str, tuple[tuple[str, ...], Array]] = {
            "operator_raw": (("component", "column"), operator),
            "sigma": (("component",), sigma),
            "covariance": (MATRIX, covariances),
        }
        for name, value in self.hyperparameters.items():
            found[name] = _own_dims(slots[name]), np.broadcast_to(value, (count, *value.shape))
        return {name: (dims, x.reshape(*shape, *x.shape[1:])) for name, (dims, x) in found.items()}


def _own_dims(slot: Slot) -> tuple[str, ...]:
    """The dims of a hyperparameter within one series."""
    return tuple(dim for dim in slot.dims if dim != "series")


def find_modes(
    model: Declaration,
    series: Sequence[Statistics],
    laws: Laws,
    names: Collection[str],
    guesses: dict[Any, Array] | None = None,
) -> tuple[dict[str, Array], list[Mode]]:
    """The hyperparameters that the series share, and the mode of each series.

    Args:
        model: Has the hyperparameters' priors.
        series: Each one's statistics. They may differ in their components and columns.
        laws: The coefficients' prior.
        names: The hyperparameters that `laws` reads. Each series has its own value of those with
            the dim `series`, and of those of its innovations. The rest are shared.
        guesses: Where earlier searches ended, which this one updates. With them, a rough mode is
            found in a step or two.
    """
    settled = _SETTLED if guesses is None else _ROUGH
    slots, guesses = model.slots, {} if guesses is None else guesses

    def start(chosen: Collection[str], sizes: Mapping[str, int]) -> Hyperparameters:
        priors: dict[str, Any] = {}
        for name in chosen:
            shape = tuple(sizes[dim] for dim in _own_dims(slots[name]))
            if 0 not in shape:  # else the data have nothing for it to act on
                priors[name] = model.priors.get(name, slots[name].default), shape
        return Hyperparameters(priors, guesses)

    own_names = [name for name in names if "series" in slots[name].dims]
    error_names = [name for name in ("coupling", "pinning") if name in slots]
    searches, largest = [], Counter[str]()
    for data in series:
        sizes = dict.fromkeys(MATRIX, data["now"].shape[1])
        sizes |= {dim: len(data.get(name, ())) for dim, name in _ROWS_OF.items()}
        largest |= Counter(sizes)  # keeps the greater of each
        lengths = {name: sizes[slots[name].dims[-1]] for name in names if slots[name].dims}
        of_errors = start(error_names if sizes["component"] > 1 else [], sizes)
        searches.append(_Search(data, laws, lengths, start(own_names, sizes), of_errors))
    shared = start([name for name in names if name not in own_names], largest)

    for _ in range(_MOST_STEPS):
        conditionals, moved = shared.shared_step([search.equations() for search in searches])
        for search, given in zip(searches, conditionals, strict=True):
            moved = max(moved, search.step(given, shared))
        if moved < settled:
            break
    return shared.values, [search.mode(shared) for search in searches]


@dataclass
class _Search:
    """One series' part in `find_modes`."""

    data: Statistics
    laws: Laws
    lengths: Mapping[str, int]  # how much of each hyperparameter it reads: others may need more
    own: Hyperparameters  # those of its coefficients that no other series shares
    of_errors: Hyperparameters  # those of its innovations

    def __post_init__(self) -> None:
        past, now, self._count = self.data["past"], self.data["now"], float(self.data["count"])
        self._gram, self._cross = past.T @ past, now.T @ past
        ridge = np.linalg.solve(self._gram + _RIDGE * np.eye(len(self._gram)), self._cross.T)
        self._scatter = _scatter(now - past @ ridge, self._count)
        # One more curve's worth on the diagonal keeps a short series' scatter from being singular.
        steadied = self._scatter + np.diag(np.diag(self._scatter)) / self._count
        self._sigma = np.diag(np.linalg.cholesky(steadied))

    def equations(self, held: Mapping[str, Array] | None = None) -> Equations:
        """The regression, with some hyperparameters `held`: by default, the series' own."""
        fixed, size = self.own.values if held is None else held, len(self._sigma)

        def law(trials: Value) -> Law:
            def value(name: str) -> Array:
                found = fixed[name] if name in fixed else trials(name)
                return found[..., : self.lengths[name]] if name in self.lengths else found

            laws = self.laws(value, self.data, self._sigma, size).values()
            means, deviations = [mean for mean, _ in laws], [sd for _, sd in laws]
            return _side_by_side(means, size), _side_by_side(deviations, size)

        return Equations(law, self._gram, self._cross, np.diag(self._scatter))

    def step(self, given: Conditional, shared: Hyperparameters) -> float:
        """Move all that is the series' own, `given` its coefficients, and say how far."""
        self._given, moved = given, 0.0
        if self.own.values:
            _, moved = self.own.step(*self.equations(held=shared.values))
        # Fitted errors are too small, by the degrees of freedom that the coefficients take.
        spare = covariance.freedom(self._count, given)
        errors = self.data["now"] - self.data["past"] @ given.coefficients.T
        self._scatter = _scatter(errors * np.sqrt(self._count / spare), self._count)
        for _ in range(_ROUNDS):
            self._innovations, self._sigma, shifted = covariance.step(
                self.of_errors, self.data["edge"], self._sigma, self._scatter, spare.mean()
            )
        return max(moved, shifted)

    def mode(self, shared: Hyperparameters) -> Mode:
        """Where the last `step` got to."""
        values, last = shared.values | self.own.values | self.of_errors.values, self._innovations
        return Mode(last.coupling, last.sigma, last.count, values, self._given, shared.moves)


def _scatter(errors: Array, count: float) -> Array:
    return errors.T @ errors / count + 1e-12 * np.eye(errors.shape[1])


def _side_by_side(parts: list[Array], size: int) -> Array:
    """(trial, component, column), from parts that need not vary with the trial."""
    trials = max((len(part) for part in parts if part.ndim == 3), default=1)
    shaped = [np.broadcast_to(part, (trials, size, part.shape[-1])) for part in parts]
    return np.concatenate([np.empty((trials, size, 0)), *shaped], axis=2)


def find_mode(
    model: Declaration, data: Statistics, p: int, guesses: dict[Any, Array] | None = None
) -> Mode:
    """`find_modes` for a single series, whose columns are `p` lags and then any blocks."""
    stated, order = {}, p
    if "ar" in model.priors:  # it takes the place of the lags' hierarchy
        stated, order = {"ar": _normal_like(model.priors["ar"], p, data["now"].shape[1])}, 0
    names = [name for name in shrinkage.slots(order, 0) if name not in shrinkage.NOT_ON_OPERATORS]
    if "member" in data:
        names += [*block_prior.BLOCK_SLOTS, *block_prior.SHAPE_SLOTS]

    def laws(value: Value, data: Statistics, sigma: Array, size: int) -> dict[str, Law]:
        return stated | shrinkage.coefficient_laws(value, data, sigma, size, order, np)

    _, (mode,) = find_modes(model, [data], laws, names, guesses)
    return mode


def _normal_like(prior: Prior, p: int, size: int) -> Law:
    """The means and deviations of a user's prior for `ar`, (component, lag × source)."""

    def by_column(moment: Array) -> Array:
        by_lag = np.broadcast_to(moment, (p, size, size))
        # A prior with heavy tails has no moments. Then they only give NUTS its coordinates.
        return np.nan_to_num(by_lag, nan=0, posinf=1).swapaxes(0, 1).reshape(size, -1)

    law = prior.twin()
    return by_column(law.mean()), by_column(law.std())


def draws(
    model: Declaration, data: Statistics, p: int, shape: tuple[int, int], rng: np.random.Generator
) -> Variables:
    """The variables that NUTS would give, (chain, draw, ...). Hyperparameters are constant."""
    if "ar" in model.priors and model.priors["ar"].distribution != "Normal":
        raise InputError("method='laplace' needs a Normal prior for ar. Use method='nuts'.")
    found, size = find_mode(model, data, p).draws(model, data, shape, rng), data["now"].shape[1]
    lags, blocks = np.split(found.pop("operator_raw")[1], [p * size], axis=-1)
    if p:
        found["ar"] = ("ar_lag", *MATRIX), lags.reshape(*shape, size, p, size).swapaxes(2, 3)
    if "member" in data:
        found["blocks_raw"] = ("component", "regressor"), blocks
    return found
