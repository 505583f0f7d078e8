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


def test_a_gap_is_not_filled_in_from_the_curve_that_it_then_predicts():
    curves = bf.ARH().simulate(3000, rho=0.95, sigma=[2, 1], grid=8, seed=1).values.copy()
    curves[2401::2] = np.nan  # so every held-out curve is two steps ahead of the last one seen
    best = np.sqrt((2**2 + 1) * (1 + 0.95**2))
    table = bf.classical.FARMA(basis=bf.FPCA(2)).cross_validate(curves)
    for components in 1, 2:  # with one, the remainder carries the other
        assert table.loc[(components, 1, 0), "rmse"] == pytest.approx(best, rel=0.06)
