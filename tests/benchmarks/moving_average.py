"""FARMA(1, 1) on 500 curves and 4 scores, against `scan` and pymc-extras' Kalman filter.

Both sides of a row are sampled by nutpie with the same chains: the default ones against `scan`, and
short ones against the Kalman filter, which takes minutes even so.
"""

import warnings
from unittest import mock

import numpy as np

import bayesfts as bf
from bayesfts.inference import recursion
from bayesfts.inference.stack import nutpie, pm, pt, pytensor
from tests.benchmarks._report import table, verdict
from tests.benchmarks._sampling import HEADER, effective_rate, timed

DEFAULT = {"chains": 4, "tune": 500, "draws": 1000, "target_accept": 0.8, "seed": 1}
SHORT = {"chains": 2, "tune": 150, "draws": 150, "target_accept": 0.8, "seed": 1}
MODEL = bf.FARMA(1, 1, basis=bf.FPCA(4))


def scanned(drive, operators, gate):
    def step(now, open_, last, operator):
        return open_ * (now + operator @ last)

    inputs = {"sequences": [drive, gate], "non_sequences": [operators[0]]}
    return pytensor.scan(step, outputs_info=pt.zeros_like(drive[0]), return_updates=False, **inputs)


def with_scan(fit):
    with mock.patch.object(recursion, "linear_recursion", scanned):
        return MODEL.build(fit.curves), ["ar", "ma"]


def with_kalman_filter(fit):
    from pymc_extras.statespace import BayesianVARMAX

    peer = BayesianVARMAX(order=(1, 1), endog_names=list("abcd"), verbose=False)
    with pm.Model(coords=peer.coords) as built:
        pm.Deterministic("x0", pt.zeros(peer.k_states))
        pm.Deterministic("P0", pt.eye(peer.k_states))
        for name in "ar_params", "ma_params":
            pm.Normal(name, 0, 0.35, dims=peer.param_dims[name])
        root = pm.LKJCholeskyCov("root", n=4, eta=1, sd_dist=pm.HalfNormal.dist(1))[0]
        pm.Deterministic("state_cov", root @ root.T)
        peer.build_statespace_graph(fit.scores.values)
    return built, ["ar_params", "ma_params"]


def compare(curves, label, declare, chains, goal):
    fit = MODEL.fit(curves, **chains)
    try:
        built, names = declare(fit)
    except ImportError as error:
        return label, "", "", "", f"≥ {goal}", f"skipped: {error}", ""
    # Jittered starts would be explosive, and cost the other side its short warm-up.
    program, compiling = timed(nutpie.compile_pymc_model, built, jitter_rvs=set(), var_names=names)
    trace, seconds = timed(nutpie.sample, program, progress_bar=False, **chains)
    ours = effective_rate(fit.posterior, ["ar", "ma"], fit.info["sampling_seconds"])
    theirs = effective_rate(trace.posterior, names, seconds)
    outcome = f"≥ {goal}", verdict(ours / theirs >= goal)
    return (
        label,
        ours,
        theirs,
        ours / theirs,
        *outcome,
        f"{fit.info['compile_seconds']:.1f}, {compiling:.0f}",
    )


def run(data):
    ar, ma = 0.5 * np.eye(4) + 0.2 * np.eye(4, k=1), 0.4 * np.eye(4) - 0.2 * np.eye(4, k=-1)
    curves = MODEL.simulate(500, ar=ar, ma=ma, sigma=0.6 ** np.arange(4), seed=1)
    rivals = [
        ("FARMA(1, 1): effective samples a second, against `scan`", with_scan, DEFAULT, 5),
        ("The same, against pymc-extras' `BayesianVARMAX`", with_kalman_filter, SHORT, 100),
    ]
    with warnings.catch_warnings(action="ignore"):
        table(HEADER, (compare(curves, *rival) for rival in rivals))
