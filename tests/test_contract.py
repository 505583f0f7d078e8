"""Every public model through every shared setting and verb.

A cell works, unless the table in docs/contract.md lists it. Then it must be refused, with the
reason that the table gives.
"""

import json
import re
from contextlib import contextmanager, nullcontext
from dataclasses import fields, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.core import compat
from bayesfts.model.files import restore
from tests.examples import daily_load
from tests.pages.parsing import Page, number

pytestmark = pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")


class Echo(bf.ScoreModel):
    def transition(self, past):
        import pymc as pm

        return pm.Normal("gain", 0, 1) * past[:, 0], pm.HalfNormal("sigma", 1, dims="component")


TWO = {"basis": bf.FPCA(2)}
MODELS = {
    "ARH": bf.ARH(**TWO),
    "FARMA": bf.FARMA(**TWO),
    "PredictiveFactors": bf.PredictiveFactors(1, **TWO),
    "OpARCH": bf.OpARCH(**TWO),
    "FIARMA": bf.FIARMA(0, **TWO),
    "ScoreModel": Echo(**TWO),
    "Latent": bf.Latent(1, splines=4),
    **{f"classical.{name}": getattr(bf.classical, name)() for name in bf.classical.__all__},
    "classical.Latent": bf.classical.Latent(1, splines=4),
    "Auto": bf.Auto(),
    "Ensemble": bf.Ensemble([bf.FARMA(**TWO), bf.ARH(transform="log", **TWO)]),
    "Ensemble of ensembles": bf.Ensemble(
        [bf.Ensemble([bf.FARMA(2, **TWO), bf.FARMA(**TWO)], weights=[2, 1]), bf.ARH(**TWO)],
        weights=[2, 1],
    ),
    "Joint": bf.Joint(bf.FARMA(**TWO)),
    "Joint of classical models": bf.Joint(bf.classical.FARMA()),
    "Ensemble of Joints": bf.Ensemble([bf.Joint(bf.FARMA(**TWO)), bf.Joint(bf.ARH(**TWO))]),
    "fit_many": bf.FARMA(**TWO),
}
PARAMETERS = {
    "*ARH": {"rho": [0.5]},
    "*ARCH": {"alpha": [[0.3]]},
    "*FIARMA": {"d": [0.2], "ar": [[[0.0]]]},
    "ScoreModel": {"gain": 0.5, "sigma": [1.0]},
    "classical.[NMH]*": {"sigma": [1.0]},
    "*": {"ar": [[[0.5]]]},
}

LENGTH, POINTS = 44, 6
TIME = daily_load(LENGTH + 3).time
RAIN = pd.DataFrame({"rain": np.random.default_rng(0).random(LENGTH + 3)}, TIME)


