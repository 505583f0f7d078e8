"""Run benchmarks by name: `python -m tests.benchmarks [NAME ...] [--data FOLDER]`."""

import argparse
import importlib
import os
import pkgutil
import platform
import time
from importlib.metadata import version
from pathlib import Path


def main():
    found = pkgutil.iter_modules([str(Path(__file__).parent)])
    names = [module.name for module in found if not module.name.startswith("_")]
    parser = argparse.ArgumentParser(description="Measure accuracy, calibration and speed.")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--data", type=Path, help="the folder of benchmark data sets")
    options = parser.parse_args()
    for name in set(options.names) - set(names):
        parser.error(f"there is no benchmark {name!r}; choose from {', '.join(names)}")
    if options.data and not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")

    stack = ", ".join(f"{name} {version(name)}" for name in ("pymc", "nutpie", "arviz"))
    print(f"Python {platform.python_version()}, {stack}; {os.cpu_count()} cores")
    for name in options.names or names:
        print(f"\n## {name}\n", flush=True)
        started = time.perf_counter()
        importlib.import_module(f"{__package__}.{name}").run(options.data)
        print(f"\n({time.perf_counter() - started:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
