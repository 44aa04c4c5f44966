"""Whose clock is it? Faults of TT and of the sites, in simulated arrays with fitted noise."""

import argparse
import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from inputs import DATA
from scipy import linalg, optimize, signal

import pint_ensemble as pe
from pint_ensemble.arrays.world import load_world
from pint_ensemble.runtime.parallel import map_tasks
from pint_ensemble.signals import clocks, events
from pint_ensemble.signals.bases import FourierBasis
from pint_ensemble.signals.priors import Theta
from pint_ensemble.values.epochs import observatory
from pint_ensemble.values.pulsar import Noise
from pint_ensemble.values.quadratic import quadratic_columns, remove_quadratic

SITES, YEARS, START = ("a", "b", "c"), 5.0, 53000.0
KINDS = ("phase step", "frequency step", "excursion", "wander")
CLEAN_SITES = {"terms": ["background", "ephemeris"]}


def array(rng, clock=0.0, count=8):
    """Half of the pulsars keep to one site, and the others are timed at all three."""
    red_us = 10 ** rng.uniform(-1.5, -0.3, count)
    simulation = pe.simulate_array(
        count, seed=int(rng.integers(2**32)), years=YEARS, clock=clock, red_us=red_us
    )
    pulsars = []
    for number, pulsar in enumerate(simulation.pulsars):
        shared = rng.choice(SITES, len(pulsar.mjd))
        site = shared if number % 2 else np.full(len(shared), SITES[number // 2 % 3])
        pulsars.append(replace(pulsar, site=site))
    return replace(simulation, pulsars=pulsars)


def fault(rng, kind, first, last):
    """A function of MJD in µs, and its date. Steps and excursions are of 0.8 to 5 µs."""
    when = first + rng.uniform(0.2, 0.8) * (last - first)
    size = rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.8), np.log(5)))
    width = np.exp(rng.uniform(np.log(8), np.log(50)))
    if kind == "phase step":
        return lambda mjd: size * (mjd > when), when
    if kind == "frequency step":
        return lambda mjd: size * np.maximum(mjd - when, 0) / 450, when
    if kind == "excursion":
        return lambda mjd: size * np.exp(-0.5 * ((mjd - when) / width) ** 2), when
    memory_days = np.exp(rng.uniform(np.log(50), np.log(730)))
    return wander(rng, rng.uniform(0.1, 0.45), memory_days, first, last), when


def wander(rng, rms_us, memory_days, first, last):
    days, kept = np.arange(first - 3000, last + 2), np.exp(-1 / memory_days)
    kicks = rng.normal(0, rms_us * np.sqrt(1 - kept**2), len(days))
    series = signal.lfilter([1], [1, -kept], kicks)
    return lambda mjd: np.interp(mjd, days, series)


def added(pulsars, delay, site=None):
    def seen(pulsar):
        return 1 if site is None else observatory(pulsar) == site

    return [replace(p, residual_us=p.residual_us + seen(p) * delay(p.mjd)) for p in pulsars]


def significance(simulation, delay, site):
    """In sigmas, for a filter that knows the fault's shape and each pulsar's true noise."""
    total = 0.0
    for pulsar in simulation.pulsars:
        law = simulation.noise[pulsar.name].processes["red"]
        frequency = np.arange(1, law.n_frequencies + 1) / law.period_days
        power = clocks.power_law(frequency, law.log10_amplitude, law.index) / law.period_days
        lags = pulsar.mjd[:, None, None] - pulsar.mjd[:, None]
        covariance = np.diag(pulsar.error_us**2) + np.cos(2 * np.pi * lags * frequency) @ power
        unfitted = linalg.null_space(pulsar.design.T)
        shape = unfitted.T @ ((pulsar.site == site) * delay(pulsar.mjd))
        total += shape @ np.linalg.solve(unfitted.T @ covariance @ unfitted, shape)
    return np.sqrt(total)


def build(pulsars, **options):
    with warnings.catch_warnings(action="ignore"):
        return pe.build_timescale(pulsars, jobs=1, **options)


def z_of(scale, delay):
    truth = -remove_quadratic(scale.mjd, delay(scale.mjd))
    return (scale.offset.to_value("us") - truth) / scale.uncertainty.to_value("us")


def outcome(scale):
    found = scale.summary["estimate"]
    codes = {remark.code for remark in scale.remarks}
    return {
        "detected": found["detected"],
        "claimed as a clock": found["attribution"] == "clock",
        "chains disagree": "sampler-not-converged" in codes,
    }


