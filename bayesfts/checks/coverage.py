"""Whether one-step intervals hold as many points as they promise, and keep the data's sign."""

from typing import NamedTuple

import numpy as np

from bayesfts.checks import advice
from bayesfts.checks.evidence import Evidence
from bayesfts.checks.options import Options
from bayesfts.checks.report import Finding
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError

_LEAST_CURVES = 20
_MOST_NEGATIVE = 0.01  # the share of curves whose interval may dip below zero unremarked


class _Share(NamedTuple):
    """A share of points, what it should be, and the gap between them that is too small to mind."""

    found: float
    promised: float
    slack: float
    pvalue: float

    @classmethod
    def of(cls, hits: Array, seen: Array, promised: float, slack: float) -> "_Share":
        """Test the mean of hits (time, point), whose points go together within each curve."""
        from scipy.stats import binom

        counts = seen.sum(axis=1)
        found = hits[seen].mean()
        variance = np.sum((np.sum(hits & seen, axis=1) - found * counts) ** 2) / counts.sum() ** 2
        # The number of independent points that would give this variance. Rare hits say too
        # little about it, and then each curve counts as one.
        worth = np.count_nonzero(counts)
        if np.sum((hits & seen).any(axis=1)) >= _LEAST_CURVES and variance:
            worth = max(round(found * (1 - found) / variance), worth)
        count = found * worth
        low, high = binom.cdf(np.ceil(count), worth, promised), binom.sf(count - 1, worth, promised)
        return cls(float(found), promised, slack, float(min(2 * min(low, high), 1)))


def check_calibration(options: Options, evidence: Evidence, level: float) -> Finding:
    """Test the 50% and 90% intervals, both tails, and the 90% interval at each grid point."""
    pit = evidence.pit.values
    seen = ~np.isnan(pit)
    if not np.any(np.fmax.reduce(evidence.observed) > np.fmin.reduce(evidence.observed)):
        raise InputError("The curves are all the same, so they have no intervals.")
    if seen.any(axis=1).sum() < _LEAST_CURVES:
        raise InputError(f"Fewer than {_LEAST_CURVES} curves have a one-step prediction.")

    outside = np.abs(pit - 0.5) > 0.45
    shares = {
        "outside": _Share.of(outside, seen, 0.1, 0.03),
        "middle": _Share.of(np.abs(pit - 0.5) < 0.25, seen, 0.5, 0.05),
        "below": _Share.of(pit < 0.05, seen, 0.05, 0.02),
        "above": _Share.of(pit > 0.95, seen, 0.05, 0.02),
    }
    points = {
        place: _Share.of(outside[:, [j]], seen[:, [j]], 0.1, 0.05)
        for j, place in enumerate(evidence.pit.grid.values)
        if seen[:, j].any()
    }
    place = min(points, key=lambda point: points[point].pvalue)
    shares["point"] = points[place]._replace(pvalue=points[place].pvalue * len(points))
    pvalue = min(len(shares) * min(share.pvalue for share in shares.values()), 1)
    off = {
        name
        for name, share in shares.items()
        if len(shares) * share.pvalue < level and abs(share.found - share.promised) > share.slack
    }

    found = {name: share.found for name, share in shares.items()}
    message = (
        f"One-step 50% and 90% intervals hold {found['middle']:.0%} and "
        f"{1 - found['outside']:.0%} of the points."
    )
    cures = [advice.for_calibration(options, evidence, _shape(off, found))] if off else []
    if off & {"below", "above"}:
        message += f" {found['below']:.0%} fall below the wider and {found['above']:.0%} above it."
    if "point" in off:
        message += f" At grid point {place:g} the 90% interval holds {1 - found['point']:.0%}."
    worst = np.nanmax(evidence.negative[seen.any(axis=1)], axis=1)
    dipping = np.mean(worst > 0.05)
    if evidence.lowest >= 0 and dipping >= _MOST_NEGATIVE:
        message += (
            f" The curves are never negative, but for {dipping:.0%} of them the 90% interval dips "
            "below zero."
        )
        cures.append(advice.for_sign(options, evidence))
        # Under the model, so many curves would all stay above zero with at most this chance.
        if np.prod(1 - worst) < level:
            off.add("sign")
    cure = " ".join(cures) and (advice.for_limits(options, evidence) or " ".join(cures))
    return Finding("calibration", "problem" if off else "ok", message, cure, pvalue)


def _shape(off: set[str], found: dict[str, float]) -> str:
    fewer, more = sorted([found["below"], found["above"]])
    if off & {"below", "above"} and more > max(2 * fewer, fewer + 0.02):
        return "up" if more == found["above"] else "down"
    return "peaked" if "middle" in off and found["middle"] > 0.5 else "other"
