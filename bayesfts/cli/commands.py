"""The commands `fit`, `forecast`, `backtest` and `check`. Their docstrings are their help."""

from pathlib import Path
from typing import Annotated

import typer

from bayesfts import evaluate
from bayesfts.cli import outlook, outputs, sources
from bayesfts.cli.messages import emit, say
from bayesfts.cli.modelling import Modelling, Sampling
from bayesfts.cli.options import (
    Covariates,
    Data,
    DataOrFit,
    PlotFile,
    Quiet,
    Recalibrate,
    Samples,
    SeedOption,
    TableFile,
    option,
)
from bayesfts.cli.reading import Reading
from bayesfts.cli.workers import workers
from bayesfts.core.errors import InputError, require_choice
from bayesfts.evaluate.scoreboard import SCORES
from bayesfts.model.fit import Fit

Count = int | None


def fit(
    data: Data,
    *,
    out: Annotated[Path, option("Save the fit here (.nc).", "--out", "-o", metavar="FILE")],
    summary: Annotated[
        Path | None, option("Write a table of the parameters here.", metavar="FILE")
    ] = None,
    covariates: Covariates = None,
    seed: SeedOption = None,
    quiet: Quiet = False,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
) -> None:
    """Fit a model to curves, and save it for forecast and check."""
    outputs.require_outputs([data, covariates, *modelling.files()], fit=out, table=summary)
    source = sources.from_data(data, reading, modelling, sampling)
    fitted = sources.finished(source, reading.covariates(covariates), seed, quiet)
    fitted.save(out)
    say(f"Wrote {out}")
    if summary is not None:
        outputs.put_table(fitted.summary(), summary)
    emit(f"{fitted!r}\n")


def forecast(
    data: DataOrFit,
    *,
    ahead: outlook.Outlook,
    covariates: Covariates = None,
    out: TableFile = None,
    plot: PlotFile = None,
    seed: SeedOption = None,
    quiet: Quiet = False,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
) -> None:
    """Print the mean and quantiles of the next curves as CSV."""
    inputs = [data, covariates, ahead.history, ahead.partial, *modelling.files()]
    outputs.require_outputs(inputs, table=out, plot=plot)
    levels = ahead.levels()
    source = sources.from_data_or_fit(data, reading, modelling, sampling)
    saved = isinstance(source, Fit)
    if saved and ahead.history is None and ahead.partial is None:
        unused = reading if covariates is None else reading.beyond_covariates()
        unused.refuse(f"{data} is a saved fit, and no curves are read")
    table = reading.covariates(covariates)
    arguments = ahead.arguments(source.model, source.curves, None if saved else data, reading)
    if not saved:
        outlook.require_covariates(table, source.curves, arguments)

    fitted = sources.finished(source, table, seed, quiet)
    future = fitted.forecast(**arguments, covariates=table, seed=seed)
    frame = future.to_frame(levels)
    outputs.put_plot(future.plot, plot)
    outputs.put_table(frame, out)


def backtest(
    data: Data,
    *,
    last: Annotated[
        Count, option("How many final curves to forecast (a fifth, up to 60).", metavar="N")
    ] = None,
    steps: Annotated[int, option("The longest horizon.", metavar="N")] = 1,
    window: Annotated[Count, option("Fit only the latest N curves.", metavar="N")] = None,
    refit_every: Annotated[int, option("Origins for each fit. 0 fits once.", metavar="N")] = 1,
    by: Annotated[
        str | None, option("Give the scores by horizon, grid or time.", metavar="DIM")
    ] = None,
    relative_to: Annotated[
        str | None, option("Divide the losses by this model's.", metavar="MODEL")
    ] = None,
    covariates: Covariates = None,
    samples: Samples = None,
    recalibrate: Recalibrate = False,
    out: TableFile = None,
    plot: PlotFile = None,
    score: Annotated[str | None, option("The score to plot (crps).", metavar="NAME")] = None,
    jobs: Annotated[int, option("Worker processes.", "--jobs", "-j", metavar="N")] = 1,
    seed: SeedOption = None,
    quiet: Quiet = False,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
) -> None:
    """Score forecasts of the last curves. Repeat --model to compare models."""
    outputs.require_outputs([data, covariates, *modelling.files()], table=out, plot=plot)
    if by is not None:
        require_choice("--by", by, ("horizon", "grid", "time"))
    if score is not None:
        require_choice("--score", score, SCORES)
        if plot is None:
            raise InputError("--score does not apply: it chooses what --plot draws.")
    if refit_every < 0:
        raise InputError(f"--refit-every must be 0 or more, not {refit_every}.")
    models = modelling.models()
    if relative_to is not None:
        require_choice("--relative-to", relative_to, models)
    options = sampling.options(list(models.values()))
    with workers(jobs) as executor:
        result = evaluate.backtest(
            models,
            sources.curves_in(data, reading),
            last=last,
            steps=steps,
            window=window,
            refit_every=refit_every or None,
            covariates=reading.covariates(covariates),
            fit_options=options,
            samples=samples,
            recalibrate=recalibrate,
            seed=seed,
            executor=executor,
            progress=not quiet,
        )
    outputs.put_plot(lambda ax: result.plot(score or "crps", by, ax=ax), plot)
    if by is None:
        outputs.put_summary(result.summary(relative_to=relative_to), out)
    else:
        outputs.put_table(getattr(result, f"by_{by}")(relative_to=relative_to), out)


def check(
    data: DataOrFit,
    *,
    strict: Annotated[bool, option("Exit with 1 if a check finds a problem.", "--strict")] = False,
    covariates: Covariates = None,
    seed: SeedOption = None,
    quiet: Quiet = False,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
) -> None:
    """Say in plain words whether to trust a fit, and what to try next."""
    source = sources.from_data_or_fit(data, reading, modelling, sampling)
    if isinstance(source, Fit):
        reading.refuse(f"{data} is a saved fit")
        for name, value in ("--covariates", covariates), ("--seed", seed):
            if value is not None:
                raise InputError(f"{name} does not apply: {data} is a saved fit.")
    report = sources.finished(source, reading.covariates(covariates), seed, quiet).diagnose()
    emit(f"{report}\n")
    if strict and not report.ok:
        raise typer.Exit(1)
