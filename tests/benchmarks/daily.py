"""Each morning's job on hourly load: the README's command beside its peers, and `update`."""

import os
import resource
import subprocess
import sys
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfts as bf
from tests.benchmarks import _peers, _public
from tests.benchmarks._report import data_file, table

_COMMAND = "forecast load.csv --covariates weather.csv --model auto --plot fan.png"
_RUNS = 3
_DAYS = 14


def process_seconds(commands, folder):
    """The median CPU seconds of each command's whole process, with its children's.

    The commands take turns, so that a busy spell falls on them all. A first round is not counted:
    it writes the bytecode that any installed program has.
    """
    env = {**os.environ, "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    env.pop("PYTHONDONTWRITEBYTECODE", None)

    def seconds(command):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    rounds = [[seconds(command) for command in commands.values()] for _ in range(_RUNS + 1)]
    return dict(zip(commands, np.median(rounds[1:], axis=0).tolist(), strict=True))


def as_forecaster(peer):
    def forecaster(past, inputs):
        hours = inputs[: past.size + 7 * 24].rename_axis("ds").reset_index()
        known = hours[: past.size].assign(y=past.values.ravel())
        return peer(known, hours[past.size :]).reshape(-1, 7, 24)

    return forecaster


def beside_peers(path, folder):
    whole = pd.read_csv(path, index_col=0)
    whole[["load"]][:-24].to_csv(folder / "load.csv")
    whole[["temperature"]].to_csv(folder / "weather.csv")
    commands = {"Auto": [sys.executable, "-m", "bayesfts", *_COMMAND.split()]}
    forecasters = {"Auto": _public.week_by(bf.Auto(), {})}
    for name, (peer, package) in _peers.PEERS.items():
        if find_spec(package) is None:
            print(f"Skipped {name}: {package} is not installed.\n")
            continue
        # -P keeps the benchmarks' own modules from hiding those that a peer imports.
        files = "load.csv", "weather.csv", "fan.png"
        commands[name] = [sys.executable, "-P", _peers.__file__, name, *files]
        forecasters[name] = as_forecaster(peer)
    seconds = process_seconds(commands, folder)
    for name, forecaster in forecasters.items():
        losses = _public.weekly_losses(forecaster, path)
        scores = float(losses[:, 0].mean()), float(losses.mean())
        yield name, seconds[name], seconds["Auto"] / seconds[name], *scores


def updates(path, folder):
    """Two weeks of updates in a row, each beside a fresh fit of the same model."""
    curves, inputs = _public.hourly(path)
    options = {"covariates": inputs, "seed": 1, "progress": False}

    def next_day(fit):
        return fit.forecast(covariates=inputs, seed=1).draws.values[:, 0]

    def morning(fit, day):
        fit = fit.update(curves[day], **options)
        return fit, next_day(fit)

    whole = bf.Auto().fit(curves[:-1], **options)
    whole.save(folder / "fit.nc")
    yield "The README's fit, saved, in MB", (folder / "fit.nc").stat().st_size / 1e6
    yield (
        "It reopens exactly",
        np.array_equal(next_day(bf.load(folder / "fit.nc")), next_day(whole)),
    )

    days = range(len(curves) - _DAYS - 1, len(curves) - 1)
    fit = bf.Auto().fit(curves[: days[0]], **options)
    firsts, seconds, distances = [], [], []
    for day in days:
        # The two take turns, so that a busy spell falls on both.
        firsts.append(_public.timed(bf.Auto().fit, curves[: days[0]], **options)[1])
        (fit, draws), took = _public.timed(morning, fit, day)
        fresh = next_day(fit.model.fit(curves[: day + 1], "laplace", draws=250, **options))
        seconds.append(took)
        distances.append(np.abs(draws.mean(axis=0) - fresh.mean(axis=0)) / fresh.std(axis=0))
    first = float(np.mean(firsts))
    yield "The first fit, CPU s", first
    yield "An update and a forecast, over the first fit", float(np.mean(seconds) / first)
    yield "Its mean's greatest distance from a fresh fit's, in deviations", float(np.max(distances))


def run(data):
    path = data_file(data, "load_gefcom2014e.csv.gz")
    if path is None:
        return
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        header = ["Forecaster", "Process, CPU s", "Auto's over it", "Loss, next day", "Whole week"]
        table(header, beside_peers(path, Path(folder)))
        table(["Auto", "Result"], updates(path, Path(folder)))
