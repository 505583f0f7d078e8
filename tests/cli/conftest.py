import io
from typing import NamedTuple

import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.cli.app import run


class Finished(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        return pd.read_csv(io.StringIO(self.out))


@pytest.fixture(scope="session")
def curves():
    """Sixty days of positive curves, which end on 2021-03-04."""
    values = 20 + bf.classical.ARH().simulate(60, rho=[0.8, 0.5, 0.2], grid=6, seed=1).values
    return bf.as_curves(values.round(4), time=pd.date_range("2021-01-04", periods=60))


@pytest.fixture
def folder(tmp_path, monkeypatch, curves):
    """The working folder, with `data.csv`, its first 50 curves as `old.csv`, and `fit.nc`."""
    monkeypatch.chdir(tmp_path)
    curves.to_pandas().to_csv("data.csv")
    curves[:50].to_pandas().to_csv("old.csv")
    bf.classical.ARH().fit(curves[:50]).save("fit.nc")
    return tmp_path


@pytest.fixture
def cli(folder, capsys):
    """Run a command line in this process."""

    def invoke(line, *more):
        return Finished(run([*line.split(), *more]), *capsys.readouterr())

    return invoke
