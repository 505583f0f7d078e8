"""Print pip constraints that hold every requirement in pyproject.toml at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for group in project["dependencies"], *project["optional-dependencies"].values():
    for requirement in group:
        if bound := re.match(r"([\w.-]+)>=([\w.]+)", requirement):
            print(*bound.groups(), sep="==")
