"""`backtest`: forecasts of past curves, each made from the curves before it alone."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Seed, probabilities
from bayesfts.core.errors import InputError, require_count, require_flag, warn
from bayesfts.core.limits import MAX_DRAWS, MAX_STEPS, require_size
from bayesfts.core.parallel import Outcome, run_tasks, task_seeds
from bayesfts.core.progress import progress_bar
from bayesfts.core.reporting import report
from bayesfts.curves import describe_time
from bayesfts.curves.observed import places
from bayesfts.curves.several import each_series
from bayesfts.curves.wording import some_times
from bayesfts.evaluate.fitting import options_for, require_model
from bayesfts.evaluate.origins import Block, Panel, Scored
from bayesfts.evaluate.scoreboard import LEVELS, Backtest, Backtests
from bayesfts.evaluate.subjects import Subject
from bayesfts.forecasting.reductions import Reduction
from bayesfts.model.base import Model

# Two long chains warm up for less time than four short ones, and raise fewer false R-hat alarms.
SAMPLING = {"chains": 2, "tune": 300}
_MOST_DEFAULT_TARGETS = 60

Outcomes = dict[str, list[Outcome[Scored]]]  # for each model, the outcome at each origin


def backtest(
    models: Model | Sequence[Model] | Mapping[str, Model],
    curves: Any,
    *,
    last: int | None = None,
    steps: int = 1,
    window: int | None = None,
    refit_every: int | Literal["auto"] | None = "auto",
    update: bool | None = None,
    covariates: Any = None,
    unknown: str | Sequence[str] = (),
    seen_until: float | None = None,
    fit_options: Mapping[str, Any] | None = None,
    quantiles: Sequence[float] = (),
    samples: int | None = None,
    recalibrate: bool = False,
    reduce: Any = None,
    between: Any = None,
    weights: Any = None,
    groups: Any = None,
    seed: Seed = None,
    executor: Any = None,
    progress: bool = True,
) -> Any:
    """Forecast each of the `last` curves from 1 to `steps` curves before it, and score the results.

    The mean, the basis and the parameters are all estimated from the curves before the origin. A
    failure at one origin is recorded, and the other origins are kept.

    The result is a `Backtest`. For several series it is `Backtests`, which has one for each series
    and for their total. Any model but `Joint` is then fitted to each series apart.

    Args:
        models: A dict of named models, a list of models, or one model.
        curves: Anything that `as_curves` takes, or irregular points. Those are scored where they
            lie: the result's `grid` counts along each curve, and `at` has the points. Or several
            series, as `Joint.fit` takes them.
        last: The number of target curves: by default a fifth of the curves, and at most 60.
        steps: The longest horizon. Every horizon has the same targets.
        window: The number of latest curves that each fit uses. None uses them all.
        refit_every: The number of origins that a fit serves. None fits once. By default a
            model that is updated is fitted once, and any other at every origin.
        update: Whether a fit takes in each new curve until the next refit, as by `Fit.update`.
            Otherwise its parameters are kept, and forecasts start from the newest curves. By
            default only `Auto` updates, and only if `refit_every` is not given.
        covariates: A table with a row for each curve. A target's own row counts as known. The
            reference forecasters, `Naive`, `Mean` and `Historical`, get none.
        unknown: The names of covariates whose future is hidden, and so is simulated.
        seen_until: The last grid point that is seen of the curve before each forecast, and of its
            `unknown` covariates. Fits then end a curve earlier.
        fit_options: Arguments of `fit` for the Bayesian models. `chains` is 2, and `tune` is 300
            unless `Auto` is to pick the method.
        quantiles: Levels to keep besides those that the scores need.
        samples: The number of simulated paths in each forecast.
        recalibrate: Adjusts each quantile's level from its violations before the origin.
        reduce, between: Scores one number for each curve, as in `Forecast.reduce`. The result's
            `grid` then has one point. A target that lacks any of the values is not scored.
        weights, groups: The totals to score, as in `Forecasts.total`.
        seed: Makes the result repeatable, with or without an executor.
        executor: A `concurrent.futures` executor or a Dask client. Each refit is one task.
        progress: Whether to show progress.

    Examples:
        >>> import bayesfts as bf
        >>> models = {"yesterday": bf.classical.Naive(), "last week": bf.classical.Naive(season=7)}
        >>> result = bf.backtest(models, bf.datasets.traffic()[-100:], last=14, samples=200, seed=1)
        >>> result.summary()["rmse"].idxmin()
        'last week'
    """
    named = _named(models)
    options = {name: _options(model, fit_options) for name, model in named.items()}
    subject = Subject.of(curves, list(named.values()), weights, groups)
    time = subject.curves.time.values
    if last is None:
        last = _default_targets(subject)
    origins = _origins(subject.seen, last, steps, window)
    targets = subject.targets(origins.start)
    reduction = _reduction(reduce, between)
    scored = _as_scored(targets, last, reduction)
    schedules = {k: _schedule(model, refit_every, update, origins) for k, model in named.items()}
    require_flag("recalibrate", recalibrate)
    if samples is not None:
        require_count("samples", samples, least=2, most=MAX_DRAWS)
    levels = sorted({*LEVELS, *probabilities("A quantile level", quantiles)})
    require_size(
        "The backtest",
        len(named) * steps * len(origins) * subject.points(scored) * (len(levels) + 3),
        "Use fewer targets, steps or models.",
    )
    table = subject.covariates(covariates, 0 if window is None else origins[0] - window)
    hidden = subject.hidden(table, unknown, seen_until)
    seeds = task_seeds(seed, origins)

    blocks = []
    for name, model in named.items():
        stride, updates = schedules[name]
        for at in range(0, len(origins), stride):
            served = origins[at : at + stride]
            start = 0 if window is None else served[0] - window
            rows = slice(start, served[-1] + steps)
            block = subject.block(
                model=model,
                options=options[name],
                curves=subject.curves[rows],
                targets=targets[at : at + stride + steps - 1],
                covariates=None if table is None or model.is_reference else table[rows],
                origins=range(served.start - start, served.stop - start),
                seeds=seeds[at : at + stride],
                steps=steps,
                levels=levels,
                samples=samples,
                recalibrate=recalibrate,
                update=updates,
                window=window,
                hidden=hidden,
                reduction=reduction,
            )
            blocks.append((name, block))

    outcomes = _run(blocks, executor, progress)
    latest = time[origins.start - 1 : origins.stop - 1]
    _report(*_records(outcomes, latest))

    def scoreboard(own: Outcomes, observed: xr.DataArray) -> Backtest:
        data = _arrange(own, observed, steps, levels)
        if reduction is not None:
            data.attrs["reduction"] = reduction.words
        return Backtest(data, *_records(own, latest))

    if not isinstance(scored, Panel):
        return scoreboard(outcomes, scored)
    return Backtests({k: scoreboard(_of(outcomes, k), own) for k, own in scored.parts.items()})


def _reduction(reduce: Any, between: Any) -> Reduction | None:
    if reduce is None and between is not None:
        raise InputError("between= limits a reduction, so it needs reduce=.")
    return None if reduce is None else Reduction.of(reduce, between)


def _as_scored(targets: Any, last: int, reduction: Reduction | None) -> Any:
    """The `last` targets of one series or a `Panel`, reduced if that was asked for."""
    if isinstance(targets, Panel):
        return Panel(each_series(targets.parts, lambda own: _as_scored(own, last, reduction)))
    curves = targets[-last:]
    if reduction is None:
        return curves
    reduction.require_points(places(curves))
    numbers = reduction.of_curves(curves)
    is_lost = numbers.isnull().values[:, 0] & curves.notnull().any("grid").values
    if is_lost.any() and numbers.isnull().all():
        raise InputError(
            f"Every target lacks some value, so none has a {reduction.words}. Leave those grid "
            "points out with between=."
        )
    if is_lost.any():
        warn(
            f"The {reduction.words} is not scored where the target lacks some value: "
            f"{some_times(curves.time.values[is_lost])}."
        )
    return numbers


def _options(model: Model, fit_options: Mapping[str, Any] | None) -> dict[str, Any]:
    asked = options_for(model, fit_options)
    if model.searches and "method" not in asked:  # a default for `tune` would select NUTS
        return options_for(model, asked, chains=SAMPLING["chains"])
    return options_for(model, asked, **SAMPLING)


def _schedule(
    model: Model, refit_every: Any, update: bool | None, origins: range
) -> tuple[int, bool]:
    """The number of origins that each fit serves, and whether it is updated at them."""
    if update is not None:
        require_flag("update", update)
    if isinstance(refit_every, str) and refit_every == "auto":
        is_updated = model.searches if update is None else update
        return len(origins) if is_updated else 1, is_updated
    stride = len(origins) if refit_every is None else refit_every
    require_count("refit_every", stride)
    return stride, bool(update)


def _of(outcomes: Mapping[str, list[Outcome[Any]]], series: Any) -> Outcomes:
    """One series' outcomes, with the time and the warnings of them all."""

    def own(whole: Outcome[Any]) -> Outcome[Scored]:
        part = whole.result()[series] if whole.ok else whole
        return replace(whole, value=part.value, error=part.error)

    return {name: list(map(own, each)) for name, each in outcomes.items()}


