"""Files that earlier releases wrote must open whole, on either stack."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.model.storage import FORMAT_VERSION
from tests.fixtures import write

FOLDER = Path(__file__).parent / "fixtures"
FITS = sorted(FOLDER.glob("version*/*.nc"))


def test_every_format_version_has_fixtures():
    assert {path.parent.name for path in FITS} == {f"version{n + 1}" for n in range(FORMAT_VERSION)}


@pytest.mark.parametrize("path", FITS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_fit_opens_whole_and_forecasts_as_it_did(path):
    fit = bf.load(path)
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert fit.model == bf.load_model(path.with_suffix(".toml"))
    curves = write.data_for(path.stem)[0]
    if isinstance(curves, dict):
        assert all(fit[name].curves.identical(own) for name, own in curves.items())
    else:
        assert fit.curves.identical(curves)
    means = {name: values.mean().item() for name, values in fit.posterior.items()}
    assert means == pytest.approx(expected["posterior"])
    # Random streams may change with NumPy, so forecasts are held to Monte Carlo error.
    quartiles = np.array(expected["quartiles"])
    found = write.quartiles(fit, path.stem)
    assert np.all(abs(found - quartiles) <= 0.08 * (quartiles[2] - quartiles[0]))


def test_covariates_of_version_1_keep_their_meaning_and_results(traffic):
    table, expected = bf.datasets.traffic_covariates(), (FOLDER / "covariates.json").read_text()
    stored = bf.load(FOLDER / "covariates.nc")
    for fit in stored, stored.model.fit(traffic[-90:-2, ::6], covariates=table):
        mean = fit.forecast(2, covariates=table, seed=1, samples=2).mean
        np.testing.assert_allclose(mean, json.loads(expected))


def test_shared_holidays_and_plain_bounds_of_version_2_forecast_as_they_did():
    """Over Easter, whose Monday the calendar then lacked. The errors' deviation is 1.4."""
    forecast = bf.load(FOLDER / "holidays.nc").forecast(6, seed=1, samples=40_000)
    expected = json.loads((FOLDER / "holidays.json").read_text())
    np.testing.assert_allclose(forecast.quantiles([0.1, 0.5, 0.9]), expected, atol=0.06)
