"""A real cluster of two worker processes, on loopback."""

import pandas as pd
import pytest
import xarray as xr

import bayesfts as bf
from bayesfts.core.parallel import run_tasks
from tests.core import tasks

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")

pytestmark = pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    # With no retries of Dask's own, each death reaches the code under test.
    settings = {"distributed.scheduler.allowed-failures": 0}
    # A cluster gives up for good on a worker that is away 15 s after a death, for any reason.
    settings["distributed.deploy.lost-worker-timeout"] = "1 hour"
    with (
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
            memory_limit=0,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_fits_equal_the_serial_ones_and_each_worker_compiles_once(client):
    model = bf.ARH(basis=bf.FPCA(n=2))
    series = {n: model.simulate(60 + n, rho=[0.7, 0.4], grid=6, seed=n) for n in range(6)}
    series["bad"] = series[0][:3]
    options = {"fit_options": {"draws": 50, "tune": 100, "chains": 2}, "seed": 1}
    remote = bf.fit_many(model, series, executor=client, **options)
    serial = bf.fit_many(model, series, **options)
    assert list(remote) == list(range(6))
    assert remote.failures == serial.failures
    for name, fit in serial.items():
        xr.testing.assert_equal(remote[name].posterior, fit.posterior)
    assert max(client.run(tasks.compilations).values()) == 1


def test_a_backtest_equals_the_serial_one(client, traffic):
    models = [bf.classical.ARH(), bf.classical.Naive()]
    options = {"last": 4, "steps": 2, "refit_every": 2, "samples": 200, "seed": 1}
    remote = bf.backtest(models, traffic[-80:], executor=client, **options)
    xr.testing.assert_identical(remote.data, bf.backtest(models, traffic[-80:], **options).data)


def test_a_study_equals_the_serial_one(client):
    options = {"lengths": [20, 30], "replications": 600, "seed": 1}
    pd.testing.assert_frame_equal(bf.arh_study(executor=client, **options), bf.arh_study(**options))


def test_a_worker_that_dies_loses_no_result(client, tmp_path):
    marker = tmp_path / "died"
    outcomes = run_tasks(tasks.die_once, [(n, marker) for n in range(8)], executor=client)
    assert marker.exists()
    assert [outcome.value for outcome in outcomes] == [n**2 for n in range(8)]


def test_a_task_that_kills_every_worker_fails_alone(client):
    outcomes = run_tasks(tasks.die_always, range(5), executor=client)
    assert [outcome.value for outcome in outcomes] == [0, 1, None, 9, 16]
    assert "died each time" in outcomes[2].error
