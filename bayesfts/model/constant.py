"""The fit of a series that never changes, such as a dead meter among live ones."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Seed, quadrature
from bayesfts.core.errors import InputError, collected_warnings, warn
from bayesfts.core.spec import from_dict
from bayesfts.curves import as_curves
from bayesfts.curves.observed import Observed
from bayesfts.curves.points import Points
from bayesfts.forecasting.forecast import Forecast
from bayesfts.model import updating
from bayesfts.model.base import Model
from bayesfts.model.fit import Fit
from bayesfts.processes.base import Cursor, Law, Process
from bayesfts.processes.noise import Noise
from bayesfts.space import Basis, RemainderRule, ScoreSpace
from bayesfts.space.design import Design
from bayesfts.space.missing import PointFiller
from bayesfts.space.screening import Screens
from bayesfts.space.transforms import Scaling

_NOTE = "Every curve is the same, so that curve is the forecast, with no uncertainty."


def is_constant(curves: xr.DataArray) -> bool:
    """Whether there are two curves or more, and every grid point has just one value."""
    values = curves.values
    seen = np.sum(~np.isnan(values).all(axis=1))
    return seen > 1 and np.array_equal(np.fmin.reduce(values), np.fmax.reduce(values))


def constant_fit(curves: Observed, model: Model, options: Mapping[str, Any]) -> Fit | None:
    """The fit of curves that are constant once the model's `outliers=` has dealt with wild values.

    It remembers the model and the `options` of its `fit`, in case an update brings variation.
    """
    if isinstance(curves, Points):
        return None
    with collected_warnings() as doubts:
        if model.outliers == "missing":
            curves = Screens.of("missing", curves, pd.DataFrame()).clean_curves(
                curves, "the curves"
            )
    if not is_constant(curves):
        return None  # and the model's own fit will raise those doubts
    for doubt in doubts:
        warn(doubt)
    fit = Constant().fit(curves)
    return replace(fit, info={**fit.info, "stands_for": [model.to_dict(), dict(options)]})


class _Still(Process, Cursor):
    noise = Noise(np.empty((1, 0, 0)))

    def filter(self, scores: Any) -> Law:
        return Law(scores.values[None])

    def start(self, history: Any, steps: int) -> Cursor:
        return self

    def law(self) -> Law:
        return Law(np.empty((1, 0)))

    def advance(self, scores: Array) -> None:
        pass


class _ConstantFit(Fit):
    def forecast(self, *arguments: Any, covariates: Any = None, **options: Any) -> Forecast:
        found = super().forecast(*arguments, **options)  # no covariate has ever moved the curve
        if np.nanmax(np.abs(found.history.values - self.space.coefficients)):
            warn(
                "history= is no longer the fitted constant, which is still the forecast. Fit again."
            )
        return found

    def update(self, curves: Any, *, window: int | None = None, **arguments: Any) -> Fit:
        """Once the curves vary, the model that was asked for is fitted, with any `covariates`."""
        whole, _ = updating.merged_curves(self, curves, window)
        description, options = self.info.get("stands_for", (self.model.to_dict(), {}))
        if "stands_for" not in self.info and not is_constant(as_curves(whole)):
            raise InputError(
                "The curves have begun to vary, and this fit, of an earlier release, does not say "
                "which model was asked for. Fit again."
            )
        model: Any = from_dict(description)
        fit = constant_fit(whole, model, options) or model.fit(whole, **arguments, **options)
        return replace(fit, info={**fit.info, **updating.set_aside(whole, fit.curves)})

    @property
    def notes(self) -> list[str]:
        return [_NOTE]


class Constant(Model, kind="Constant"):
    """The one curve that a series has always had."""

    #: What its fits give as `info["method"]`.
    method: ClassVar[str] = "constant"

    _: KW_ONLY
    basis: Basis | None = None

    @property
    def fit_class(self) -> type[Fit]:
        return _ConstantFit

    @property
    def remainder_rule(self) -> RemainderRule:
        return RemainderRule(persistence=0.0)

    def process(self, parameters: Mapping[str, Array]) -> Process:
        return _Still()

    def fit(
        self, curves: Any, *, covariates: Any = None, seed: Seed = None, progress: bool = True
    ) -> Fit:
        """Take the curve, with a warning that says so."""
        curves, none = as_curves(curves), np.zeros(0)
        if not is_constant(curves):
            raise InputError("The curves are not all the same. Choose another model.")
        grid, table = curves.grid.values, pd.DataFrame(index=pd.Index(curves.time.values))
        space = ScoreSpace(
            grid=grid,
            weights=quadrature(grid, self.weights),
            scaling=Scaling(),
            design=Design(constant=True),
            coefficients=np.fmax.reduce(curves.values)[None],
            spread=np.zeros((1, 1)),
            functions=np.zeros((0, len(grid))),
            scale=none,
            explained=none,
            filler=PointFiller(np.zeros((0, len(grid))), 1.0),
            rule=self.remainder_rule,
            carry=np.zeros(1),
            gain=none,
            doubt=np.zeros(len(grid)),
        )
        warn(_NOTE)
        encoded, info = space.encode(curves, table), {"method": self.method}
        return _ConstantFit(self, curves, table, space, encoded, xr.Dataset(), info=info)
