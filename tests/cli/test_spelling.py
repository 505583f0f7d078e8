"""Advice on the command line must be something that the command takes."""

import re
import shlex

import numpy as np
import pytest
import typer

import bayesfts as bf
from bayesfts.cli import spelling
from bayesfts.cli.app import app
from bayesfts.cli.modelling import Modelling
from bayesfts.cli.spelling import with_flags
from tests.examples import daily_load


@pytest.mark.parametrize(
    ("advice", "expected"),
    [
        ("Try target_accept=0.95, or more draws=.", "Try --target-accept 0.95, or more --draws."),
        (
            "Try innovations='student' with method='nuts'.",
            "Try --innovations student with --method nuts.",
        ),
        ("Try basis=FPCA(8), or n=3.", "Try --components 8, or --components 3."),
        ("Try bounds=(0, None): then", "Try --bounds 0,: then"),
        ("Try mean=['weekday', 'annual'].", "Try --mean weekday,annual."),
        ("Try transform=None, or signed=True.", "Try --transform none, or --set signed=True."),
        ("Try classical.FARMA(p=2).", "Try --model classical-farma --set p=2."),
        ("Try the Bayesian OpARCH(1, 1).", "Try --model oparch --set p=1 --set q=1."),
        ("Try volatility=OpARCH(1, 1).", "Try --set 'volatility=OpARCH(1, 1)'."),
        ("Give partial='last' (--rest).", "Give --rest."),
        ("Look at plot_residuals() for when. Try holidays=.", "Try --holidays."),
        ("Try fit.given_stationary(), which keeps the other draws.", ""),
        ("The fit's column 'a p=2 b' in steps=3.csv", "The fit's column 'a p=2 b' in steps=3.csv"),
    ],
)
def test_advice_is_spelled_as_options(advice, expected):
    assert with_flags(advice) == expected


def test_every_flag_that_advice_can_name_exists():
    commands = typer.main.get_command(app).commands.values()
    flags = {name for command in commands for option in command.params for name in option.opts}
    assert set(map(spelling.flag, spelling.FLAGS)) <= flags


@pytest.mark.parametrize(
    "model", ["farma --method laplace", "arh --method exact", "classical-farma", "mean"]
)
def test_each_remedy_that_check_offers_can_be_given_back(cli, model, monkeypatch):
    rng, curves = np.random.default_rng(0), daily_load(300)
    shocks = rng.standard_t(2.5, 300) * np.repeat(rng.lognormal(0, 1, 20), 15)
    (curves + (3 * shocks + 9 * np.sin(np.arange(300)))[:, None]).to_pandas().to_csv("wild.csv")
    report = " ".join(cli(f"check wild.csv --outliers keep --model {model}").out.split("\n")[1:])
    report = " ".join(report.split())
    assert not re.search(r"\w='|\w\(\)", report)
    remedies = re.findall(r"(?:--[a-z-]+ (?:'[^']*'|[^\s-]\S*?)(?: (?=--)|[,.]?(?= |$)))+", report)
    assert len(remedies) >= 2
    monkeypatch.setattr("bayesfts.cli.sources.finished", lambda *_: typer.Exit)  # no fit is needed
    for remedy in remedies:
        words = shlex.split(remedy.rstrip(",."))
        if words[0] not in ("--holidays", "--covariates"):  # whose values are the user's to give
            start = [] if "--model" in words else ["--model", model.split()[0]]
            with pytest.raises(AttributeError, match="diagnose"):
                cli("check wild.csv", *start, *words)


def test_set_reaches_any_setting_and_runs_nothing(cli):
    texts = ["p=2", "stationary=true", "basis=Fourier(3)", "volatility=OpARCH(1, q=1)"]
    texts.append("priors={shrinkage: Prior(HalfNormal, sigma=2)}")
    priors = {"shrinkage": bf.Prior("HalfNormal", sigma=2)}
    assert Modelling(set=texts, innovations="student").one() == bf.FARMA(
        2,
        stationary=True,
        basis=bf.Fourier(3),
        volatility=bf.OpARCH(1, 1),
        priors=priors,
        innovations="student",
    )
    for text, message in [
        ("pp=2", "Did you mean 'p'"),
        ("p", "--set cannot take 'p'"),
        ("p=-1", "whole number"),
        ("p=print(1)", "Unknown type 'print'"),
        ("p=os.getcwd()", "--set cannot take"),
    ]:
        done = cli("check data.csv --set", text)
        assert (done.code, done.out) == (2, "")
        assert message in done.err


def test_fit_prints_its_equation_if_asked(cli):
    done = cli("fit data.csv --model classical-farma --set p=2 --equation --out new.nc")
    assert "x(t) = ar1 x(t−1) + ar2 x(t−2) + ε(t)" in done.out
