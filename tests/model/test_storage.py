"""Saved fits come back whole, and other files are refused with the reason."""

import gc
import os
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfts as bf
from tests.examples import arh_curves, classical, dated, exact
from tests.gaps import with_gaps


@pytest.fixture
def saved(tmp_path):
    exact(arh_curves(40), draws=20).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_every_option_survives_and_the_forecast_is_identical(tmp_path, traffic):
    curves = with_gaps(traffic[-400:] + 1, seed=0)
    days = pd.date_range(curves.time.values[0], periods=403)
    table = pd.DataFrame({"température": np.sin(np.arange(403))}, days)
    priors = {"rho": bf.Prior("Beta", alpha=[2, 4, 8], beta=1.01)}
    settings = {"mean": ["weekday", "annual"], "transform": "sqrt", "weights": "uniform"}
    fit = exact(curves, table, priors=priors, signed=True, **settings)
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.curves.identical(fit.curves)
    assert loaded.posterior.identical(fit.posterior)
    assert (repr(loaded), str(loaded.diagnose())) == (repr(fit), str(fit.diagnose()))
    arguments = {
        "partial": traffic[-1].where(traffic.grid < 6).values,
        "covariates": table,
        "seed": 1,
    }
    assert loaded.forecast(3, **arguments).draws.identical(fit.forecast(3, **arguments).draws)


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
@pytest.mark.parametrize(
    "model",
    [
        bf.classical.Naive(season=7),
        bf.classical.Historical(),
        bf.classical.DieboldLi(),
        bf.classical.FARMA(1, 1, basis=bf.BSpline(4)),
        bf.classical.PredictiveFactors(1, 2),
        bf.classical.ARH(basis=bf.FixedBasis(np.eye(12)[:3])),
        bf.classical.OpARCH(),
        bf.classical.PointwiseARCH(),
        bf.classical.FIARMA(basis=bf.FPCA(2)),
    ],
    ids=lambda model: model.kind,
)
def test_each_classical_model_round_trips(tmp_path, model):
    fit = model.fit(dated(arh_curves(80), "ME"))
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert type(loaded) is type(fit)
    assert loaded.forecast(2, seed=1).draws.identical(fit.forecast(2, seed=1).draws)


def test_loading_forecasting_and_checking_do_not_import_pymc(saved):
    code = (
        "import sys, bayesfts as bf; fit = bf.load(sys.argv[1]); fit.forecast().mean; "
        "fit.diagnose(); assert not {'pymc', 'pytensor', 'nutpie'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, saved], check=True)


def test_a_loaded_fit_lets_go_of_its_file(saved):
    fit = bf.load(saved)
    fit.save(saved)
    assert bf.load(saved).posterior.identical(fit.posterior)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(bf.InputError, match="No space"):
        classical(arh_curves()).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_cut_file_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(bf.InputError, match="damaged"):
        bf.load(saved)


@pytest.mark.parametrize("name", ["posterior/rho", "data/curves", "space/functions"])
def test_a_changed_number_is_noticed(saved, name):
    with h5py.File(saved, "r+") as file:
        file[name][0, 0] += 1e-9
    with pytest.raises(bf.InputError, match="checksum"):
        bf.load(saved)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_damaged_root_is_refused_with_no_other_noise(saved):
    damaged = bytearray(saved.read_bytes())
    damaged[damaged.index(b"OHDR") + 20] ^= 1
    saved.write_bytes(damaged)
    with pytest.raises(bf.InputError, match="damaged"):
        bf.load(saved)
    gc.collect()


def test_a_newer_file_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bf.InputError, match=r"version 99.*upgrade"):
        bf.load(saved)


def test_foreign_files_are_refused(tmp_path):
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "table.csv").write_text("time,0,1\n1,2,3\n")
    for name, message in ("other.nc", "not a fit"), ("table.csv", "not a fit"), ("no", "no such"):
        with pytest.raises(bf.InputError, match=message):
            bf.load(tmp_path / name)
