"""Building and writing a scale from a simulated array of ng9's size, and of ten times that.

Every noise parameter is fitted. The pulsars are made as arrays, so PINT loads nothing.
"""

import json
import sys

import numpy as np
from speed_measure import Bench, Cost, row, run

import pint_ensemble as pe

YEARS = 9.25
#: With late starts and gaps, 38 pulsars at this cadence have about as many TOAs as ng9.
CADENCE_DAYS = 0.61


def scale(bench: Bench) -> None:
    pulsars = len(bench.pairs())
    base, size = _cost(bench, pulsars, CADENCE_DAYS)
    for count, cadence in ((pulsars, CADENCE_DAYS / 10), (10 * pulsars, CADENCE_DAYS)):
        cost, larger = _cost(bench, count, cadence)
        row(f"Simulated: {larger}", size, cost, base, growth=True)


def _cost(bench: Bench, pulsars: int, cadence_days: float) -> tuple[Cost, str]:
    cost = run(__file__, pulsars, cadence_days, bench.scratch / "out")
    rows = json.loads((bench.scratch / "out" / "summary.json").read_text())["pulsars"]
    return cost, f"{pulsars} pulsars, {sum(pulsar['ntoa'] for pulsar in rows):,} TOAs"


def _build(pulsars: str, cadence_days: str, out: str) -> None:
    simulation = pe.simulate_array(
        int(pulsars),
        years=YEARS,
        cadence_days=float(cadence_days),
        clock=lambda mjd: 0.3 * np.sin(2 * np.pi * mjd / 1100),
    )
    pe.build_timescale(simulation.pulsars).write(out)


if __name__ == "__main__":
    _build(*sys.argv[1:])
