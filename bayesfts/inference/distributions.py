"""The PyMC distributions that a prior may name, each with its SciPy twin.

The twin checks a prior's arguments and support, and gives its density, without loading PyMC. Each
function's signature is the set of arguments that the distribution accepts, besides its `SPELLINGS`.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


def _frozen(name: str, *shape: Any, **place: Any) -> Any:
    from scipy import stats

    return getattr(stats, name)(*shape, **place)


def _beta(alpha: Any = None, beta: Any = None, mu: Any = None, sigma: Any = None) -> Any:
    if alpha is None and beta is None:
        total = mu * (1 - mu) / sigma**2 - 1
        alpha, beta = mu * total, (1 - mu) * total
    return _frozen("beta", 1.0 * alpha, 1.0 * beta)


def _gamma(alpha: Any = None, beta: Any = None, mu: Any = None, sigma: Any = None) -> Any:
    if alpha is None and beta is None:
        alpha, beta = (mu / sigma) ** 2, mu / sigma**2
    return _frozen("gamma", 1.0 * alpha, scale=1 / beta)


def _inverse_gamma(alpha: Any = None, beta: Any = 1, mu: Any = None, sigma: Any = None) -> Any:
    if alpha is None:
        alpha = 2 + (mu / sigma) ** 2
        beta = mu * (alpha - 1)
    return _frozen("invgamma", alpha, scale=beta)


def _truncated_normal(
    mu: Any = 0, sigma: Any = 1, lower: Any = -np.inf, upper: Any = np.inf
) -> Any:
    return _frozen("truncnorm", (lower - mu) / sigma, (upper - mu) / sigma, loc=mu, scale=sigma)


def _half_student(nu: Any, sigma: Any = 1) -> Any:
    return _Folded(_frozen("t", nu, scale=sigma))


class _Folded:
    """|X| for X symmetric about 0, which SciPy lacks for Student's t."""

    def __init__(self, whole: Any) -> None:
        self._whole = whole

    def support(self) -> tuple[Any, Any]:
        return np.maximum(self._whole.support()[0], 0), np.inf

    def median(self) -> Any:
        return self._whole.ppf(0.75)

    def logpdf(self, value: Any) -> Any:
        return np.log(2) + self._whole.logpdf(value)


TWINS: dict[str, Callable[..., Any]] = {
    "Beta": _beta,
    "Cauchy": lambda alpha, beta: _frozen("cauchy", loc=alpha, scale=beta),
    "Exponential": lambda lam=1: _frozen("expon", scale=1 / lam),
    "Gamma": _gamma,
    "HalfCauchy": lambda beta: _frozen("halfcauchy", scale=beta),
    "HalfNormal": lambda sigma=1: _frozen("halfnorm", scale=sigma),
    "HalfStudentT": _half_student,
    "InverseGamma": _inverse_gamma,
    "Laplace": lambda mu, b: _frozen("laplace", loc=mu, scale=b),
    "LogNormal": lambda mu=0, sigma=1: _frozen("lognorm", sigma, scale=np.exp(mu)),
    "Normal": lambda mu=0, sigma=1: _frozen("norm", loc=mu, scale=sigma),
    "StudentT": lambda nu, mu=0, sigma=1: _frozen("t", nu, loc=mu, scale=sigma),
    "TruncatedNormal": _truncated_normal,
    "Uniform": lambda lower=0, upper=1: _frozen("uniform", loc=lower, scale=upper - lower),
    "Weibull": lambda alpha, beta: _frozen("weibull_min", alpha, scale=beta),
}


def _from_precision(precision: Any, **_: Any) -> Any:
    return np.where(precision > 0, precision, np.nan) ** -0.5


def _from_sample_size(size: Any, mu: Any) -> Any:
    return np.sqrt(mu * (1 - mu) / (size + 1))


#: PyMC's other argument for a distribution: its name, the one that it stands for, and the value of
#: that one, from its own and from the remaining arguments.
SPELLINGS: dict[str, tuple[str, str, Callable[..., Any]]] = {
    "Beta": ("nu", "sigma", _from_sample_size),
    "Exponential": ("scale", "lam", np.reciprocal),
    "HalfNormal": ("tau", "sigma", _from_precision),
    "HalfStudentT": ("lam", "sigma", _from_precision),
    "LogNormal": ("tau", "sigma", _from_precision),
    "Normal": ("tau", "sigma", _from_precision),
    "StudentT": ("lam", "sigma", _from_precision),
    "TruncatedNormal": ("tau", "sigma", _from_precision),
}


def argument_names(distribution: str) -> list[str]:
    """Every argument that a distribution accepts."""
    usual = inspect.signature(TWINS[distribution]).parameters
    return [*usual, *SPELLINGS.get(distribution, ())[:1]]


def twin(distribution: str, **arguments: Any) -> Any:
    """The frozen SciPy distribution, for arguments in any spelling."""
    if distribution in SPELLINGS:
        other, usual, convert = SPELLINGS[distribution]
        if other in arguments:
            arguments[usual] = convert(arguments.pop(other), **arguments)
    return TWINS[distribution](**arguments)


class Kernel(NamedTuple):
    """A distribution's support, a usual value, and its log density less a constant."""

    low: Any
    high: Any
    middle: Any
    log_density: Callable[[Any], Any]


def plain_kernel(distribution: str, arguments: dict[str, Any]) -> Kernel | None:
    """The kernel of a distribution that the default priors use, in its usual spelling; or None.

    Loading SciPy's distributions takes longer than most fits by Laplace's method.
    """
    match distribution, arguments:
        case "Normal", {"mu": mu, "sigma": sd}:
            return Kernel(-np.inf, np.inf, mu, lambda x: -(((x - mu) / sd) ** 2) / 2)
        case "HalfNormal", {"sigma": sd}:
            return Kernel(0, np.inf, sd, lambda x: -((x / sd) ** 2) / 2)
        case "LogNormal", {"mu": mu, "sigma": sd}:
            return Kernel(
                0, np.inf, np.exp(mu), lambda x: -np.log(x) - ((np.log(x) - mu) / sd) ** 2 / 2
            )
        case "Gamma", {"alpha": a, "beta": b}:
            return Kernel(0, np.inf, a / b, lambda x: (a - 1) * np.log(x) - b * x)
        case "Beta", {"alpha": a, "beta": b}:
            return Kernel(0, 1, a / (a + b), lambda x: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x))
    return None
