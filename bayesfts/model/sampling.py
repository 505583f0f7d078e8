"""How a Bayesian model is to be fitted, and NUTS with its reruns."""

from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesfts.core.errors import require_choice, require_count, require_probability
from bayesfts.core.labels import Variables
from bayesfts.core.limits import MAX_CHAINS, MAX_DRAWS
from bayesfts.core.progress import announce
from bayesfts.inference.declaration import COMPILERS

_CAREFUL = (0.95, 0.99, 0.998)
_MENDABLE = 0.25  # a larger share of divergences wants another model, not smaller steps


@dataclass(frozen=True)
class Sampling:
    """The arguments of `BayesianModel.fit` that shape the draws, checked."""

    method: str
    draws: int
    chains: int
    tune: int = 500
    target_accept: float | None = None
    iterations: int = 10_000
    cores: int | None = None
    compiler: str = "auto"

    def __post_init__(self) -> None:
        require_count("chains", self.chains, most=MAX_CHAINS)
        require_count("draws", self.draws, least=10, most=MAX_DRAWS // self.chains)
        require_count("tune", self.tune, least=10, most=MAX_DRAWS // self.chains)
        require_count("iterations", self.iterations)
        require_count("cores", 1 if self.cores is None else self.cores)
        require_choice("compiler", self.compiler, COMPILERS)
        if self.target_accept is not None:
            require_probability("target_accept", self.target_accept)

    @classmethod
    def of(cls, fit: Any) -> Self:
        """What a fit was made with. Of one saved in format 2 or before, only the shape is known."""
        sizes, kept = fit.posterior.sizes, fit.info.get("share_stationary", 1)
        shape = {"draws": max(round(sizes["draw"] / kept), 10), "chains": sizes["chain"]}
        recorded = {"method": fit.info["method"], **shape, **fit.info.get("sampling", {})}
        return cls(**{own.name: recorded[own.name] for own in fields(cls) if own.name in recorded})

    @property
    def shape(self) -> tuple[int, int]:
        """(chain, draw)."""
        return self.chains, self.draws

    def record(self) -> dict[str, Any]:
        """The entries of `Fit.info` from which `of` reads these back."""
        return {"method": self.method, "sampling": asdict(self)}


def by_nuts(
    compiled: Any,
    sampling: Sampling,
    usual_rate: float,
    tolerated: float,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[Variables, xr.Dataset, dict[str, Any]]:
    """The draws, the sampler's statistics, and entries for `Fit.info`.

    Unless an acceptance rate was asked for, the chains start at the `usual_rate`. They are rerun
    with smaller steps while more than the `tolerated` share of the draws diverge.
    """
    from bayesfts.inference import nuts

    rates = [usual_rate, *(rate for rate in _CAREFUL if rate > usual_rate)]
    if sampling.target_accept is not None:
        rates = [sampling.target_accept]
    reruns: list[str] = []
    for rate, following in zip(rates, [*rates[1:], None], strict=True):
        variables, statistics = nuts.sample(
            compiled, sampling.shape, sampling.tune, rate, rng, progress, sampling.cores
        )
        diverging = statistics["diverging"].values
        if following is None or not tolerated < diverging.mean() <= _MENDABLE:
            break
        reruns.append(
            f"{diverging.sum():,} of {diverging.size:,} draws diverged at target_accept={rate}, so "
            f"sampling started again at {following}."
        )
        announce(reruns[-1], progress)
    return variables, statistics, {"target_accept": rate, "reruns": reruns}
