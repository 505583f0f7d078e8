"""Runs the manual's examples. `python -m tests.manual [PAGE ...]` also saves their pictures.

A picture that stands straight under a Python block is the last figure that the block draws.
"""

import contextlib
import re
import shlex
import sys
import tempfile
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt

from bayesfts.cli.app import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r"\s*!\[[^\]]*\]\(([^)]+)\)")


def run_page(path):
    """Run a page in the working folder, and return its figures by the paths that it shows them at.

    Only the tutorial makes the files that its commands read, so only its commands are run.
    """
    text, figures = path.read_text(encoding="utf-8"), {}
    # Dataclasses and saved fits look a class's module up by name, so the page needs a real one.
    name = f"page_{path.stem.replace('-', '_')}"
    page = sys.modules[name] = ModuleType(name)
    for block in FENCE.finditer(text):
        if block[1] == "sh" and path.stem == "tutorial":
            for line in block[2].replace("\\\n", "").splitlines():
                assert run(shlex.split(line)[1:]) == 0, line
        if block[1] == "python":
            plt.close("all")
            padding = "\n" * text.count("\n", 0, block.start(2))  # for a traceback's lines
            exec(compile(padding + block[2], str(path), "exec"), vars(page))
            if picture := PICTURE.match(text, block.end()):
                figures[path.parent / picture[1]] = plt.figure(plt.get_fignums()[-1])
    return figures


if __name__ == "__main__":
    plt.switch_backend("agg")
    for path in PAGES:
        if path.stem in (sys.argv[1:] or [path.stem]):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                for target, figure in run_page(path).items():
                    figure.savefig(target, dpi=100)
