"""`method="laplace"` for Gaussian vector autoregressions, under the priors of `shrinkage`.

Two regressions take turns: the scores on their past, and each innovation on those before it, which
gives their covariance. The hyperparameters of both go to their marginal mode, and are drawn from a
normal law round it. Several series may share the hyperparameters of the first, at a cost in
proportion to their number.

A series' statistics are the rows `past`, (row, column), and `now`, (row, component), of which only
the cross-products are read; the `count` of curves that they stand for; and what its prior reads.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.core.labels import Variables
from bayesfts.families.linear import block_prior, covariance, shrinkage
from bayesfts.families.linear.block_prior import Law, Value
from bayesfts.families.linear.process import MATRIX
from bayesfts.inference.conditional import Conditional
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.doubt import Sensitivity
from bayesfts.inference.joint_draws import joint_draws, paired
from bayesfts.inference.laplace import Effort, Equations, Hyperparameters, Start
from bayesfts.inference.priors import Prior, Slot

Statistics = Mapping[str, Any]

#: From the hyperparameters, one series' statistics, its σ and its number of components, to the law
#: of each kind of column.
Laws = Callable[[Value, Statistics, Array, int], Mapping[str, Law]]

Drawn = dict[str, tuple[tuple[str, ...], Array]]

# A search ends once a step is shorter than this, in posterior deviations of the hyperparameters.
# One that resumes may end sooner, since it goes on the next time.
_SETTLED, _RESUMED, _ROUGH = 0.3, 1.0, 4.0
_NUDGE = 1e-4
_LEAST_VARIANCE = 1e-12
# Of each innovation's variance, this share is its own. If few curves vary, or they repeat exactly,
# some innovation would follow wholly from the others, and the posterior would have no mode.
_OWN_SHARE = 1e-4
_MOST_STEPS = 25
_ROUNDS = 2  # of the innovations, for each step of the coefficients, which costs far more
_RIDGE = 20.0  # the precision of each coefficient in the first fit, as in `pilot`

#: The statistic that has a row for each label of a dim.
_ROWS_OF = {"block": "member", "shape": "shapes", "leader": "leader"}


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
        own, of_errors = _white(self._own, count, rng), _white(self._of_errors, count, rng)
        operator = np.empty((count, *self._cross.shape))
        if self._cross.size:
            regression = self.coefficients, self._gram, self._cross, self._noise
            operator = joint_draws(*regression, self._doubt(), np.hstack([common, own]), rng)
        sigma, covariances = self.innovations.covariance_draws(prior, count, rng)
        return {
            "operator_raw": (("component", "column"), operator),
            "sigma": (("component",), sigma),
            "covariance": (MATRIX, covariances),
            **_named(model, self._own.draws(own) | self._of_errors.draws(of_errors)),
        }

    def _doubt(self) -> Sensitivity:
        """What one posterior deviation of the shared hyperparameters does, and then of its own."""
        parts = [
            free.prior(self.equations(held))[2].along(free.root)
            for free, held in ((self.shared, self._own), (self._own, self.shared))
        ]
        return Sensitivity.together(parts)


def _white(hyperparameters: Hyperparameters, count: int, rng: np.random.Generator) -> Array:
    return paired(rng.standard_normal(((count + 1) // 2, len(hyperparameters))), count)


def _own_dims(slot: Slot) -> tuple[str, ...]:
    """The dims of a hyperparameter within one series."""
    return tuple(dim for dim in slot.dims if dim != "series")


def _named(model: Declaration, draws: Mapping[str, Array]) -> Drawn:
    slots = model.slots
    return {name: (_own_dims(slots[name]), values) for name, values in draws.items()}


def find_modes(
    model: Declaration,
    series: Sequence[Statistics],
    laws: Laws,
    names: Collection[str],
    starts: Sequence[Start] = (),
    effort: Effort = Effort.FULL,
) -> list[Mode]:
    """The mode of each series.

    Args:
        model: Has the hyperparameters' priors.
        series: Each one's statistics. They may differ in their components and columns.
        laws: The coefficients' prior.
        names: The hyperparameters that `laws` reads. Each series has its own value of those with
            the dim `series`, and of those of its innovations. The rest are shared.
        starts: For each series, the hyperparameters at which a like search ended, and perhaps its
            innovations' `covariance`.
        effort: How hard to try.
    """
    slots, starts = model.slots, starts or [{}] * len(series)

    def begun(chosen: Collection[str], sizes: Mapping[str, int], start: Start) -> Hyperparameters:
        priors: dict[str, Any] = {}
        for name in chosen:
            shape = tuple(sizes[dim] for dim in _own_dims(slots[name]))
            if 0 not in shape:  # else the data have nothing for it to act on
                priors[name] = model.priors.get(name, slots[name].default), shape
        return Hyperparameters(priors, start, effort)

    each, largest = [_sizes(data) for data in series], Counter[str]()
    for sizes in each:
        largest |= Counter(sizes)  # keeps the greater of each
    own_names = [name for name in names if "series" in slots[name].dims]
    error_names = [name for name in ("coupling", "pinning") if name in slots]
    shared = begun([name for name in names if name not in own_names], largest, starts[0])

    modes = []
    for data, sizes, start in zip(series, each, starts, strict=True):
        lengths = {name: sizes[slots[name].dims[-1]] for name in names if slots[name].dims}
        of_errors = begun(error_names if sizes["component"] > 1 else [], sizes, start)
        own = begun(own_names, sizes, start)
        noise = start.get("covariance")
        modes.append(Mode(data, laws, lengths, shared, own, of_errors, effort, noise))

    settled = _RESUMED if all(starts) else _SETTLED
    for _ in range(_MOST_STEPS):
        conditionals, moved = shared.shared_step([mode.equations() for mode in modes])
        for mode, given in zip(modes, conditionals, strict=True):
            moved = max(moved, mode.step(given))
        if moved < (settled if effort is Effort.FULL else _ROUGH):
            break
    for mode in modes:
        mode.moved = moved
    return modes


def report(modes: Sequence[Mode]) -> dict[str, Any]:
    """Entries for `Fit.info`, with a warning if the search ran out of steps."""
    converged = bool(modes[0].moved < _RESUMED)
    if not converged:
        warn(
            f"Laplace's method had not settled after {_MOST_STEPS} steps, so its draws may be off. "
            "Few curves that vary can do that. Try fewer components, or method='nuts'."
        )
    return {"converged": converged}


def _sizes(data: Statistics) -> dict[str, int]:
    """The length of each dim that a hyperparameter may have."""
    sizes = dict.fromkeys(MATRIX, data["now"].shape[1])
    return sizes | {dim: len(data.get(name, ())) for dim, name in _ROWS_OF.items()}


def posterior_draws(
    model: Declaration, modes: Sequence[Mode], shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Drawn, list[Drawn]]:
    """The shared hyperparameters, and each series' `Mode.draws`, all as (chain, draw, ...)."""

    def in_chains(drawn: Drawn) -> Drawn:
        return {name: (dims, x.reshape(*shape, *x.shape[1:])) for name, (dims, x) in drawn.items()}

    shared = modes[0].shared
    common = _white(shared, shape[0] * shape[1], rng)
    each = [in_chains(mode.draws(model, common, rng)) for mode in modes]
    return in_chains(_named(model, shared.draws(common))), each


