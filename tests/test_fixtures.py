"""Files that earlier releases wrote must open whole, on either stack."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.model.storage import FORMAT_VERSION

FOLDER = Path(__file__).parent / "fixtures"
FITS = sorted(FOLDER.glob("version*/*.nc"))


def test_every_format_version_has_fixtures():
    assert {path.parent.name for path in FITS} == {f"version{n + 1}" for n in range(FORMAT_VERSION)}


@pytest.mark.parametrize("path", FITS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_fit_opens_whole_and_forecasts_as_it_did(path, traffic):
    fit = bf.load(path)
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert fit.model == bf.load_model(path.with_suffix(".toml"))
    assert fit.curves.identical(traffic[-60:, ::6])
    means = {name: values.mean().item() for name, values in fit.posterior.items()}
    assert means == pytest.approx(expected["posterior"])
    # Random streams may change with NumPy, so forecasts are held to Monte Carlo error.
    quartiles = np.array(expected["quartiles"])
    found = fit.forecast(2, seed=1, samples=20_000).quantiles([0.25, 0.5, 0.75]).values
    assert np.all(abs(found - quartiles) <= 0.08 * (quartiles[2] - quartiles[0]))
