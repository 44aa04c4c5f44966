"""`build` and `build --iterate` on a release, against plain PINT scripts, each in its own process.

python benchmarks/speed.py DATA/ng9 --clock-dir DATA/clock [--include PULSAR...] [--refine]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pint_ensemble.formats.release import find_pairs
from pint_ensemble.loading import load_pulsars
from pint_ensemble.timing.ephemerides import find_kernel

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PLAIN = Path(__file__).with_name("plain_pint.py")
LOAD = "import sys, pint_ensemble as pe; pe.load_pulsars(sys.argv[3:], *sys.argv[1:3], jobs=1)"


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    largest_process_gb: float


def measure(*arguments: object) -> Cost:
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"failed: {process.args}")
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, gigabytes)


def row(work: str, cost: Cost, baseline: Cost) -> None:
    print(
        f"| {work} | {cost.wall_s:.1f} | {cost.cpu_s:.1f} | {cost.largest_process_gb:.2f} "
        f"| {baseline.wall_s / cost.wall_s:.1f} | {baseline.cpu_s / cost.cpu_s:.1f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", nargs="?", default=DATA / "ng9")
    parser.add_argument("--clock-dir", default=DATA / "clock")
    parser.add_argument("--ephem", default="DE421")
    parser.add_argument("--include", nargs="+", help="these pulsars only")
    parser.add_argument("--refine", action="store_true", help="also time the iteration")
    args = parser.parse_args()
    pairs = find_pairs([args.release]).pairs
    pairs = [pair for pair in pairs if not args.include or pair.name in args.include]
    pars = [pair.par for pair in pairs]
    with tempfile.TemporaryDirectory() as scratch:
        out, residuals = Path(scratch, "out"), Path(scratch, "residuals.npz")
        plain = [PLAIN, *(file for pair in pairs for file in (pair.par, pair.tim))]
        plain += ["--clock-dir", args.clock_dir, "--kernel", find_kernel(args.ephem).path]
        plain += ["--residuals", residuals]
        build = ["-m", "pint_ensemble", "build", *pars, "--out", out]
        build += ["--clock-dir", args.clock_dir, "--ephem", args.ephem]

        print(
            "| work | wall (s) | CPU (s) | largest process (GB) | times faster | times less CPU |"
        )
        print("|---|---|---|---|---|---|")
        baseline = measure(*plain)
        row("Plain PINT: load, residuals, design matrices, noise bases", baseline, baseline)
        for label, cache, command in (
            ("Cold `load_pulsars`, one job", "a", ["-c", LOAD, args.ephem, args.clock_dir, *pars]),
            ("Warm `load_pulsars`", "a", ["-c", LOAD, args.ephem, args.clock_dir, *pars]),
            (f"Cold `build`, {os.cpu_count()} cores", "b", build),
            ("Warm `build`", "b", build),
        ):
            os.environ["PINT_ENSEMBLE_CACHE"] = str(Path(scratch, cache))
            row(label, measure(*command), baseline)

        pulsars = load_pulsars(pars, args.ephem, args.clock_dir)
        with np.load(residuals) as theirs:
            both = zip(pulsars, theirs.values(), strict=True)
            worst_ns = 1e3 * max(np.abs(pulsar.residual_us - us).max() for pulsar, us in both)

        if args.refine:
            cost = measure(*build, "--iterate", "--no-cache")
            rounds = len(json.loads((out / "summary.json").read_text())["history"])
            baseline = measure(*plain, "--fit-rounds", rounds)
            row(f"Plain PINT: reload and `GLSFitter`, {rounds} rounds", baseline, baseline)
            row(f"Cold `build --iterate`, {rounds} rounds", cost, baseline)
    print(
        f"\n{len(pulsars)} pulsars and {sum(len(pulsar.mjd) for pulsar in pulsars):,} TOAs. "
        f"Residuals differ from plain PINT's by at most {worst_ns:.2f} ns."
    )


if __name__ == "__main__":
    main()
