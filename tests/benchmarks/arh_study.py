"""The componentwise ARH(1) study: each estimator's error against T, beside the theorems' limits."""

import math
import time
from pathlib import Path

import bayesfts as bf
from bayesfts.families.arh.classical import ESTIMATORS
from tests.benchmarks._report import table, verdict

# T × squared error in Example 1, from an independent implementation with 1,000 replications.
REFERENCE = {
    250: (1.48, 5.31, 1.29, 1.28),
    1000: (1.33, 3.23, 1.28, 1.28),
    2000: (1.27, 2.55, 1.25, 1.25),
}


def gaps(study):
    """Each cell's distance from the reference, in standard errors of the difference."""
    for length, targets in REFERENCE.items():
        for estimator, target in zip(ESTIMATORS, targets, strict=True):
            value, error = study.loc[(length, estimator), ["estimation", "estimation_se"]]
            yield length, estimator, value, target, (value - target) / (math.sqrt(2) * error)


def _rows(study, error):
    for length, rows in study.groupby("T"):
        cells = (f"{row[error]:.3f} ± {row[f'{error}_se']:.3f}" for _, row in rows.iterrows())
        yield length, rows["components"].iloc[0], *cells, rows[f"{error}_limit"].iloc[0]


def run(data: Path | None) -> None:
    studies = {n: bf.arh_study(n, list(REFERENCE), seed=n, progress=False) for n in (1, 2, 3)}
    print("Example 1 against the reference. A cell is met within 3 standard errors.\n")
    table(
        ["T", "Estimator", "T × error", "Reference", "Standard errors apart", "Target"],
        ((*cell, f"{gap:+.1f}", verdict(abs(gap) < 3)) for *cell, gap in gaps(studies[1])),
    )
    for example, study in studies.items():
        for error in "estimation", "prediction":
            print(f"Example {example}: T × squared {error} error, 1,000 replications.\n")
            table(["T", "K", *ESTIMATORS, "Limit"], _rows(study, error))
    started = time.perf_counter()
    bf.arh_study(1, [2000], seed=1, progress=False)
    seconds = time.perf_counter() - started
    print(f"1,000 replications at T = 2,000: {seconds:.1f} s; under 60 s {verdict(seconds < 60)}.")
