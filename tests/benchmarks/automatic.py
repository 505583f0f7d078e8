"""`Auto` on load, on mortality, and beside `FARMA()` on the five small sets."""

import numpy as np

import bayesfts as bf
from tests.benchmarks import _public
from tests.benchmarks._report import data_file, table
from tests.benchmarks.accuracy import CASES

_MORTALITY = {"female": 0.055, "male": 0.050}  # weighted Hyndman–Ullah, as published
_SCORES = ["rmse", "interval_score_95"]


def small_sets(data):
    for label, (name, last, *_) in CASES.items():
        if path := data_file(data, name):
            curves = bf.read_curves(path)
            curves = np.sqrt(curves) if label.startswith("√") else curves
            models = {"auto": bf.Auto(), "farma": bf.FARMA(), "twin": bf.classical.FARMA()}
            scores = _public.quiet_backtest(models, curves, last=last).summary()
            figures = scores[_SCORES].to_numpy().T.ravel().tolist()
            yield label, *figures, float(scores.loc["auto", "coverage_95"])


def mortality(data):
    for sex, published in _MORTALITY.items():
        if path := data_file(data, f"log_mortality_france_{sex}.csv"):
            yield sex, published, *_public.mortality(bf.Auto(), path)


def run(data):
    header = [
        "French mortality",
        "Best published",
        "One-year MAE",
        "20 years, over a drifting walk",
    ]
    table(header, mortality(data))
    if path := data_file(data, "load_gefcom2014e.csv.gz"):
        row = "GEFCom load, a week ahead", 0.368, _public.load(bf.Auto("US"), path)
        table(["Data", "Best published", "Scaled quantile loss"], [row])
    names = [f"{score}, {model}" for score in _SCORES for model in ("Auto", "FARMA", "classical")]
    table(["Data", *names, "Auto's 95% coverage"], small_sets(data))
