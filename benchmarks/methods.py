"""All four methods on the same data: NANOGrav's with a known signal added, and simulations.

python benchmarks/methods.py [--data DIR] [--trials N]

Each cell is the rms error less a quadratic, with the rms of z in brackets. The best possible filter
is told the clock's true spectrum. With few trials, only large differences count.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from cases import POWER_LAW_CASES, oracle, simulate
from inputs import DATA, sinusoid_and_bump_us

import pint_ensemble as pe
from pint_ensemble.arrays.simulate import with_true_noise
from pint_ensemble.clocks.tables import find_realization
from pint_ensemble.runtime.parallel import map_tasks
from pint_ensemble.values.pulsar import Process
from pint_ensemble.values.quadratic import remove_quadratic

METHODS = ("optimal", "gls", "rodin", "average")
CASES = (*POWER_LAW_CASES, "frequency step", "TT(TAI) - TT(BIPM)")


def build_all(pulsars):
    """A scale by each method, and the span that they share."""
    with warnings.catch_warnings(action="ignore", category=pe.EnsembleWarning):
        scales = [
            pe.build_timescale(pulsars, method, noise="model", outliers=False, jobs=1)
            for method in METHODS
        ]
    return scales, (max(s.mjd[0] for s in scales), min(s.mjd[-1] for s in scales))


def dense_dates(span):
    """Every 5 days or so, since users get the straight lines between a scale's points too."""
    return np.linspace(*span, int(np.ptp(span) / 5))


def score(scale, signal_us, span):
    """The rms error in ns, and the rms of the error over its uncertainty."""
    mjd = dense_dates(span)
    offset = np.interp(mjd, scale.mjd, scale.offset.to_value("us"))
    error = remove_quadratic(mjd, offset + signal_us(mjd))
    # The error bars speak for the scale's own points.
    points = (scale.mjd >= span[0]) & (scale.mjd <= span[1])
    dates = scale.mjd[points]
    miss = remove_quadratic(dates, scale.offset.to_value("us")[points] + signal_us(dates))
    covariance = scale.covariance.to_value("us2")[np.ix_(points, points)]
    variance = np.diag(remove_quadratic(dates, remove_quadratic(dates, covariance).T))
    return 1e3 * error.std(), np.sqrt(np.mean(miss**2 / variance))


def compressed(pulsar):
    """The same red noise in no more columns than there are TOAs, which is far quicker."""
    roots = [
        np.linalg.qr((p.basis * np.sqrt(p.variance_us2)).T, mode="r").T
        for p in pulsar.noise.processes
    ]
    processes = tuple(Process("red", root, np.ones(root.shape[1])) for root in roots)
    return replace(pulsar, noise=replace(pulsar.noise, processes=processes))


def trial(seed, case, real_curve):
    simulation = simulate(case, seed, real_curve)
    scales, shared = build_all([compressed(pulsar) for pulsar in with_true_noise(simulation)])
    floor, mjd = np.nan, dense_dates(shared)
    if case in POWER_LAW_CASES:
        floor = remove_quadratic(mjd, oracle(simulation, mjd) + simulation.clock_us(mjd)).std()
    return [score(scale, simulation.clock_us, shared) for scale in scales], 1e3 * floor


def row(label, scores, floor=np.nan):
    cells = [f"{error:.0f} ({z:.2f})" for error, z in scores]
    cells += [f"{scores[0][0] / scores[-1][0]:.2f}"]
    cells += ["" if np.isnan(floor) else f"{floor / scores[-1][0]:.2f}"]
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="holds ng9/ and clock/")
    parser.add_argument("--trials", type=int, default=8, help="for each simulated case")
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    clocks = [str(args.data / "clock")]
    print("The rms error in ns and, in brackets, the rms of the error over its stated uncertainty.")
    print(f"\n| data | {' | '.join(METHODS)} | optimal / average | best possible / average |")
    print("|---" * 7 + "|")

    real = pe.load_pulsars(args.data / "ng9", "DE421", clocks, jobs=args.jobs, progress=False)
    injected = [replace(p, residual_us=p.residual_us + sinusoid_and_bump_us(p.mjd)) for p in real]
    scales, shared = build_all(injected)
    row(
        "ng9, each method's whole span",
        [score(s, sinusoid_and_bump_us, s.mjd[[0, -1]]) for s in scales],
    )
    row(
        f"ng9, MJD {shared[0]:.0f}-{shared[1]:.0f}",
        [score(s, sinusoid_and_bump_us, shared) for s in scales],
    )

    real_curve = find_realization("TT(BIPM2023)", clocks)
    for case in CASES:
        task = partial(trial, case=case, real_curve=real_curve)
        found = zip(*map_tasks(task, range(args.trials), jobs=args.jobs), strict=True)
        row(case, *(np.sqrt(np.mean(np.square(each), axis=0)) for each in found))


if __name__ == "__main__":
    main()
