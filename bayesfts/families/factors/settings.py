"""What the Bayesian and the classical predictive factors share: their settings and dynamics."""

from collections.abc import Mapping

from bayesfts.core.arrays import Array
from bayesfts.core.errors import require_count
from bayesfts.core.limits import MAX_COMPONENTS, MAX_STEPS
from bayesfts.families.factors.fit import FactorFit
from bayesfts.families.linear.process import OPERATOR_DIMS, LinearProcess
from bayesfts.model.base import Model
from bayesfts.model.equation import Line
from bayesfts.model.fit import Fit


class FactorModel(Model, abstract=True):
    """x_t = ρ x_{t−horizon} + ε_t, where the operator ρ has the given `rank`.

    Args:
        rank: The number of predictive factors.
        horizon: How many curves ahead they predict.
    """

    rank: int | None = None
    horizon: int = 1

    def __post_init__(self) -> None:
        if self.rank is not None:
            require_count("rank", self.rank, most=MAX_COMPONENTS)
        require_count("horizon", self.horizon, most=MAX_STEPS)
        super().__post_init__()

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        return {"ar": OPERATOR_DIMS["ar"], **super().parameter_dims}

    @property
    def lags(self) -> int:
        return self.horizon

    @property
    def fit_class(self) -> type[Fit]:
        return FactorFit

    def score_lines(self, fit: Fit) -> list[Line]:
        rank = fit.info.get("rank", self.rank)
        return [("scores", f"x(t) = ar x(t−{self.horizon}) + ε(t), where ar has rank {rank}")]

    def process(self, parameters: Mapping[str, Array]) -> LinearProcess:
        return LinearProcess.of(parameters, 1, 0, delay=self.horizon - 1)
