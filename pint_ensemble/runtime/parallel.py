"""One function over many items, on several cores or on the user's own executor."""

import os
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, as_completed
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import loky
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..arguments import whole_number
from ..errors import EnsembleError

Item = TypeVar("Item")
Result = TypeVar("Result")

#: About what workers take to start. Work that ends sooner never starts any.
_SERIAL_S = 3.0
_IDLE_WORKER_S = 10
_CARRIED = (
    "PINT_CLOCK_OVERRIDE",
    "PINT_OBS_OVERRIDE",
    "PINT_ENSEMBLE_CACHE",
    "ASTROPY_CACHE_DIR",
    "XDG_CACHE_HOME",
    "TEMPO",
    "TEMPO2",
)
_THREAD_COUNTS = ("OMP", "OPENBLAS", "MKL", "BLIS")
_inside_task = ContextVar("inside_task", default=False)


def map_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: str | None = None,
) -> list[Result]:
    """Return ``[function(item) for item in items]``, computed with one BLAS thread a task.

    Parameters
    ----------
    items
        Best given with the longest first. The last ones are done here, before any worker starts.
    jobs
        How many processes work at once. By default, one for each core.
    executor
        Runs every task instead, and is left open.
    progress
        The label of a progress bar, which is shown on a terminal or in a notebook.
    """
    if jobs is not None:
        whole_number(jobs, "The number of jobs", 1, 1024)
    items = list(items)
    task = _Task(function, str(Path.cwd()), {name: os.environ.get(name) for name in _CARRIED})
    jobs = 1 if _inside_task.get() else min(jobs or loky.cpu_count(), len(items))
    hidden = None if progress and items else True
    with (
        tqdm(total=len(items), desc=progress, disable=hidden, leave=False) as bar,
        # Also for an executor: if it runs threads, each would restore another's limit.
        threadpool_limits(1),
    ):
        if executor is not None:
            return _on_executor(task, items, executor, bar)
        if jobs <= 1:
            return _here(task, items, bar)
        deadline, last = time.monotonic() + _SERIAL_S, []
        while len(items) == 1 or (items and time.monotonic() < deadline):
            last += _here(task, [items.pop()], bar)
        return (_on_workers(task, items, jobs, bar) if items else []) + last[::-1]


@dataclass(frozen=True)
class _Task:
    """The function, with the surroundings that a long-lived worker may not share."""

    function: Callable
    directory: str
    environment: dict[str, str | None]

    def __call__(self, item: Any) -> Any:
        with suppress(OSError):  # A cluster's node may not have this folder.
            os.chdir(self.directory)
        for name, value in self.environment.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        with threadpool_limits(1):
            return self.here(item)

    def here(self, item: Any) -> Any:
        token = _inside_task.set(True)
        try:
            return self.function(item)
        finally:
            _inside_task.reset(token)

    def arrive(self) -> None:
        """Nothing: receiving this call makes a worker import the function's modules."""


def _here(task: _Task, items: list, bar: tqdm) -> list:
    results = []
    for item in items:
        results.append(task.here(item))
        bar.update()
    return results


def _on_executor(task: _Task, items: list, executor: Executor, bar: tqdm) -> list:
    futures = [executor.submit(task, item) for item in items]
    try:
        return _results(futures, bar)
    except BaseException:
        for future in futures:
            future.cancel()
        raise


def _on_workers(task: _Task, items: list, jobs: int, bar: tqdm) -> list:
    # The kept workers may have been killed while idle, so a second try brings new ones. Where
    # processes cannot be started at all, this one does the work.
    pool = _ready_pool(task, jobs) or _ready_pool(task, jobs)
    if pool is None:
        return _here(task, items, bar)
    try:
        return _results([pool.submit(task, item) for item in items], bar)
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if isinstance(error, loky.BrokenProcessPool):
            raise EnsembleError(
                "A worker process died, perhaps for lack of memory. Try fewer --jobs."
            ) from error
        raise


def _ready_pool(task: _Task, jobs: int) -> Any:
    """loky's workers, which last from one stage to the next, or None if they do not answer."""
    environment = {f"{library}_NUM_THREADS": "1" for library in _THREAD_COUNTS}
    # PINT reads $PINT_OBS_OVERRIDE once, so a change must bring new workers. So must a fork.
    environment |= {name: value for name, value in task.environment.items() if value is not None}
    environment["PINT_ENSEMBLE_PARENT"] = str(os.getpid())
    # loky replaces a worker that has grown or idled. No work is lost by that.
    warnings.filterwarnings("ignore", "A worker (stopped|was restarted)", module="loky")
    try:
        pool = loky.get_reusable_executor(jobs, timeout=_IDLE_WORKER_S, env=environment)
        pool.submit(task.arrive).result()
    except Exception:
        return None
    return pool


def _results(futures: list[Future], bar: tqdm) -> list:
    """In order. The first error is raised as soon as it comes."""
    for future in as_completed(futures):
        future.result()
        bar.update()
    return [future.result() for future in futures]
