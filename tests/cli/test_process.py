"""What only a real process shows: imports, signals, pipes and workers."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import bayesfts as bf

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")

# Says when the sampler is running, so that the signal arrives then and no sooner.
ANNOUNCE = """
import sys
from bayesfts.inference.stack import nutpie
from bayesfts.cli import main

def sample(*arguments, start=nutpie.sample, **options):
    sampler = start(*arguments, **options)
    if "target_accept" in options:  # and not for the tape's check of itself
        print("sampling", file=sys.stderr, flush=True)
    return sampler

nutpie.sample = sample
main()
"""

# A model that says when a worker has it, and then never finishes.
STUCK = """
import os, time
import bayesfts as bf
from bayesfts.cli import main

class Stuck(bf.classical.Mean):
    def estimate(self, data):
        os.write(2, f"{os.getpid()}{os.linesep}".encode())
        time.sleep(600)

if __name__ == "__main__":
    main()
"""


@pytest.fixture
def start(folder):
    started = []

    def launch(line, *python, **variables):
        environment = os.environ | {"PYTHONPATH": str(Path(bf.__file__).parents[1]), **variables}
        # A shell's background jobs inherit an ignored SIGINT, unless it has a handler here.
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        process = subprocess.Popen(
            [sys.executable, *(python or ["-m", "bayesfts"]), *line.split()],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=environment,
            start_new_session=True,
        )
        signal.signal(signal.SIGINT, previous)
        started.append(process)
        return process

    yield launch
    for process in started:
        with process:
            process.kill()


@pytest.mark.parametrize("line", ["--help", "forecast fit.nc"])
def test_the_sampler_and_plots_load_only_when_needed(start, line):
    process = start(line, PYTHONPROFILEIMPORTTIME="1")
    out, err = process.communicate(timeout=120)
    loaded = {row.rpartition("|")[2].strip() for row in err.splitlines()}
    assert (process.returncode, bool(out), "typer" in loaded) == (0, True, True)
    assert not loaded & {"pymc", "pytensor", "numba", "nutpie", "arviz", "matplotlib"}


def test_version_and_help(cli):
    assert cli("--version") == (0, f"bayesfts {bf.__version__}\n", "")
    assert "backtest" in cli("").out
    for command in "fit", "forecast", "backtest", "check":
        assert "dayfirst" in cli(f"{command} --help").out
    assert "<bool>" not in cli("").out + cli("forecast -h").out


def test_a_legacy_code_page_does_not_break_the_output(start):
    process = start("fit data.csv -m naive -o new.nc", PYTHONIOENCODING="ascii")
    assert "60 ? 6" in process.communicate(timeout=120)[0]


@posix
def test_a_closed_pipe_is_quiet(start):
    process = start("forecast fit.nc")
    process.stdout.close()
    assert (process.stderr.read(), process.wait(timeout=120)) == ("", 141)


@posix
def test_ctrl_c_stops_the_sampler_and_leaves_files_whole(start, folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    line = "fit data.csv -m arh --chains 1 --draws 1000000 --tune 1000000 --out fit.nc"
    process = start(line, "-c", ANNOUNCE)
    assert process.stderr.readline() == "sampling\n"
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=20) == ("", "Interrupted.\n")
    assert process.returncode == 130
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_ctrl_c_while_writing_leaves_the_old_file(cli, folder, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    before = {path: path.read_bytes() for path in folder.iterdir()}
    monkeypatch.setattr(os, "fsync", interrupt)
    assert cli("forecast fit.nc --out old.csv").code == 130
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@posix
def test_ctrl_c_stops_the_workers(start):
    Path("stuck.py").write_text(STUCK)
    Path("stuck.toml").write_text('type = "user.Stuck"')
    process = start("backtest data.csv -m stuck.toml --jobs 2", "stuck.py")
    workers = [int(process.stderr.readline()) for _ in range(2)]
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert process.communicate(timeout=20) == ("", "Interrupted.\n")
    assert process.returncode == 130
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)


def test_jobs_change_no_score(cli):
    line = "backtest data.csv -m classical-arh --last 3 --by time --seed 1"
    assert cli(f"{line} --jobs 2").table.equals(cli(line).table)
