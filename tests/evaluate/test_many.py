import numpy as np
import pytest
import xarray as xr

import bayesfts as bf
from bayesfts.classical import ARH

EXACT = {"method": "exact", "draws": 20}


@pytest.fixture(scope="module")
def series():
    return {
        name: ARH().simulate(40, rho=[0.7, 0.3], grid=5, seed=n) for n, name in enumerate("abc")
    }


def stacked(series):
    return xr.Dataset(series).to_dataarray("meter")


@pytest.mark.parametrize(
    ("pack", "options", "names"),
    [
        (dict, {}, "abc"),
        (xr.Dataset, {}, "abc"),
        (lambda series: list(series.values()), {}, range(3)),
        (lambda series: stacked(series).transpose("time", "meter", "grid"), {}, "abc"),
        (lambda series: stacked(series).rename(time="day", grid="hour"), {"dim": "meter"}, "abc"),
    ],
)
def test_each_series_gets_its_own_fit(series, pack, options, names):
    fits = bf.fit_many(ARH(), pack(series), **options)
    assert list(fits) == list(names)
    for fit, curves in zip(fits.values(), series.values(), strict=True):
        xr.testing.assert_allclose(fit.posterior, ARH().fit(curves).posterior)


def test_a_series_keeps_its_seed_when_others_come_and_go(series):
    together = bf.fit_many(bf.ARH(), series | {"d": series["c"]}, fit_options=EXACT, seed=1)
    alone = bf.fit_many(bf.ARH(), {"c": series["c"]}, fit_options=EXACT, seed=1)
    xr.testing.assert_identical(together["c"].posterior, alone["c"].posterior)
    assert not together["c"].posterior.equals(together["d"].posterior)


def test_a_bad_series_does_not_lose_the_rest(series):
    mixed = {"short": series["a"][:3], "gap": series["b"].drop_isel(time=9), "c": series["c"]}
    with pytest.warns(bf.BayesFTSWarning) as caught:
        fits = bf.fit_many(ARH(), mixed)
    failed, doubted = (str(warning.message) for warning in caught)
    assert "series short: Too few curves" in failed
    assert "series gap: The calendar has gaps" in doubted
    assert (list(fits), list(fits.failures), list(fits.warnings)) == (
        ["gap", "c"],
        ["short"],
        ["gap"],
    )
    assert fits.summary()["curves"].fillna(0).tolist() == [0, 40, 40]
    assert "short" not in fits
    with pytest.raises(KeyError, match="Too few curves"):
        fits["short"]


def test_covariates_are_shared_or_given_by_name(series):
    table = {"x": np.sin(np.arange(40))}
    shared = bf.fit_many(ARH(), series, covariates=table)
    assert [list(fit.covariates) for fit in shared.values()] == [["x"]] * 3
    own = bf.fit_many(ARH(), series, covariates={"a": None, "b": table, "c": None})
    assert [list(fit.covariates) for fit in own.values()] == [[], ["x"], []]
    with pytest.raises(bf.InputError, match="no table for the series b"):
        bf.fit_many(ARH(), series, covariates={"a": table})


@pytest.mark.parametrize(
    ("pack", "message"),
    [
        (lambda series: {}, "series is empty"),
        (lambda series: series["a"], "needs dims for series"),
        (lambda series: stacked(series).values, "not ndarray"),
        (lambda series: stacked(series).rename(time="day"), "Say with dim="),
        (lambda series: stacked(series).assign_coords(meter=[1, 1, 2]), "Two series"),
        (lambda series: [series["a"][:3]], "No series could be fitted.*Too few"),
    ],
)
def test_bad_collections_are_refused(series, pack, message):
    with pytest.raises(bf.InputError, match=message):
        bf.fit_many(ARH(), pack(series))
