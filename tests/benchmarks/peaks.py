"""The daily peak and total of GEFCom 2014 load, one day ahead."""

import bayesfts as bf
from tests.benchmarks import _public
from tests.benchmarks._report import data_file, table

MODELS = {"Auto": bf.Auto("US"), "FARMA": bf.FARMA(holidays="US", season=7)}
HEADER = ["Model", "Of", "90% coverage", "Width", "MAE of the median"]


def rows(path):
    """Over the last 140 days, with one search, daily updates and the temperature known."""
    curves, inputs = _public.hourly(path)
    for name, model in MODELS.items():
        for words, how in ("Peak", "max"), ("Total", "sum"):
            options = {"last": 140, "update": True, "covariates": inputs, "reduce": how}
            result = _public.quiet_backtest(model, curves, None, **options)
            low, high = result.quantiles.sel(quantile=[0.05, 0.95]).values[0, 0]
            covered = (low <= result.observed.values) & (result.observed.values <= high)
            error = result.summary()["mae_median"].item()
            yield name, words, float(covered.mean()), float((high - low).mean()), error


def run(data):
    if path := data_file(data, "load_gefcom2014e.csv.gz"):
        table(HEADER, rows(path))
