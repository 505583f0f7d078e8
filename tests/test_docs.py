"""The README and the manual: examples run, links lead somewhere, and nothing public is left out."""

import json
import re

import pytest

import bayesfts as bf
from tests.manual import FENCE, PAGES, ROOT, run_page

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def read(path):
    return path.read_text(encoding="utf-8")


def prose(path):
    return FENCE.sub("", read(path))


def anchors(path):
    """The fragment of each heading, by the rule that GitHub and MyST share."""
    headings = re.findall(r"^#+ (.+)$", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each([page for page in PAGES if "```python" in read(page)])
def test_examples_run_and_draw_the_pictures(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = re.findall(r"!\[[^\]]*\]\(([^)]+)\)", read(path))
    assert list(run_page(path)) == [path.parent / name for name in shown]


@each(PAGES)
def test_relative_links_resolve(path):
    text = re.sub(r"`[^`]*`", "", prose(path))
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", text):
        name, _, fragment = link.partition("#")
        target = path.parent / name if name else path
        if not target.exists() or (fragment and fragment not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_front_page_leads_to_every_page_and_notebook():
    front = read(ROOT / "docs/index.md")
    pages = {page.stem for page in ROOT.glob("docs/*.md")} - {"index"}
    assert pages <= set(front.splitlines())
    assert set(re.findall(r"notebooks/(\S+\.ipynb)", front)) == {path.name for path in NOTEBOOKS}


def test_the_reference_has_every_public_name():
    module, listed = "", set()
    for kind, name in re.findall(r"^\.\. (\w+):: ([\w.]+)", read(ROOT / "docs/api.md"), re.M):
        if kind.endswith("module"):
            module = name
        if kind != "currentmodule":
            listed.add(name if "." in name else f"{module}.{name}")

    public = {f"bayesfts.{name}" for name in bf.__all__ if name not in ("__version__", "classical")}
    public |= {f"bayesfts.classical.{name}" for name in bf.classical.__all__}
    fits = [bf.Fit]
    for fit in fits:
        fits += fit.__subclasses__()
    public |= {
        f"{fit.__module__}.{fit.__name__}"
        for fit in fits[1:]
        if fit.__module__.startswith("bayesfts.") and not fit.__name__.startswith("_")
    }
    assert public - listed == set()


@each(NOTEBOOKS)
def test_notebooks_are_saved_after_one_clean_run(path):
    cells = [cell for cell in json.loads(read(path))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [out for out in outputs if "traceback" in out or out.get("name") == "stderr"] == []