def at_sites(seed):
    """One site has a fault, and the others wander a little. TT has no error."""
    rng, kind = np.random.default_rng([0, seed]), KINDS[seed % 4]
    simulation, site = array(rng), str(rng.choice(SITES))
    delay, when = fault(rng, kind, START, START + 365.25 * YEARS)
    pulsars = added(simulation.pulsars, delay, site)
    for other in set(SITES) - {site}:
        rms_us = np.random.default_rng([seed, ord(other)]).uniform(0, 0.1)
        pulsars = added(
            pulsars,
            wander(np.random.default_rng([seed, ord(other), 1]), rms_us, 365, START, START + 2000),
            other,
        )
    scale = build(pulsars)
    row = outcome(scale) | {"z² of TT": np.mean(z_of(scale, np.zeros_like) ** 2)}
    if significance(simulation, delay, site) > 8:
        listed = scale.summary["estimate"]["sites"][site]
        near = [e for e in listed["events"] if abs(e["mjd"] - when) < 60 + 3 * e["mjd_error"]]
        right = [event for event in near if event["owner"] == site]
        row["site named, over 8σ"] = bool(right or listed["wander"])
        row[f"... of {kind}s"] = row["site named, over 8σ"]
        if kind != "wander":
            row["... with its kind and date"] = any(event["kind"] == kind for event in right)
    return row


def in_tt(seed):
    """The same faults in TT, beside a filter that knows the sites to be clean."""
    rng, kind = np.random.default_rng([1, seed]), KINDS[seed % 4]
    delay = fault(rng, kind, START, START + 365.25 * YEARS)[0]
    pulsars = array(rng, delay).pulsars
    scale, knowing = build(pulsars), build(pulsars, **CLEAN_SITES)
    sites = scale.summary["estimate"]["sites"].values()
    return outcome(scale) | {
        "a clean site blamed": any(site["events"] or site["wander"] for site in sites),
        "detected with clean sites": outcome(knowing)["detected"],
        "z² of TT": np.mean(z_of(scale, delay) ** 2),
    }


def events_from_prior(rng, years_apart):
    """As a function of MJD. The rare sizes above 30 µs are included."""
    count = rng.poisson(3 * YEARS / years_apart)
    kind = rng.integers(3, size=count)
    width = np.exp(rng.uniform(*np.log(events._WIDTHS_DAYS[[0, -1]]), count))
    width[kind != events.EXCURSION] = 1e-3
    drawn = events.Candidates.shaped(kind, START + rng.uniform(0, 365.25 * YEARS, count), width)
    scale = rng.choice(8, count, p=np.exp(events.LOG_SIZE_PRIOR))
    sizes = rng.normal(0, np.sqrt(drawn.variances[np.arange(count), scale]))
    return lambda mjd: drawn.shapes(mjd) @ sizes


def from_priors(seed):
    """TT's spectrum, the sites' wander and every clock's events are drawn from their priors.

    Amplitudes are kept below 1 µs, as the priors' upper ends are arbitrary.
    """
    rng, end = np.random.default_rng([2, seed]), START + 365.25 * YEARS
    basis = FourierBasis(START, end, 240)
    prior = clocks.tt_prior(basis, "evolving")
    early, late = divmod(rng.choice(25, p=prior.trend_prior.ravel()), 5)
    theta = Theta(0, int(rng.integers(8)), early, late)
    root = prior.with_trend(theta, one_index=True).roots[0]
    coefficients = rng.uniform(0.03, 1) ** 2 * root @ rng.standard_normal(len(root))
    of_tt = events_from_prior(rng, clocks._TT_YEARS_APART)

    def delay(mjd):
        return basis.columns(mjd) @ coefficients + of_tt(mjd)

    pulsars, truths = array(rng, delay).pulsars, {}
    levels_us = [np.inf]
    while max(levels_us) > 1:
        population = rng.choice(clocks._SITE_POPULATIONS)
        levels_us = rng.choice(clocks._SITE_RMS_US, len(SITES), p=population)
    for site, rms_us in zip(SITES, levels_us, strict=True):
        truths[site] = (
            wander(rng, rms_us, 365, START, end),
            events_from_prior(rng, clocks._SITE_YEARS_APART),
        )
        pulsars = added(added(pulsars, truths[site][0], site), truths[site][1], site)
    scale, z_sites, z_robust = build(pulsars), [], []
    for site, clock in scale.sites.items():
        mjd = np.sort(np.concatenate([p.mjd[p.site == site] for p in pulsars]))
        offset, uncertainty = (values.to_value("us") for values in clock.at(mjd))
        error = offset + sum(delay(mjd) for delay in truths[site])
        z_sites += list(remove_quadratic(mjd, error) / uncertainty)
        z_robust += list(less_robust_quadratic(mjd, error, uncertainty) / uncertainty)
    row = {"chains disagree": outcome(scale)["chains disagree"]}
    for name, z in {"TT": z_of(scale, delay), "sites": z_sites, "sites, robust": z_robust}.items():
        z = np.abs(z)
        row |= {f"{name} in 68%": np.mean(z < 1), f"{name} in 95%": np.mean(z < 1.96)}
        row[f"{name} beyond 5σ"] = np.mean(z > 5)
    return row


