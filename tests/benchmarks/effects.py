"""How often 90% intervals cover simulated effect curves and bends."""

import warnings

import numpy as np

import bayesfts as bf
from tests.benchmarks._report import table
from tests.space.test_inputs import LAPLACE, bend_errors, effect_errors


def run(data):
    warnings.simplefilter("ignore", bf.BayesFTSWarning)
    seeds = range(30, 110)
    cases = {
        "Effect curve, FARMA": effect_errors(bf.FARMA(bends=0), seeds, **LAPLACE),
        "Effect curve, classical FARMA": effect_errors(bf.classical.FARMA(bends=0), seeds),
        "Effect curve, in the mean": effect_errors(bf.classical.ARH(), seeds),
        "Bend, FARMA": bend_errors(range(15, 55), **LAPLACE)[:2],
    }
    rows = (
        (name, len(errors), float(np.sqrt(np.mean(errors**2))), float(inside.mean()))
        for name, (errors, inside) in cases.items()
    )
    table(["Case", "Series", "RMSE", "90% coverage"], rows)
