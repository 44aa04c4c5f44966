"""Building and writing a scale from a simulated array, and from ten times the TOAs or pulsars.

Every noise parameter is fitted. The pulsars are made as arrays, so PINT loads nothing. Starting
Python and simulating are not timed, since a fixed cost would flatter the ratios.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from speed_measure import RELEASED, Bench, Cost, row, run

import pint_ensemble as pe

YEARS = 9.25
#: Pulsars and days between TOAs. Ten times the first passes the world's size; the second is ng9's.
USUAL, FULL = (10, 1.2), (38, 0.61)
_SMALL = """
import time, numpy as np, pint_ensemble as pe
arrays = [pe.simulate_array(4, seed=seed, years={years}).pulsars for seed in range({seeds})]
pe.build_timescale(pe.simulate_array(3, years=2).pulsars)  # This imports what a build needs.
start = np.array([time.perf_counter(), time.process_time()])
for pulsars in arrays:
    pe.build_timescale(pulsars)
np.savetxt({out!r}, ([time.perf_counter(), time.process_time()] - start) / len(arrays))
"""


def scale(bench: Bench) -> None:
    pulsars, cadence_days = FULL if bench.full else USUAL
    if bench.include:
        pulsars, cadence_days = 2, 20
    base, size = _cost(bench, pulsars, cadence_days)
    for count, cadence in ((pulsars, cadence_days / 10), (10 * pulsars, cadence_days)):
        cost, larger = _cost(bench, count, cadence)
        row(f"Simulated: {larger}", size, cost, base, target="12", share=True)


def small(bench: Bench) -> None:
    """Four pulsars, as in a notebook. The chains vary in length, so this averages over seeds."""
    ours, theirs = _small(4, 8), _small(4, 8, bench.released_code)
    row("4 pulsars over 4 years", RELEASED, ours, theirs, target="0.33", share=True)
    row("4 pulsars over 40 years", "4 years", _small(40, 2), ours, target="15", share=True)


def _small(years: float, seeds: int, code: Path | None = None) -> Cost:
    with tempfile.NamedTemporaryFile("w+") as file:
        script = _SMALL.format(years=years, seeds=seeds, out=file.name)
        gigabytes = run("-c", script, cwd=code).gigabytes
        return Cost(*np.loadtxt(file.name), gigabytes)


def _cost(bench: Bench, pulsars: int, cadence_days: float) -> tuple[Cost, str]:
    gigabytes = run(__file__, pulsars, cadence_days, bench.scratch / "simulated").gigabytes
    *seconds, toas = json.loads((bench.scratch / "simulated.json").read_text())
    return Cost(*seconds, gigabytes), f"{pulsars} pulsars, {toas:,} TOAs"


def _seconds() -> np.ndarray:
    """The wall clock, and the CPU time of this process and its workers, ended or not."""
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return np.array([time.perf_counter(), sum(sum(member.cpu_times()[:4]) for member in family)])


def _build(count: str, cadence_days: str, out: str) -> None:
    pulsars = pe.simulate_array(
        int(count),
        years=YEARS,
        cadence_days=float(cadence_days),
        clock=lambda mjd: 0.3 * np.sin(2 * np.pi * mjd / 1100),
    ).pulsars
    build, start = pe.build_timescale, _seconds()
    build(pulsars).write(out, report=False)
    toas = sum(len(pulsar.mjd) for pulsar in pulsars)
    Path(f"{out}.json").write_text(json.dumps([*(_seconds() - start), toas]))


if __name__ == "__main__":
    _build(*sys.argv[1:])
