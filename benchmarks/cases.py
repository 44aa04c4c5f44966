"""The simulated cases of the calibration benchmark, and a filter that knows their true spectra."""

from dataclasses import replace

import numpy as np
from scipy import linalg, signal

from pint_ensemble.arrays.simulate import simulate_array
from pint_ensemble.signals.bases import fourier_columns
from pint_ensemble.signals.spectra import power_law
from pint_ensemble.values.pulsar import Noise, Pulsar
from pint_ensemble.values.quadratic import remove_quadratic

YEARS = 7.0
POWER_LAW_CASES = ("white noise", "red noise", "one very noisy pulsar", "two pulsars")


def simulate(case, seed, real_curve=None, years=YEARS):
    """One realisation. Clock and red-noise amplitudes are log-uniform, and indices uniform."""
    rng = np.random.default_rng([seed, *case.encode()])
    count = 2 if case == "two pulsars" else 10
    options = {
        "clock": 10 ** rng.uniform(-1, 0),
        "clock_index": rng.uniform(2, 6),
        "red_us": 10 ** rng.uniform(-1.5, 0, count),
    }
    if case == "white noise":
        options["red_us"] = 0.0
    elif case == "one very noisy pulsar":
        options["red_us"][0] = 30.0
        options["white_us"] = np.append(0.05, 10 ** rng.uniform(-1, 0, count - 1))
    elif case == "no clock signal":
        options["clock"] = 0.0
    elif case == "frequency step":
        when = 53000 + rng.uniform(0.2, 0.8) * years * 365.25
        options["clock"] = lambda mjd: 2e-14 * 86400e6 * np.maximum(mjd - when, 0)
    elif case == "sharp frequency step":
        when = step_mjd(seed, years)
        options["clock"] = lambda mjd: 5e-14 * 86400e6 * np.maximum(mjd - when, 0)
        options |= {"white_us": 10 ** rng.uniform(-1, -0.5, count), "red_us": 0.0}
    elif case == "improving clock":
        options["clock"] = _wander(rng, years, rng.choice([2, 3, 4]), 3 * options["clock"], 10)
    elif case == "clock with two noises":
        fast_us = 10 ** rng.uniform(-0.7, -0.2)
        fast, slow = _wander(rng, years, 2, fast_us), _wander(rng, years, 4, fast_us)
        ratio = 10 ** rng.uniform(0, 1)
        options["clock"] = lambda mjd: fast(mjd) + ratio * slow(mjd)
        options["red_us"] = 10 ** rng.uniform(-0.5, 0.7, count)
    elif case == "TT(TAI) - TT(BIPM)":
        shift = rng.uniform(45000, 54000) - 53000
        options["clock"] = lambda mjd: -real_curve(mjd + shift)
    elif case == "background":
        options |= {"clock": 0.0, "background": 2.4e-15, "red_us": 0.0}
    elif case == "dipole":
        options |= {"clock": 0.0, "dipole_us": 0.2, "red_us": 0.0}
    elif case.endswith("sites, no clock"):
        options["clock"] = 0.0
    simulation = simulate_array(count, seed=rng.integers(2**32), years=years, **options)
    if "sites" in case:
        sites = "abcdefg" if "seven" in case else "abc"
        return _at_sites(simulation, rng, years, sites, 0.3 * ("wandering" in case))
    return simulation


def _at_sites(simulation, rng, years, sites, most_us):
    """Each site wanders by up to this rms, and forgets over between 50 days and two years."""
    wander = []
    for _ in sites:
        kept = np.exp(-1 / np.exp(rng.uniform(np.log(50), np.log(730))))
        kicks = rng.normal(0, np.sqrt(1 - kept**2), int(years * 365.25) + 2000)
        wander.append(most_us * 10 ** rng.uniform(-0.5, 0) * signal.lfilter([1], [1, -kept], kicks))
    pulsars, shares = [], rng.dirichlet([2] * len(sites))
    for pulsar in simulation.pulsars:
        site = rng.choice(len(sites), len(pulsar.mjd), p=shares)
        residual_us = pulsar.residual_us + np.array(wander)[site, pulsar.mjd.astype(int) - 51010]
        pulsars.append(replace(pulsar, site=np.array(list(sites))[site], residual_us=residual_us))
    return replace(simulation, pulsars=pulsars)


def step_mjd(seed, years):
    return 53000 + np.random.default_rng(seed).uniform(0.2, 0.8) * years * 365.25


def _wander(rng, years, index, rms_us, fall=1):
    """Power-law noise made a day at a time, whose amplitude falls by this factor over the span."""
    days = np.arange(0, years * 365.25 + 2)
    lag = days[1:]
    impulse = np.cumprod(np.append(1, (index / 2 + lag - 1) / lag))
    kicks = fall ** (-days / days[-1]) * rng.standard_normal(len(days))
    series = remove_quadratic(days, np.convolve(kicks, impulse)[: len(days)])
    return lambda mjd: np.interp(mjd - 53000, days, series) * rms_us / series.std()


def monthly(pulsar):
    """A real pulsar's dates and precision, with one TOA a month and a spin and position fit."""
    month = np.unique(pulsar.mjd // 30, return_inverse=True)[1]
    weight = np.bincount(month, pulsar.error_us**-2.0)
    mjd = np.bincount(month, pulsar.mjd * pulsar.error_us**-2.0) / weight
    error_us, years = np.hypot(weight**-0.5, 0.1), (mjd - mjd.mean())[:, None] / 365.25
    annual = fourier_columns(mjd, np.array([1 / 365.25]))
    return Pulsar(
        name=pulsar.name,
        mjd=mjd,
        residual_us=np.zeros(len(mjd)),
        error_us=error_us,
        design=np.hstack([years ** np.arange(3), annual, years * annual]),
        frequency_mhz=np.full(len(mjd), 1400.0),
        backend=np.full(len(mjd), "monthly"),
        site=np.full(len(mjd), "geocenter"),
        noise=Noise.undescribed(error_us),
        position=pulsar.position,
    )


def oracle(simulation, mjd):
    """The dense textbook Wiener filter, given every true spectrum."""

    def root(law, dates):
        frequency = np.arange(1, law.n_frequencies + 1) / law.period_days
        variance = power_law(frequency, law.log10_amplitude, law.index) / law.period_days
        return fourier_columns(dates - 53000, frequency) * np.sqrt(variance).repeat(2)

    columns, residuals = [], []
    for pulsar in simulation.pulsars:
        covariance = np.diag(pulsar.error_us**2)
        for law in simulation.noise[pulsar.name].processes.values():
            covariance += (red := root(law, pulsar.mjd)) @ red.T
        unfitted = linalg.null_space(pulsar.design.T)
        factor = np.linalg.cholesky(unfitted.T @ covariance @ unfitted)
        whiten = linalg.solve_triangular(factor, unfitted.T, lower=True)
        columns.append(whiten @ root(simulation.clock_spectrum, pulsar.mjd))
        residuals.append(whiten @ pulsar.residual_us)
    design = np.vstack(columns)
    normal = design.T @ design + np.eye(design.shape[1])
    weights = linalg.solve(normal, design.T @ np.concatenate(residuals), assume_a="pos")
    return -remove_quadratic(mjd, root(simulation.clock_spectrum, mjd) @ weights)
