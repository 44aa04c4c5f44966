"""Predictions, updates, and a laboratory's clock blended with pulsars or steered to them.

python benchmarks/keeping_time.py [PART...] [--arrays N] [--quick]

The parts are predict, stability, update, maser and real.
--quick uses a power-law prior and no other terms, which is exact and needs no sampling.
"""

import argparse
import time
import warnings
from dataclasses import replace

import allantools
import astropy.units as u
import numpy as np
from inputs import DATA, sinusoid_and_bump_us
from numpy.polynomial import Polynomial

import pint_ensemble as pe
from pint_ensemble.arrays.merge.stack import select
from pint_ensemble.noise.parameters import apply_parameters
from pint_ensemble.values.quadratic import remove_quadratic

AHEAD_DAYS = np.array([30.0, 91.0, 365.0])
MASER = {"white": 1e-15, "flicker": 5e-16, "random_walk": 2e-16}
TAU_DAYS = 30 * 2.0 ** np.arange(6)
EPTA = ["J0613-0200", "J1640+2224", "J1744-1134", "J1857+0943", "J1909-3744"]
UNFITTED = {"noise": "model", "outliers": False, "jobs": 1}
EXACT = UNFITTED | {"terms": []}


def before(pulsars, mjd):
    return [select(pulsar, pulsar.mjd < mjd) for pulsar in pulsars]


def with_true_noise(simulation):
    """Only the slower red noise is modelled, which is nearly all of it and far quicker."""
    pulsars = []
    for pulsar in simulation.pulsars:
        noise = simulation.noise[pulsar.name]
        red = {"red": replace(noise.processes["red"], n_frequencies=60)}
        pulsars.append(apply_parameters(pulsar, replace(noise, processes=red)))
    return pulsars


def predicted_z(scale, truth_us, ahead=AHEAD_DAYS):
    """The truth is given the offset, rate and drift that the scale has over its span."""
    dates = scale.mjd[-1] + ahead
    gauge = Polynomial.fit(scale.mjd, scale.offset.to_value(u.us) - truth_us(scale.mjd), 2)
    offset, uncertainty = (one.to_value(u.us) for one in scale.at(dates))
    return (offset - truth_us(dates) - gauge(dates)) / uncertainty, uncertainty


def predict(args):
    print("| scale | clock's index | within 1σ at 1, 3, 12 months | within 2σ | σ (ns) |")
    cases = [("optimal", 4), ("optimal", 2), ("optimal", 5), ("gls", 4)]
    for method, index in cases if args.quick else cases[:1]:
        found = []
        for seed in range(args.arrays):
            simulation = pe.simulate_array(5, seed=seed, years=7, red_us=0.1, clock_index=index)
            pulsars = with_true_noise(simulation)
            if method == "gls":
                scale = pe.build_timescale(pulsars, "gls", **UNFITTED)
            else:
                scale = pe.build_timescale(pulsars, **args.options)
            found.append(predicted_z(scale, lambda mjd, s=simulation: -s.clock_us(mjd)))
        z, sigma = np.transpose(found, (1, 0, 2))
        shares = (", ".join(f"{s:.0%}" for s in np.mean(abs(z) < n, axis=0)) for n in (1, 2))
        print("", method, index, *shares, np.median(1e3 * sigma, axis=0).round(), "", sep=" | ")


def stability(args):
    """The ranges should hold the truth 68 times in 100, and the limits 95."""
    found = []
    for seed in range(args.arrays):
        rng = np.random.default_rng(seed)
        clock = {"clock": 10 ** rng.uniform(-1.5, 0), "clock_index": rng.uniform(2, 6)}
        simulation = pe.simulate_array(4, seed=seed, years=5, **clock)
        scale = pe.build_timescale(simulation.pulsars, **args.options)
        step, table = scale.mjd[1] - scale.mjd[0], scale.stability("hadamard")
        table = table[table["tau"].value > 14]
        phase = simulation.clock_us(scale.mjd) / (step * 86400e6)
        truth = allantools.ohdev(phase, taus=np.round(table["tau"].value / step))[1]
        held = (table["posterior_lower"] < truth) & (truth < table["posterior_upper"])
        found += zip(table["tau"].value, table["is_limit"], held, strict=True)
    tau, is_limit, held = np.transpose(found)
    for label, chosen in (("ranges", is_limit == 0), ("limits", is_limit == 1)):
        for first, last in ((14, 50), (50, 200), (200, 1000)):
            rows = chosen & (tau > first) & (tau <= last)
            print(f"Hadamard {label}, τ {first}-{last} d: {held[rows].sum():.0f} of {rows.sum()}")


