"""What the search for further noise terms finds in real releases, and what it costs."""

import time

from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.noise.fitting import fit_noise, resolve_achromatic_dips
from pint_ensemble.noise.precision import with_free_quadratic

CLOCKS = [DATA / "epta-dr2/clockfiles", DATA / "clock", DATA / "clock-early"]

if __name__ == "__main__":
    for release in ("epta-dr2/DR2full", "ipta-dr2", "ng9"):
        pulsars = pe.load_pulsars(DATA / release, "DE440", CLOCKS)
        pulsars = [with_free_quadratic(pulsar) for pulsar in pulsars]
        start = time.process_time()
        fits = resolve_achromatic_dips([fit_noise(pulsar) for pulsar in pulsars])
        print(f"{release}: {time.process_time() - start:.1f} CPU seconds")
        for pulsar, fit in zip(pulsars, fits, strict=True):
            for found in fit.detected or ():
                print(
                    f"  {pulsar.name} {found.kind}: {found.description} "
                    f"({found.log_bayes_factor:.0f})"
                )
