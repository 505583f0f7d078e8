"""Functional ARMA by Algorithm 1 of Klepsch, Klüppelberg and Wei (2017)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array, Seed
from bayesfts.core.errors import InputError, require_choice, require_count, require_flag
from bayesfts.core.limits import MAX_LAGS
from bayesfts.families.linear import varma
from bayesfts.families.linear.fit import LinearFit
from bayesfts.families.linear.process import OPERATOR_DIMS, LinearProcess
from bayesfts.model.base import Prepared
from bayesfts.model.classical import ClassicalModel, Estimate
from bayesfts.model.fit import Fit
from bayesfts.model.holdout import Holdout
from bayesfts.space import FPCA, Basis, FixedBasis

_ESTIMATORS = {"regression": varma.regression, "likelihood": varma.likelihood}


class FARMA(ClassicalModel, kind="classical.FARMA"):
    """A vector ARMA(p, q) on the scores, and its linear predictor mapped back to curves.

    The `estimator` is `"regression"` (least squares, or Hannan–Rissanen with MA terms) or
    `"likelihood"` (exact, and far slower). With `select=True`, `p`, `q` and the size of the basis
    are upper limits, and the fit takes the best row of `cross_validate`.
    """

    p: int = 1
    q: int = 0
    _: KW_ONLY
    basis: Basis | None = FPCA(variance=0.95, max_n=8)
    estimator: str = "regression"
    select: bool = False

    def __post_init__(self) -> None:
        require_count("p", self.p, least=0, most=MAX_LAGS)
        require_count("q", self.q, least=0, most=MAX_LAGS)
        require_choice("estimator", self.estimator, _ESTIMATORS)
        require_flag("select", self.select)
        super().__post_init__()

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        return {**OPERATOR_DIMS, **super().parameter_dims}

    @property
    def lags(self) -> int:
        return self.p

    @property
    def fit_class(self) -> type[Fit]:
        return LinearFit

    def process(self, parameters: Mapping[str, Array]) -> LinearProcess:
        return LinearProcess.of(parameters, self.p, self.q)

    def estimate(self, data: Prepared) -> Estimate:
        estimator = _ESTIMATORS[self.estimator] if self.p or self.q else varma.regression
        return estimator(data.scores, self.p, self.q)

    def fit(
        self, curves: Any, *, covariates: Any = None, seed: Seed = None, progress: bool = True
    ) -> Fit:
        """Estimate the model. After `select=True`, `fit.model` is the model that was chosen."""
        if not self.select:
            return super().fit(curves, covariates=covariates, seed=seed, progress=progress)
        size, p, q = map(int, self.cross_validate(curves, covariates=covariates)["rmse"].idxmin())
        basis = self._leading(self._prepare(curves, covariates), size)
        return replace(self, p=p, q=q, basis=basis, select=False).fit(curves, covariates=covariates)

    def cross_validate(self, curves: Any, *, covariates: Any = None) -> pd.DataFrame:
        """One-step `rmse` and `mae` over the last fifth of the curves, fitting on the rest.

        There is a row for each number of `components`, `p` and `q` up to this model's own. It is
        NaN where there are too few curves for so many parameters.
        """
        data = self._prepare(curves, covariates)
        training = Holdout(self, data).training
        rows = {}
        for size in range(1, min(data.space.size, training.space.size) + 1):
            holdout = Holdout(replace(self, basis=self._leading(training, size)), data)
            for p, q in product(range(self.p + 1), range(self.q + 1)):
                model = replace(self, p=p, q=q)
                try:
                    process = model.process(model.estimate(holdout.training).parameters())
                    rows[size, p, q] = holdout.errors(process)
                except InputError:
                    rows[size, p, q] = np.nan, np.nan
        index = pd.MultiIndex.from_tuples(rows, names=["components", "p", "q"])
        return pd.DataFrame(rows.values(), index, ["rmse", "mae"])

    def _leading(self, data: Prepared, size: int) -> Basis:
        return (
            FPCA(size) if isinstance(self.basis, FPCA) else FixedBasis(data.space.functions[:size])
        )
