"""Priors as small immutable values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfts.core.errors import InputError, require_choice, suggest
from bayesfts.core.spec import frozen, plain
from bayesfts.inference.distributions import (
    SPELLINGS,
    TWINS,
    Kernel,
    argument_names,
    plain_kernel,
    twin,
)

REAL = (-np.inf, np.inf)
POSITIVE = (0.0, np.inf)
UNIT = (0.0, 1.0)


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution by name, such as `Prior("Beta", alpha=[2, 4, 8], beta=1.01)`.

    Arguments have any of PyMC's names, such as `tau` for `sigma`. Each is a number, or a list with
    one for each component. Priors apply to standardised scores, whatever the data's units.

    Examples:
        >>> import bayesfts as bf
        >>> model = bf.ARH(basis=bf.FPCA(2), priors={"rho": bf.Prior("Beta", alpha=700, beta=300)})
        >>> fit = model.fit(bf.ARH().simulate(20, rho=[0.2, 0.2], seed=1), method="exact", seed=1)
        >>> round(float(fit.posterior["rho"].mean()), 1)  # so tight a prior outweighs 20 curves
        0.7
    """

    distribution: str
    arguments: tuple[tuple[str, Any], ...]

    def __init__(self, distribution: str, **arguments: Any) -> None:
        distribution = "LogNormal" if distribution == "Lognormal" else distribution
        require_choice("distribution", distribution, TWINS)
        known = argument_names(distribution)
        for name, value in arguments.items():
            if name not in known:
                raise InputError(f"{distribution} has no argument {name!r}. {suggest(name, known)}")
            try:
                numeric = np.asarray(value).dtype.kind in "iuf"
            except ValueError:  # ragged lists
                numeric = False
            if not numeric:
                raise InputError(
                    f"{name} of a {distribution} prior must be numbers, not {value!r}."
                )
        rivals = SPELLINGS.get(distribution, ())[:2]
        if rivals and set(rivals) <= set(arguments):
            raise InputError(f"Give a {distribution} prior {' or '.join(rivals)}, not both.")
        ordered = tuple((k, frozen(np.asarray(arguments[k]))) for k in known if k in arguments)
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "arguments", ordered)

    def arrays(self) -> dict[str, Any]:
        """The arguments as arrays."""
        return {name: np.asarray(value, dtype=float) for name, value in self.arguments}

    def twin(self) -> Any:
        """The same law as a frozen SciPy distribution."""
        try:
            with np.errstate(all="ignore"):
                law = twin(self.distribution, **self.arrays())
                valid = not np.isnan(law.support()[0]).any()
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(f"{self!r} lacks an argument, or has one that is out of range.")
        return law

    def kernel(self) -> Kernel:
        """All that Laplace's method needs of a prior whose arguments have been checked."""
        if found := plain_kernel(self.distribution, self.arrays()):
            return found
        law = self.twin()
        low, high = law.support()
        return Kernel(low, high, law.median(), law.logpdf)

    def to_dict(self) -> dict[str, Any]:
        """The distribution and its arguments as plain values."""
        return {"distribution": self.distribution, **plain(dict(self.arguments))}

    @property
    def law(self) -> str:
        """Such as Normal(mu=0, sigma=2)."""
        arguments = ", ".join(f"{name}={plain(value)}" for name, value in self.arguments)
        return f"{self.distribution}({arguments})"

    def __repr__(self) -> str:
        arguments = "".join(f", {name}={plain(value)}" for name, value in self.arguments)
        return f"Prior({self.distribution!r}{arguments})"


@dataclass(frozen=True)
class Slot:
    """A place for a prior in a model: its default, the range it must keep to, and its dims."""

    default: Prior | None
    support: tuple[float, float] = POSITIVE
    dims: tuple[str, ...] = ()

    def require_support(self, name: str, prior: Prior) -> None:
        """Refuse a prior that puts weight on impossible values."""
        low, high = prior.twin().support()
        if np.min(low) < self.support[0] - 1e-12 or np.max(high) > self.support[1] + 1e-12:
            raise InputError(
                f"The prior for {name} must keep between {self.support[0]:g} and "
                f"{self.support[1]:g}, but {prior!r} does not."
            )

    def require_shape(self, name: str, prior: Prior, sizes: Mapping[str, int]) -> None:
        """Refuse a list of arguments whose length is not the parameter's."""
        shape = tuple(sizes[dim] for dim in self.dims)
        for argument, value in prior.arrays().items():
            try:
                np.broadcast_to(value, shape)
            except ValueError:
                raise InputError(
                    f"{argument} in the prior for {name} has shape {value.shape}, but {name} has "
                    f"shape {shape}. Fix the number of components with basis=FPCA(n=...)."
                ) from None


class Priors(Mapping[str, Prior]):
    """A read-only dictionary of priors that can be hashed and sent to another process."""

    def __init__(self, priors: Mapping[str, Any] | None = None) -> None:
        if not isinstance(priors, Mapping | None):
            raise InputError(f"priors must be a dictionary of names and Priors, not {priors!r}.")
        self._priors = {name: _as_prior(name, prior) for name, prior in (priors or {}).items()}

    def __getitem__(self, name: str) -> Prior:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __hash__(self) -> int:
        return hash(frozenset(self._priors.items()))

    def __repr__(self) -> str:
        return repr(self._priors)


def _as_prior(name: str, prior: Any) -> Prior:
    if isinstance(prior, Mapping) and "distribution" in prior:
        return Prior(**prior)
    if not isinstance(prior, Prior):
        raise InputError(
            f"The prior for {name} must name a distribution, as Prior('HalfNormal', sigma=1) "
            f"does, but it is {prior!r}."
        )
    return prior
