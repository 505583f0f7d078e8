"""The trace contrast of Durand and Roueff (2024, eq. 4.21), and its minimiser.

The contrast is the trace of ∫ F I F* dλ, where I is the periodogram and F = θ⁻¹ φ (1 − e^{−iλ})^D.
That is the mean squared norm of the one-step errors, in the curves' own inner product. It has no
log-determinant, which would not exist in infinite dimensions.

The periodogram wraps the series into a circle. An integrated series ends far from where it began,
and a discounted one has no periodogram, so their errors are summed in time instead.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import warn
from bayesfts.families.fiarma.filters import FilterBank, Span
from bayesfts.families.fiarma.forms import Form, Geometry
from bayesfts.families.fiarma.search import least_squares
from bayesfts.families.linear import varma
from bayesfts.families.linear.process import lag_polynomial, spectral_radius

# A pull towards latent 0, as a share of one observation's error in the smallest component. It
# only decides what the contrast leaves open, and keeps the search finite at the edge of the range.
_PULL = 0.03
_NUDGE = 1e-6
_MAX_STEPS = 2000


@dataclass(frozen=True)
class Solution:
    """The values that give D; `ar` and `ma`, (lag, component, source); and the errors."""

    values: Array
    ar: Array
    ma: Array
    errors: Array  # (row, component), with the cross-products of the usable times' errors
    count: float  # the total weight of those times


@dataclass(frozen=True)
class Contrast:
    """The contrast of standardised `scores`, whose sizes in the curves are `scale`.

    The search for D begins at the latent vector `start`, if there is one.
    """

    scores: Scores
    scale: Array
    form: Form
    geometry: Geometry
    start: Array | None

    def minimise(self, p: int, q: int) -> Solution:
        """Without MA terms, the best AR operators for any D come by least squares."""
        bank = self._bank(p)
        varma.require_curves(bank.worth, p + q, self.form.size)
        if q:
            return self._with_moving_average(bank, p, q)
        small = bank.compressed()
        latent = self._search(small)
        ar, errors = small.regression(self._operator(latent))
        ar = ar.reshape(len(ar), p, len(ar)).swapaxes(0, 1)
        return Solution(self.form.values(latent), ar, ar[:0], errors, bank.weights.sum())

    def _bank(self, lags: int) -> FilterBank:
        wraps = not self.form.integrated and self.scores.weights is None
        make = FilterBank.wrapped if wraps else FilterBank.of
        return make(self.scores, Span(lags, self.form.integrated))

    def _operator(self, latent: Array) -> Array:
        return self.form.operator(self.form.values(latent), self.geometry)

    @property
    def _norm(self) -> Array:
        return self.scale / self.scale.min()

    def _search(self, bank: FilterBank) -> Array:
        def residuals(latent: Array) -> Array:
            return np.append(
                bank.regression(self._operator(latent))[1] * self._norm, _PULL * latent
            )

        return least_squares(residuals, self.form.level, self.start)[0]

    def _with_moving_average(self, bank: FilterBank, p: int, q: int) -> Solution:
        """Descend in all the parameters at once, from the best of a few two-stage estimates."""
        from scipy import optimize

        size, count = self.form.size, len(self.form.level)
        # In these units the contrast curves about equally in every direction.
        units = np.concatenate(
            [np.ones(count), np.tile(np.repeat(self._norm.max() / self._norm, size), p + q)]
        )

        def unpack(point: Array) -> tuple[Array, Array, Array]:
            latent, operators = np.split(point * units, [count])
            ar, ma = np.split(operators.reshape(p + q, size, size), [p])
            return latent, ar, ma

        def start(latent: Array) -> Array:
            differenced = replace(self.scores, values=bank.differenced(self._operator(latent))[0])
            found = varma.regression(differenced, p, q).variables
            operators = [found[name][1].ravel() for name in ("ar", "ma") if name in found]
            return np.concatenate([latent, *operators]) / units

        longer = p + q + 2 if bank.worth > 4 * (p + q + 2) * size else p
        rough = self._search(self._bank(longer).compressed())
        plain = np.zeros(count) if self.start is None else self.start
        starts = [start(latent) for latent in (np.clip(rough, -1.5, 1.5), plain)]
        values = [self._descent(bank, *unpack(point))[0] for point in starts]
        first = min(values)

        def objective(point: Array) -> tuple[float, Array]:
            latent, ar, ma = unpack(point)
            if spectral_radius(-ma[None])[0] >= 1:  # the contrast is no prediction error here
                return 2.0, np.zeros_like(point)
            value, slope, _ = self._descent(bank, latent, ar, ma)
            return value / first, slope * units / first

        options = {"maxiter": _MAX_STEPS, "ftol": 1e-10, "gtol": 1e-7}
        result = optimize.minimize(
            objective, starts[np.argmin(values)], jac=True, method="L-BFGS-B", options=options
        )
        if result.status == 1:
            warn("The contrast's optimiser did not converge. Try fewer components or lags.")
        latent, ar, ma = unpack(result.x)
        errors = self._descent(bank, latent, ar, ma)[2]
        return Solution(self.form.values(latent), ar, ma, errors, bank.weights.sum())

    def _descent(
        self, bank: FilterBank, latent: Array, ar: Array, ma: Array
    ) -> tuple[float, Array, Array]:
        """The sum of squares, its gradient in (latent, ar, ma), and the errors by time."""
        length, size = self.scores.values.shape
        weights = bank.weights[:, None]
        usable = weights > 0
        inverse = np.linalg.inv(lag_polynomial(ma[None], 2 * np.pi * np.fft.rfftfreq(length))[0])

        def filtered(gain: Array, series: Array) -> Array:
            transform = np.einsum("fij,fj->fi", gain, np.fft.rfft(series, axis=0))
            return np.fft.irfft(transform, length, axis=0)

        mixer = bank.mixer(self._operator(latent))
        polynomial = np.concatenate([np.eye(size), *(-ar.mT)])
        errors = filtered(inverse, bank.rows @ (mixer @ polynomial) * usable)
        pull = filtered(inverse.conj().mT, 2 * errors * weights * self._norm**2)

        by_weights = bank.rows.T @ (pull * usable)
        by_ar = -(mixer.T @ by_weights)[size:].reshape(ar.shape).mT
        by_ma = [-pull.T @ np.roll(errors, lag + 1, axis=0) for lag in range(len(ma))]
        by_mixer = by_weights @ polynomial.T
        by_latent = 2 * _PULL**2 * latent + [
            np.vdot(by_mixer, bank.mixer(self._operator(latent + step)) - mixer) / _NUDGE
            for step in _NUDGE * np.eye(len(latent))
        ]
        errors *= np.sqrt(weights)
        value = np.sum((errors * self._norm) ** 2) + np.sum((_PULL * latent) ** 2)
        return value, np.concatenate([by_latent, np.ravel(by_ar), np.ravel(by_ma)]), errors
