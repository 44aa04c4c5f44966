"""Forecasts against builds, their cost, and what added data would do for the world scale.

python benchmarks/forecast.py [simulations speed real world]
"""

import argparse
import os
import time
import warnings
from dataclasses import replace

import numpy as np
from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.analysis.forecast import Outlook
from pint_ensemble.analysis.forecast_spectra import fixed_filter, with_known_noise
from pint_ensemble.arrays.future import carried_forward
from pint_ensemble.arrays.planned import planned_pulsars
from pint_ensemble.arrays.simulate import with_true_noise
from pint_ensemble.arrays.world import load_world
from pint_ensemble.clocks.given import find_clock
from pint_ensemble.estimators.optimal.options import OptimalOptions, default_terms
from pint_ensemble.formats.planned import planned_row
from pint_ensemble.timescale.forecast import with_fitted_noise
from pint_ensemble.values.quadratic import remove_quadratic

PRIOR = -14.5, 4.0
#: The slow signals decide these figures, so periods under a year are left out.
WORLD = OptimalOptions(prior=PRIOR, terms=default_terms(2, 2), n_frequencies=72)
MJD_OF_2004 = 53005


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def simulations(count=200):
    """Builds on the exact path, of one array with a new clock and new noise each time."""
    first = pe.simulate_array(8, years=5, white_us=0.1, red_us=0.1, clock=0.3)
    options = {"prior": (first.clock_spectrum.log10_amplitude, 4.0), "terms": [], "noise": "model"}
    given, errors = with_true_noise(first), []
    plan = pe.forecast(given, **options)
    for seed in range(1, count + 1):
        made, rng = pe.simulate_array(first.pulsars, seed=seed), np.random.default_rng([seed, 1])
        pulsars = []
        for pulsar, drawn in zip(given, made.pulsars, strict=True):
            (red,) = pulsar.noise.processes
            red_us = red.basis @ rng.normal(0, np.sqrt(red.variance_us2))
            pulsars.append(replace(pulsar, residual_us=drawn.residual_us + red_us))
        scale = pe.build_timescale(pulsars, outliers=False, jobs=1, **options)
        offset_us = scale.at(plan.mjd)[0].to_value("us")
        errors.append(remove_quadratic(plan.mjd, offset_us + made.clock_us(plan.mjd)))
    by_date = np.sqrt(np.mean(np.square(errors), axis=0)) / plan.uncertainty.to_value("us")
    print(f"forecast {plan.rms:.1f}, errors of {count} builds {1e3 * rms(errors):.1f} ns")
    print(f"by date, error over forecast is {by_date.min():.2f} to {by_date.max():.2f}")


def speed():
    simulation = pe.simulate_array(20, red_us=0.1)
    for label, pulsars in (("white", simulation.pulsars), ("red", with_true_noise(simulation))):
        start = time.process_time()
        pe.forecast(pulsars)
        print(f"20 pulsars over 10 years, {label} noise: {time.process_time() - start:.1f} s")


def real(pulsars=None):
    """The uncertainty of a build, beside the forecast, for one assumed clock."""
    pulsars = pulsars or pe.load_pulsars(DATA / "ng12-wideband", "DE440", [DATA / "clock"])
    scale = pe.build_timescale(pulsars, prior=PRIOR, jobs=1)
    print(f"built: {rms(scale.uncertainty.to_value('ns')):.0f} ns")
    for noise in ("model", "auto"):
        print(f"noise={noise!r}: {pe.forecast(pulsars, noise=noise, jobs=1).rms:.0f}")


def world():
    os.environ.setdefault("PINT_ENSEMBLE_DATA", str(DATA))
    pulsars, start = load_world(), time.process_time()
    pe.forecast(pulsars)
    print(f"the world, with the models' noise: {time.process_time() - start:.0f} s")
    fitted = with_fitted_noise(pulsars, OptimalOptions(prior=PRIOR), 0.1, "auto", None, True)
    for label, (array, spectra) in what_ifs(*fitted):
        print(label, score(array, spectra), sep=" | ", flush=True)


def what_ifs(pulsars, spectra):
    """Each with its pulsars and spectra."""
    now = max(pulsar.span[1] for pulsar in pulsars)
    array = [with_known_noise(pulsar) for pulsar in pulsars]

    def with_planned(count, error_us, first, last):
        """Spread evenly over the sky and three sites, fortnightly, with little red noise."""
        rows = [
            {
                "ra_deg": round(137.5 * i % 360, 1),
                "dec_deg": round(np.degrees(np.arcsin((2 * i + 1) / count - 1)), 1),
                "site": ("parkes", "arecibo", "nancay")[i % 3],
                "cadence_days": 14,
                "error_us": error_us,
                "start_mjd": first,
                "end_mjd": last,
            }
            for i in range(count)
        ]
        added = [pulsar for row in rows for pulsar, _ in planned_pulsars(planned_row(row, 1))]
        red = {**spectra.red, **dict.fromkeys([pulsar.name for pulsar in added], (-15.0, 4.0))}
        return [*array, *map(with_known_noise, added)], replace(spectra, red=red)

    yield "as they are", (array, spectra)
    for count in (50, 200):
        yield f"{count} of 100 ns since 2004", with_planned(count, 0.1, 2004, now)
    for count in (5, 10):
        yield f"{count} of 1 µs since 1985", with_planned(count, 1.0, 46025, now)
    later = [with_known_noise(carried_forward(p, now, now + 3652.5)) for p in pulsars]
    yield "10 more years", (later, spectra)


def score(array, spectra, now=59385):
    """The error of TT(TAI) serves only as a template, and no residual is looked at."""
    outlook = Outlook(fixed_filter(array, WORLD, spectra))
    mjd, root = outlook.mjd, outlook.estimate.root_us
    # After the table ends, TT(TAI) is taken to keep its last rate.
    table = find_clock("TT(BIPM2023)", [str(DATA / "clock")])
    end = min(mjd[-1], 60300)
    ends = table(np.array([end - 730, end]))
    curve = table(mjd.clip(max=end)) + (mjd - end).clip(0) * np.diff(ends) / 730
    curve_us = remove_quadratic(mjd, curve)
    # A little of the clock's prior keeps the curve's coefficients from growing without need.
    columns = outlook.columns @ outlook.prior_root
    normal = columns.T @ columns + 1e-6 * np.eye(columns.shape[1])
    template = outlook.prior_root @ np.linalg.solve(normal, columns.T @ curve_us)
    since = (mjd >= MJD_OF_2004) & (mjd <= now)
    lately = rms(np.linalg.norm(remove_quadratic(mjd[since], root[since]), axis=1))
    return (
        f"TT(TAI), {1e3 * rms(curve_us):.0f} ns rms, at "
        f"{np.linalg.norm(outlook.rows @ template):.1f}σ | error {1e3 * outlook.rms_us:.0f} ns | "
        f"from 2004 to 2021 {1e3 * lately:.0f} ns"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulations, speed, real, world)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    warnings.simplefilter("ignore", pe.EnsembleWarning)
    for name in parser.parse_args().parts:
        parts[name]()
