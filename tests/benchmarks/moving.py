"""`Auto` where the world moves: five tasks of fev-bench, and German prices in the gas crisis."""

import numpy as np

import bayesfts as bf
from tests.benchmarks import _public
from tests.benchmarks._report import data_file, table

# The country, the hours and the number of the windows, and the published loss of Chronos-2 and of
# the best model (Shchur and others 2025).
TASKS = {
    "transformers_ett": (None, 168, 20, 0.883, 0.813),
    "load_gefcom2012": ("US", 168, 10, 0.649, 0.496),
    "load_gefcom2014e": ("US", 168, 20, 0.430, 0.269),
    "air_quality_uci": ("IT", 168, 20, 0.798, 0.721),
    "it_metrics_bizitobs": (None, 24, 20, 0.301, 0.268),
}
HEADER = ["Task", "Chronos-2", "Best published", "Auto", "Over Chronos-2"]
HEADER += ["90% coverage, first day", "Last day"]


def rows(paths):
    ratios = []
    for name, path in paths.items():
        country, hours, windows, chronos, best = TASKS[name]
        loss, *coverage = _public.fev_task(bf.Auto(country), path, hours, windows)
        ratios.append(loss / chronos)
        yield name, chronos, best, loss, ratios[-1], *coverage
    if len(ratios) == len(TASKS):
        yield "Geometric mean", "", "", "", float(np.exp(np.log(ratios).mean())), "", ""


def run(data):
    paths = {name: path for name in TASKS if (path := data_file(data, f"{name}.csv.gz"))}
    table(HEADER, rows(paths))
    if path := data_file(data, "prices_de_2019_2023.csv.gz"):
        header = ["Price crisis", "Pinball loss", "Highest 99% quantile, over the record so far"]
        table(header, [("Auto", *_public.price_crisis(bf.Auto("DE"), path))])
