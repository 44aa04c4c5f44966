"""A build of ng9 and a Monte Carlo campaign on a Dask LocalCluster, against one process.

python benchmarks/cluster.py [--data DIR] [--include PULSAR...]
"""

import argparse
import os
import time
import warnings
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
from dask.distributed import Client, LocalCluster
from inputs import DATA

import pint_ensemble as pe


def build(args: argparse.Namespace, executor: Executor | None) -> np.ndarray:
    where = {"executor": executor, "jobs": 1}
    pulsars = pe.load_pulsars(
        args.data / "ng9", None, args.data / "clock", include=args.include, cache=False, **where
    )
    return pe.build_timescale(pulsars, **where).offset.to_value("ns")


def trial(seed: int) -> np.ndarray:
    """The offset found in one simulated array."""
    with warnings.catch_warnings(action="ignore"):
        pulsars = pe.simulate_array(6, seed=seed, years=6).pulsars
        return pe.build_timescale(pulsars, jobs=1).offset.to_value("ns")


def campaign(args: argparse.Namespace, executor: Executor | None) -> np.ndarray:
    return np.concatenate(list((executor.map if executor else map)(trial, range(args.trials))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--include", nargs="+", default=[], help="these pulsars only")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    args = parser.parse_args()
    print(f"| work | one process (s) | {args.workers} workers (s) | largest difference (ns) |")
    print("|---|---|---|---|")
    cluster = LocalCluster(
        n_workers=args.workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        for label, work in (("Load and build ng9", build), (f"{args.trials} trials", campaign)):
            offsets, seconds = [], []
            for executor in (None, client.get_executor()):
                start = time.perf_counter()
                offsets.append(work(args, executor))
                seconds.append(time.perf_counter() - start)
            difference = np.abs(offsets[0] - offsets[1]).max()
            print(f"| {label} | {seconds[0]:.1f} | {seconds[1]:.1f} | {difference:.2g} |")


if __name__ == "__main__":
    main()
