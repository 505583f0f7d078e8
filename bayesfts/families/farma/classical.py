"""Functional ARMA by Algorithm 1 of Klepsch, Klüppelberg and Wei (2017)."""

from dataclasses import KW_ONLY, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arguments import suggesting
from bayesfts.core.arrays import Array, Seed
from bayesfts.core.errors import InputError, require_choice, require_flag
from bayesfts.families.farma import level
from bayesfts.families.farma.settings import ArmaModel
from bayesfts.families.linear import varma
from bayesfts.families.linear.fit import LinearFit
from bayesfts.model.base import Prepared
from bayesfts.model.classical import ClassicalModel, Estimate
from bayesfts.model.fit import Fit
from bayesfts.model.holdout import Holdout
from bayesfts.space import FPCA, Basis, FixedBasis

_ESTIMATORS = ("regression", "likelihood")
_RIDGES = np.logspace(-4, 2, 25)  # for each curve


class FARMA(ArmaModel, ClassicalModel, kind="classical.FARMA"):
    """A vector ARMA(p, q) on the scores, and its linear predictor mapped back to curves.

        x_t = Σ_{i≤p} Φ_i x_{t−i} + ε_t + Σ_{j≤q} Θ_j ε_{t−j}

    The `estimator` is `"regression"` (least squares, or Hannan–Rissanen with MA terms) or
    `"likelihood"` (exact, and far slower). With `select=True`, `p`, `q` and the size of the basis
    are upper limits, and the fit takes the best row of `cross_validate`.

    `season`, `bends`, `input_lags` and `volatility="level"` are as in the Bayesian `FARMA`. The
    season and inputs are fitted by ridge regression, under generalised cross-validation.

    Examples:
        >>> import bayesfts as bf
        >>> model = bf.classical.FARMA(p=1, q=1, basis=bf.FPCA(1))
        >>> fit = model.fit(model.simulate(3000, ar=[[0.7]], ma=[[0.4]], seed=1))
        >>> [round(fit.posterior[name].item(), 1) for name in ("ar", "ma")]
        [0.7, 0.4]
    """

    _: KW_ONLY
    basis: Basis | None = FPCA(variance=0.95, max_n=8)
    estimator: str = "regression"
    select: bool = False

    def __post_init__(self) -> None:
        require_choice("volatility", self.volatility, (None, "level"))
        require_choice("estimator", self.estimator, _ESTIMATORS)
        require_flag("select", self.select)
        super().__post_init__()

    @property
    def fit_class(self) -> type[Fit]:
        return LinearFit

    def estimate(self, data: Prepared) -> Estimate:
        scores, rows = data.scores, self._regressors(data.scores, data.space)
        lags, blocks = np.split(rows.past, [self.p * data.space.size], axis=1)
        if self.estimator == "likelihood" and (self.p or self.q):
            if blocks.size or rows.level or self.half_life:
                raise InputError(
                    "estimator='likelihood' takes no season=, half_life=, volatility=, nonlinear= "
                    "or covariates that are curves. Use estimator='regression'."
                )
            return varma.likelihood(scores, self.p, self.q)
        extra: Any = {name: (level.DIMS[name], value) for name, value in rows.level.items()}
        known, spent = None, 0.0
        if blocks.size:
            own, other, now = ((x * rows.roots)[rows.usable] for x in (lags, blocks, scores.values))
            other, now = (x - own @ np.linalg.lstsq(own, x)[0] for x in (other, now))
            coefficients, root = _ridge(other, now, rows.weights[rows.usable].sum() - own.shape[1])
            known, spent = blocks @ coefficients.T, float(np.sum((other @ root) ** 2))
            extra |= self._named_blocks(coefficients)
            if scores.features is not None and data.space.input_features:
                own = root[-scores.features.shape[1] :][: data.space.input_features]
                extra["input_gain_error"] = ("feature", "root"), np.linalg.cholesky(own @ own.T)
        given = varma.Given(rows.usable, rows.scales, known, spent)
        found = varma.regression(scores, self.p, self.q, given)
        return replace(found, variables={**found.variables, **extra})

    @suggesting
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


def _ridge(blocks: Array, now: Array, count: float) -> tuple[Array, Array]:
    """The blocks' coefficients (component, regressor), and a root of each row's covariance.

    The lags have been regressed out. The penalty is the best by generalised cross-validation.
    """
    left, singular, right = np.linalg.svd(blocks, full_matrices=False)
    reached, totals = left.T @ now, np.sum(now**2, axis=0) + 1e-300

    def criterion(ridge: float) -> float:
        kept = singular**2 / (singular**2 + ridge)
        misfit = np.maximum(totals - (2 * kept - kept**2) @ reached**2, 1e-300)
        return np.log(misfit).mean() - 2 * np.log(max(count - kept.sum(), 1e-9))

    ridge = min(max(count, 1) * _RIDGES, key=criterion)
    root = np.linalg.cholesky(np.linalg.inv(blocks.T @ blocks + ridge * np.eye(blocks.shape[1])))
    return reached.T * singular / (singular**2 + ridge) @ right, root
