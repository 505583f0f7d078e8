"""The Monte Carlo study of Ruiz-Medina and Álvarez-Liébana, for the componentwise ARH(1)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array, Seed
from bayesfts.core.errors import InputError, require_count
from bayesfts.core.limits import MAX_CURVES, MAX_DRAWS
from bayesfts.core.parallel import run_tasks, task_seeds
from bayesfts.families.arh.classical import ESTIMATORS, estimate_rho

_DECAY = {1: 1.5, 2: 1.1, 3: 2.0}  # C_k = k^−decay
_B = 1.01
_BATCH = 500  # replications in one task


class _Design(NamedTuple):
    """The true process: each score's prior parameter a, coefficient ρ and variance C."""

    a: Array
    rho: Array
    variance: Array

    @classmethod
    def of(cls, example: int, length: int) -> "_Design":
        k = np.arange(1.0, (int(length ** (1 / 4.1)) if example == 3 else 5) + 1)
        return cls(2**k, 2**k / (2**k + _B), k ** -_DECAY[example])


def arh_study(
    example: int = 1,
    lengths: Sequence[int] = (250, 500, 750, 1000, 1250, 1500, 1750, 2000),
    *,
    replications: int = 1000,
    seed: Seed = None,
    executor: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The errors of each estimator of `classical.ARH` against the length T of the series.

    The scores have variances C_k, and priors ρ_k ~ Beta(2^k, 1.01). Each true ρ_k is its prior
    mean, and the basis and σ_k² = C_k(1 − ρ_k²) are known.

    Args:
        example: 1 has C_k = k^−1.5 and 2 has C_k = k^−1.1, with K = 5 scores. 3 has C_k = k^−2,
            with K = ⌊T^(1/4.1)⌋, as in the paper's Table 6.
        lengths: The values of T.
        replications: The number of series simulated for each T.
        seed: Makes the result repeatable, with or without an executor.
        executor: A `concurrent.futures` executor or a Dask client.
        progress: Whether to show a progress bar in a terminal or notebook.

    Returns:
        A row for each `T` and `estimator`, with the number of `components`. `estimation` is
        T·E‖ρ̂ − ρ‖², whose limit is Σ(1 − ρ_k²), and `prediction` is T·E‖(ρ̂ − ρ)X_T‖², whose
        limit is Σ C_k(1 − ρ_k²). Each has its Monte Carlo standard error, `_se`, and its `_limit`.

    Examples:
        >>> import bayesfts as bf
        >>> study = bf.arh_study(lengths=[250], replications=50, seed=1)
        >>> study.loc[250, "estimation"].idxmax()  # the estimator with the largest error
        'paper'
        >>> round(float(study["estimation_limit"].iloc[0]), 1)
        1.3
    """
    require_count("example", example)
    if example not in _DECAY:
        raise InputError(f"example must be 1, 2 or 3, not {example}.")
    require_count("replications", replications, least=2, most=MAX_DRAWS)
    listed = list(dict.fromkeys(np.ravel(lengths).tolist()))
    for length in listed or [lengths]:
        require_count("Each of lengths", length, least=2, most=MAX_CURVES)

    batches = [(length, start) for length in listed for start in range(0, replications, _BATCH)]
    tasks = [
        (example, length, min(_BATCH, replications - start), own)
        for (length, start), own in zip(batches, task_seeds(seed, batches), strict=True)
    ]
    outcomes = run_tasks(_errors, tasks, executor=executor, label="Simulating", progress=progress)
    errors = np.concatenate([outcome.result() for outcome in outcomes])
    by_length = zip(listed, np.split(errors, len(listed)), strict=True)
    tables = {length: _table(_Design.of(example, length), length * e) for length, e in by_length}
    return pd.concat(tables, names=["T"])


def _errors(task: tuple[int, int, int, int]) -> Array:
    """Squared errors, (replication, estimator, 2): of estimation and of prediction."""
    example, length, count, seed = task
    (a, rho, variance), rng = _Design.of(example, length), np.random.default_rng(seed)
    noise, shape = variance * (1 - rho**2), (count, len(rho))
    now = np.sqrt(variance) * rng.standard_normal(shape)  # a stationary start needs no burn-in
    cross, power = np.zeros(shape), np.zeros(shape)
    for _ in range(length):
        past, now = now, rho * now + np.sqrt(noise) * rng.standard_normal(shape)
        cross += past * now
        power += past**2
    estimates = [estimate_rho(name, cross, power, noise, a, np.array(_B)) for name in ESTIMATORS]
    squared = (np.stack(estimates, axis=1) - rho) ** 2
    return np.stack([squared.sum(axis=2), (squared * now[:, None] ** 2).sum(axis=2)], axis=2)


def _table(design: _Design, errors: Array) -> pd.DataFrame:
    terms = 1 - design.rho**2
    limits = {"estimation": terms.sum(), "prediction": design.variance @ terms}
    table = pd.DataFrame({"components": len(terms)}, pd.Index(ESTIMATORS, name="estimator"))
    for (name, limit), values in zip(limits.items(), np.moveaxis(errors, 2, 0), strict=True):
        table[name] = values.mean(axis=0)
        table[f"{name}_se"] = values.std(axis=0, ddof=1) / np.sqrt(len(values))
        table[f"{name}_limit"] = limit
    return table
