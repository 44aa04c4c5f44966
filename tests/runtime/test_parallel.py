import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

from pint_ensemble.errors import EnsembleError
from pint_ensemble.runtime.parallel import map_tasks


def in_two_processes(action, folder):
    """Run an action once here and once in a worker: each task waits until both have begun."""

    def task(_):
        (folder / str(os.getpid())).touch()
        deadline = time.monotonic() + 60
        while len(list(folder.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.02)
        return action()

    folder.mkdir()
    return map_tasks(task, range(2), jobs=2)


def test_one_job_runs_here_and_needs_no_pickling():
    done = map_tasks(lambda n: (n, os.getpid()), (n for n in range(3)), jobs=1)
    assert done == [(n, os.getpid()) for n in range(3)]
    assert map_tasks(abs, []) == []


def test_tiny_work_stays_in_this_process():
    assert set(map_tasks(lambda _: os.getpid(), range(5), jobs=4)) == {os.getpid()}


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
        assert len(seen) == 2
        assert seen[max(seen.keys() - {os.getpid()})] == (tmp_path / name, name, {1})


def test_a_worker_serves_the_next_stage_too_and_a_dead_one_is_replaced(tmp_path):
    first, second = (set(in_two_processes(os.getpid, tmp_path / name)) for name in "ab")
    assert first == second and len(first) == 2
    parent = os.getpid()
    with pytest.raises(EnsembleError, match="worker process died"):
        in_two_processes(lambda: os.getpid() == parent or os._exit(1), tmp_path / "c")
    assert len(first | set(in_two_processes(os.getpid, tmp_path / "d"))) == 3


def test_a_worker_killed_while_idle_is_replaced_at_once(tmp_path):
    (worker,) = set(in_two_processes(os.getpid, tmp_path / "a")) - {os.getpid()}
    os.kill(worker, signal.SIGTERM)
    assert len(set(in_two_processes(os.getpid, tmp_path / "b")) - {worker}) == 2


def test_an_error_in_a_worker_keeps_its_type(tmp_path):
    parent = os.getpid()

    def fail_there():
        if os.getpid() != parent:
            raise EnsembleError("from afar")

    with pytest.raises(EnsembleError, match="from afar"):
        in_two_processes(fail_there, tmp_path / "begun")


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, os, time\n"
        "from pathlib import Path\n"
        "from pint_ensemble.runtime.parallel import map_tasks\n"
        "multiprocessing.set_start_method('spawn')\n"
        "def task(n):\n"
        "    Path(f'{n}.begun').touch()\n"
        "    while not Path(f'{1 - n}.begun').exists(): time.sleep(0.02)\n"
        "    return os.getpid()\n"
        "print(len(set(map_tasks(task, range(2), jobs=2))))\n"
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
