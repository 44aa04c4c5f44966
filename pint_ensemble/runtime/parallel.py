"""One function over many items, on several cores or on the user's own executor."""

import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, as_completed
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import loky
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..arguments import whole_number
from ..errors import EnsembleError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Work that ends sooner than this never starts a process.
_HEAD_START_S = 0.5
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
    jobs
        How many processes work, this one included. By default, one for each core.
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
        return _Crew(task, items, jobs - 1, bar).run()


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


def _on_executor(task: _Task, items: list, executor: Executor, bar: tqdm) -> list:
    futures = [executor.submit(task, item) for item in items]
    try:
        for future in as_completed(futures):
            future.result()
            bar.update()
        return [future.result() for future in futures]
    except BaseException:
        for future in futures:
            future.cancel()
        raise


@lru_cache(maxsize=1)
def _pool(workers: int, parent: int, **environment: str) -> Executor:
    """Workers that last from one stage to the next. loky's own reuse holds within one thread."""
    return loky.ProcessPoolExecutor(workers, timeout=_IDLE_WORKER_S, env=environment)


class _Crew:
    """This process and some workers, each taking the next item whenever it is free.

    A worker takes seconds to start, so it is given nothing until it is ready, and short work is
    finished here without it.
    """

    def __init__(self, task: _Task, items: list, workers: int, bar: tqdm) -> None:
        self.task, self.workers, self.bar = task, workers, bar
        self.waiting = deque(enumerate(items))
        self.results: list = [None] * len(items)
        self.errors: dict[int, BaseException] = {}
        self.running = 0
        self.changed = threading.Condition()
        self.pool: Any = None

    def run(self) -> list:
        for _ in range(self.workers):
            threading.Thread(target=self._feed_worker, daemon=True).start()
        try:
            self._work(self.task.here)
            with self.changed:
                self.changed.wait_for(lambda: not self.running)
        except BaseException:
            with self.changed:
                self.waiting.clear()
                pool = self.pool
            if pool is not None:
                _pool.cache_clear()
                pool.shutdown(wait=False, kill_workers=True)
            raise
        if self.errors:
            error = self.errors[min(self.errors)]
            if isinstance(error, loky.BrokenProcessPool):
                raise EnsembleError(
                    "A worker process died, perhaps for lack of memory. Try fewer --jobs."
                ) from error
            raise error
        return self.results

    def _feed_worker(self) -> None:
        with self.changed:
            if self.changed.wait_for(lambda: not self.waiting, _HEAD_START_S):
                return
        # The kept workers may have been killed while idle, so a second try brings new ones. Where
        # processes cannot be started at all, this one does all the work.
        if pool := self._ready_pool() or self._ready_pool():
            self._work(lambda item: pool.submit(self.task, item).result())

    def _ready_pool(self) -> Executor | None:
        environment = {f"{library}_NUM_THREADS": "1" for library in _THREAD_COUNTS}
        # PINT reads $PINT_OBS_OVERRIDE once, so a change must bring new workers.
        environment |= {k: v for k, v in self.task.environment.items() if v is not None}
        pool = None
        try:
            with self.changed:
                if not self.waiting:
                    return None
                # loky replaces a worker that has grown or idled. No work is lost by that.
                warnings.filterwarnings("ignore", "A worker (stopped|was restarted)", module="loky")
                pool = self.pool = self.pool or _pool(self.workers, os.getpid(), **environment)
            pool.submit(self.task.arrive).result()
        except Exception:
            with self.changed:
                if self.pool is pool:
                    self.pool = None
                    _pool.cache_clear()
            return None
        return pool

    def _work(self, call: Callable) -> None:
        while True:
            with self.changed:
                if not self.waiting:
                    return
                index, item = self.waiting.popleft()
                self.running += 1
            try:
                self.results[index] = call(item)
            except Exception as error:
                with self.changed:
                    self.errors[index] = error
                    self.waiting.clear()
            finally:
                with self.changed:
                    self.running -= 1
                    self.bar.update()
                    self.changed.notify_all()
