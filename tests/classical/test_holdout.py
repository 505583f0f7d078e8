import numpy as np
import pytest

import bayesfts as bf

CURVES = bf.ARH().simulate(200, rho=[0.8, 0.4], sigma=[2, 1], grid=8, seed=1).values
MODEL = bf.classical.FARMA(basis=bf.FPCA(2))


def test_missing_curves_at_the_end_do_not_use_up_the_held_out_fifth():
    padded = np.concatenate([CURVES, np.full((60, 8), np.nan)])
    np.testing.assert_allclose(MODEL.cross_validate(padded), MODEL.cross_validate(CURVES))


def test_a_grid_point_may_start_in_the_held_out_fifth():
    late = CURVES.copy()
    late[:170, 3] = np.nan
    expected = MODEL.cross_validate(CURVES).to_numpy()
    assert MODEL.cross_validate(late).to_numpy() == pytest.approx(expected, rel=0.05)
