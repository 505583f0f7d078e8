"""Long work writes lines to a log, and short work writes nothing."""

import re
import time

import pytest

import bayesfts as bf
from bayesfts.core import progress
from bayesfts.inference import nuts
from tests.examples import arh_curves


@pytest.mark.parametrize(
    ("done", "total", "seconds", "line"),
    [
        (1, 4, 30, "Work: 25% in 30 s, about 1.5 min left"),
        (1, 100, 120, "Work: 1% in 2.0 min, about 3.3 h left"),
        (0, 4, 30, "Work: 30 s so far"),
        (0, None, 90, "Work: 1.5 min so far"),
    ],
)
def test_a_line_gives_the_time_that_is_left(done, total, seconds, line):
    assert progress.status("Work", done, total, seconds) == line


def test_a_log_gets_lines_only_from_long_work_that_is_shown(monkeypatch, capsys):
    with progress.progress_bar("Short", 2, True) as advance:
        advance()
    monkeypatch.setattr(progress, "LOG_SECONDS", 0.01)
    with progress.progress_bar("Hidden", 2, False):
        time.sleep(0.05)
    assert capsys.readouterr().err == ""
    with progress.progress_bar("Long", 2, True) as advance:
        advance()
        written = ""
        for _ in range(1000):
            time.sleep(0.01)
            if "Long: 50% in" in (written := written + capsys.readouterr().err):
                break
    assert "Long: 50% in" in written


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
def test_watching_nuts_counts_its_draws_and_changes_none(monkeypatch, capsys):
    model, options = bf.ARH(basis=bf.FPCA(2)), {"chains": 1, "draws": 20_000, "seed": 1}
    quiet = model.fit(arh_curves(), progress=False, **options)
    for module in progress, nuts:
        monkeypatch.setattr(module, "LOG_SECONDS", 0.02)
    assert model.fit(arh_curves(), **options).posterior.identical(quiet.posterior)
    shares = [int(share) for share in re.findall(r"NUTS: (\d+)% in", capsys.readouterr().err)]
    assert shares == sorted(shares)
    assert 0 <= shares[0] < shares[-1] <= 100
