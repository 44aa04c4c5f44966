"""What the speed benchmarks share: the cost of a process, and the rows of their table."""

import compileall
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import psutil

from pint_ensemble.formats.release import Pair, find_pairs
from pint_ensemble.timing.ephemerides import find_kernel

RELEASED = "143e847"
EPHEMERIS = "DE421"
HEADER = (
    "| work | against | ours (s) | theirs (s) | ratio | CPU ratio | memory (GB) | target | note |\n"
    "|---|---|---|---|---|---|---|---|---|"
)


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    gigabytes: float | None = None

    def times(self, factor: float) -> "Cost":
        return Cost(factor * self.wall_s, factor * self.cpu_s)


@dataclass(frozen=True, eq=False)
class Bench:
    """The data, the pulsars to use (all if none is named) and a folder to write in.

    ``full`` asks for the slow forms of the rows, and ``world`` is where to keep the world scale.
    """

    data: Path
    include: list[str]
    scratch: Path
    full: bool = False
    world: Path | None = None

    @property
    def clock_dir(self) -> Path:
        return self.data / "clock"

    def pairs(self, release: str = "ng9") -> list[Pair]:
        pairs = find_pairs(self.data / release).pairs
        return [pair for pair in pairs if not self.include or pair.name in self.include]

    def chosen(self, release: str) -> list[str]:
        """The names that select a trial's pulsars from a release. None selects them all."""
        return [pair.name for pair in self.pairs(release)] if self.include else []

    def arguments(self, release: str, ephem: str, clock_dirs: Iterable[Path]) -> list[object]:
        """What the command needs to load a release."""
        clocks = [word for folder in clock_dirs for word in ("--clock-dir", folder)]
        include = ["--include", *self.chosen(release)] if self.include else []
        return [self.data / release, *include, "--ephem", ephem, *clocks]

    def command(self, *arguments: object, cache: str, out: str, released: bool = False) -> Cost:
        """Run ``pint-ensemble``. Its cache and its output are named folders of the scratch."""
        arguments = ("-m", "pint_ensemble", *arguments, "--out", self.scratch / out)
        code = self.released_code if released else None
        return run(*arguments, cwd=code, PINT_ENSEMBLE_CACHE=self.scratch / cache)

    @cached_property
    def released_code(self) -> Path:
        """A folder in which Python finds the released package first."""
        (folder := self.scratch / "released").mkdir()
        archive = ["git", "archive", "-o", folder / "old.tar", RELEASED, "pint_ensemble"]
        subprocess.run(archive, cwd=Path(__file__).parents[1], check=True)
        with tarfile.open(folder / "old.tar") as tar:
            tar.extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=1)
        return folder

    def plain_pint(self, pairs: list[Pair], *options: object) -> Cost:
        """The cost of these pulsars, without that of starting PINT and reading its tables."""
        files = [file for pair in pairs for file in (pair.par, pair.tim)]
        offline = ["--clock-dir", self.clock_dir, "--kernel", find_kernel(EPHEMERIS).path]
        script, cost = Path(__file__).with_name("plain_pint.py"), self.scratch / "cost.json"
        run(script, *files, *offline, *options, "--cost", cost)
        return Cost(*json.loads(cost.read_text()))


def run(*arguments: object, cwd: Path | None = None, **environment: object) -> Cost:
    """Run Python. Memory is the peak of the resident sizes of all its processes together."""
    start, sizes, done = time.perf_counter(), [0], threading.Event()
    command = [sys.executable, *map(str, arguments)]
    variables = os.environ | {name: str(value) for name, value in environment.items()}
    # The warnings of a whole release would bury the table.
    log = tempfile.TemporaryFile("w+")  # noqa: SIM115
    process = psutil.Popen(command, stdout=log, stderr=log, cwd=cwd, env=variables)

    def watch() -> None:
        while not done.wait(0.25):
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                sizes.append(sum(member.memory_info().rss for member in family))

    threading.Thread(target=watch).start()
    try:
        _, status, usage = os.wait4(process.pid, 0)
    finally:
        done.set()
    wall_s = time.perf_counter() - start
    with log:
        if status:
            log.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed:\n{log.read()[-2000:]}")
    largest = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, max(largest, *sizes) / 1e9)


def call(function, cases) -> tuple[list, Cost]:
    """A function's value in each case, and the mean cost of a call."""
    wall, cpu = time.perf_counter(), time.process_time()
    values = [function(case) for case in cases]
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return values, Cost(wall / len(values), cpu / len(values))


def row(
    work: str,
    against: str,
    ours: Cost,
    theirs: Cost,
    note: str = "",
    *,
    target: str = "",
    share: bool = False,
) -> None:
    """Print how many times faster ours is or, for ``share``, our time over theirs."""
    ratios = [theirs.wall_s / ours.wall_s, theirs.cpu_s / ours.cpu_s]
    cells = [
        work,
        against,
        *(_figure(cost.wall_s) for cost in (ours, theirs)),
        *(_figure(1 / r) if share else f"{_figure(r)}× faster" for r in ratios),
        "" if ours.gigabytes is None else f"{ours.gigabytes:.1f}",
        target,
        note,
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
