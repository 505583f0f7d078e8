"""What a fit of long memory can tell."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfts import plots
from bayesfts.core.arrays import Seed
from bayesfts.core.errors import InputError
from bayesfts.core.labels import with_interval
from bayesfts.families.fiarma import spectra
from bayesfts.families.fiarma.memory import INTEGRATED_LIMIT
from bayesfts.families.linear.fit import LinearFit
from bayesfts.plots import style
from bayesfts.space import BSpline
from bayesfts.space.linalg import fix_signs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 1000
_LABEL = {"long_name": "memory d"}


class LongMemoryFit(LinearFit):
    """A fit of `FIARMA`. `operator` and `stationarity` describe its ARMA part."""

    def memory(self, prob: float = 0.9) -> xr.Dataset:
        """The memory d: `mean`, `lower`, `upper`, and `long_memory`, the probability that d > 0.

        They are over `grid` for a function d(v), and otherwise over `component`. For an operator
        they describe its eigenvalues, largest first, which go with `directions`.
        """
        if "d_spline" in self.posterior:
            values = self.parameters(_DRAWS)["d_spline"]
            values = values @ BSpline(values.shape[1]).splines(self.space.grid)
            coords: dict[str, Any] = {"grid": self.curves.grid}
        else:
            values, coords = self.parameters()["d"], self._components
        draws = xr.DataArray(values, coords, ("sample", *coords), attrs=_LABEL)
        return with_interval(draws, prob).assign(
            long_memory=(draws > 0).mean("sample").drop_attrs()
        )

    def long_memory_probability(self, above: float = 0.0) -> float:
        """The probability that the largest eigenvalue of D is `above` a value.

        Among many components some d is likely to pass 0 by chance, so `above=0.1` says more.
        """
        top = INTEGRATED_LIMIT if getattr(self.model, "integrated", False) else 0.5
        if isinstance(above, bool) or not isinstance(above, int | float) or not -0.5 < above < top:
            raise InputError(f"above must lie between −0.5 and {top}, such as 0.1, not {above!r}.")
        return float(np.mean(self.parameters()["d"].max(axis=1) > above))

    def directions(self, prob: float = 0.9) -> xr.Dataset:
        """The eigenfunctions of D, (component, grid), in the order of `d`.

        Returns `mean`, `lower` and `upper`. Where D is diagonal they are the basis. A band is wide
        where two eigenvalues are close, since any mixture of their functions then serves.
        """
        space, curves = self.space, self.space.functions[None]
        if "d_matrix" in self.posterior:
            matrices = space.scale[:, None] * self.parameters(_DRAWS)["d_matrix"] / space.scale
            curves, typical = (
                np.linalg.eigh(m)[1].mT[..., ::-1, :] @ space.functions
                for m in (matrices, matrices.mean(axis=0))
            )
            agreement = (curves * fix_signs(typical, space.weights)) @ space.weights
            curves = curves * np.where(agreement < 0, -1, 1)[..., None]
        coords = {**self._components, "grid": self.curves.grid}
        attrs = {"long_name": "eigenfunction of the memory operator"}
        return with_interval(xr.DataArray(curves, coords, ("sample", *coords), attrs=attrs), prob)

    def spectral_density(self, frequencies: Any) -> xr.DataArray:
        """The posterior mean of the spectral density operator, (frequency, grid, source).

        The kernel is complex, on the scale of `stats.periodogram`, and leaves out the remainder.
        `frequencies` are in radians per step, in (0, π].
        """
        return spectra.kernel(self, frequencies)

    def spectrum(
        self,
        component: int | None = None,
        prob: float = 0.9,
        *,
        prior: bool = False,
        seed: Seed = None,
    ) -> xr.Dataset:
        """The trace of the spectral density, or one `component`'s, over the Fourier frequencies.

        Returns `mean`, `lower`, `upper` and the `periodogram` of the same scores, in the squared
        units of the transformed curves. `prior=True` adds `prior_lower` and `prior_upper`.
        """
        return spectra.bands(self, component, prob, prior, seed)

    def plot_spectrum(
        self,
        component: int | None = None,
        *,
        ax: "Axes | None" = None,
        prob: float = 0.9,
        prior: bool | None = None,
    ) -> "Axes":
        """`spectrum` over the periodogram on log axes, with the prior's band if there is one."""
        prior = spectra.has_prior(self) if prior is None else prior
        return plots.spectrum(self.spectrum(component, prob, prior=prior, seed=0), ax=ax)

    def plot_memory(self, ax: "Axes | None" = None, *, prob: float = 0.9) -> "Axes":
        """`memory` inside its interval, along the grid or by component."""
        found = self.memory(prob)
        if "component" not in found.dims:
            return plots.curve_bands(found, ax=ax)
        found = found.rename(component="grid")
        name = "eigenvalue" if "d_matrix" in self.posterior else "component"
        found["grid"].attrs["long_name"] = name
        ax = plots.curve_bands(found, ax=ax)
        # A line and a band would show nothing of a single component.
        colour = style.pen(0)["color"]
        ax.vlines(found["grid"], found["lower"], found["upper"], color=colour)
        ax.plot(found["grid"], found["mean"], "o", color=colour)
        ax.set_xticks(found["grid"])
        return ax

    def truncation_bound(self, steps: int = 1, norm: str = "operator") -> float:
        """Refused: the bound is a theorem about short memory."""
        raise InputError("The truncation bound holds for FARMA, and not under long memory.")
