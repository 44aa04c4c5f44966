"""Accuracy and calibration of the default method, with fitted noise, on simulated arrays."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from cases import POWER_LAW_CASES, oracle, simulate
from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.clocks.tables import find_realization
from pint_ensemble.runtime.parallel import map_tasks
from pint_ensemble.values.quadratic import remove_quadratic

OTHER_CASES = ("no clock signal", "frequency step", "TT(TAI) - TT(BIPM)")
#: the simulated case, the terms that are fitted, and the share of the realisations
ROWS = {
    **{case: (case, (), 1) for case in (*POWER_LAW_CASES, *OTHER_CASES)},
    **{
        f"{case}, term {'on' if terms else 'off'}": (case, terms, 0.15)
        for case in ("background", "dipole")
        for terms in ([case], [])
    },
}


def realisation(task):
    row, seed, real_curve = task
    case, terms, _ = ROWS[row]
    simulation = simulate(case, seed, real_curve, years=10 if case == "background" else 5)
    with warnings.catch_warnings(action="ignore"):
        scale = pe.build_timescale(simulation.pulsars, terms=terms, jobs=1)
    mjd, detected = scale.mjd, scale.summary["estimate"]["detected"]
    offset, sigma = scale.offset.to_value("us"), scale.uncertainty.to_value("us")
    truth = -remove_quadratic(mjd, simulation.clock_us(mjd))
    z = np.abs(offset - truth) / sigma
    best = np.std(oracle(simulation, mjd) - truth) if case in POWER_LAW_CASES else np.nan
    return np.mean(z < 1), np.mean(z < 1.96), np.std(offset - truth), best, detected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=f"any of {list(ROWS)}")
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--realisations", type=int, default=200)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    real_curve = find_realization("TT(BIPM2023)", [args.data / "clock"])
    print("| case | runs | 68% | 95% | rms error | to true spectra | median | detections |")
    print("|---|---|---|---|---|---|---|---|")
    for row in args.rows:
        count = max(round(args.realisations * ROWS[row][2]), 1)
        tasks = [(row, seed, real_curve) for seed in range(count)]
        one, two, error, best, found = np.array(map_tasks(realisation, tasks, jobs=args.jobs)).T
        pooled = np.sqrt(np.mean(error**2) / np.mean(best**2))
        ratios = " | " if np.isnan(pooled) else f"{pooled:.2f} | {np.median(error / best):.2f}"
        print(
            f"| {row} | {count} | {one.mean():.1%} | {two.mean():.1%} | "
            f"{1e3 * np.sqrt(np.mean(error**2)):.0f} ns | {ratios} | {found.mean():.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
