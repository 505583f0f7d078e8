"""One-step forecasts of five real data sets by the default `FARMA()`, refitted at every origin."""

import warnings

import numpy as np

import bayesfts as bf
from tests.benchmarks._report import data_file, table, verdict

# The file, the number of targets, and (RMSE, 95% interval score): the goal, then ftsa 6.6's best.
CASES = {
    "√PM10": ("pm10_graz.csv", 36, (1.30, 5.95), (1.276, 6.26)),
    "Spanish prices": ("elec_price_spain_2014.csv", 60, (8.9, 47), (10.57, 58.4)),
    "El Niño": ("elnino_ersst_1and2.csv", 14, (0.99, 4.9), (0.978, 4.72)),
    "Treasury month ends": ("yield_ust_monthend.csv", 60, (0.283, 1.60), (0.374, 1.68)),
    "I-94 traffic": ("traffic_i94_hourly.csv", 60, (340, 2000), (534, 2485)),
}
HEADER = [
    *("Data", "Last curve's RMSE", "RMSE", "ftsa's", "95% interval score", "ftsa's"),
    *("95% coverage", "Goal", "Outcome"),
]


def measure(label, path):
    _, last, goal, peer = CASES[label]
    curves = bf.read_curves(path)
    curves = np.sqrt(curves) if label.startswith("√") else curves
    models = {"farma": bf.FARMA(), "naive": bf.classical.Naive()}
    with warnings.catch_warnings(action="ignore", category=bf.BayesFTSWarning):
        result = bf.backtest(models, curves, last=last, seed=1)
    farma, naive = (result.summary().loc[name] for name in models)
    rmse, score, coverage = farma[["rmse", "interval_score_95", "coverage_95"]]
    met = rmse <= goal[0] and score <= goal[1] and 0.9 <= coverage <= 0.99 and not farma["failures"]
    figures = naive["rmse"], rmse, peer[0], score, peer[1], coverage
    return label, *map(float, figures), f"{goal[0]:g}, {goal[1]:g}", verdict(met)


def run(data):
    paths = {label: data_file(data, case[0]) for label, case in CASES.items()}
    table(HEADER, (measure(label, path) for label, path in paths.items() if path))
