"""What the speed benchmarks share: the cost of a process, and the rows of their table."""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from pint_ensemble.formats.release import Pair, find_pairs
from pint_ensemble.timing.ephemerides import find_kernel

EPHEMERIS = "DE421"
HEADER = (
    "| work | against | ours (s) | theirs (s) | ratio | CPU ratio | memory (GB) | agreement |\n"
    "|---|---|---|---|---|---|---|---|"
)


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    gigabytes: float | None = None


@dataclass(frozen=True)
class Bench:
    """The data, the pulsars to use (all if none is named) and a folder to write in."""

    data: Path
    include: list[str]
    scratch: Path

    @property
    def clock_dir(self) -> Path:
        return self.data / "clock"

    def pairs(self, release: str = "ng9") -> list[Pair]:
        pairs = find_pairs(self.data / release).pairs
        return [pair for pair in pairs if not self.include or pair.name in self.include]

    def plain_pint(self, pairs: list[Pair], *options: object) -> Cost:
        files = [file for pair in pairs for file in (pair.par, pair.tim)]
        offline = ["--clock-dir", self.clock_dir, "--kernel", find_kernel(EPHEMERIS).path]
        return run(Path(__file__).with_name("plain_pint.py"), *files, *offline, *options)

    def build(self, *arguments: object) -> Cost:
        return run("-m", "pint_ensemble", "build", *arguments, "--out", self.scratch / "out")


def run(*arguments: object) -> Cost:
    """Run Python. Memory is the peak of the resident sizes of all its processes together."""
    start, sizes, done = time.perf_counter(), [0], threading.Event()
    process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)

    def watch() -> None:
        while not done.wait(0.1):
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                sizes.append(sum(member.memory_info().rss for member in family))

    threading.Thread(target=watch).start()
    try:
        _, status, usage = os.wait4(process.pid, 0)
    finally:
        done.set()
    wall_s = time.perf_counter() - start
    if status:
        raise SystemExit(f"failed: python {' '.join(map(str, arguments))}")
    largest = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, max(largest, *sizes) / 1e9)


def call(function, cases) -> tuple[list, Cost]:
    """A function's value in each case, and the mean cost of a call."""
    wall, cpu = time.perf_counter(), time.process_time()
    values = [function(case) for case in cases]
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return values, Cost(wall / len(values), cpu / len(values))


def row(work: str, against: str, ours: Cost, theirs: Cost, note: str = "", *, growth=False) -> None:
    """Print how many times faster ours is or, for ``growth``, how many times longer it takes."""
    ratios = [theirs.wall_s / ours.wall_s, theirs.cpu_s / ours.cpu_s]
    cells = [
        work,
        against,
        *(_figure(cost.wall_s) for cost in (ours, theirs)),
        *(f"{_figure(1 / r)}× longer" if growth else f"{_figure(r)}×" for r in ratios),
        "" if ours.gigabytes is None else f"{ours.gigabytes:.1f}",
        note,
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
