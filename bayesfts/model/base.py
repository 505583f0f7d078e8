"""What every model shares, Bayesian or classical."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import WEIGHTS, Array, Scores, Seed, generator, quadrature
from bayesfts.core.errors import InputError, require_choice, require_count, require_number, suggest
from bayesfts.core.labels import with_names
from bayesfts.core.limits import MAX_CURVES, MAX_GRID, require_shape
from bayesfts.core.spec import Spec
from bayesfts.core.threads import single_threaded
from bayesfts.curves import as_curves
from bayesfts.curves.holidays import require_calendar
from bayesfts.curves.observed import binned
from bayesfts.curves.points import Points, as_observed
from bayesfts.model.equation import Line
from bayesfts.model.fit import Fit
from bayesfts.processes.base import Process
from bayesfts.space import FPCA, Basis, RemainderRule, ScoreSpace
from bayesfts.space.covariates import as_covariates
from bayesfts.space.design import mean_terms
from bayesfts.space.estimation import Recipe, estimate_space
from bayesfts.space.mean import InputRule
from bayesfts.space.moving import SCALES
from bayesfts.space.remainder import REMAINDERS
from bayesfts.space.score_space import Encoded
from bayesfts.space.screening import OUTLIERS, Curves, Screens
from bayesfts.space.table import carried_on, covariates_at, first_open_row, require_other_than
from bayesfts.space.transforms import TRANSFORMS, Scaling, as_bounds

_MIN_CURVES = 8


@dataclass(frozen=True, eq=False)
class Prepared:
    """Checked curves and covariates, with the score space that a model estimates from them.

    `start` has the hyperparameters of a fit to nearly the same curves, for a search to start from.
    """

    curves: xr.DataArray
    covariates: pd.DataFrame
    space: ScoreSpace
    encoded: Encoded
    start: Mapping[str, Array] = field(default_factory=dict)

    @property
    def scores(self) -> Scores:
        """The curves' standardised scores."""
        return self.encoded.scores


