"""The consistency study of Aue, Kühnert, Rice and VanderDoes, with the Bayesian estimate added."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array, Seed
from bayesfts.core.errors import InputError, require_choice, require_count
from bayesfts.core.limits import MAX_CURVES, MAX_DRAWS, MAX_LAGS
from bayesfts.core.parallel import run_tasks, task_seeds
from bayesfts.families.oparch import classical
from bayesfts.families.oparch.bayes import OpARCH
from bayesfts.families.oparch.classical import ESTIMATORS as YULE_WALKER
from bayesfts.families.oparch.simulation import simulate_oparch
from bayesfts.space import KernelBasis

ESTIMATORS = ("bayes", *YULE_WALKER)

_SETTINGS = {"low": np.array([0.7, 0.7]), "high": 1 / np.arange(1, 21) ** 2}
_COMPONENTS = {"low": 2, "high": 5}
_GRID = 50
_SHORTEST = 20


def oparch_study(
    setting: str = "low",
    lengths: Sequence[int] = (50, 100, 250, 500, 750),
    *,
    p: int | None = None,
    true_p: int = 1,
    components: int | None = None,
    estimators: Sequence[str] = ESTIMATORS,
    replications: int = 100,
    draws: int = 500,
    seed: Seed = None,
    executor: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The relative errors of estimates of α and Δ against the length N of the series.

    The curves follow a diagonal operator-level ARCH on 50 grid points, with Ornstein–Uhlenbeck
    innovations and with Δ equal to their covariance. Every estimator sees the same series.

    Args:
        setting: `"low"` has a = (0.7, 0.7), and `"high"` has a_l = 1 / l² for l ≤ 20.
        lengths: The values of N.
        p: The order that is fitted: by default the true one.
        true_p: The order of the simulated curves. Their lags share a equally.
        components: The number K that is fitted: by default 2 for `"low"` and 5 for `"high"`.
        estimators: Any of `"bayes"` (the posterior median), `"tikhonov"` and `"moore-penrose"`.
        replications: The number of series simulated for each N.
        draws: The number of posterior draws, from one chain.
        seed: Makes the result repeatable, with or without an executor.
        executor: A `concurrent.futures` executor or a Dask client.
        progress: Whether to show a progress bar in a terminal or notebook.

    Returns:
        A row for each `N` and `estimator`. `alpha` is the mean of ‖α̂ − α‖ / ‖α‖ in the
        Hilbert–Schmidt norm, which counts the components past K as estimated by zero, and `delta`
        is the same for Δ. Each has its Monte Carlo standard error, `_se`, and its `_median`.

    Examples:
        >>> import bayesfts as bf
        >>> few = {"estimators": ["tikhonov"], "replications": 10}
        >>> errors = bf.oparch_study(lengths=[50, 750], seed=1, **few)["delta_median"]
        >>> bool(errors[750, "tikhonov"] < errors[50, "tikhonov"])  # longer series help
        True
    """
    require_choice("setting", setting, _SETTINGS)
    size = _COMPONENTS[setting] if components is None else components
    require_count("true_p", true_p, most=MAX_LAGS)
    p = true_p if p is None else p
    require_count("p", p, most=MAX_LAGS)
    require_count("components", size, most=_GRID)
    require_count("replications", replications, least=2, most=MAX_DRAWS)
    require_count("draws", draws, least=10, most=MAX_DRAWS)
    names = list(dict.fromkeys(np.ravel(estimators).tolist()))
    listed = list(dict.fromkeys(np.ravel(lengths).tolist()))
    if not (names and listed):
        raise InputError("Give at least one of estimators and one of lengths.")
    for name in names:
        require_choice("estimator", name, ESTIMATORS)
    for length in listed:
        require_count("Each of lengths", length, least=_SHORTEST + 2 * p, most=MAX_CURVES)

    keys = [(length, number) for length in listed for number in range(replications)]
    tasks = [(length, own) for (length, _), own in zip(keys, task_seeds(seed, keys), strict=True)]
    work = partial(
        _errors, np.tile(_SETTINGS[setting] / true_p, (true_p, 1)), p, size, names, draws
    )
    outcomes = run_tasks(work, tasks, executor=executor, label="Simulating", progress=progress)
    errors = np.reshape([each.result() for each in outcomes], (len(listed), replications, -1, 2))
    table = pd.DataFrame(
        index=pd.MultiIndex.from_product([listed, names], names=["N", "estimator"])
    )
    for name, values in zip(("alpha", "delta"), np.moveaxis(errors, 3, 0), strict=True):
        table[name] = values.mean(axis=1).ravel()
        table[f"{name}_se"] = values.std(axis=1, ddof=1).ravel() / np.sqrt(replications)
        table[f"{name}_median"] = np.median(values, axis=1).ravel()
    return table


def _errors(
    a: Array, p: int, size: int, names: list[str], draws: int, task: tuple[int, int]
) -> Array:
    """The relative errors of α and of Δ on one series, (estimator, 2)."""
    length, seed = task
    rng = np.random.default_rng(seed)
    curves = simulate_oparch(length, a, grid=_GRID, seed=rng)
    basis = KernelBasis("ou", n=size)
    errors = []
    for name in names:
        fit: Any
        if name == "bayes":
            model = OpARCH(p, basis=basis, mean="zero")
            fit = model.fit(curves, draws=draws, chains=1, tune=300, seed=rng, progress=False)
        else:
            fit = classical.OpARCH(p, estimator=name, basis=basis, mean="zero").fit(curves)
        found = fit.coefficients().median(["chain", "draw"])
        delta = basis.eigenpairs(_GRID, fit.space.grid, fit.space.weights)[0]
        errors.append([_relative(found["a"].values, a), _relative(found["delta"].values, delta)])
    return np.array(errors)


def _relative(estimate: Array, truth: Array) -> float:
    """‖estimate − truth‖ / ‖truth‖, for diagonals ([lag,] component) padded with zeros."""
    estimate, truth = np.atleast_2d(estimate, truth)
    error = np.zeros(np.maximum(estimate.shape, truth.shape))
    error[: len(estimate), : estimate.shape[1]] = estimate
    error[: len(truth), : truth.shape[1]] -= truth
    return float(np.linalg.norm(error) / np.linalg.norm(truth))
