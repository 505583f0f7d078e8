"""The import rules, and the public names that later releases must keep."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import bayesfts as bf

PACKAGE = Path(bf.__file__).parent
# A layer may import those in earlier groups.
LAYERS = [
    {"core"},
    {"curves"},
    {"datasets", "space", "processes", "stats"},
    {"plots"},
    {"results"},
    {"base"},
    {"bayes", "classical"},
    {"evaluate"},
    {"cli"},
    {"__init__", "__main__"},
]
SAMPLERS = {"pymc", "pytensor", "nutpie", "numba"}

PUBLIC = {
    bf: """
        ARH FARMA FIARMA OpARCH PredictiveFactors ScoreModel Model Prior
        BSpline FPCA FixedBasis Fourier KernelBasis
        Backtest Fit Fits Forecast BayesFTSWarning InputError
        as_curves intraday_returns read_covariates read_curves load load_model save_model
        arh_study backtest compare fit_many oparch_study simulate_oparch
        classical datasets plots stats __version__
    """,
    bf.classical: """
        ARH FARMA FIARMA OpARCH PredictiveFactors PointwiseARCH DieboldLi Historical Mean Naive
    """,
    bf.datasets: "el_nino traffic traffic_covariates",
    bf.plots: """
        autocorrelation basis calibration curve_bands fan lines rainbow residuals spectrum surface
        violations
    """,
    bf.stats: """
        HypothesisTest autocorrelation autocovariance crps diebold_mariano interval_score
        periodogram pinball_loss pit portmanteau_test spherical_autocorrelation stationarity_test
    """,
}


def imports(node):
    """Every module that is imported under a node, but for those that only annotations need."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def test_imports_run_one_way_and_only_bayes_loads_samplers():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        layer = Path(path.relative_to(PACKAGE).parts[0]).stem
        rank = next(rank for rank, group in enumerate(LAYERS) if layer in group)
        allowed = {layer}.union(*LAYERS[:rank])
        for module in imports(ast.parse(path.read_text(encoding="utf-8"))):
            top, second, *_ = f"{module}.".split(".")
            upward = top == "bayesfts" and second not in allowed
            if upward or top == "pickle" or (top in SAMPLERS and layer != "bayes"):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {module}")
    assert wrong == []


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
    bf.load(path).forecast(2).quantiles()
assert not {SAMPLERS} & set(sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
