"""The curve-valued effects of covariates, with their pointwise limits."""

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_probability
from bayesfts.forecasting.fitted import Fitted
from bayesfts.space.means import standard_errors


def effect_curves(fit: Fitted, prob: float) -> dict[str, Array]:
    """`mean`, `lower` and `upper`, (covariate, grid), for one unit of each covariate."""
    from scipy.special import stdtrit

    require_probability("prob", prob)
    space, design = fit.space, fit.space.design
    if not design.covariates:
        raise InputError("The model was fitted without covariates=, so it has no effects.")
    count, scales = len(design.covariates), np.array(design.scales)[:, None]
    regressors = design.matrix(fit.curves.time.values, fit.covariates.to_numpy())
    values, seen = fit.encoded.scores
    centred = values @ space.loadings + fit.encoded.remainder
    errors, freedom = standard_errors(regressors, centred, seen, space.weights)
    reach = (stdtrit(freedom, (1 + prob) / 2)[:, None] * errors)[-count:] / scales
    mean = space.coefficients[-count:] / scales
    return {"mean": mean, "lower": mean - reach, "upper": mean + reach}
