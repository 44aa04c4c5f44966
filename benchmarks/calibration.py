"""Accuracy and calibration of the default method, with fitted noise, on simulated arrays."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from cases import POWER_LAW_CASES, monthly, oracle, simulate, step_mjd
from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.clocks.tables import find_realization
from pint_ensemble.runtime.parallel import map_tasks
from pint_ensemble.values.quadratic import remove_quadratic

LONG_CASES = ("improving clock", "clock with two noises")
OTHER_CASES = ("no clock signal", "sharp frequency step", *LONG_CASES, "TT(TAI) - TT(BIPM)")
SITE_CASES = ("steady sites", "wandering sites", "wandering sites, no clock")
NO_SITES = {"terms": ["background", "ephemeris"]}
SEVEN = "seven wandering sites, no clock"
EPTA = "background on the dates of epta-dr2"
#: the simulated case, the options of the build, and the share of the realisations
ROWS = {
    **{case: (case, {}, 1) for case in POWER_LAW_CASES},
    **{case: (case, {}, 0.4) for case in OTHER_CASES},
    # A background has no power at the highest frequencies, which would only cost time.
    EPTA: (EPTA, {"n_frequencies": 50}, 1),
    **{case: (case, {}, 0.4) for case in SITE_CASES},
    **{f"{case}, no site term": (case, NO_SITES, 0.4) for case in SITE_CASES},
    SEVEN: (SEVEN, {}, 0.2),
    "dipole, term on": ("dipole", {"terms": ["dipole"]}, 0.15),
    "dipole, bare filter": ("dipole", {"terms": []}, 0.15),
}


def realisation(task):
    row, seed, given = task
    case, options, _ = ROWS[row]
    years = 9 if case in LONG_CASES else 5
    if case == EPTA:
        red_us = 10 ** np.random.default_rng(seed).uniform(-1.5, 0, len(given))
        simulation = pe.simulate_array(given, seed=seed, clock=0, red_us=red_us, background=2.5e-15)
    else:
        simulation = simulate(case, seed, given, years)
    with warnings.catch_warnings(action="ignore"):
        scale = pe.build_timescale(simulation.pulsars, jobs=1, **options)
    mjd, found = scale.mjd, scale.summary["estimate"]
    offset, sigma = scale.offset.to_value("us"), scale.uncertainty.to_value("us")
    truth = -remove_quadratic(mjd, simulation.clock_us(mjd))
    z = np.abs(offset - truth) / sigma
    parts = np.array_split(z, 3)
    if case == "sharp frequency step":
        parts = [z[np.abs(mjd - step_mjd(seed, years)) < 45]]
    return {
        "coverage": (np.mean(z < 1), np.mean(z < 1.96)),
        "z2": [np.mean(part**2) for part in parts],
        "error": np.std(offset - truth),
        "best": np.std(oracle(simulation, mjd) - truth) if case in POWER_LAW_CASES else np.nan,
        "detected": found["detected"],
        "event": bool(found.get("events")),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=f"any of {list(ROWS)}")
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--realisations", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    heads = [
        "case",
        "runs",
        "68%",
        "95%",
        "z rms",
        "error",
        "to true spectra",
        "detections",
        "events",
    ]
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for row in args.rows:
        given = find_realization("TT(BIPM2023)", [args.data / "clock"])
        if row == EPTA:
            folders = [args.data / name for name in ("epta-dr2/clockfiles", "clock", "clock-early")]
            given = list(map(monthly, pe.load_pulsars(args.data / "epta-dr2", "DE440", folders)))
        count = max(round(args.realisations * ROWS[row][2]), 1)
        tasks = [(row, args.first_seed + seed, given) for seed in range(count)]
        runs = map_tasks(realisation, tasks, jobs=args.jobs)
        mean = {key: np.mean([run[key] for run in runs], axis=0) for key in runs[0]}
        error, best = (np.sqrt(np.mean([r[key] ** 2 for r in runs])) for key in ("error", "best"))
        cells = [row, count, *(f"{share:.1%}" for share in mean["coverage"])]
        cells += [
            ", ".join(f"{value:.2f}" for value in np.sqrt(mean["z2"])),
            f"{1e3 * error:.0f} ns",
        ]
        cells += ["" if np.isnan(best) else f"{error / best:.2f}"]
        cells += [f"{mean[key]:.0%}" for key in ("detected", "event")]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