def less_robust_quadratic(mjd, error, uncertainty):
    """One missed spike of tens of µs would tilt a plain fit, and so spoil every other date too."""
    columns = quadratic_columns(mjd)
    start = np.linalg.lstsq(columns, error, rcond=None)[0]
    scale = 5 * np.median(uncertainty)
    fit = optimize.least_squares(lambda c: error - columns @ c, start, loss="huber", f_scale=scale)
    return fit.fun


def near_events(seed):
    """Fifteen pulsars of 0.15 µs at one site, within 45 days of an event of TT."""
    rng, kind = np.random.default_rng([3, seed]), KINDS[seed % 3]
    when = START + rng.uniform(0.2, 0.8) * 365.25 * YEARS
    delay = {
        "phase step": lambda mjd: 1.0 * (mjd > when),
        "frequency step": lambda mjd: 5e-14 * 86400e6 * np.maximum(mjd - when, 0),
        "excursion": lambda mjd: np.exp(-0.5 * ((mjd - when) / rng_width) ** 2),
    }[kind]
    rng_width = rng.uniform(5, 20)
    simulation = pe.simulate_array(15, seed=seed, years=YEARS, white_us=0.15, clock=delay)
    scale = build(simulation.pulsars)
    z = z_of(scale, delay)[np.abs(scale.mjd - when) < 45]
    return outcome(scale) | {f"z² near a {kind}": np.mean(z**2)}


def on_the_worlds_dates(task):
    """Every site has wander and two events. A pulsar has one TOA for each site and month."""
    seed, template = task
    rng = np.random.default_rng([4, seed])
    red_us = 10 ** rng.uniform(-1, 0.5, len(template))
    simulation = pe.simulate_array(template, seed=seed, clock=0, red_us=red_us, background=2.3e-15)
    pulsars, planted = simulation.pulsars, []
    for site in sorted({site for pulsar in pulsars for site in pulsar.site}):
        mjd = np.concatenate([pulsar.mjd[pulsar.site == site] for pulsar in pulsars])
        for kind in ("wander", *rng.choice(KINDS[:3], 2)):
            delay, when = fault(rng, kind, mjd.min(), mjd.max())
            pulsars = added(pulsars, delay, site)
            planted += [(site, when)] * (kind != "wander")
    scale = build(pulsars, n_frequencies=150)  # A third of the default, for speed.
    sites = scale.summary["estimate"]["sites"]
    listed = [
        any(abs(e["mjd"] - when) < 60 + 3 * e["mjd_error"] for e in sites[site]["events"])
        for site, when in planted
    ]
    z2 = np.mean(z_of(scale, np.zeros_like) ** 2)
    return outcome(scale) | {"z² of TT": z2, "events listed": np.mean(listed)}


def thinned(pulsar):
    """A real pulsar's sites, dates and precision, with a fit of spin and position."""
    site = observatory(pulsar)
    key = 100 * (pulsar.mjd // 30) + np.unique(site, return_inverse=True)[1]
    _, first, number = np.unique(key, return_index=True, return_inverse=True)
    error_us = np.hypot(np.bincount(number, pulsar.error_us**-2.0) ** -0.5, 0.1)
    mjd = pulsar.mjd[first]
    years, phase = (mjd - mjd.mean())[:, None] / 365.25, 2 * np.pi * mjd / 365.25
    annual = np.column_stack([np.sin(phase), np.cos(phase)])
    return pe.Pulsar(
        name=pulsar.name,
        mjd=mjd,
        residual_us=np.zeros(len(mjd)),
        error_us=error_us,
        design=np.hstack([years ** np.arange(3), annual, years * annual]),
        frequency_mhz=np.full(len(mjd), 1400.0),
        backend=site[first],
        site=site[first],
        noise=Noise.undescribed(error_us),
        position=pulsar.position,
    )


CASES = {
    "sites": (at_sites, 100),
    "tt": (in_tt, 40),
    "priors": (from_priors, 100),
    "near": (near_events, 30),
    "world": (on_the_worlds_dates, 10),
}


def report(name, runs):
    print(f"\n{CASES[name][0].__doc__.splitlines()[0]}\n\n| figure | runs | value |\n|---|---|---|")
    for key in dict.fromkeys(key for run in runs for key in run):
        values = [run[key] for run in runs if key in run]
        error = np.std(values) / np.sqrt(len(values))
        value = f"{np.mean(values):.1%} ± {error:.1%}"
        if "z²" in key:
            key, value = key.replace("z²", "z rms"), f"{np.sqrt(np.mean(values)):.2f}"
        print(f"| {key} | {len(values)} | {value} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"any of {list(CASES)}")
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--runs", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    os.environ.setdefault("PINT_ENSEMBLE_DATA", str(args.data))
    for name in args.cases:
        function, count = CASES[name]
        tasks = range(args.first_seed, args.first_seed + (args.runs or count))
        if name == "world":
            template = list(map(thinned, load_world(jobs=args.jobs)))
            tasks = [(seed, template) for seed in tasks]
        report(name, map_tasks(function, tasks, jobs=args.jobs))


if __name__ == "__main__":
    main()
