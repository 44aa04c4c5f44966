"""The world scale on a Dask LocalCluster, one of whose workers is killed in the middle of a task.

    python benchmarks/cluster.py [FOLDER] [--data DIR] [--workers N] [--include PULSAR...]

FOLDER holds the scale to compare with, from `pint-ensemble world`. Without it, that scale is built
here without Dask. Nothing is taken from the cache.
"""

import argparse
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from dask.distributed import Client, LocalCluster
from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.arrays.world import load_world

_MAX_SIGMA = 0.05


class Fatal(Executor):
    """Passes tasks on. One of them kills the first worker that runs it, and leaves a record."""

    def __init__(self, executor: Executor, number: int, record: Path) -> None:
        self.executor, self.number, self.record, self.count = executor, number, record, 0

    def submit(self, task: Callable, /, *arguments: object) -> Future:
        self.count += 1
        if self.count == self.number:
            return self.executor.submit(_dying, self.record, task, *arguments)
        return self.executor.submit(task, *arguments)


def _dying(record: Path, task: Callable, *arguments: object) -> object:
    result = task(*arguments)
    if not record.exists():
        record.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    return result


def build(include: list[str], reference: str, anchor: str | None, **where: object) -> pe.Timescale:
    pulsars = load_world(include=include, cache=False, **where)
    return pe.build_timescale(pulsars, reference=reference, anchor=anchor, **where)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER")
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--include", nargs="+", default=[], help="these pulsars only")
    parser.add_argument("--workers", type=int, default=3)
    args = parser.parse_args()
    os.environ["PINT_ENSEMBLE_DATA"] = str(args.data.resolve())
    warnings.simplefilter("ignore")
    if args.folder:
        known = pe.Timescale.read(args.folder)
    else:
        known = build(args.include, "TT(TAI)", "TT(BIPM2023)")
    copies = sum(len(pulsar["sources"]) for pulsar in known.summary["pulsars"])
    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with (
        TemporaryDirectory() as scratch,
        LocalCluster(n_workers=args.workers, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        start, record = time.perf_counter(), Path(scratch, "killed")
        executor = Fatal(client.get_executor(pure=False), copies // 2 + 1, record)
        scale = build(args.include, known.reference, known.summary["anchor"], executor=executor)
        seconds, killed = time.perf_counter() - start, int(record.exists())
    if not np.array_equal(scale.mjd, known.mjd):
        sys.exit("The two scales have different dates. Were they made from the same pulsars?")
    moved = float(np.abs((scale.offset - known.offset) / known.uncertainty).max())
    widened = float(np.abs(scale.uncertainty / known.uncertainty - 1).max())
    print("| pulsars | tasks | workers | killed | time (s) | offset moved (σ) | σ changed by |")
    print("|---" * 7 + "|")
    cells = [len(scale.summary["pulsars"]), executor.count, args.workers, killed, round(seconds)]
    print("|", " | ".join([*map(str, cells), f"{moved:.2g}", f"{widened:.2g}"]), "|")
    return int(not killed or moved > _MAX_SIGMA)


if __name__ == "__main__":
    sys.exit(main())
