from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.cli.app import run

FILES = sorted((Path(__file__).parents[2] / "models").glob("*.toml"))


def test_there_is_a_file_for_every_paper():
    kinds = {bf.load_model(path).kind for path in FILES}
    assert kinds >= {"ARH", "FARMA", "PredictiveFactors", "OpARCH", "FIARMA"}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_each_file_is_commented_and_runs_from_the_command(path, traffic, tmp_path):
    assert path.read_text(encoding="utf-8").startswith("#")
    data, saved = tmp_path / "curves.csv", tmp_path / "fit.nc"
    model, curves = bf.load_model(path), traffic[-400:, :: 6 if "latent" in path.stem else 4]
    table, several = curves.to_pandas(), model.kind == "Joint"
    if several:
        table = pd.concat({"a": table, "b": table**0.5}, names=["road"])
    table.to_csv(data)
    short = ["--draws=30", "--tune=60", "--chains=1"] * (not model.kind.startswith("classical."))
    arguments = ["fit", str(data), "--model", str(path), "--seed", "1", "--out", str(saved), *short]
    assert run(arguments + ["--by", "road"] * several) == 0
    fit = bf.load(saved)
    assert fit.model.kind in (("FARMA", "Ensemble") if model.kind == "Auto" else (model.kind,))
    forecast = fit.forecast(2, seed=1, samples=200)
    interval = (forecast.total() if several else forecast).interval()
    assert (interval["lower"] < interval["upper"]).all()


@pytest.mark.parametrize(
    "model",
    [
        bf.ARH(signed=True, priors={"rho": bf.Prior("Beta", alpha=[2, 4], beta=1.01)}),
        bf.FARMA(2, 1, basis=bf.FixedBasis(np.eye(3)), mean=["weekday", "annual"], transform="log"),
        bf.FARMA(volatility=bf.OpARCH(1, 1, leverage=True), innovations="student"),
        bf.FIARMA(1, 0, memory="operator", basis=bf.BSpline(5)),
        bf.classical.ARH("mode", a=[2, 3], basis=bf.KernelBasis("brownian", 2)),
        bf.classical.Naive(7),
        *map(bf.load_model, FILES),
    ],
    ids=lambda model: model.kind,
)
def test_every_setting_survives_a_round_trip(model, tmp_path):
    bf.save_model(model, tmp_path / "model.toml")
    assert bf.load_model(tmp_path / "model.toml") == model


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_read_the_same(encoding, tmp_path):
    (tmp_path / "m.toml").write_bytes('# ρ\r\ntype = "FARMA"\r\np = 2\r\n'.encode(encoding))
    assert bf.load_model(tmp_path / "m.toml") == bf.FARMA(2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p = 1", 'no "type"'),
        ('type = "FARMAA"', "Did you mean 'FARMA'"),
        ('type = "os.system"', "Unknown type"),
        ('type = "FARMA"\nlag = 2', "no setting 'lag'"),
        ('type = "FARMA"\np = "two"', "p must be a whole number"),
        ('type = "FARMA"\np = = 2', "line 2"),
        ("type = “FARMA”", r"line 1.*type = .u201cFARMA"),
        ('type = "classical.ARH"\na = [[1], [2, 3]]', "a must be 1 or more"),
        ('type = "FPCA"', "not a model"),
        ('type = "ARH"\n[basis]\ntype = "FixedBasis"', "needs the setting 'functions'"),
        ('type = "ARH"\nformat_version = 3', "newer bayesfts"),
    ],
)
def test_bad_files_name_the_cause(text, message, tmp_path):
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    with pytest.raises(bf.InputError, match=message):
        bf.load_model(tmp_path / "m.toml")
