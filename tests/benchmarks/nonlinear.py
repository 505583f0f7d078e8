"""What `nonlinear=True` gains one step ahead, on prices and load."""

import warnings
from dataclasses import replace
from itertools import pairwise

import numpy as np

import bayesfts as bf
from bayesfts.space.covariates import as_covariates
from tests.benchmarks import _public
from tests.benchmarks._report import data_file, table

# The file, the country, the transform and the number of targets.
CASES = {
    "Nord Pool prices": ("prices_np.csv.gz", "NO", "asinh", 728),
    "PJM prices": ("prices_pjm.csv.gz", "US", "asinh", 728),
    "German prices": ("prices_de.csv.gz", "DE", "asinh", 728),
    "GEFCom 2014 load": ("load_gefcom2014e.csv.gz", "US", "log", 364),
}
_MODEL = bf.FARMA(mean=["auto", "moving"], season=7, volatility="level", weights="uniform")
_FITS, _DRAWS = 4, 200


def one_step_crps(model, curves, inputs, last):
    """Over the `last` curves, with a few fits."""
    covariates, rng, losses = as_covariates(inputs, curves), np.random.default_rng(1), []
    edges = np.linspace(len(curves) - last, len(curves), _FITS + 1).astype(int)
    for first, stop in pairwise(edges):
        fit = model.fit(
            curves[:first], covariates=covariates, seed=1, progress=False, **_public.LAPLACE
        )
        law = fit.law.along(curves[:stop], covariates[fit.covariates.columns][:stop])
        cells = np.arange(first, stop), np.arange(curves.grid.size)
        draws = np.concatenate(list(law.replicates(law.spread_draws(_DRAWS), *cells, rng)))
        losses.append(bf.stats.crps(draws, curves.values[first:stop]).mean())
    return float(np.mean(losses))


def rows(data):
    for label, (name, country, transform, last) in CASES.items():
        if path := data_file(data, name):
            linear = replace(_MODEL, holidays=country, transform=transform)
            models, series = (linear, replace(linear, nonlinear=True)), _public.hourly(path)
            before, after = (one_step_crps(model, *series, last) for model in models)
            yield label, before, after, after / before


def run(data):
    with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
        table(["Data", "CRPS, linear", "Nonlinear", "Ratio"], rows(data))
