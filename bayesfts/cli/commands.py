"""The commands that fit and use models. Their docstrings are their help."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from bayesfts import evaluate
from bayesfts.cli import outlook, outputs, sources
from bayesfts.cli.answers import Answers, Reducing, Telling
from bayesfts.cli.grouping import DIMS, Grouping
from bayesfts.cli.messages import emit, printable
from bayesfts.cli.modelling import Modelling, Sampling
from bayesfts.cli.options import (
    AsJson,
    Covariates,
    Data,
    DataOrFit,
    Jobs,
    PlotFile,
    Quiet,
    Recalibrate,
    Samples,
    SeedOption,
    TableFile,
    listed,
    option,
)
from bayesfts.cli.reading import Reading
from bayesfts.cli.saved import Remembered, save
from bayesfts.cli.spelling import with_flags
from bayesfts.cli.workers import workers
from bayesfts.core.errors import InputError, collected_warnings, require_choice, warn
from bayesfts.evaluate.scoreboard import SCORES
from bayesfts.evaluate.totals import TOTAL, Forecasts, Total
from bayesfts.model.files import load
from bayesfts.model.updating import calendar_unjudged

Count = int | None


def fit(
    data: Data,
    *,
    out: Annotated[Path, option("Save the fit here (.nc).", "--out", "-o", metavar="FILE")],
    summary: Annotated[
        Path | None, option("Write a table of the parameters here.", metavar="FILE")
    ] = None,
    equation: Annotated[bool, option("Print the equation that was fitted.", "--equation")] = False,
    covariates: Covariates = None,
    seed: SeedOption = None,
    quiet: Quiet = False,
    jobs: Jobs = 1,
    grouping: Grouping,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
) -> None:
    """Fit a model to curves, and save it for forecast and check."""
    outputs.require_outputs([data, *(covariates or ()), *modelling.files()], fit=out, table=summary)
    source = sources.from_data(data, reading, modelling, sampling, grouping)
    fitted = sources.finished(source, grouping.covariates(covariates, reading), seed, quiet, jobs)
    save(fitted, out, reading, grouping)
    if summary is not None:
        outputs.put_table(_parameters(fitted), summary)
    emit(printable(f"{fitted!r}\n"))
    if equation:
        emit(printable(f"\n{fitted.equation()}\n"))


def update(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit.")],
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="New or revised curves, alone or with the old.")
    ],
    *,
    out: Annotated[
        Path, option("Save the fit here (.nc). It may be FIT.", "--out", "-o", metavar="FILE")
    ],
    window: Annotated[Count, option("Keep only the latest N curves.", metavar="N")] = None,
    covariates: Covariates = None,
    seed: SeedOption = None,
    quiet: Quiet = False,
    grouping: Grouping,
    reading: Reading,
) -> None:
    """Take new curves into a saved fit, and keep all that it chose."""
    outputs.require_outputs([data, *(covariates or ())], fit=out)
    Grouping(joint=grouping.joint).refuse(f"{saved} is a saved fit")
    earlier = load(saved)
    members, remembered = sources.members(earlier), Remembered.of(saved)
    given = reading, grouping
    reading, grouping = remembered.completed(earlier, *given, [data], covariates or [])
    with calendar_unjudged():
        if members is None:
            grouping.refuse(f"{saved} is a saved fit of one series")
            curves = sources.curves_in(data, reading)
            reading.require_like(earlier.curves, curves, data)
        else:
            curves = sources.newer_by_series(data, reading, grouping, members)
    table = grouping.covariates(covariates, reading)
    fitted = earlier.update(curves, covariates=table, seed=seed, window=window, progress=not quiet)
    save(fitted, out, *given, remembered)  # which replaces a file only once the new one is whole
    emit(printable(f"{fitted!r}\n"))


def _parameters(fitted: Any) -> pd.DataFrame:
    if not sources.is_apart(fitted):
        return fitted.summary()
    return pd.concat({name: own.summary() for name, own in fitted.items()}, names=["series"])


def forecast(
    data: DataOrFit,
    *,
    ahead: outlook.Outlook,
    reducing: Reducing,
    answers: Answers,
    total: Annotated[bool, option("With several series, add their sum.", "--total")] = False,
    covariates: Covariates = None,
    out: TableFile = None,
    as_json: AsJson = False,
    plot: PlotFile = None,
    seed: SeedOption = None,
    quiet: Quiet = False,
    jobs: Jobs = 1,
    grouping: Grouping,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
) -> None:
    """Print the mean and quantiles of the next curves as CSV, and write any plot or report."""
    inputs = [data, *(covariates or ()), *ahead.files(), *modelling.files()]
    files: Any = {"more_tables": (answers.paths, answers.explain), "report": answers.report}
    outputs.require_outputs(inputs, table=out, plot=plot, as_json=as_json, **files)
    levels, reduction = ahead.levels(), reducing.reduction()
    with collected_warnings(passed_on=True) as warnings:  # for any report
        source = sources.from_data_or_fit(data, reading, modelling, sampling, grouping)
        members = sources.members(source)
        each = [source] if members is None else members.values()
        answers.require_possible(reduction, (own.curves for own in each), plot)
        if total:
            _require_total(members, sources.is_apart(source))
        arguments = _arguments(source, data, ahead, covariates, reading, grouping)
        fitted = sources.finished(source, arguments["covariates"], seed, quiet, jobs)
        future = fitted.forecast(**arguments, seed=seed)
    if total:
        future = Forecasts({**future, TOTAL: future.total()})
    telling = Telling(future, answers, reduction, levels)
    frame = telling.table()
    telling.put_files(plot, data, warnings)
    outputs.put_table(frame, out, as_json)


def _arguments(
    source: Any,
    data: Path,
    ahead: outlook.Outlook,
    covariates: list[Path] | None,
    reading: Reading,
    grouping: Grouping,
) -> dict[str, Any]:
    """Those of `Fit.forecast`, read from their files and checked before any fit is made."""
    saved, members = not isinstance(source, sources.Pending), sources.members(source)
    if saved and not ahead.files():
        unused = reading if not covariates else reading.beyond_covariates()
        for group in unused, Grouping(grouping.by):
            group.refuse(f"{data} is a saved fit, and no curves are read")
    if saved:
        newer = ahead.files(), covariates or []
        reading, grouping = Remembered.of(data).completed(source, reading, grouping, *newer)
    table, file = grouping.covariates(covariates, reading), None if saved else data
    unchecked = None if saved else table
    if members is None:
        arguments = ahead.arguments(source.model, source.curves, file, reading)
        outlook.require_covariates(unchecked, source.curves, arguments)
    else:
        arguments = ahead.arguments_by_series(members, file, reading, grouping, unchecked)
    return arguments | {"covariates": table}


def _require_total(members: dict[Any, Any] | None, apart: bool) -> None:
    if members is None:
        raise InputError("--total does not apply: without --by COLUMN there is only one series.")
    if TOTAL in members:
        raise InputError(f"--total does not apply: a series is called {TOTAL!r} already.")
    Total(TOTAL, list(members), None).of_curves({k: own.curves for k, own in members.items()})
    if apart:
        warn("The total takes the series for independent. If they move together, use --joint.")


def backtest(
    data: Data,
    *,
    last: Annotated[
        Count, option("How many final curves to forecast (a fifth, up to 60).", metavar="N")
    ] = None,
    steps: Annotated[int, option("The longest horizon.", metavar="N")] = 1,
    window: Annotated[Count, option("Fit only the latest N curves.", metavar="N")] = None,
    refit_every: Annotated[
        Count, option("Origins for each fit (1, unless updating). 0 fits once.", metavar="N")
    ] = None,
    update: Annotated[
        bool | None, option("Update between refits (auto does, without --refit-every).")
    ] = None,
    relative_to: Annotated[
        str | None, option("Divide the losses by this model's.", metavar="MODEL")
    ] = None,
    covariates: Covariates = None,
    unknown: Annotated[
        list[str] | None, option("Covariates whose future is hidden: a,b.", metavar="NAMES")
    ] = None,
    seen_until: Annotated[
        float | None, option("Forecast from this grid point of the curve before.", metavar="POINT")
    ] = None,
    samples: Samples = None,
    recalibrate: Recalibrate = False,
    reducing: Reducing,
    out: TableFile = None,
    as_json: AsJson = False,
    plot: PlotFile = None,
    score: Annotated[str | None, option("The score to plot (crps).", metavar="NAME")] = None,
    seed: SeedOption = None,
    quiet: Quiet = False,
    jobs: Jobs = 1,
    grouping: Grouping,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
) -> None:
    """Score forecasts of the last curves. Repeat --model to compare models."""
    inputs = [data, *(covariates or ()), *modelling.files()]
    outputs.require_outputs(inputs, table=out, plot=plot, as_json=as_json)
    reduction = reducing.arguments()
    by = Grouping([name for name in grouping.by or () if name in DIMS]).column
    grouping = replace(grouping, by=[name for name in grouping.by or () if name != by] or None)
    if score is not None:
        require_choice("--score", score, SCORES)
        if plot is None:
            raise InputError("--score does not apply: it chooses what --plot draws.")
    if refit_every is not None and refit_every < 0:
        raise InputError(f"--refit-every must be 0 or more, not {refit_every}.")
    models = grouping.models(modelling.models())
    if relative_to is not None:
        require_choice("--relative-to", relative_to, models)
    options = sampling.options(list(models.values()))
    with workers(jobs) as executor:
        result = evaluate.backtest(
            models,
            sources.curves_in(data, reading, grouping.column),
            last=last,
            steps=steps,
            window=window,
            refit_every="auto" if refit_every is None else refit_every or None,
            update=update,
            covariates=grouping.covariates(covariates, reading),
            unknown=listed("unknown", unknown, str, "names"),
            seen_until=seen_until,
            fit_options=options,
            samples=samples,
            recalibrate=recalibrate,
            **reduction,
            seed=seed,
            executor=executor,
            progress=not quiet,
        )
    several = grouping.column is not None
    place = "figure" if several else "ax"
    outputs.put_plot(
        lambda on: result.plot(score or "crps", by, **{place: on}), plot, panels=several
    )
    scores = result.summary if by is None else getattr(result, f"by_{by}")
    outputs.put_scores(scores(relative_to=relative_to), out, as_json)


def check(
    data: DataOrFit,
    *,
    strict: Annotated[bool, option("Exit with 1 if a check finds a problem.", "--strict")] = False,
    covariates: Covariates = None,
    seed: SeedOption = None,
    quiet: Quiet = False,
    jobs: Jobs = 1,
    grouping: Grouping,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
) -> None:
    """Say in plain words whether to trust a fit, and what to try next."""
    source = sources.from_data_or_fit(data, reading, modelling, sampling, grouping)
    if not isinstance(source, sources.Pending):
        for group in reading, grouping:
            group.refuse(f"{data} is a saved fit")
        for name, value in ("--covariates", covariates or None), ("--seed", seed):
            if value is not None:
                raise InputError(f"{name} does not apply: {data} is a saved fit.")
    report = sources.finished(
        source, grouping.covariates(covariates, reading), seed, quiet, jobs
    ).diagnose()
    findings = (
        replace(own, message=with_flags(own.message), advice=with_flags(own.advice))
        for own in report.findings
    )
    emit(printable(f"{replace(report, findings=tuple(findings))}\n"))
    if strict and not report.ok:
        raise typer.Exit(1)
