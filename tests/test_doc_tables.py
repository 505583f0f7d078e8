"""The manual's tables of priors, arguments and flags say what the code does."""

import inspect
import re

import pytest
import typer

import bayesfts as bf
from bayesfts.cli.app import app
from tests.manual import PAGES, ROOT

FULL_FARMA = bf.FARMA(2, 1, innovations="student", season=7, nonlinear=True)


def table(page, heading):
    """The second cell of each row, by the names in its first. `heading` begins the table."""
    text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
    rows = text[text.index(f"\n| {heading} |") :].split("\n\n")[0].splitlines()[3:]
    cells = [row.split("|") for row in rows]
    return {name: row[2].strip() for row in cells for name in re.findall(r"`(\w+)`", row[1])}


def defaults(*models):
    """Each prior as the tables write it."""
    found = {name: model.prior(name) for model in models for name in model.slots}
    return {
        name: re.sub(r"\w+=", "", prior.law).replace("-", "−") if prior else "none"
        for name, prior in found.items()
    }


@pytest.mark.parametrize(
    ("page", "models", "elsewhere"),
    [
        ("arh", [bf.ARH(innovations="student")], []),
        ("farma", [FULL_FARMA, bf.PredictiveFactors()], []),
        ("fiarma", [bf.FIARMA(), bf.FIARMA(2, 1, "operator")], [FULL_FARMA]),
        (
            "oparch",
            [bf.OpARCH(2, 2, True, True, basis=bf.Fourier(3), innovations="student")],
            [],
        ),
        ("latent", [bf.Latent()], []),
        ("related", [bf.Joint(bf.FARMA())], [FULL_FARMA]),
    ],
)
def test_a_table_of_priors_has_every_default(page, models, elsewhere):
    own = dict(defaults(*models).items() - defaults(*elsewhere).items())
    assert table(page, "Name | Default") == own


@pytest.mark.parametrize(
    ("page", "heading", "function"),
    [
        ("backtests", "Argument", bf.backtest),
        ("latent", "Argument", bf.Latent),
        ("covariates", "`FARMA` setting", bf.FARMA),
    ],
)
def test_a_table_of_arguments_has_real_ones_with_their_defaults(page, heading, function):
    real = inspect.signature(function).parameters
    for name, stated in table(page, heading).items():
        assert name in real
        if re.fullmatch(r"\d+|`\w+`", stated):
            assert stated.strip("`") == repr(real[name].default)


def test_every_flag_that_the_manual_names_exists():
    commands = typer.main.get_command(app).commands.values()
    options = [option for command in commands for option in command.params]
    real = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    text = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert set(re.findall(r"(?<=[ `])--[a-z][a-z-]+", text)) - real == {"--help"}
