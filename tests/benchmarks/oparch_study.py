"""The operator-level ARCH consistency study: each estimator's relative error against N."""

from pathlib import Path

import bayesfts as bf
from bayesfts.families.oparch.study import ESTIMATORS
from tests.benchmarks._report import table, verdict

SETTINGS = {
    "a = (0.7, 0.7), K = 2": {"setting": "low"},
    "a_l = 1 / l², K = 5": {"setting": "high"},
    "ARCH(5) fitted to ARCH(1) data, a = (0.7, 0.7)": {"p": 5},
    "ARCH(5) data, a = (0.14, 0.14) at each lag": {"true_p": 5},
}
REPLICATIONS = 30


def _rows(study, error):
    for length, rows in study.groupby("N"):
        cells = (f"{r[error]:.2f} ({r[f'{error}_median']:.2f})" for _, r in rows.iterrows())
        yield length, *cells


def run(data: Path | None) -> None:
    for description, setting in SETTINGS.items():
        study = bf.oparch_study(
            **setting, replications=REPLICATIONS, draws=300, seed=1, progress=False
        )
        for error in "alpha", "delta":
            print(f"{description}: mean (median) error of {error}, {REPLICATIONS} replications.\n")
            table(["N", *ESTIMATORS], _rows(study, error))
        for name, column in {"mean": "alpha", "median": "alpha_median"}.items():
            best = study.loc[250, column].idxmin() == "bayes"
            print(f"The Bayesian {name} error of alpha is lowest at N = 250: {verdict(best)}.\n")
