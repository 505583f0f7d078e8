"""Every public model and function has an example in its docstring, and the examples run."""

import doctest
import inspect
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayesfts as bf

ROOT = Path(__file__).parents[1]
DOCUMENTED = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("bayesfts/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
# A user catches or receives these, and never calls them.
EXEMPT = (bf.InputError, bf.BayesFTSWarning, bf.stats.HypothesisTest)
PUBLIC = {
    f"{module.__name__}.{name}": found
    for module in (bf, bf.classical, bf.stats, bf.plots, bf.datasets)
    for name in module.__all__
    if callable(found := getattr(module, name)) and found not in EXEMPT
}


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_an_example_of_its_own(name):
    # Not `inspect.getdoc`, which would lend a class the docstring of its parent.
    text = inspect.cleandoc(PUBLIC[name].__doc__ or "")
    examples = doctest.DocTestParser().get_examples(text)
    assert examples, f"{name} has no example."
    assert examples[0].source == "import bayesfts as bf\n"
    assert any(example.want for example in examples), f"The example of {name} prints nothing."


@pytest.mark.parametrize("name", DOCUMENTED)
def test_docstring_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        # Without the module's own names, an example must run as a user would paste it.
        failed, attempted = doctest.testmod(import_module(name), globs={}, verbose=False)
    finally:
        plt.close("all")
    assert attempted > failed == 0
