"""How often the intervals of a pulsar that is timed on a scale hold its true parameters.

Each simulation has a new clock error and new white noise, in five pulsars that make the scale and
a sixth that PINT's own fitters time on it. The clock's spectrum is inferred.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pint.logging
from pint.fitter import GLSFitter, WLSFitter

import pint_ensemble as pe
from pint_ensemble.timing.fake import realize

LEVELS_US = [0.3, 0.3, 0.3, 0.3, 0.3, 0.1]


def errors_in_sigmas(seed):
    """Each parameter's, with the scale's uncertainty and with the scale taken as exact."""
    simulation = pe.simulate_array(6, seed=seed, years=5, white_us=LEVELS_US, clock=0.5)
    *others, pulsar = simulation.pulsars
    scale = pe.build_timescale(others, noise="model", terms=[], prior="powerlaw", jobs=1)
    # F0 and F1 are relative to the anchor, so the true ones take in the clock error's quadratic.
    quadratic = np.polynomial.Polynomial.fit(scale.mjd, simulation.clock_us(scale.mjd), 2)
    pulsar = replace(pulsar, residual_us=pulsar.residual_us - quadratic(pulsar.mjd))
    truth, toas = realize(pulsar, seed)
    toas = scale.apply(toas)
    rows = []
    for fitter in (GLSFitter(toas, scale.with_uncertainty(truth)), WLSFitter(toas, truth)):
        fitter.fit_toas()
        found = [(fitter.model[name], truth[name]) for name in truth.free_params]
        rows.append([float((new.value - old.value) / new.uncertainty_value) for new, old in found])
    return truth.free_params, rows


def main(count=200):
    pint.logging.setup("ERROR")
    warnings.simplefilter("ignore", pe.EnsembleWarning)
    names, rows = zip(*map(errors_in_sigmas, range(count)), strict=True)
    z = np.abs(rows)
    print(f"{count} simulations: % within the 68% and 95% intervals")
    print(f"{'':8}{'with_uncertainty':>18}{'taken as exact':>18}")
    for name, own in [*zip(names[0], z.transpose(2, 0, 1), strict=True), ("all", z)]:
        cells = (f"{np.mean(own[:, i] < 1):.1%} {np.mean(own[:, i] < 1.96):.1%}" for i in (0, 1))
        print(f"{name:8}" + "".join(f"{cell:>18}" for cell in cells))
    coverage = [np.mean(z[:, 0] < 1), np.mean(z[:, 0] < 1.96)]
    assert np.allclose(coverage, [0.683, 0.95], atol=0.05)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
