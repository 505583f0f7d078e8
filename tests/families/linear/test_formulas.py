"""Draws from FARMA's default prior, standardised by the formulas that the manual gives."""

import numpy as np
import pytest

import bayesfts as bf
from tests.examples import arh_curves

SIZE, DRAWS = 3, 500
RANKS, OWN = np.arange(1, SIZE + 1), np.eye(SIZE)
SETTINGS = {"basis": bf.FPCA(SIZE), "mean": "constant"}
CURVES = arh_curves(30)


@pytest.fixture(scope="module")
def prior():
    import pymc as pm
    import pytensor

    built = bf.FARMA(2, 2, **SETTINGS).build(CURVES)
    variables = [*built.free_RVs, *built.deterministics]
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        values = pm.draw(variables, DRAWS, random_seed=1)
    return {variable.name: value for variable, value in zip(variables, values, strict=True)}


@pytest.fixture(scope="module")
def ends():
    """The directions of the scores in which the first and the last grid point move."""
    scores = bf.classical.ARH(**SETTINGS).fit(CURVES).scores.values
    slopes = np.linalg.lstsq(scores, (CURVES - CURVES.mean("time")).values)[0]
    return [slopes[:, point] / np.linalg.norm(slopes[:, point]) for point in (0, -1)]


def each(draws):
    """One number for each draw, to multiply its matrix."""
    return draws[:, None, None]


def assert_standard_normal(values):
    assert values.mean(axis=0) == pytest.approx(0, abs=4 / np.sqrt(DRAWS))
    assert values.std(axis=0) == pytest.approx(1, abs=4 / np.sqrt(2 * DRAWS))


def cross_deviations(prior):
    targets = prior["shrinkage"][:, None] * prior["sigma"] * prior["target_scale"]
    sources = prior["source_scale"] / RANKS ** prior["rank_decay"][:, None]
    return targets[:, :, None] * sources[:, None, :]


def test_the_first_lag_centres_on_persistence_and_on_joining_the_curves(prior, ends):
    mean = each(prior["persistence"]) * OWN + each(prior["continuity"]) * np.outer(*ends)
    deviations = np.where(OWN, each(prior["persistence_spread"]), cross_deviations(prior))
    assert_standard_normal((prior["ar"][:, 0] - mean) / deviations)
    assert_standard_normal((prior["persistence"] - 0.3) / 0.5)
    assert_standard_normal(prior["continuity"] / 0.5)


def test_later_lags_and_moving_averages_shrink_to_zero(prior):
    decay, cross = each(prior["lag_decay"]), cross_deviations(prior)
    ar, ma = np.where(OWN, each(prior["persistence_spread"]), cross), np.where(OWN, 0.35, cross)
    assert_standard_normal(prior["ar"][:, 1] / (ar * decay))
    assert_standard_normal(prior["ma"][:, 0] / ma)
    assert_standard_normal(prior["ma"][:, 1] / (ma * decay))


def test_the_innovations_centre_on_a_first_point_that_varies_less(prior, ends):
    precision = OWN + each(prior["pinning"]) * np.outer(ends[0], ends[0])
    whitener = np.linalg.inv(np.linalg.cholesky(np.linalg.inv(precision)))
    sigma = prior["sigma"]
    expected = whitener / (np.diagonal(whitener, axis1=1, axis2=2) * sigma)[:, :, None]
    gaps = (prior["whitener_raw"] - expected) * sigma[:, None, :]
    deviations = each(prior["coupling"]) / np.sqrt(np.outer(RANKS, RANKS))
    assert_standard_normal((gaps / deviations)[:, np.tri(SIZE, k=-1, dtype=bool)])
