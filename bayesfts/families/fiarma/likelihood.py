"""The likelihood in the time domain, with the mean μ of the scores integrated out.

The scores less μ are filtered from zeros before their start, and any first rows that this would
spoil are left out. With e the whitened errors at μ = 0, and O what a unit of each μ_k takes from
them, the errors are e − Oμ. Under a flat prior on μ, and with normal innovations, the log-
likelihood is

    −½ (e′e − e′O (O′O)⁻¹ O′e) − ½ log |O′O| − n Σ log σ_k.

The first curve has no past, so its row of e and O is its distance from μ in units of a rough
deviation of the differenced scores. That row keeps O′O from vanishing at a unit root.

Student-t or MA terms leave no closed form that is cheap. Then μ is sampled, as a distance from the
estimate that the formula gives without them, and the integral is the sampler's.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, Scores, triangle
from bayesfts.families.fiarma.filters import FilterBank, Span
from bayesfts.families.linear import shrinkage
from bayesfts.inference.declaration import Declaration

_ROWS_PER_TERM = 2  # of the regression that says how long the first errors last


def _closed(model: Declaration, q: int) -> bool:
    return model.innovations == "normal" and not q


def _settled(bank: FilterBank, memory: Array) -> FilterBank:
    """The bank with no weight on the first rows, for as long as the unseen past would tell.

    The zeros that stand for it leave an error of about u / t in the differenced scores u, and so
    of (I − Σφ) u / t in the innovations. Where one component's past all but fixes another, that is
    many times the noise, and would pull d upwards. At most half of the rows are given up.
    """
    counted, size = np.flatnonzero(bank.weights), len(memory)
    later = counted[len(counted) // 2 :]
    if len(later) < _ROWS_PER_TERM * size * (bank.span.lags + 1) + 2:
        return bank  # so few rows would seem to have no noise at all
    # So late, both that error and the mean's effect are nearly lines in t, which are taken out.
    line = np.column_stack([np.ones(len(later)), later])
    now, past = (
        rows[later] - line @ np.linalg.lstsq(line, rows[later])[0]
        for rows in bank.differenced(memory)
    )
    ar = np.linalg.lstsq(past, now)[0]
    signal = now - now @ ar.reshape(-1, size, size).sum(axis=0)
    ratio = np.linalg.norm(signal @ np.linalg.pinv(triangle(now - past @ ar)), 2)
    is_settled = np.arange(len(bank.weights)) >= min(ratio, later[0])
    return replace(bank, weights=bank.weights * is_settled)


def statistics(
    model: Declaration, scores: Scores, span: Span, q: int, memory: Array
) -> dict[str, Array]:
    """What `declare` reads, but for `first_deviation`. `memory` is a rough estimate of D."""
    bank = _settled(FilterBank.of(scores, span), memory)
    small = replace(bank, weights=bank.weights * scores.scales**2).compressed()
    found = {
        "count": bank.weights.sum(),
        "polynomials": bank.polynomials,
        "first": scores.values[0],
        "head_rows": small.rows[: span.count],
        "head_constants": small.constants[: span.count],
    }
    if _closed(model, q):
        return found | {"rows": small.rows, "constants": small.constants}
    usable = bank.weights > 0
    kept = slice(None) if q else usable
    found |= {"rows": bank.rows[kept], "constants": bank.constants[kept]}
    found |= {} if scores.weights is None else {"weights": bank.weights[kept]}
    found |= {} if scores.spread is None else {"scales": scores.scales[kept]}
    gate = scores.seen & (np.arange(len(usable)) >= span.lags)
    return found | ({"gate": gate, "usable": usable} if q else {})


def declare(
    model: Declaration,
    data: Mapping[str, Any],
    span: Span,
    parameters: Mapping[str, Any],
    size: int,
    q: int,
) -> Any:
    """The log-likelihood but for −n Σ log σ, given `memory`, `whitener`, and `ar` and `ma`."""
    from bayesfts.inference.blocks import noise_log_density, pm, pt
    from bayesfts.inference.recursion import linear_recursion

    # The small factors are multiplied first, so the rows are read only once.
    weights = span.mixer(data["polynomials"], parameters["memory"], size, pt)
    if span.lags:
        weights = weights[:, :size] - weights[:, size:] @ parameters["ar"].T
    root, pull = _mean_posterior(data, weights @ parameters["whitener"].T, span.count, size)
    total = pt.log((root * np.eye(size)).sum(axis=1)).sum()
    if not _closed(model, q):
        distance = pm.Normal("mean_raw", shape=size)
        pull, total = pull + distance, total + (distance**2).sum() / 2  # this flattens its prior
    mean = (pull[:, None] * root).sum(axis=0)
    total -= (((data["first"] - mean) / data["first_deviation"]) ** 2).sum() / 2

    by_filter = (weights.reshape((span.count, size, size)) * mean[:, None]).sum(axis=1)
    errors = data["rows"] @ weights - data["constants"] @ by_filter
    if q:
        ma = shrinkage.by_lag(parameters["ma"], q, size)
        errors = linear_recursion(errors, -ma, data["gate"]) * data["usable"][:, None]
    return total + noise_log_density(model, errors @ parameters["whitener"].T, data, size)


def _mean_posterior(
    data: Mapping[str, Any], weights: Any, count: int, size: int
) -> tuple[Any, Any]:
    """R, lower triangular with R′R = (O′O)⁻¹, and R O′e, from `weights` that also whiten."""
    from bayesfts.inference.stack import pt

    effects = data["head_constants"] @ weights.reshape((count, size * size))
    effects = effects.reshape((-1, size, size)).transpose(1, 0, 2).reshape((size, -1))
    first = data["first_deviation"] ** -2
    pull = (effects * (data["head_rows"] @ weights).ravel()).sum(axis=1) + first * data["first"]
    # Elimination in plain arithmetic, which needs no Op that the tape lacks.
    left = pt.concatenate([effects @ effects.T + first * np.eye(size), np.eye(size)], axis=1)
    rows = []
    for rest in range(size, 0, -1):
        row = left[0, 1:] / pt.sqrt(left[0, 0])
        rows.append(row[-size:])
        if rest > 1:
            left = left[1:, 1:] - row[: rest - 1, None] * row
    root = pt.stack(rows)
    return root, (root * pull).sum(axis=1)
