"""How often the intervals of σz, and the limits on the background, hold the truth.

python benchmarks/stability.py [--series N] [--arrays N]

The intervals come from the χ² distribution, with Satterthwaite's degrees of freedom for unequal
weights. Over 1,000 series, a coverage of 68% scatters by 1.5%.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial

import astropy.units as u
import numpy as np

import pint_ensemble as pe
from pint_ensemble.analysis.background import draw_background
from pint_ensemble.analysis.stability import estimate_sigma_z, estimate_windows
from pint_ensemble.estimators import average, gls, optimal, rodin
from pint_ensemble.estimators.linear.cubic import cubic_windows
from pint_ensemble.runtime.parallel import map_tasks

NOISES = ("white phase", "white frequency", "random-walk frequency", "random-run frequency")
POINTS, KEPT = 256, 150
OMEGA_H2 = 1e-8


def interval_coverage(sums, even, trials):
    """For the five longest τ, the longest first. The truth is the rms of σz for that noise."""
    rng = np.random.default_rng([sums, even])
    kept = np.arange(POINTS) if even else np.sort(rng.choice(POINTS, KEPT, replace=False))
    error = np.ones(POINTS) if even else rng.lognormal(0, 0.7, KEPT)
    root = np.linalg.matrix_power(np.tri(POINTS), sums)[kept] if sums else np.diag(error)
    mjd = 53000.0 + 10 * kept
    truth = [level.expected_sigma_z(root @ root.T) for level in cubic_windows(mjd, error**2)[:5]]
    inside = []
    for series in rng.standard_normal((trials, root.shape[1])) @ root.T:
        table = pe.sigma_z(mjd, series * u.us, error)
        lower, upper = (table[name].value[::-1][:5] for name in ("lower", "upper"))
        inside.append((lower < truth) & (truth < upper))
    return np.mean(inside, axis=0)


def posterior_coverage(seed, method=optimal):
    """Whether each kind of range holds the σz of the clock that was really there."""
    rng = np.random.default_rng(seed)
    clock = {"clock": 10 ** rng.uniform(-1.5, -0.5), "clock_index": rng.uniform(2, 6)}
    simulation = pe.simulate_array(4, seed=seed, years=5, **clock)
    exact = {"prior": "powerlaw", "terms": []} if method is optimal else {}
    estimate = method.estimate(simulation.pulsars, **exact)
    table, true_us = estimate_sigma_z(estimate)[-5:], simulation.clock_us(estimate.mjd)
    truth = [level.sigma_z(true_us) for level in estimate_windows(estimate)[-5:]]
    return [
        ((table[f"{kind}lower"] < truth) & (truth < table[f"{kind}upper"]))[::-1]
        for kind in ("", "posterior_")
    ]


def peer_rows(count, jobs):
    """The wider range of the other methods. The nodes of gls are too far apart for short τ."""
    for method in (rodin, average, gls):
        found = map_tasks(partial(posterior_coverage, method=method), range(count), jobs=jobs)
        levels = min(len(inside) for _, inside in found)
        shares = np.mean([inside[:levels] for _, inside in found], axis=0)
        row(f"the same for {method.__name__.rpartition('.')[2]}", shares)


def limits(seed):
    """Both limits over the background that is there, with the default method and fitted noise."""
    quiet = pe.simulate_array(4, seed=seed, years=4, cadence_days=30, clock=0.0, white_us=0.02)
    delays = draw_background(quiet.pulsars, np.random.default_rng([seed, 1]))
    pulsars = [
        replace(pulsar, residual_us=pulsar.residual_us + np.sqrt(OMEGA_H2) * delay)
        for pulsar, delay in zip(quiet.pulsars, delays, strict=True)
    ]
    with warnings.catch_warnings(action="ignore", category=pe.EnsembleWarning):
        found = pe.background_limit(pulsars, trials=40, seed=seed, jobs=1)
    return found.calibrated / OMEGA_H2, found.recipe / OMEGA_H2


def row(label, shares):
    print(f"| {label} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000, help="for each kind of noise")
    parser.add_argument("--arrays", type=int, default=40, help="for the background limit")
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    header = "| τ = T | T/2 | T/4 | T/8 | T/16 |\n" + "|---" * 6 + "|"
    print(f"| noise, sampling {header}")
    for sums, noise in enumerate(NOISES):
        for even, label in ((True, "even"), (False, "uneven")):
            row(f"{noise}, {label}", interval_coverage(sums, even, args.series))

    print(f"\n| range {header}")
    shares = np.mean(map_tasks(posterior_coverage, range(args.series // 5), jobs=args.jobs), axis=0)
    row("lower to upper", shares[0])
    row("posterior_lower to posterior_upper", shares[1])
    peer_rows(args.series // 20, args.jobs)

    print("\n| limit | above the truth | median over the truth |\n|---|---|---|")
    ratios = np.transpose(map_tasks(limits, range(args.arrays), jobs=args.jobs))
    for label, ratio in zip(("calibrated", "recipe"), ratios, strict=True):
        print(f"| {label} | {np.sum(ratio > 1)} of {len(ratio)} | {np.median(ratio):.2g} |")


if __name__ == "__main__":
    main()
