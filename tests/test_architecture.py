"""The import rules, and the public names that later releases must keep."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

import bayesfts as bf

PACKAGE = Path(bf.__file__).parent
# A layer may import those in earlier groups.
LAYERS = [
    {"core"},
    {"curves"},
    {"io"},
    {"datasets", "space", "processes", "stats"},
    {"plots"},
    {"pages"},
    {"inference"},
    {"forecasting"},
    {"checks"},
    {"model"},
    {"families"},
    {"evaluate"},
    {"composite"},
    {"classical", "_moved"},
    {"cli"},
    {"__init__", "__main__"},
]
# The families that each one builds on, besides `linear`.
BUILDS_ON = {"farma": {"oparch"}, "factors": {"farma"}}
# Besides other families, only these may import one: the lists of public names, and `Auto`.
NAME_LISTS = {"__init__", "classical", "_moved", "composite"}
SAMPLERS = {"pymc", "pytensor", "nutpie", "numba"}

PUBLIC = {
    bf: """
        ARH FARMA FIARMA Latent OpARCH PredictiveFactors ScoreModel Model Prior Auto Ensemble Joint
        BSpline FPCA FixedBasis Fourier KernelBasis
        Backtest Fit Fits Forecast BayesFTSWarning InputError
        as_curves intraday_returns read_covariates read_curves load load_model save_model
        arh_study backtest compare fit_many oparch_study simulate_oparch
        classical datasets plots stats __version__
    """,
    bf.classical: """
        ARH FARMA FIARMA OpARCH PredictiveFactors PointwiseARCH DieboldLi Historical Mean Naive
        Latent
    """,
    bf.datasets: "el_nino traffic traffic_covariates traffic_temperature",
    bf.plots: """
        autocorrelation basis calibration curve_bands fan lines parts rainbow residuals spectrum
        surface violations
    """,
    bf.stats: """
        HypothesisTest autocorrelation autocovariance crps diebold_mariano interval_score
        periodogram pinball_loss pit portmanteau_test spherical_autocorrelation stationarity_test
    """,
}


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


FILES = {name_of(path).removesuffix(".__init__"): path for path in PACKAGE.rglob("*.py")}


def imports(path):
    """Every module that a file imports: at the top, in a function, or only for annotations."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in FILES else node.module


def test_imports_run_one_way():
    wrong = []
    for path in FILES.values():
        _, layer, family, *_ = f"{name_of(path)}.".split(".")
        rank = next(rank for rank, group in enumerate(LAYERS) if layer in group)
        allowed = {layer}.union(*LAYERS[:rank])
        kin = {family, "linear", *BUILDS_ON.get(family, ())} if layer == "families" else set()
        for module in imports(path):
            top, second, third, *_ = f"{module}..".split(".")
            upward = top == "bayesfts" and second not in allowed
            foreign = second == "families" and third not in kin and layer not in NAME_LISTS
            sampler = top in SAMPLERS and layer not in ("inference", "families")
            if upward or foreign or sampler or top == "pickle":
                wrong.append(f"{path.relative_to(PACKAGE)} imports {module}")
    assert wrong == []


def test_no_files_import_each_other_in_a_circle():
    graph = {name: set(imports(path)) & FILES.keys() for name, path in FILES.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(FILES)


@pytest.mark.parametrize(
    "path",
    [
        "bayes.model.BayesianModel",
        "results.Report",
        "results.Finding",
        "results.convergence.Convergence",
        "results.linear.LinearFit",
        "results.factors.FactorFit",
        "results.long_memory.LongMemoryFit",
        "results.volatility.VolatilityFit",
        "results.oparch.OpARCHFit",
        "results.oparch.VolatileLinearFit",
        "classical.FARMA",
    ],
)
def test_paths_that_an_earlier_reference_printed_still_import(path):
    module, _, name = path.rpartition(".")
    found = getattr(import_module(f"bayesfts.{module}"), name)
    assert found is attrgetter(path)(bf) is getattr(sys.modules[found.__module__], name)


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_the_public_names_are_the_promised_ones_and_documented(module):
    assert sorted(module.__all__) == sorted(PUBLIC[module].split())
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_all_but_sampling_works_without_loading_pymc():
    script = f"""
import sys, pathlib
import bayesfts as bf
from bayesfts.cli.app import run
assert not {{"matplotlib", "arviz", "statsmodels", "scipy.stats"}} & set(sys.modules)
run(["--help"])
curves = bf.datasets.traffic()
bf.classical.FARMA().fit(curves).forecast(2).quantiles()
bf.ARH().fit(curves, "exact", draws=50).forecast(2).quantiles()
for path in pathlib.Path({str(Path(__file__).parent / "fixtures")!r}).glob("*/*.nc"):
    if not path.stem.endswith("inputs"):
        bf.load(path).forecast(2).quantiles()
assert not {SAMPLERS} & set(sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
