"""Draws of all a regression's coefficients together, through Cholesky's factor of their precision.

In prior deviations from the prior mean, that precision is I + diag(sd) (Σ⁻¹ ⊗ X′X) diag(sd).
"""

from functools import partial

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.limits import require_size
from bayesfts.inference.conditional import Conditional, precision_times
from bayesfts.inference.doubt import Sensitivity, averaged_deviations

# Draws are rounded to this share of a coefficient's deviation given all the others. That adds less
# than 1 / 3,000 of its variance, and leaves so few digits that a saved fit compresses well.
_GRAIN = 1 / 16
# With so many coefficients, single precision saves much of a fit's time. It is kept if a solution
# by that factor is off by less than this share.
_MANY, _ACCURATE = 1000, 1e-4


def joint_draws(
    given: Conditional,
    gram: Array,
    cross: Array,
    covariance: Array,
    doubt: Sensitivity,
    white: Array,
    rng: np.random.Generator,
) -> Array:
    """Draws (draw, equation, regressor) when the errors have this `covariance`.

    Each goes with a draw of the hyperparameters: a row of `white`, (draw, coordinate), in the
    coordinates of `doubt`. The coefficients' mean follows those to first order (Kass and Steffey
    1989). The draws come in `paired` rows, as those of `white` must.
    """
    count, size = len(white), given.sd.size
    require_size("The coefficients' covariance", 3 * size**2, "Use fewer lags or components.")
    sd, precision = averaged_deviations(given, doubt.stretches), np.linalg.inv(covariance)
    factor = _Factor(sd, gram, precision, np.float32 if size >= _MANY else np.float64)
    if size >= _MANY and not factor.is_accurate():
        factor = _Factor(sd, gram, precision, np.float64)

    shift = factor.solved(sd * (precision @ (cross - given.mean @ gram)))
    # A prior's mean pulls on the coefficient, and a wider prior lets go of it.
    pulls = doubt.moves * given.sd / sd + 2 * doubt.stretches * shift
    noise = factor.draws(pulls.reshape(-1, size), white[::2], rng)

    alone = (1 / sd**2 + np.outer(np.diag(precision), np.diag(gram))) ** -0.5
    grain = 2 ** np.floor(np.log2(_GRAIN * alone))
    draws = paired(np.rint(noise.reshape(-1, *sd.shape) * (sd / grain)), count)
    draws += np.rint((given.mean + sd * shift) / grain)
    draws *= grain
    return draws


def paired(half: Array, count: int) -> Array:
    """`count` rows, in which each row of `half` is followed by its negative.

    Such pairs halve the work of drawing, and leave no simulation error in the draws' mean.
    """
    whole = np.empty((count, *half.shape[1:]))
    whole[::2] = half
    np.negative(half[: count // 2], out=whole[1::2])
    return whole


class _Factor:
    """The upper triangular R for which R′R is the precision, in floats of some `kind`."""

    def __init__(self, sd: Array, gram: Array, precision: Array, kind: type) -> None:
        from scipy.linalg import get_lapack_funcs

        self._sd, self._kind = sd, kind
        self._times = partial(precision_times, sd, gram, precision)  # always in double precision
        # Its entry for regressor i of equation k, and j of l, is sd_ki X′X_ij Σ⁻¹_kl sd_lj.
        rows: Array = (sd[..., None] * gram).astype(kind)  # (k, i, j)
        columns: Array = (precision[..., None] * sd).astype(kind)  # (k, l, j)
        matrix = (rows[:, :, None] * columns[:, None]).reshape(sd.size, sd.size)
        matrix[range(sd.size), range(sd.size)] += 1
        cholesky, self._divide = get_lapack_funcs(("potrf", "trtrs"), [matrix])
        self._root, self._failed = cholesky(matrix.T, overwrite_a=True, clean=False)
        if self._failed and kind is np.float64:
            raise np.linalg.LinAlgError("The coefficients' precision is not positive definite.")

    def _roughly_solved(self, vector: Array) -> Array:
        half = self._divide(self._root, vector.ravel().astype(self._kind), trans=1)[0]
        return self._divide(self._root, half)[0].reshape(vector.shape).astype(float)

    def is_accurate(self) -> bool:
        """Whether solving undoes multiplying, for a vector with a part in every direction."""
        if self._failed:
            return False
        vector = np.random.default_rng(0).standard_normal(self._sd.shape)
        error = self._roughly_solved(self._times(vector)) - vector
        return bool(np.linalg.norm(error) < _ACCURATE * np.linalg.norm(vector))

    def solved(self, vector: Array) -> Array:
        """The precision's inverse times a vector. Solving for what is left mends any rounding."""
        found = np.zeros(vector.shape)
        for _ in range(3):
            found += self._roughly_solved(vector - self._times(found))
        return found

    def draws(self, pulls: Array, white: Array, rng: np.random.Generator) -> Array:
        """R⁻¹ (z + R⁻ᵀ pulls′ w) for each row w of `white`, with z standard normal, as rows."""
        normal: Array = rng.standard_normal((len(white), self._sd.size)).astype(self._kind)
        if len(pulls):
            slopes = self._divide(self._root, pulls.T.astype(self._kind), trans=1)[0]
            normal += white.astype(self._kind) @ slopes.T
        return self._divide(self._root, normal.T, overwrite_b=True)[0].T
