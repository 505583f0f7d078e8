"""`fit_many`: one model over many series, such as sensors, meters or tickers."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, Self

import pandas as pd

from bayesfts.checks.report import Report
from bayesfts.core.arguments import suggesting
from bayesfts.core.arrays import Seed
from bayesfts.core.errors import InputError
from bayesfts.core.parallel import Outcome, run_tasks, task_seeds
from bayesfts.core.reporting import report
from bayesfts.curves.points import as_observed
from bayesfts.curves.several import each_series
from bayesfts.evaluate.fitting import options_for, require_model
from bayesfts.evaluate.results import joint_report
from bayesfts.evaluate.series import (
    covariates_by_series,
    for_some,
    named_series,
    partial_by_series,
    plain_names,
)
from bayesfts.evaluate.series_fit import SeriesFit
from bayesfts.evaluate.totals import Forecasts
from bayesfts.forecasting.draws import SAMPLES
from bayesfts.forecasting.forecast import Forecast
from bayesfts.model import storage
from bayesfts.model.base import Model
from bayesfts.model.constant import constant_fit
from bayesfts.model.files import restore
from bayesfts.model.fit import Fit
from bayesfts.pages.cards import Facts, card
from bayesfts.pages.markup import frame_table

_NO_POSTERIOR = "Series that were fitted apart share no posterior. Take one, as fits[name]."


class Fits(SeriesFit):
    """What `fit_many` returns: the `Fit` of each series that could be fitted, by name.

    Examples:
        >>> import bayesfts as bf
        >>> series = {"a": bf.ARH().simulate(50, rho=[0.8], seed=1), "b": [[1.0, 2.0]]}
        >>> fits = bf.fit_many(bf.classical.ARH(), series, seed=1)  # warns that "b" is too short
        >>> list(fits), list(fits.failures)
        (['a'], ['b'])
    """

    def __init__(self, outcomes: Mapping[Hashable, Outcome[Fit]]) -> None:
        self._outcomes = dict(outcomes)
        self.parts = {name: done.result() for name, done in outcomes.items() if done.ok}

    @property
    def failures(self) -> dict[Hashable, str]:
        """Why each of the other series could not be fitted."""
        return {name: done.error for name, done in self._outcomes.items() if done.error is not None}

    @property
    def warnings(self) -> dict[Hashable, tuple[str, ...]]:
        """The warnings of each series that gave any."""
        return {name: done.warnings for name, done in self._outcomes.items() if done.warnings}

    def summary(self, prob: float | None = None) -> pd.DataFrame:
        """A row for every series: its `curves`, `components`, `seconds`, `warnings` and `error`."""
        if prob is not None:
            raise InputError(f"This table has no intervals, so it takes no prob. {_NO_POSTERIOR}")
        rows = [
            {
                "curves": done.value and len(done.value.curves),
                "components": done.value and done.value.space.size,
                "seconds": done.seconds,
                "warnings": len(done.warnings),
                "error": done.error,
            }
            for done in self._outcomes.values()
        ]
        index = pd.Index(list(self._outcomes), name="series", tupleize_cols=False)
        return pd.DataFrame(rows, index).astype({"curves": "Int64", "components": "Int64"})

    def forecast(
        self,
        steps: int = 1,
        history: Any = None,
        partial: Any = None,
        seed: Seed = None,
        *,
        covariates: Any = None,
        samples: int | None = None,
        **options: Any,
    ) -> Forecasts:
        """Each series' `Fit.forecast`. `history` and `partial` are by series.

        The series are drawn independently, so the intervals of a total are too narrow if they move
        together. `Joint` allows for that.
        """
        known, seeds = self._outcomes, dict(zip(self, task_seeds(seed, self), strict=True))
        newer, today = for_some("history", history, known), partial_by_series(partial, known)
        tables, options["samples"] = covariates_by_series(covariates, self), samples or SAMPLES

        def forecast(name: Any) -> Forecast:
            own = newer.get(name), today.get(name), seeds[name]
            return self[name].forecast(steps, *own, covariates=tables[name], **options)

        return Forecasts(each_series(dict[Any, Any](zip(self, self, strict=True)), forecast))

    @suggesting
    def update(
        self,
        curves: Any,
        *,
        covariates: Any = None,
        seed: Seed = None,
        window: int | None = None,
        progress: bool = True,
    ) -> Self:
        """Each series' `Fit.update`. Those that `curves` leaves out stay as they are.

        If any series cannot be updated, that is an error, since it would fall behind unseen.
        """
        newer = for_some("curves", curves, self._outcomes)
        if failed := [name for name in newer if name not in self.parts]:
            raise InputError(
                f"The series {failed[0]!r} could not be fitted, so it cannot be updated. Leave it "
                "out, or fit again."
            )
        tables = covariates_by_series(covariates, newer)
        tasks = [
            partial(
                self[name].update, newer[name], covariates=tables[name], seed=own, window=window
            )
            for name, own in zip(newer, task_seeds(seed, newer), strict=True)
        ]
        done = run_tasks(
            lambda task: task(progress=False), tasks, label="Updating", progress=progress
        )
        outcomes = dict(zip(newer, done, strict=True))
        for name, outcome in outcomes.items():
            if not outcome.ok:
                raise InputError(f"The series {name!r} cannot be updated. {outcome.error}")
        _report_warnings(Fits(outcomes).warnings, len(outcomes))
        return type(self)(self._outcomes | outcomes)

    def diagnose(self) -> Report:
        """Every check of `Fit.diagnose`, over all the series, which share its level."""
        return joint_report(f"{len(self):,} series, fitted apart", self)

    @property
    def idata(self) -> Any:
        """Refused: each series has its own."""
        raise InputError(_NO_POSTERIOR)

    def arviz_groups(self, draws: int | None, prior_draws: int, seed: Seed) -> dict[str, Any]:
        raise InputError(_NO_POSTERIOR)

    def to_stored(self) -> storage.Stored:
        names, outcomes = plain_names(self._outcomes), self._outcomes.values()
        records = [[done.error, done.warnings, done.seconds] for done in outcomes]
        header = {"model": _Apart().to_dict(), "series": names, "outcomes": records}
        return storage.Stored(header, {}, [fit.to_stored() for fit in self.values()])

    @classmethod
    def from_stored(cls, model: Model, stored: storage.Stored) -> Self:
        fits = map(restore, stored.parts)
        outcomes = (
            Outcome(next(fits) if error is None else None, error, tuple(warnings), seconds)
            for error, warnings, seconds in stored.header["outcomes"]
        )
        return cls(dict(zip(stored.header["series"], outcomes, strict=True)))

    def __getitem__(self, name: Hashable) -> Fit:
        if name in self._outcomes and name not in self.parts:
            raise KeyError(f"{name} could not be fitted: {self._outcomes[name].error}")
        return super().__getitem__(name)

    def facts(self) -> Facts:
        return Facts(f"Fits of {len(self):,} series; {len(self.failures):,} failed")

    def __repr__(self) -> str:
        return f"<{self.facts()}>"

    def _repr_html_(self) -> str:
        return card(self.facts().title, frame_table(self.summary()))


class _Apart(Model, kind="Apart"):
    """What a file of `Fits` names as its model."""

    @property
    def fit_class(self) -> Any:
        return Fits


def fit_many(
    model: Model,
    series: Any,
    *,
    dim: str | None = None,
    covariates: Any = None,
    fit_options: Mapping[str, Any] | None = None,
    seed: Seed = None,
    executor: Any = None,
    progress: bool = True,
) -> Fits:
    """Fit a model to each series apart. A series that fails is reported, and the rest are kept.

    Args:
        model: Any model.
        series: A dict or list of things that `as_curves` takes, a Dataset with a variable for
            each series, a DataArray with a third dim, or a long table.
        dim: That third dim, if the other two are not called "time" and "grid"; or the column
            of the table that names the series.
        covariates: One table for all the series, or a dict with a table for each.
        fit_options: Arguments of `fit` for a Bayesian model, such as `{"draws": 500}`.
        seed: Makes the fits repeatable. A series' own seed depends on this and its name alone.
        executor: A `concurrent.futures` executor or a Dask client. Each series is one task.
        progress: Whether to show progress.

    Examples:
        >>> import bayesfts as bf
        >>> series = {"slow": bf.ARH().simulate(2000, rho=[0.9], seed=1)}
        >>> series["fast"] = bf.ARH().simulate(2000, rho=[0.3], seed=2)
        >>> fits = bf.fit_many(bf.classical.ARH(), series, seed=1)
        >>> {name: round(fit.posterior["rho"].item(), 1) for name, fit in fits.items()}
        {'slow': 0.9, 'fast': 0.3}
    """
    require_model("model", model)
    if model.several:
        raise InputError(f"{model.kind} fits all the series at once. Call its own fit.")
    options, named = options_for(model, fit_options), named_series(series, dim)
    tables = covariates_by_series(covariates, named).values()
    tasks = zip(named.values(), tables, task_seeds(seed, named), strict=True)
    outcomes = run_tasks(
        partial(_fit, model, options), tasks, executor=executor, label="Fitting", progress=progress
    )
    fits = Fits(dict(zip(named, outcomes, strict=True)))
    failures = [(f"series {name}", error) for name, error in fits.failures.items()]
    if not fits:
        raise InputError("No series could be fitted. The first was {}: {}".format(*failures[0]))
    report(f"{len(failures):,} of {len(named):,} series could not be fitted.", failures)
    _report_warnings(fits.warnings, len(named))
    return fits


def _report_warnings(warnings: Mapping[Hashable, tuple[str, ...]], count: int) -> None:
    report(
        f"{len(warnings):,} of {count:,} series gave warnings.",
        ((f"series {name}", text) for name, texts in warnings.items() for text in texts),
    )


def _fit(model: Model, options: Mapping[str, Any], task: tuple[Any, Any, int]) -> Fit:
    curves, covariates, seed = task
    curves = as_observed(curves)
    if (constant := constant_fit(curves, model, options)) is not None:
        return constant
    return model.fit(curves, covariates=covariates, seed=seed, progress=False, **options)
