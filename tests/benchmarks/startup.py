"""The wait for a first `FARMA()` forecast of the bundled traffic curves, in a new process."""

import json
import os
import subprocess
import sys
import tempfile

from tests.benchmarks._report import table

SCRIPT = """
import json, time
marks = [time.perf_counter()]
def mark(): marks.append(time.perf_counter())
import bayesfts as bf
mark()
import bayesfts.bayes.stack
mark()
import bayesfts.bayes.tape.machine
mark()
fit = bf.FARMA().fit(bf.datasets.traffic(), seed=1)
fit.forecast(7, seed=1).quantiles()
mark()
ours, stack, machine, work = (b - a for a, b in zip(marks, marks[1:]))
model, sampling = fit.info["compile_seconds"], fit.info["sampling_seconds"]
print(json.dumps([ours, stack, machine, model, sampling, work - model - sampling]))
"""
HEADER = ["Seconds", "Import", "Import PyMC", "Machine", "Model", "Sampling", "The rest", "In all"]


def measure(label, caches):
    settings = {"NUMBA_CACHE_DIR": caches, "PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    command = [sys.executable, "-c", SCRIPT]
    parts = json.loads(subprocess.check_output(command, env=os.environ | settings))
    return label, *(f"{seconds:.1f}" for seconds in [*parts, sum(parts)])


def run(data):
    with tempfile.TemporaryDirectory() as caches:
        table(HEADER, (measure(label, caches) for label in ("Cold: empty caches", "Warm")))