class Model(Spec, abstract=True):
    """An immutable description of a model. It holds no data.

        g(y_t) = μ_t + s_t · (Σ_k x_tk e_k + u_t)

    The curves y have the `transform` g, the `mean` μ, the `scale` s, the `basis` e and the
    `remainder` u. Each family gives the scores x their dynamics.

    Args:
        basis: The functions that curves are projected on.
        mean: `"auto"`, `"constant"`, `"zero"`, `"weekday"`, `"annual"`, `"trend"`, or a list.
            `"moving"` adds a level that follows the curves.
        transform: None, `"log"`, `"sqrt"`, `"asinh"`, or `"soft-asinh"` at twice its scale.
            Forecasts come back in the data's own units.
        weights: The quadrature, `"trapezoid"` or `"uniform"`.
        holidays: A country such as `"DE"`, a region such as `"DE-BY"`, or a market such as
            `"NYSE"`. Each holiday, the days round them and the year's end join the mean, and may
            vary more than other days.
        half_life: The number of curves after which a curve counts half, in every estimate.
        bounds: `(low, high)`, with None for an open end. A value on a bound stands for any beyond
            it, every draw is kept inside, and small whole numbers are taken for counts. `"auto"`
            is a floor at zero, for as long as the curves sit on it and never go below.
        outliers: Wild values give a warning. `"missing"` also treats them as unseen, and `"keep"`
            says that they are real.
        remainder: What the basis leaves out is `"persistent"`, or `"independent"` of its past.
        mean_half_life: The number of curves after which one counts half in a `"moving"` mean. By
            default it is estimated.
        scale: `"constant"`, or `"moving"` to follow each point's recent departures from its mean.

    Examples:
        >>> import bayesfts as bf
        >>> model = bf.FARMA(p=2, transform="log")
        >>> model.with_settings(holidays="US")
        FARMA(p=2, transform='log', holidays='US')
        >>> model.holidays is None  # the first is unchanged
        True
    """

    #: The methods of inference that `fit` takes. A classical model has none.
    methods: ClassVar[tuple[str, ...]] = ()
    #: Whether `fit` takes several series at once, by name.
    several: ClassVar[bool] = False
    #: Whether `fit` takes curves that share no grid.
    any_points: ClassVar[bool] = False
    #: Whether `fit` first searches for a model, and picks its own method, as `Auto`'s does.
    searches: ClassVar[bool] = False
    #: Whether it is a yardstick for other models, which a backtest gives no covariates.
    is_reference: ClassVar[bool] = False

    _: KW_ONLY
    basis: Basis | None = FPCA()
    mean: str | Sequence[str] = "auto"
    transform: str | None = None
    weights: str = "trapezoid"
    holidays: str | None = None
    half_life: float | None = None
    bounds: tuple[float | None, float | None] | str | None = None
    outliers: str = "warn"
    remainder: str = "persistent"
    mean_half_life: float | None = None
    scale: str = "constant"

    def __post_init__(self) -> None:
        default = self.__dataclass_fields__["basis"].default
        if self.basis is None:
            self._set("basis", default)
        elif default is None:
            raise InputError(f"{self.kind} works on the curves themselves, and takes no basis.")
        elif not isinstance(self.basis, Basis):
            raise InputError(f"basis must be a basis, such as FPCA(n=6), not {self.basis!r}.")
        terms = mean_terms(self.mean)
        self._set("mean", terms if len(terms) > 1 else terms[0])
        require_choice("transform", self.transform, TRANSFORMS)
        require_choice("weights", self.weights, WEIGHTS)
        require_choice("outliers", self.outliers, OUTLIERS)
        require_choice("remainder", self.remainder, REMAINDERS)
        require_choice("scale", self.scale, SCALES)
        self._set("bounds", as_bounds(self.bounds))
        if self.holidays is not None:
            require_calendar(self.holidays)
        if self.half_life is not None:
            require_number("half_life", self.half_life)
        if self.mean_half_life is not None:
            require_number("mean_half_life", self.mean_half_life)
            if "moving" not in terms:
                raise InputError("mean_half_life= is for a mean that moves. Add 'moving' to mean=.")

    def fit(
        self, curves: Any, *, covariates: Any = None, seed: Seed = None, progress: bool = True
    ) -> Fit:
        """Estimate the model from anything that `as_curves` takes."""
        raise NotImplementedError

    def refit(
        self, fit: Any, curves: Any, covariates: Any, rng: np.random.Generator, progress: bool
    ) -> Any:
        """A fit to these curves that is made like `fit`, and starts from it. See `Fit.update`."""
        raise NotImplementedError

    def with_settings(self, **settings: Any) -> Self:
        """A copy, as if these settings had been given too."""
        return replace(self, **settings)

    def build(self, curves: Any, *, covariates: Any = None) -> Any:
        """The plain `pm.Model` of a Bayesian family."""
        raise InputError(f"{self.kind} has no PyMC model of its own. The Bayesian families have.")

    def process(self, parameters: Mapping[str, Array]) -> Process:
        """The score dynamics for parameters with a leading axis of draws."""
        raise NotImplementedError

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        """The dims of each parameter that `simulate` accepts."""
        return {"sigma": ("component",), "covariance": ("component", "source"), "nu": ()}

    @property
    def lags(self) -> int:
        """How many curves back the model must look."""
        return 1

    @property
    def fit_class(self) -> type[Fit]:
        """The class of this model's fits, which adds the family's own results."""
        return Fit

    @property
    def remainder_rule(self) -> RemainderRule:
        """How the part of the curves outside the basis is forecast."""
        return RemainderRule(persistence=0.0 if self.remainder == "independent" else None)

    @property
    def input_rule(self) -> InputRule | None:
        """How covariates that are curves enter the dynamics. With None they act in the mean."""
        return None

    @property
    def resamples(self) -> bool:
        """Whether forecasts give the scores' innovations the shape of the fitted ones."""
        return False

    @property
    def is_gaussian(self) -> bool:
        """Whether this is a Gaussian autoregression, for which Laplace's method is nearly exact."""
        return False

    def labels(self, space: Any) -> dict[str, list[str]]:
        """Names for the positions along some of the posterior's dims."""
        return {}

    def score_lines(self, fit: Fit) -> list[Line]:
        """The scores' part of `Fit.equation`, up to their innovations ε."""
        return []

    def prior_lines(self, fit: Any) -> list[Line]:
        """The priors that a fit used, for `Fit.equation`."""
        return []

    def log_prior(self, fit: Any) -> xr.Dataset:
        """The log density of each of a fit's draws under each prior. Empty if there is none."""
        return xr.Dataset()

    def prior_predictive(
        self, curves: Any, *, covariates: Any = None, draws: int = 200, seed: Seed = None
    ) -> Any:
        """What a Bayesian family expects of some curves, before it is fitted."""
        raise InputError(f"{self.kind} has no prior of its own. The Bayesian families have.")

    def sample_prior(self, fit: Fit, draws: int, seed: Seed = None) -> xr.Dataset | None:
        """One chain of draws from the prior, labelled like the posterior. None if it has none."""
        return None

    def simulate(
        self,
        n: int,
        *,
        grid: int | Sequence[float] | Array = 24,
        seed: Seed = None,
        burn_in: int = 200,
        **parameters: Any,
    ) -> xr.DataArray:
        """Simulate `n` curves Σ_k x_tk e_k from given parameters, such as `rho=[0.8, 0.3]`.

        Parameters are named as in the posterior. The innovations take `covariance`, or deviations
        `sigma` (1 by default), and `nu` for Student-t tails. `grid` is a count of points on
        [0, 1], or the points. The e_k are the model's basis, with cosines in place of `FPCA`.
        What a fit estimates outside the posterior is left out: the mean and scale, moving or not,
        and any nonlinear term.
        """
        require_count("n", n, most=MAX_CURVES)
        require_count("burn_in", burn_in, least=0, most=MAX_CURVES)
        points = simulation_grid(grid)
        require_shape(n, len(points))
        process = self.process(self._given(parameters))
        size = process.noise.factor.shape[-1]
        functions = (self._basis_on(points, None) or FPCA()).without_data(
            size, points, quadrature(points, self.weights)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            scores = process.simulate(n, generator(seed), burn_in)[0]
            bounds = as_bounds(self.bounds)
            scaling = Scaling(self.transform, None if isinstance(bounds, str) else bounds)
            values = scaling.inverse(scores @ functions)
        if not np.all(np.abs(values) < 1e100):
            raise InputError("The simulated curves overflow: these parameters are explosive.")
        return as_curves(values, grid=points)

    def _basis_on(self, grid: Array, values: Array | None) -> Basis | None:
        """The basis to use, for a family that makes its own. `values` is None in simulation."""
        return self.basis

    def _given(self, parameters: Mapping[str, Any]) -> dict[str, Array]:
        """Parameters from a user, checked, as one draw. A number stands for every component."""
        known, arrays = self.parameter_dims, {}
        for name, value in parameters.items():
            if name not in known:
                raise InputError(f"{self.kind} has no parameter {name!r}. {suggest(name, known)}")
            try:
                arrays[name] = np.asarray(value, dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"{name} must be numbers with dims {known[name]}.") from None
        sized = (a for name, a in arrays.items() if a.ndim and "component" in known[name])
        size = max((array.shape[-1] for array in sized), default=1)
        if not size:
            raise InputError("The parameters are empty. Give a value for each component.")
        if "sigma" in known and "covariance" not in arrays:
            arrays.setdefault("sigma", np.ones(size))
        given = _Given(self.kind)
        for name, array in arrays.items():
            dims = known[name]
            if not array.ndim and dims[-2:] == ("component", "source"):
                array = array * np.eye(size)
            elif not array.ndim and dims[-1:] == ("component",):
                array = np.full(size, array)
            array = np.array(array, ndmin=len(dims))
            lengths = {
                n for d, n in zip(dims, array.shape, strict=False) if d in ("component", "source")
            }
            if array.ndim != len(dims) or lengths - {size} or not np.isfinite(array).all():
                raise InputError(
                    f"{name} must be finite, with dims {dims} and {size} component(s), but it has "
                    f"shape {array.shape}."
                )
            if name == "sigma" and (array < 0).any():
                raise InputError("sigma holds standard deviations, which cannot be negative.")
            if name == "covariance" and abs(array - array.T).max() > 1e-8 * abs(array).max():
                raise InputError("covariance must be symmetric.")
            given[name] = array[None]
        return given

    def _prepare(self, data: Any, covariates: Any) -> Prepared:
        """Check and screen the input, and estimate the score space."""
        curves = as_observed(data)
        if isinstance(curves, Points):
            curves = as_curves(curves)  # which refuses them, and names Latent
        return self._encode(*self._screened(curves, covariates))

    def _prepare_after(self, fit: Any, curves: Any, covariates: Any) -> Any:
        """`_prepare` for a refit, with whatever a search can take over from the earlier `fit`."""
        return self._prepare(curves, covariates)

    def _screened(self, curves: Curves, covariates: Any) -> tuple[Curves, pd.DataFrame]:
        """The curves and a table of their covariates, with wild values dealt with."""
        table = as_covariates(covariates, binned(curves)).reindex(pd.Index(curves.time.values))
        require_other_than(binned(curves), table)
        if self.outliers == "keep":
            return curves, table
        screens = Screens.of(self.outliers, curves, table)
        return screens.clean_curves(curves, "the curves"), screens.clean_covariates(table)

    @single_threaded()
    def _encode(self, curves: xr.DataArray, table: pd.DataFrame) -> Prepared:
        """The rest of `_prepare`, for screened curves and covariates with the same times."""
        time, seen = curves.time.values, ~np.isnan(curves.values).all(axis=1)
        following = seen[self.lags :] & seen[: max(len(seen) - self.lags, 0)]
        if following.sum() < _MIN_CURVES - 1:
            raise InputError(
                f"Too few curves: there are {seen.sum()}, but {self.kind} needs at least "
                f"{self.lags + _MIN_CURVES - 1} with no gaps. Each row should be one curve."
            )
        if curves.grid.size < 2:
            raise InputError(
                "Each curve needs at least two grid points, but these have one. To cut one long "
                "series into curves, read it with period= (D, W, M or Y)."
            )
        recipe = Recipe(
            basis=self._basis_on(curves.grid.values, curves.values),
            mean=mean_terms(self.mean),
            remainder=self.remainder_rule,
            transform=self.transform,
            bounds=as_bounds(self.bounds),
            weights=self.weights,
            half_life=self.half_life,
            holidays=self.holidays,
            inputs=self.input_rule,
            mean_half_life=self.mean_half_life,
            scale=self.scale,
        )
        first, needed = first_open_row(curves), curves.notnull().values
        lacking, table = table[first:].isna(), carried_on(table, first)
        table = covariates_at(table, list(table.columns), time, needed, past=len(time))
        space, encoded, table = estimate_space(recipe, curves, table)
        if lacking.any(axis=None):
            space = replace(space, guessed=lacking[table.columns].to_numpy(float))
        return Prepared(curves, table, space, encoded)

    def _assemble(
        self,
        data: Prepared,
        posterior: xr.Dataset,
        info: Mapping[str, Any],
        sample_stats: xr.Dataset | None = None,
    ) -> Fit:
        stats = xr.Dataset() if sample_stats is None else sample_stats
        return self._completed(self._record(data, posterior, stats, info))

    def _record(self, data: Prepared, draws: xr.Dataset, *rest: Any) -> Fit:
        """A fit of just these draws, with any statistics and `info`."""
        draws = with_names(draws, self.labels(data.space))
        return self.fit_class(
            self, data.curves, data.covariates, data.space, data.encoded, draws, *rest
        )

    def _completed(self, fit: Fit) -> Fit:
        """A family's last step on a new fit, such as a check or a choice among its draws."""
        return fit


class _Given(dict[str, Array]):
    """Parameters from a user. Asking for one that they left out is their error."""

    def __init__(self, kind: str) -> None:
        self._kind = kind

    def __missing__(self, name: str) -> Array:
        raise InputError(f"Simulating from {self._kind} needs the parameter {name}=.")


def simulation_grid(grid: int | Sequence[float] | Array) -> Array:
    """A count of even points on [0, 1], or the points themselves, checked."""
    if np.ndim(grid) == 0:
        require_count("grid", grid, least=2, most=MAX_GRID)
        return np.linspace(0, 1, np.asarray(grid).item())
    points = np.asarray(grid)
    numbers = points.ndim == 1 and points.dtype.kind in "iuf" and np.isfinite(points).all()
    if not numbers or len(points) < 2 or not np.all(points[1:] > points[:-1]):
        raise InputError("grid must be a count of points, or two or more increasing numbers.")
    return points.astype(float)
