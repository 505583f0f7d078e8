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
    """The last curve or, with `season=7`, the curve a week before. Errors are past changes.

        y_t = y_{t−season} + c v_t,    with v_t drawn from those changes, less their mean

    c is as in `Mean`.

    Examples:
        >>> import bayesfts as bf
        >>> fit = bf.classical.Naive(season=2).fit([[1, 2], [7, 9], [2, 3], [6, 8]] * 3)
        >>> fit.forecast(steps=2, seed=1).mean.round().values.tolist()
        [[2.0, 3.0], [6.0, 8.0]]
    """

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
    """The mean curve. Errors are past departures from it.

        y_t = μ + c v_t,    with v_t drawn from the past y − μ

    c allows for the error in μ. For a constant mean of T curves, c² = (T + 1) / (T − 1).

    Examples:
        >>> import bayesfts as bf
        >>> fit = bf.classical.Mean().fit([[1, 2], [5, 3], [3, 7]] * 4)
        >>> fit.forecast(seed=1).mean.round().values.tolist()
        [[3.0, 4.0]]
    """

    @property
    def remainder_rule(self) -> RemainderRule:
        return RemainderRule(persistence=0.0)


class Historical(_Baseline, kind="classical.Historical"):
    """Historical simulation: the draws are the earlier curves, those of `history=` included.

        P(y_{T+h} = y_t) = 1/T,    t = 1, ..., T

    Examples:
        >>> import bayesfts as bf
        >>> curves = [[1, 2], [5, 3], [3, 7]] * 4
        >>> draws = bf.classical.Historical().fit(curves).forecast(seed=1).draws
        >>> sorted(set(draws[:, 0, 0].round(6).values.tolist()))  # at the first grid point
        [1.0, 3.0, 5.0]
    """

    @property
    def remainder_rule(self) -> RemainderRule:
        return RemainderRule(persistence=0.0, empirical=True)