def _named(models: Any) -> dict[str, Model]:
    if isinstance(models, Mapping):
        pairs = [(str(name), model) for name, model in models.items()]
    else:
        listed = models if isinstance(models, list | tuple) else [models]
        pairs = [(repr(model), model) for model in listed]
    if not pairs:
        raise InputError("models is empty. Give at least one model.")
    for number, (_, model) in enumerate(pairs, 1):
        require_model(f"Model {number}", model)
    name, count = Counter(name for name, _ in pairs).most_common(1)[0]
    if count > 1:
        raise InputError(f"Two models are both {name}. Leave one out, or name them in a dict.")
    return dict(pairs)


def _default_targets(subject: Subject) -> int:
    return min(max(subject.curves.time.size // 5, 1), _MOST_DEFAULT_TARGETS)


def default_origins(subject: Subject) -> range:
    """The number of curves known at each origin of a backtest with no options."""
    return _origins(subject.seen, _default_targets(subject), 1, None)


def _origins(seen: Array, last: int, steps: int, window: int | None) -> range:
    """The number of curves known at each origin."""
    require_count("last", last)
    require_count("steps", steps, most=MAX_STEPS)
    first = len(seen) - last - steps + 1
    if first < 1:
        raise InputError(
            f"There are {len(seen):,} curves, so last={last} with steps={steps} leaves none to "
            "fit. Use fewer targets."
        )
    if window is not None:
        require_count("window", window)
        if window > first:
            raise InputError(
                f"window is {window:,}, but only {first:,} curves come before the first forecast."
            )
    if not seen[-last:].any():
        raise InputError(f"The last {last:,} curve(s) are all missing, so nothing can be scored.")
    return range(first, len(seen))


def _run(blocks: list[tuple[str, Block]], executor: Any, progress: bool) -> Outcomes:
    tasks, here = [block for _, block in blocks], executor is None
    # In this process the bar can move at each origin, and not only at each refit.
    total = sum(len(block.origins) for block in tasks)
    with progress_bar("Backtesting", total, progress and here) as advance:
        done = run_tasks(
            partial(Block.run, advance=advance) if here else Block.run,
            tasks,
            executor=executor,
            label="Backtesting",
            progress=progress and not here,
        )
    outcomes: Outcomes = {}
    for (name, block), outcome in zip(blocks, done, strict=True):
        lost = [Outcome[Scored](error=outcome.error)] * len(block.origins)
        outcomes.setdefault(name, []).extend(outcome.value or lost)
    return outcomes


def _arrange(
    outcomes: Outcomes, targets: xr.DataArray, steps: int, levels: list[float]
) -> xr.Dataset:
    """Move forecasts from their origins to their targets. A failed one stays NaN."""
    shape = len(outcomes), steps, len(targets)
    arrays = {name: np.full((*shape, targets.grid.size), np.nan) for name in Scored._fields}
    arrays["quantiles"] = np.full((*shape, len(levels), targets.grid.size), np.nan)
    for row, series in enumerate(outcomes.values()):
        for first, outcome in enumerate(series, 1 - steps):
            if outcome.value is not None:
                kept = np.arange(max(-first, 0), len(outcome.value.mean))
                for name, values in outcome.value._asdict().items():
                    arrays[name][row, kept, first + kept] = values[kept]
    dims = "model", "horizon", "time"
    quantiles = arrays.pop("quantiles")
    variables = {name: ((*dims, "grid"), values) for name, values in arrays.items()}
    data = xr.Dataset(
        {**variables, "quantiles": ((*dims, "quantile", "grid"), quantiles), "observed": targets},
        {"model": list(outcomes), "horizon": np.arange(1, steps + 1), "quantile": levels},
    )
    if "at" in data.coords:  # a curve with fewer points than the others leaves cells unused
        data = data.where(data["at"].notnull())
    for name in "mean", "quantiles", "observed":
        data[name].attrs = {"long_name": str(targets.name or "value"), **targets.attrs}
    return data.transpose("model", "horizon", "quantile", "time", "grid")


def _records(outcomes: Outcomes, latest: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each model and origin, and a row for each warning."""
    runs, doubts = [], []
    for name, series in outcomes.items():
        for origin, outcome in zip(latest, series, strict=True):
            runs.append((name, origin, outcome.seconds, outcome.error))
            doubts += [(name, origin, text) for text in dict.fromkeys(outcome.warnings)]
    return (
        pd.DataFrame(runs, columns=["model", "origin", "seconds", "error"]),
        pd.DataFrame(doubts, columns=["model", "origin", "warning"]),
    )


def _report(runs: pd.DataFrame, warnings: pd.DataFrame) -> None:
    def placed(table: pd.DataFrame) -> list[tuple[str, str]]:
        rows = table.itertuples(index=False)
        return [(f"{name} after {describe_time(origin)}", text) for name, origin, text in rows]

    failures = placed(runs[runs["error"].notna()].drop(columns="seconds"))
    if len(failures) == len(runs):
        raise InputError("Every forecast failed. The first was {}: {}".format(*failures[0]))
    report(
        f"{len(failures):,} of {len(runs):,} forecasts failed, and are left out of the scores.",
        failures,
    )
    report(f"The backtest's fits gave {len(warnings):,} warning(s).", placed(warnings))