def _scatter(errors: Array, count: float) -> Array:
    scatter = errors.T @ errors / count
    return scatter + np.diag(_OWN_SHARE * np.diag(scatter) + _LEAST_VARIANCE)


def _side_by_side(parts: list[Array], size: int) -> Array:
    """(trial, component, column), from parts that need not vary with the trial."""
    trials = max((len(part) for part in parts if part.ndim == 3), default=1)
    shaped = [np.broadcast_to(part, (trials, size, part.shape[-1])) for part in parts]
    return np.concatenate([np.empty((trials, size, 0)), *shaped], axis=2)


def find_mode(
    model: Declaration, data: Statistics, p: int, start: Start, effort: Effort = Effort.FULL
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

    return find_modes(model, [data], laws, names, [start], effort)[0]


def _normal_like(prior: Prior, p: int, size: int) -> Law:
    """The means and deviations of a user's prior for `ar`, (component, lag × source)."""

    def by_column(moment: Array) -> Array:
        by_lag = np.broadcast_to(moment, (p, size, size))
        # A prior with heavy tails has no moments. Then they only give NUTS its coordinates.
        return np.nan_to_num(by_lag, nan=0, posinf=1).swapaxes(0, 1).reshape(size, -1)

    law = prior.twin()
    return by_column(law.mean()), by_column(law.std())


def draws(
    model: Declaration,
    data: Statistics,
    p: int,
    start: Start,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[Variables, dict[str, Any]]:
    """The variables that NUTS would give, (chain, draw, ...), and a `report`."""
    if "ar" in model.priors and model.priors["ar"].distribution != "Normal":
        raise InputError("method='laplace' needs a Normal prior for ar. Use method='nuts'.")
    modes = [find_mode(model, data, p, start)]
    shared, (own,) = posterior_draws(model, modes, shape, rng)
    found, size = own | shared, data["now"].shape[1]
    lags, blocks = np.split(found.pop("operator_raw")[1], [p * size], axis=-1)
    if p:
        found["ar"] = ("ar_lag", *MATRIX), lags.reshape(*shape, size, p, size).swapaxes(2, 3)
    if "member" in data:
        found["blocks_raw"] = ("component", "regressor"), blocks
    return found, report(modes)
