"""The latent factor model in PyMC, with the scores integrated out."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError
from bayesfts.core.labels import Variables, label_draws, with_names
from bayesfts.families.latent import dynamics, em
from bayesfts.families.latent.coordinates import coordinates
from bayesfts.families.latent.principal import to_variables
from bayesfts.families.latent.settings import LatentSettings
from bayesfts.families.latent.space import LatentSpace
from bayesfts.families.latent.splines import deviations
from bayesfts.families.latent.sums import LEAST_NOISE, Draw, Sums
from bayesfts.inference.priors import REAL, Prior, Slot
from bayesfts.model.bayesian import BayesianModel

_GROUPS = ("mean", "effect", "factor")


class Latent(LatentSettings, BayesianModel, kind="Latent"):
    """y_t(s) = μ_t(s) + Σ_k x_tk f_k(s) + noise, at any points s, with x_t = Σ_j A_j x_{t−j} + e_t.

    The mean, the factor curves f_k, their smoothness, the dynamics and the noise are all in the
    posterior. `fit` takes a long table of time, grid and value, or curves with any gaps.

    Args:
        n: The number of factors. By default they are added, up to 8, while the evidence grows.
            With under 500 observations there are at least three.
        p: The order of the scores' vector autoregression.
        splines: How many cubic splines the curves are written on: by default the number of points
            on a typical curve, kept between 12 and 24.
        constant_variance: By default the variances follow the size of recent errors, if the data
            shows volatility clustering.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH().simulate(100, rho=[0.8], grid=8, seed=1)
        >>> curves[::2, 1:7] = float("nan")  # every other curve is seen only at its ends
        >>> fit = bf.Latent(n=1).fit(curves, method="laplace", draws=50, seed=1)
        >>> dict(fit.forecast(grid=[0.25, 0.5], seed=1).mean.sizes)  # at any points
        {'time': 1, 'grid': 2}
    """

    methods: ClassVar[tuple[str, ...]] = ("nuts", "advi", "fullrank_advi", "laplace")
    # Its posterior is sharp where the noise is small, and a rerun can take minutes.
    target_accept: ClassVar[float] = 0.95
    tolerated_divergences: ClassVar[float] = 0.01
    # A spare factor costs a posterior little, and a missing one makes it overconfident.
    fewest: ClassVar[int] = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.innovations != "normal":
            raise InputError("Latent takes only innovations='normal', which its filter needs.")

    @property
    def slots(self) -> dict[str, Slot]:
        widths = {"ar_spread": dynamics.SPREAD}
        for group in _GROUPS:
            widths |= {f"{group}_scale": em.SCALE, f"{group}_smoothness": em.SMOOTHNESS}
        return {
            "noise": Slot(Prior("Gamma", alpha=2, beta=4)),
            "ar_centre": Slot(
                Prior("Normal", mu=dynamics.CENTRE[0], sigma=dynamics.CENTRE[1]), REAL
            ),
            **{
                name: Slot(Prior("LogNormal", mu=round(np.log(median), 2), sigma=sigma))
                for name, (median, sigma) in widths.items()
            },
        }

    def structure(self) -> Hashable:
        return Latent(p=self.p, priors=self.priors), self.half_life is None

    def parameter_count(self, size: int) -> int:
        return 3 * size * (self.p * size + 2 * (self.splines or 24))

    def _statistics(self, data: Any) -> dict[str, Array]:
        for name, prior in self.priors.items():
            self.slots[name].require_shape(name, prior, {})
        sums = data.encoded.sums.discounted(self.half_life)
        return sums._asdict() | coordinates(sums, data.solution)

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        from bayesfts.families.latent.discounted_kernel import integrate_discounted
        from bayesfts.families.latent.kernel import integrate_scores
        from bayesfts.inference.blocks import draw
        from bayesfts.inference.stack import pm, pt

        count, (total, free) = len(data["waves"].get_value()), data["root"].get_value().shape
        cells = total - self.p * size**2
        terms = cells // count - size
        sums = Sums(*(data[name] for name in Sums._fields))

        # The prior of θ and then A, flattened.
        columns = _column_priors(lambda name: draw(self, name), count, terms, size)
        entries = draw(self, "ar_spread") * np.repeat(dynamics.lag_decay(self.p), size**2)
        spread = pt.concatenate([pt.stack(columns, axis=1).ravel(), entries])
        centre = draw(self, "ar_centre") * np.append(np.zeros(cells), np.eye(self.p * size, size))
        noise = pt.sqrt(draw(self, "noise", "noise_raw") ** 2 + LEAST_NOISE**2)

        # The coordinates of coordinates.py. What the data says little about is stretched with the
        # width of its prior, so that no funnel forms.
        tied = data["start"] + data["root"] @ pm.Flat("white_raw", shape=free)
        known, pivot = data["information"], data["pilot_centre"]
        stretch = pt.sqrt((data["pilot_spread"] ** -2 + known) / (1 / spread**2 + known))
        point = pivot + stretch * (tied - pivot)
        lengths = pt.sum(data["anchor"] * tied[:cells].reshape((count, -1))[:, terms:], axis=0)
        volume = sum((size - 1 - k) * pt.log(lengths[k] ** 2) / 2 for k in range(size - 1))
        pm.Potential("jacobian", pt.sum(pt.log(stretch)) + volume)

        theta = pm.Deterministic("theta_raw", point[:cells].reshape((count, -1)))
        ar = pm.Deterministic("ar_raw", point[cells:].reshape((self.p, size, size)))
        pm.Potential("prior", -pt.sum(((point - centre) / spread) ** 2 / 2 + pt.log(spread)))
        pm.Potential("tilt", dynamics.log_tilt(ar, size, sums.length, pt.log))

        curves = data["waves"] @ theta
        found = Draw(curves[:, :terms], curves[:, terms:], ar, noise)
        own, shift = sums.information(found, (count, terms, size))
        if self.half_life is None:
            integral = integrate_scores(own, shift, ar, sums.precision)
        else:
            integral = integrate_discounted(own, shift, ar, sums.precision, sums.discount)
        pm.Potential("likelihood", sums.log_constant(found, count, pt.log) + integral)

    def derive(self, variables: Variables, data: Any) -> Variables:
        return _named(variables, data.space, _pilot_factors(data))

    def sample_prior(self, fit: Any, draws: int, seed: Seed = None) -> xr.Dataset:
        reference = fit.parameters()["factor_coefficients"].mean(axis=0)
        drawn = self._drawn_like(fit, reference, draws, generator(seed))
        return with_names(drawn, self.labels(fit.space))

    def _prior_draws(self, data: Any, draws: int, rng: np.random.Generator) -> xr.Dataset:
        return self._drawn_like(data, _pilot_factors(data), draws, rng)

    def _as_drawn(self, name: str, fit: Any) -> xr.DataArray:
        values = fit.posterior[name]
        if name != "noise":
            return values
        return np.sqrt(np.maximum((values / fit.space.scale) ** 2 - LEAST_NOISE**2, 1e-300))

    def _drawn_like(
        self, data: Any, reference: Array, draws: int, rng: np.random.Generator
    ) -> xr.Dataset:
        """Draws from the prior, whose factors take their signs from those of `reference`."""
        space, found = data.space, {}
        laws = {name: prior.twin() for name in self.slots if (prior := self.prior(name))}

        def scalar(name: str) -> Array:
            found[name] = laws[name].rvs(draws, rng)
            return found[name][:, None]

        terms, shape = (
            data.encoded.sums.regressors.shape[1],
            (draws, self.p, space.size, space.size),
        )
        columns = _column_priors(scalar, len(space.splines), terms, space.size)
        found["theta_raw"] = rng.normal(0, np.stack(columns, axis=-1))
        found["noise_raw"] = laws["noise"].rvs(draws, rng)
        length = data.encoded.sums.discounted(self.half_life).length
        found["ar_centre"], found["ar_spread"], found["ar_raw"] = dynamics.sample(
            laws["ar_centre"], laws["ar_spread"], shape, length, rng
        )
        return label_draws(_named({k: ((), v[None]) for k, v in found.items()}, space, reference))


def _pilot_factors(data: Any) -> Array:
    return to_variables(data.space, data.solution.draw)["factor_coefficients"][1]


def _column_priors(scalar: Any, count: int, terms: int, size: int) -> list[Any]:
    """The prior deviations of each column of θ, given what makes the hyperparameter of a name."""
    priors = []
    for group, columns in em.groups(terms, size).items():
        scale, smoothness = scalar(f"{group}_scale"), scalar(f"{group}_smoothness")
        priors += [deviations(scale, smoothness, count, group == "mean")] * len(columns)
    return priors


def _named(variables: Variables, space: LatentSpace, reference: Array) -> Variables:
    """The principal form of the sampler's draws, and then the hyperparameters."""
    theta, ar, noise = (variables[f"{name}_raw"][1] for name in ("theta", "ar", "noise"))
    mean, loadings = np.split(space.splines.waves @ theta, [theta.shape[-1] - space.size], axis=-1)
    found = to_variables(space, Draw(mean, loadings, ar, np.hypot(noise, LEAST_NOISE)), reference)
    return {**found, **{k: v for k, v in variables.items() if not k.endswith("_raw")}}
