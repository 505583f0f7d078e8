import multiprocessing
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import bayesfts as bf
from bayesfts.core.errors import warn
from bayesfts.core.parallel import run_tasks, task_seeds
from tests.core import tasks


@pytest.fixture
def pool():
    # Workers fork from a server that has imported the package, so they start at once.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.evaluate.tasks", "scipy.linalg"])
    with ProcessPoolExecutor(2, context) as executor:
        yield executor


@pytest.fixture(params=["serial", "threads", "processes"])
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor(3) as threads:
            yield threads
    else:
        yield request.getfixturevalue("pool") if request.param == "processes" else None


def test_results_come_in_order(executor):
    seeds = task_seeds(1, range(9))
    outcomes = run_tasks(tasks.draw, seeds, executor=executor)
    assert [outcome.result() for outcome in outcomes] == [tasks.draw(seed) for seed in seeds]


def test_failures_and_warnings_stay_with_their_tasks(executor, recwarn):
    outcomes = run_tasks(tasks.fussy, range(5), executor=executor)
    assert [outcome.value for outcome in outcomes] == [-4, -6, None, None, 12]
    assert [outcome.warnings for outcome in outcomes] == [(f"doubt {n}",) for n in range(5)]
    assert outcomes[2].error == "two is refused"
    assert outcomes[3].error.startswith("ZeroDivisionError: ")
    assert "in fussy" in outcomes[3].traceback
    assert not recwarn
    with pytest.raises(RuntimeError, match="two is refused"):
        outcomes[2].result()


def test_threads_that_overlap_keep_their_own_warnings():
    barrier = threading.Barrier(3, timeout=60)

    def overlap(number):
        barrier.wait()
        warn(str(number))
        barrier.wait()

    with ThreadPoolExecutor(3) as threads:
        outcomes = run_tasks(overlap, range(3), executor=threads)
    assert [outcome.warnings for outcome in outcomes] == [("0",), ("1",), ("2",)]
    with pytest.warns(bf.BayesFTSWarning, match="afterwards"):
        warn("afterwards")


def test_a_seed_depends_on_its_own_key_alone():
    first, second = task_seeds(1, "ab")
    assert task_seeds(1, "b") == [second]
    assert len({first, second, *task_seeds(2, "ab"), *task_seeds(None, "ab")}) == 6


def test_a_result_that_cannot_travel_loses_no_other(pool):
    outcomes = run_tasks(tasks.unpicklable, range(3), executor=pool)
    assert [outcome.value for outcome in outcomes] == [0, None, 2]
    assert "pickle" in outcomes[1].error


def test_a_broken_pool_loses_no_result(pool, tmp_path):
    with pytest.warns(bf.BayesFTSWarning, match="A worker died"):
        outcomes = run_tasks(tasks.die_once, [(n, tmp_path / "x") for n in range(8)], executor=pool)
    assert [outcome.value for outcome in outcomes] == [n**2 for n in range(8)]
    with pytest.warns(bf.BayesFTSWarning, match="A worker died"):
        assert run_tasks(abs, [-1], executor=pool)[0].value == 1


def test_a_task_that_kills_every_worker_fails_alone(pool):
    with pytest.warns(bf.BayesFTSWarning, match="A worker died"):
        outcomes = run_tasks(tasks.die_always, range(6), executor=pool)
    assert [outcome.value for outcome in outcomes] == [0, 1, None, 9, 16, 25]
    assert "died each time" in outcomes[2].error


def test_ctrl_c_cancels_what_has_not_started():
    started, release = [], threading.Event()

    def work(number):
        started.append(number)
        if number == 0:
            submitted.wait(60)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        release.wait(60)

    def counted(*call):
        futures.append(ThreadPoolExecutor.submit(threads, *call))
        if len(futures) == 20:
            threading.Timer(0.1, submitted.set).start()
        return futures[-1]

    futures, submitted = [], threading.Event()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as threads:
        threads.submit = counted
        with pytest.raises(KeyboardInterrupt):
            run_tasks(work, range(20), executor=threads)
        assert not futures[0].done()
        release.set()
    signal.signal(signal.SIGINT, previous)
    assert started == [0]


@pytest.mark.parametrize("executor", [4, "dask", ThreadPoolExecutor])
def test_other_things_are_not_executors(executor):
    with pytest.raises(bf.InputError, match="executor must be"):
        run_tasks(abs, [1], executor=executor)
