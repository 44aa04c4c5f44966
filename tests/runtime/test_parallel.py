import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info

from pint_ensemble.errors import EnsembleError
from pint_ensemble.runtime import parallel
from pint_ensemble.runtime.parallel import map_tasks


def in_two_processes(action, folder):
    """Run an action in each of two workers: each task waits until both have begun."""

    def task(_):
        (folder / str(os.getpid())).touch()
        deadline = time.monotonic() + 60
        while len(list(folder.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.02)
        return action()

    folder.mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parallel, "_SERIAL_S", 0)
        return map_tasks(task, range(2), jobs=2)


def test_one_job_runs_here_and_needs_no_pickling():
    done = map_tasks(lambda n: (n, os.getpid()), (n for n in range(3)), jobs=1)
    assert done == [(n, os.getpid()) for n in range(3)]
    assert map_tasks(abs, []) == []


def test_tiny_work_stays_in_this_process():
    done = map_tasks(lambda n: (n, os.getpid()), range(5), jobs=4)
    assert done == [(n, os.getpid()) for n in range(5)]


def test_workers_take_over_what_is_left_and_the_order_is_kept(monkeypatch):
    seconds = iter(range(100))
    monkeypatch.setattr(parallel, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    numbers, processes = zip(*map_tasks(lambda n: (n, os.getpid()), range(6), jobs=2), strict=True)
    assert numbers == tuple(range(6))
    assert [process == os.getpid() for process in processes] == [False] * 4 + [True] * 2


def test_where_no_process_can_start_this_one_works(monkeypatch):
    def refuse(*arguments, **options):
        raise OSError("no semaphores")

    monkeypatch.setattr(parallel, "_SERIAL_S", 0)
    monkeypatch.setattr(parallel.loky, "get_reusable_executor", refuse)
    assert map_tasks(abs, [-3, 1, -2], jobs=2) == [3, 1, 2]


def test_workers_follow_the_directory_and_environment_with_one_blas_thread(tmp_path, monkeypatch):
    def look():
        import scipy.linalg  # noqa: F401

        threads = {library["num_threads"] for library in threadpool_info()}
        return os.getpid(), (Path.cwd(), os.environ.get("PINT_CLOCK_OVERRIDE"), threads)

    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        monkeypatch.setenv("PINT_CLOCK_OVERRIDE", name)
        seen = dict(in_two_processes(look, tmp_path / name / "begun"))
        assert list(seen.values()) == [(tmp_path / name, name, {1})] * 2


def test_a_worker_serves_the_next_stage_too_and_a_dead_one_is_replaced(tmp_path):
    first, second = (set(in_two_processes(os.getpid, tmp_path / name)) for name in "ab")
    assert first == second and len(first) == 2
    with pytest.raises(EnsembleError, match="worker process died"):
        in_two_processes(lambda: os._exit(1), tmp_path / "c")
    assert len(first | set(in_two_processes(os.getpid, tmp_path / "d"))) == 4


def test_workers_killed_while_idle_are_replaced_at_once(tmp_path):
    workers = set(in_two_processes(os.getpid, tmp_path / "a")) - {os.getpid()}
    for worker in workers:
        with suppress(ProcessLookupError):  # loky ends the second as soon as it misses the first.
            os.kill(worker, signal.SIGKILL)
    assert len(set(in_two_processes(os.getpid, tmp_path / "b")) - workers) == 2


def test_an_error_in_a_worker_keeps_its_type_and_stops_the_others(tmp_path, monkeypatch):
    def fail_or_wait(number):
        if number == 0:
            raise EnsembleError("from afar")
        time.sleep(60)
        (tmp_path / "finished").touch()

    monkeypatch.setattr(parallel, "_SERIAL_S", 0)
    with pytest.raises(EnsembleError, match="from afar"):
        map_tasks(fail_or_wait, range(20), jobs=2)
    assert len(set(in_two_processes(os.getpid, tmp_path / "next"))) == 2
    assert not (tmp_path / "finished").exists()


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, os, time\n"
        "from pathlib import Path\n"
        "from pint_ensemble.runtime import parallel\n"
        "parallel._SERIAL_S = 0\n"
        "multiprocessing.set_start_method('spawn')\n"
        "def task(n):\n"
        "    Path(f'{n}.begun').touch()\n"
        "    while not Path(f'{1 - n}.begun').exists(): time.sleep(0.02)\n"
        "    return os.getpid()\n"
        "print(len(set(parallel.map_tasks(task, range(2), jobs=2))))\n"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, timeout=120)
    assert done.stdout.split() == [b"2"], done.stderr


@pytest.mark.parametrize("kind", ["threads", "spawn"])
def test_standard_executors_serve_and_are_left_open(kind):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(1, spawn) as pool:
        assert map_tasks(abs, [-3, 1, -2], executor=pool) == [3, 1, 2]
        with pytest.raises(TypeError):
            map_tasks(abs, [1, "x"], executor=pool)
        assert pool.submit(abs, -1).result() == 1


def test_a_dask_cluster_serves():
    from dask.distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        done = map_tasks(lambda n: (n * n, os.getpid()), [1, 2, 2], executor=client.get_executor())
    assert [square for square, _ in done] == [1, 4, 4]
    assert os.getpid() not in {pid for _, pid in done}


def test_no_jobs_is_refused():
    with pytest.raises(EnsembleError, match="from 1 to 1,024"):
        map_tasks(abs, [1], jobs=0)
