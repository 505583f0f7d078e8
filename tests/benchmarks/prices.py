"""`Auto` on the day-ahead prices of Lago and others (2021), searched once and updated daily."""

import warnings

import bayesfts as bf
from tests.benchmarks import _public
from tests.benchmarks._report import data_file, table

# The file, the country, and the published MAE of the LEAR ensemble and of the best model.
MARKETS = {
    "Nord Pool": ("prices_np.csv.gz", "NO", 1.738, 1.58),
    "PJM": ("prices_pjm.csv.gz", "US", 3.013, 2.86),
    "Germany": ("prices_de.csv.gz", "DE", 3.609, 3.29),
}
HEADER = ["Market", "LEAR", "Best published", "MAE", "90% coverage", "In the worst 91 days"]
HEADER += ["First fit, CPU s", "The backtest, in first fits"]


def row(country, path):
    (curves, inputs), model = _public.hourly(path), bf.Auto(country)
    options = {"covariates": inputs, "seed": 1, "progress": False}
    with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
        model.fit(curves[:40], **options)  # loads what the first fit in a process must
        _, first = _public.timed(model.fit, curves[:-728], **options)
    scores, whole = _public.timed(_public.prices, model, path)
    return *scores, first, whole / first


def run(data):
    paths = {market: data_file(data, case[0]) for market, case in MARKETS.items()}
    rows = (
        (market, *published, *row(country, paths[market]))
        for market, (_, country, *published) in MARKETS.items()
        if paths[market]
    )
    table(HEADER, rows)
