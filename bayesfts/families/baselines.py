"""Reference forecasters. They have no scores: the whole curve is their remainder."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_count
from bayesfts.core.limits import MAX_STEPS
from bayesfts.families.linear.process import LinearProcess
from bayesfts.model.base import Prepared
from bayesfts.model.classical import ClassicalModel, Estimate
from bayesfts.processes.noise import Noise
from bayesfts.space import Basis, RemainderRule
from bayesfts.space.design import mean_terms


class _Baseline(ClassicalModel, abstract=True):
    is_reference = True

    _: KW_ONLY
    basis: Basis | None = None
    mean: str | Sequence[str] = "constant"

    def estimate(self, data: Prepared) -> Estimate:
        return Estimate("resampling")

    def process(self, parameters: Mapping[str, Array]) -> LinearProcess:
        # Only `simulate` brings parameters, and its scores then move as the remainder would.
        noise = Noise.of(parameters) if parameters else Noise(np.empty((1, 0, 0)))
        rule, size = self.remainder_rule, noise.factor.shape[-1]
        ar = np.eye(size)[None, None][:, : int(bool(rule.persistence))]
        return LinearProcess(ar, ar[:, :0], noise, delay=rule.lag - 1)


class Naive(_Baseline, kind="classical.Naive"):
    """The last curve or, with `season=7`, the curve a week before. Errors are past changes."""

    season: int = 1

    def __post_init__(self) -> None:
        require_count("season", self.season, most=MAX_STEPS)
        if self.remainder == "independent":
            raise InputError("Naive repeats the whole curve. For independent ones, use Mean().")
        if "moving" in mean_terms(self.mean):
            raise InputError("Naive repeats the whole curve, so its level moves already.")
        super().__post_init__()

    @property
    def remainder_rule(self) -> RemainderRule:
        return RemainderRule(persistence=1.0, lag=self.season)


class Mean(_Baseline, kind="classical.Mean"):
    """The mean curve. Errors are past departures from it."""

    @property
    def remainder_rule(self) -> RemainderRule:
        return RemainderRule(persistence=0.0)


class Historical(_Baseline, kind="classical.Historical"):
    """Historical simulation: the draws are the earlier curves, those of `history=` included."""

    @property
    def remainder_rule(self) -> RemainderRule:
        return RemainderRule(persistence=0.0, empirical=True)