def update(args):
    found = []
    for seed in range(args.arrays // 10):
        simulation = pe.simulate_array(5, seed=seed, years=8, red_us=0.1)
        pulsars, start = with_true_noise(simulation), 53000 + 6 * 365.25
        scale = first = pe.build_timescale(before(pulsars, start), **args.options)
        for month in range(1, 25):
            scale = scale.update(before(pulsars, start + 30.44 * month), jobs=1)
        error = remove_quadratic(
            scale.mjd, scale.offset.to_value(u.us) + simulation.clock_us(scale.mjd)
        )
        best, new = scale.parts["fresh"], scale.mjd > first.mjd[-1]
        least = remove_quadratic(
            best.mjd, best.offset.to_value(u.us) + simulation.clock_us(best.mjd)
        )
        z = error / scale.uncertainty.to_value(u.us)
        found.append([np.mean(x**2) for x in (z[new], error[new], least[best.mjd > first.mjd[-1]])])
    z, error, least = np.sqrt(np.mean(found, axis=0))
    print(f"24 monthly updates: z rms {z:.2f}, {1e3 * error:.0f} ns; afresh {1e3 * least:.0f} ns")


def maser_us(days, rng):
    """Daily phase, from sums of white noise and a Fourier series eight times too long."""
    white = MASER["white"] * rng.standard_normal(days)
    walk = MASER["random_walk"] * np.sqrt(3) * np.cumsum(rng.standard_normal(days))
    frequency = np.fft.rfftfreq(8 * days)[1:]
    gain = MASER["flicker"] / np.sqrt(4 * np.log(2) * frequency)
    flicker = np.fft.irfft(np.r_[0, gain] * np.fft.rfft(rng.standard_normal(8 * days)))[:days]
    return 86400e6 * np.cumsum(white + flicker + walk + 2e-13 + 1e-16 * np.arange(days))


def hadamard_variance(error_us, first, last):
    series = 1e-6 * error_us(np.arange(first, last, 30.0)) / (30 * 86400)
    return allantools.ohdev(series, taus=TAU_DAYS / 30)[1] ** 2


def scale_error(scale, clock_us):
    return lambda mjd: clock_us(mjd) + scale.at(mjd)[0].to_value(u.us)


def maser(args):
    rows = {}
    for seed in range(max(args.arrays // 10, 1)):
        mjd = np.arange(52990.0, 58600.0)
        phase = maser_us(len(mjd), np.random.default_rng(seed))
        lab = pe.Clock(mjd, phase * u.us, name="LAB", against="TT(TAI)")
        simulation = pe.simulate_array(10, seed=seed, years=15, red_us=0.1, clock=0)
        pulsars, options = with_true_noise(simulation), args.options | {"reference": lab}
        scales = {
            "pulsars alone": pe.build_timescale(pulsars, "gls", "PT", lab, **UNFITTED),
            "blend, noise given": pe.build_timescale(pulsars, **options | {"prior": MASER}),
            "blend, noise learnt": pe.build_timescale(pulsars, **options | {"prior": "clock"}),
            "blend, noise from the pulsars": pe.build_timescale(pulsars, **options),
        }
        if seed < 2:
            scales["replay"] = pe.replay(pulsars, 30, **options | EXACT | {"prior": MASER})

        def clock_us(dates, mjd=mjd, phase=phase):
            return np.interp(dates, mjd, phase)

        rows.setdefault("maser", []).append(hadamard_variance(clock_us, 53000, 58470))
        for name, scale in scales.items():
            error = scale_error(scale, clock_us)
            rows.setdefault(name, []).append(hadamard_variance(error, *scale.mjd[[0, -1]]))
        if live := scales.get("replay"):
            error = remove_quadratic(live.mjd, scale_error(live, clock_us)(live.mjd))
            z = error / live.uncertainty.to_value(u.us)
            free = remove_quadratic(live.mjd, clock_us(live.mjd))
            print(f"replay: {error.std():.3f} µs, z rms {z.std():.2f}; free {free.std():.3f} µs")
    print("Hadamard deviation (1e-15) at", TAU_DAYS, "days, and its greatest ratio to the better")
    rms = {name: np.sqrt(np.mean(variances, axis=0)) for name, variances in rows.items()}
    better = np.minimum(rms["maser"], rms["pulsars alone"])
    each = np.minimum(rows["maser"], rows["pulsars alone"])
    for name, deviation in rms.items():
        worst = np.sqrt(np.max(rows[name] / each[: len(rows[name])]))
        ratios = f"{max(deviation / better):.2f} (in one array {worst:.2f})"
        print("", name, *(f"{1e15 * d:.2f}" for d in deviation), ratios, "", sep=" | ")


def real(args):
    folders = [DATA / "epta-dr2" / "clockfiles", DATA / "clock", DATA / "clock-early"]
    pulsars = pe.load_pulsars(DATA / "epta-dr2" / "DR2full", "DE440", folders, include=EPTA, jobs=1)
    options = {key: value for key, value in args.options.items() if key not in UNFITTED} | {
        "jobs": 1
    }
    bipm, last = "TT(BIPM2023)", max(pulsar.span[1] for pulsar in pulsars)
    added = [replace(p, residual_us=p.residual_us + sinusoid_and_bump_us(p.mjd)) for p in pulsars]
    scale = pe.build_timescale(before(added, last - 365), reference=bipm, **options)
    z, sigma = predicted_z(scale, lambda mjd: -sinusoid_and_bump_us(mjd))
    print(f"The last year cut, an error injected: z {z.round(2)}, σ {(1e3 * sigma).round()} ns")
    start = time.process_time()
    pe.build_timescale(before(added, last - 335), reference=bipm, **options)
    middle = time.process_time()
    edition = scale.update(before(added, last - 335), jobs=1).summary["editions"][-1]
    print(f"Build {middle - start:.1f} s, update {time.process_time() - middle:.1f} s: {edition}")
    for file, name in (("TTBIPM.2018", "EAL"), ("nist2tai.clk", "TA(NIST)")):
        clock = pe.read_clock(DATA / "atomic" / file, name=name)
        seen = [
            select(p, rows)
            for p in pulsars
            if (rows := (p.mjd > clock.mjd[0]) & (p.mjd < clock.mjd[-1])).sum() > 100
            and np.ptp(p.mjd[rows]) > 730
        ]
        chosen = options | {"reference": clock, "prior": "clock"}
        print(pe.build_timescale(seen, **chosen).compare(bipm))
        if name != "EAL":
            print("In real time:", pe.replay(seen, 180, **chosen).compare(bipm), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (predict, stability, update, maser, real)}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--arrays", type=int, default=100)
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    args.options = EXACT | {"prior": "powerlaw"} if args.quick else UNFITTED
    warnings.simplefilter("ignore", pe.EnsembleWarning)
    for name in args.parts:
        parts[name](args)