def series(seed):
    curves = (
        daily_load(LENGTH + 3, seed)[:, :: 24 // POINTS] + daily_load(LENGTH + 3, 9)[:, :1].data
    )
    return curves + 5 * RAIN.to_numpy()


def is_several(name):
    return MODELS[name].several or name == "fit_many"


def data(name, change=lambda curves: curves[:LENGTH]):
    """What the model is given, with a `change` to each series."""
    if is_several(name):
        return {"a": change(series(0)), "b": change(series(1))}
    return change(series(0))


def options(model):
    if not model.methods:
        return {}
    method = "laplace" if "laplace" in model.methods else "nuts"
    return {"method": method, "draws": 30, "chains": 1, "tune": 40}


def fitted(name, model, curves, covariates=None):
    shared = {"covariates": covariates, "seed": 1, "progress": False}
    if name == "fit_many":
        return bf.fit_many(model, curves, fit_options=options(model), **shared)
    return model.fit(curves, **shared, **options(model))


@cache
def usual_fit(name):
    return fitted(name, MODELS[name], data(name), RAIN)


def single_fits(fit):
    """The fits of one model to one series that a fit is made of."""
    inner = fit.values() if hasattr(fit, "values") else getattr(fit, "members", None)
    return [fit] if inner is None else [leaf for each in inner for leaf in single_fits(each)]


def documented_refusals():
    """(pattern of models, cell, the words of the reason), for each entry of the manual's table."""
    page = (Path(__file__).parents[1] / "docs/contract.md").read_text(encoding="utf-8")
    for row in re.findall(r"^\| `.*", page.partition("## What is refused")[2], re.MULTILINE):
        models, cells, why = row.strip("|").split("|")
        for pattern in re.findall("`(.+?)`", models):
            for cell in re.findall("`(.+?)`", cells):
                yield pattern, cell, re.search(r"\*\*(.+)\*\*", why)[1]


@contextmanager
def as_documented(name, cell):
    listed = documented_refusals()
    why = [words for pattern, own, words in listed if own == cell and fnmatchcase(name, pattern)]
    with pytest.raises(bf.InputError, match=f"(?i){why[0]}") if why else nullcontext():
        yield


# Each shared setting: a value for it, and how to see in a fit that it was not lost.
SETTINGS = {
    "basis": (bf.Fourier(3), lambda fit: fit.space.size == 3),
    "mean": (
        ("weekday", "trend"),
        lambda fit: fit.space.design.weekdays and fit.space.design.trend,
    ),
    "transform": ("sqrt", lambda fit: fit.residuals().attrs["units"].startswith("sqrt")),
    "weights": ("uniform", lambda fit: np.ptp(fit.space.weights) == 0),
    "holidays": ("US", lambda fit: fit.space.design.special),
    "half_life": (30, lambda fit: fit.model.half_life == 30),
    "bounds": ((0, 1e5), lambda fit: fit.space.scaling.bounds == (0, 1e5)),
    "outliers": ("missing", lambda fit: np.isnan(fit.curves.values[20, 2])),
    "remainder": ("independent", lambda fit: fit.space.persistence == 0),
    "scale": ("moving", lambda fit: fit.space.movement.scale_keep),
    "mean_half_life": (1, lambda fit: fit.space.movement.level_keep == 0.5),
}


def with_a_wild_value(curves):
    curves = curves[:LENGTH].copy()
    curves[20, 2] = 9999
    return curves


def reopened(fit, folder=None):
    """Through a file; or with no folder, through what a file would hold, which is quicker."""
    if folder is not None:
        fit.save(folder / "fit.nc")
        return bf.load(folder / "fit.nc")

    def as_written(stored):
        header, parts = json.loads(json.dumps(stored.header)), list(map(as_written, stored.parts))
        return replace(stored, header=header, parts=parts)

    return restore(as_written(fit.to_stored()))


def assert_it_forecasts_and_reopens(fit, folder=None, covariates=None):
    one, other = (
        each.forecast(2, seed=1, samples=20, covariates=covariates).draws
        for each in (fit, reopened(fit, folder))
    )
    assert one.sizes["time"] == 2
    assert 100 < one.median() < 350
    np.testing.assert_allclose(one, other, rtol=1e-9)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("name", MODELS)
def test_setting(name, setting, tmp_path):
    value, was_kept = SETTINGS[setting]
    if setting == "weights" and name.startswith("Ensemble"):
        return assert_weights_are_the_members(name)
    with as_documented(name, setting):
        needed = {"mean": "moving"} if setting == "mean_half_life" else {}
        model = replace(MODELS[name], **{setting: value}, **needed)
        bf.save_model(model, tmp_path / "model.toml")
        assert bf.load_model(tmp_path / "model.toml") == model
        curves = data(name, with_a_wild_value) if setting == "outliers" else data(name)
        fit = fitted(name, model, curves)
        assert all(map(was_kept, single_fits(fit)))
        assert_it_forecasts_and_reopens(fit)


def assert_weights_are_the_members(name):
    assert fitted(name, replace(MODELS[name], weights=[3, 1]), data(name)).weights == (0.75, 0.25)


@pytest.mark.parametrize("name", MODELS)
def test_inputs(name, tmp_path):
    heat = {"heat": daily_load(LENGTH + 3, 5)[:, :: 24 // POINTS]}
    with as_documented(name, "inputs"):
        fit = fitted(name, MODELS[name], data(name), heat)
        assert all(own.space.design.inputs == ("heat",) for own in single_fits(fit))
        assert_it_forecasts_and_reopens(fit, tmp_path, heat)


def forecast(name, fit, _):
    morning = data(name, lambda curves: curves[LENGTH + 1].where(curves.grid < 10))
    newer = data(name, lambda curves: curves[LENGTH : LENGTH + 1])
    found = fit.forecast(2, newer, morning, 1, covariates=RAIN, samples=50, recalibrate=True)
    draws = found["a"].draws if is_several(name) else found.draws
    assert np.array_equal(draws.time, TIME[-2:])
    assert (draws[:, 0, :3] == series(0)[LENGTH + 1, :3]).all()
    assert (draws[:, 1].std("sample") > 0).all()
    labelled = fit.forecast(covariates=RAIN, times=TIME.values[[LENGTH]], samples=2)
    assert np.array_equal(labelled.mean.time, TIME[[LENGTH]])


def answers(name, fit, _):
    found = fit.forecast(2, covariates=RAIN, seed=1, samples=50)
    np.testing.assert_allclose(found.reduce("max"), found.draws.max("grid"))
    assert found.to_frame(above=0)["above0"].min() == 1
    parts = found.explain()
    np.testing.assert_allclose(parts.sum("part"), found.mean)
    assert 100 < parts.sel(part="usual").median() < 350
    assert parts.sel(part="rain").any()
    moved = fit.forecast(covariates=RAIN, seed=1, samples=50, recalibrate=True)
    np.testing.assert_allclose(moved.explain().sum("part"), moved.mean)


def report(name, fit, folder):
    found = fit.forecast(covariates=RAIN, seed=1, samples=50)
    (found.total() if is_several(name) else found).report(folder / "page.html")
    page = Page((folder / "page.html").read_text(encoding="utf-8"))
    assert page.rows[-1][:2] == ["28 days", "in-sample"]
    assert number(page.rows[-1][3]) < 30
    assert "Fit" in Page(fit._repr_html_()).pieces[0]


def update(name, fit, _):
    found = fit.update(data(name, lambda curves: curves[LENGTH : LENGTH + 1]), covariates=RAIN)
    assert type(found) is type(fit)
    for old, new in zip(single_fits(fit), single_fits(found), strict=True):
        assert (len(old.curves), len(new.curves)) == (LENGTH, LENGTH + 1)
        assert (new.model, new.n_draws) == (old.model, old.n_draws)
    assert_it_forecasts_and_reopens(found, covariates=RAIN)


def one_step_table(name, values):
    assert values.dims == ("series", "time", "grid")[not is_several(name) :]
    assert values.shape[-2:] == (LENGTH, POINTS)
    assert np.isfinite(values[..., -20:, :]).all()
    return values


def residuals(name, fit, _):
    for standardised in False, True:
        assert one_step_table(name, fit.residuals(standardised)).std() > 0


def pit(name, fit, _):
    assert 0.4 < one_step_table(name, fit.pit()).mean() < 0.6


def effects(name, fit, _):
    found = fit.effects(0.8).sel(covariate="rain")
    assert (
        (found["lower"] <= found["mean"] + 1e-9) & (found["mean"] <= found["upper"] + 1e-9)
    ).all()


def diagnose(name, fit, _):
    checks = [finding.check for finding in fit.diagnose().findings]
    assert checks == [
        "sampling",
        "dependence",
        "volatility",
        "calibration",
        "stationarity",
        "outliers",
    ]


def describe(name, fit, _):
    assert isinstance(fit.summary(), pd.DataFrame)
    assert all(isinstance(note, str) for note in fit.notes)
    assert "Fit" in repr(fit)
    assert fit.equation().count("slope·rain") == len(single_fits(fit))
    assert (fit.convergence is not None) == (options(MODELS[name]).get("method") == "nuts")


def idata(name, fit, _):
    found = fit.idata
    assert all(own.posterior.keys() <= found["posterior"].keys() for own in [fit] if own.posterior)


def to_arviz(name, fit, _):
    found = fit.to_arviz(prior_draws=5)
    observed, predicted = (found[k]["curves"] for k in ("observed_data", "posterior_predictive"))
    assert predicted.dims == ("chain", "draw", *observed.dims)
    assert abs(predicted.median() / observed.median() - 1) < 0.1
    if MODELS[name].methods:
        assert all(np.isfinite(own).all() for own in found["log_prior"].data_vars.values())
        assert np.isfinite(compat.arviz().loo(found, pointwise=True).pareto_k).size


def compare(name, fit, _):
    rival = usual_fit("Joint" if is_several(name) else "FARMA")
    table = bf.compare({"own": fit, "rival": rival})
    assert np.isfinite(table["elpd"]).all()
    assert table["weight"].sum() == pytest.approx(1)


def save(name, fit, folder):
    assert_it_forecasts_and_reopens(fit, folder, RAIN)
    assert repr(bf.load(folder / "fit.nc")) == repr(fit)


def build(name, fit, _):
    model = fit.model if name == "Joint" else MODELS[name]
    assert model.build(data("Joint" if model.several else "FARMA")).free_RVs


def prior_predictive(name, fit, _):
    found = MODELS[name].prior_predictive(data("FARMA"), covariates=RAIN, draws=20, seed=1)
    observed, drawn = (found[k]["curves"] for k in ("observed_data", "prior_predictive"))
    assert drawn.shape[2:] == observed.shape
    assert abs(drawn.median() / observed.median() - 1) < 0.2
    assert set(found["prior"].data_vars) == set(single_fits(fit)[0].posterior)


def plot_trace(name, fit, _):
    assert 2 <= len(fit.plot_trace().axes) <= 24


def simulate(name, fit, _):
    given = next(own for pattern, own in PARAMETERS.items() if fnmatchcase(name, pattern))
    if name == "classical.PointwiseARCH":
        given = {"omega": [0.5], "alpha": [[[0.3]]]}
    elif name == "FIARMA":
        given = {"d": [0.2]}
    assert MODELS[name].simulate(12, grid=5, seed=1, **given).shape == (12, 5)


def backtest(name, fit, _):
    model = MODELS[name]
    shared = {"last": 2, "refit_every": None, "samples": 20, "seed": 1, "covariates": RAIN}
    summary = bf.backtest(model, data(name), fit_options=options(model), **shared).summary()
    assert not summary["failures"].any()
    assert (summary["rmse"] < 30).all()


def fit_many(name, fit, _):
    model = MODELS[name]
    fits = bf.fit_many(model, {"only": data("FARMA")}, fit_options=options(model), seed=1)
    assert fits.forecast(samples=2).mean.shape == (1, 1, POINTS)


def plotting(verb):
    def plot(name, fit, _):
        drawn = getattr(fit, verb)()
        panels = drawn.axes if is_several(name) else [drawn]
        assert sum(ax.has_data() for ax in panels) >= 1 + is_several(name)

    return plot


PLOTS = ["basis", "residuals", "autocorrelation", "calibration", "effects"]
VERBS = {
    verb.__name__: verb
    for verb in (
        *(forecast, residuals, pit, effects, diagnose, describe, idata, to_arviz, compare, save),
        *(
            answers,
            report,
            update,
            build,
            prior_predictive,
            plot_trace,
            simulate,
            backtest,
            fit_many,
        ),
    )
} | {f"plot_{what}": plotting(f"plot_{what}") for what in PLOTS}


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("name", MODELS)
def test_verb(name, verb, tmp_path):
    fit = usual_fit(name)
    with as_documented(name, verb):
        VERBS[verb](name, fit, tmp_path)


def test_no_model_setting_or_line_of_the_manual_is_left_out():
    public = [getattr(module, name) for module in (bf, bf.classical) for name in module.__all__]
    classes = {each for each in public if isinstance(each, type) and issubclass(each, bf.Model)}
    covered = {type(model) for model in MODELS.values()}
    assert classes - covered == {bf.Model, bf.ScoreModel}
    assert SETTINGS.keys() == {field.name for field in fields(bf.Model)}
    for pattern, cell, _ in documented_refusals():
        assert any(fnmatchcase(name, pattern) for name in MODELS)
        assert cell in {*SETTINGS, *VERBS, "inputs"}
