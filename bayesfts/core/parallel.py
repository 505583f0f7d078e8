"""Running independent tasks here, on a `concurrent.futures` executor, or on a Dask cluster."""

import hashlib
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar, cast

from bayesfts.core.arrays import Seed, generator
from bayesfts.core.errors import InputError, collected_warnings, warn
from bayesfts.core.progress import progress_bar
from bayesfts.core.threads import single_threaded

Task = TypeVar("Task")
Result = TypeVar("Result")

_KILLED = "Its worker died each time that it ran. It may need more memory than a worker has."


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    """A task's `value`, or else its `error`, with the package's warnings that it gave.

    The error is text, because an exception may not survive the journey from a worker.
    """

    value: Result | None = None
    error: str | None = None
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    traceback: str = ""

    @property
    def ok(self) -> bool:
        """Whether the task finished."""
        return self.error is None

    def result(self) -> Result:
        """The value, for a caller that cannot go on without it."""
        if not self.ok:
            raise RuntimeError(f"A task failed: {self.error}\n{self.traceback}")
        return cast(Result, self.value)


def attempt(work: Callable[[], Result]) -> Outcome[Result]:
    """Call `work`, and keep its failure and its warnings in place of raising them."""
    value, error, trace, started = None, None, "", time.perf_counter()
    with collected_warnings() as messages:
        try:
            value = work()
        except Exception as raised:
            error, trace = _describe(raised), traceback.format_exc()
    return Outcome(value, error, tuple(messages), time.perf_counter() - started, trace)


def task_seeds(seed: Seed, keys: Iterable[object]) -> list[int]:
    """A seed for each key, which depends on no other key, nor on where or when its task runs."""
    root = generator(seed).integers(2**63)
    return [int.from_bytes(hashlib.sha256(f"{root} {key}".encode()).digest()[:7]) for key in keys]


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    executor: Any = None,
    label: str = "Working",
    progress: bool = True,
) -> list[Outcome[Result]]:
    """The outcome of `function(task)` for each task, in order.

    Tasks that are lost with a worker run again. Ctrl-C cancels those that have not started.

    Args:
        function: For other processes, it and the tasks must be picklable.
        tasks: Each should carry its own seed, from `task_seeds`.
        executor: None to run here, a `concurrent.futures` executor, or a Dask client.
        label: The words beside the progress bar.
        progress: Whether to show the bar in a terminal or notebook.
    """
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            "executor must be a running concurrent.futures executor or a Dask client, not "
            f"{executor!r}."
        )
    # Dask looks inside the arguments of a call, but not inside a partial.
    calls = [partial(_run, function, task) for task in tasks]
    with progress_bar(label, len(calls), progress) as advance, single_threaded():
        batch = _Batch(calls, advance)
        if executor is None:
            for index, call in enumerate(calls):
                batch.record(index, call())
        elif lost := batch.gather(executor, range(len(calls))):
            batch.rescue(executor, lost)
    return [batch.outcomes[index] for index in range(len(calls))]


def _run(function: Callable[[Task], Result], task: Task) -> Outcome[Result]:
    # BLAS rounds differently on more threads, so one thread everywhere keeps results equal.
    with single_threaded():
        return attempt(partial(function, task))


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


class _Batch:
    """Calls, and the outcomes of those that are done."""

    def __init__(self, calls: Sequence[Callable[[], Outcome]], advance: Callable[[], None]) -> None:
        self.calls, self.advance = calls, advance
        self.outcomes: dict[int, Outcome] = {}

    def record(self, index: int, outcome: Outcome) -> None:
        self.outcomes[index] = outcome
        self.advance()

    def gather(self, executor: Any, indices: Sequence[int]) -> list[int]:
        """Run some calls, and return those that were lost with a worker."""
        futures: dict[Future, int] = {}
        try:
            for index in indices:
                try:
                    futures[executor.submit(self.calls[index])] = index
                except BrokenExecutor:
                    break
            for future in as_completed(futures):
                try:
                    self.record(futures[future], future.result())
                except Exception as error:  # a task's own errors are inside its outcome
                    if not _is_death(error):
                        self.record(futures[future], Outcome(error=_describe(error)))
        finally:
            for future in futures:
                future.cancel()
        return [index for index in indices if index not in self.outcomes]

    def rescue(self, executor: Any, lost: list[int]) -> None:
        """Run lost calls again: together, and then singly, to find any that kill their worker."""
        count = len(lost)
        with _replacement(executor, getattr(executor, "_max_workers", 1)) as spare:
            lost = self.gather(spare, lost)
        while lost:
            with _replacement(executor, 1) as spare:
                while lost:
                    index = lost.pop(0)
                    if self.gather(spare, [index]):
                        self.record(index, Outcome(error=_KILLED))
                        break
        warn(f"A worker died, so {count:,} unfinished task(s) ran again on new workers.")


def _is_death(error: Exception) -> bool:
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


@contextmanager
def _replacement(executor: Any, workers: int) -> Iterator[Any]:
    """Live workers. Dask replaces its own, but a pool that loses one is broken for good.

    The work is never moved into this process, which it might kill as well.
    """
    if type(executor).__module__.startswith("distributed."):
        yield executor
        return
    pool = ProcessPoolExecutor(workers, mp_context=getattr(executor, "_mp_context", None))
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
