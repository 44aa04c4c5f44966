"""One pulsar's EFAC, EQUAD, ECORR and red noise, against PINT's maximum-likelihood fit."""

from dataclasses import replace

from loguru import logger
from pint.fitter import DownhillGLSFitter
from speed_measure import EPHEMERIS, Bench, call, row

import pint_ensemble as pe
from pint_ensemble.formats.release import find_pairs
from pint_ensemble.noise.fitting import fit_noise
from pint_ensemble.timing.extract import extract
from pint_ensemble.values.pulsar import Noise

#: PINT takes minutes on all but the smallest. Its par file has no red noise, so some is added.
PULSAR, RED_NOISE = "J0931-1902", "\nTNREDAMP -13.5\nTNREDGAM 3\n"


def noise(bench: Bench) -> None:
    logger.disable("pint")
    (pair,) = (pair for pair in find_pairs(bench.data / "ng9").pairs if pair.name == PULSAR)
    (par := bench.scratch / pair.par.name).write_text(pair.par.read_text() + RED_NOISE)
    model, toas = pe.get_model_and_toas(par, pair.tim, ephem=EPHEMERIS, clock_dirs=bench.clock_dir)

    def our_fit(_):
        pulsar = extract(model, toas)
        return fit_noise(replace(pulsar, noise=Noise.undescribed(pulsar.error_us)), outliers=False)

    def pints_fit(_):
        """Its cheapest form: one pass, from the published values, with no uncertainties."""
        fitter = DownhillGLSFitter(toas, model)
        for name in names:
            fitter.model[name].frozen = False
        fitter.fit_toas(noise_fit_niter=1, compute_noise_uncertainties=False)
        return fitter.model

    white = {"EFAC": "efac", "EQUAD": "equad_us", "ECORR": "ecorr_us"}
    names = [
        name
        for name in model.params
        if name.startswith((*white, "TNREDAMP", "TNREDGAM")) and model[name].value is not None
    ]
    (fit, *_), ours = call(our_fit, range(3))
    (fitted,), theirs = call(pints_fit, range(1))
    misses = []
    for name in names:
        if key := white.get(name.rstrip("0123456789")):
            backend = fitted[name].key_value[0]
            miss = abs(fitted[name].value) - getattr(fit.parameters.white[backend], key)
            misses.append(abs(miss) / fit.uncertainties["white"][backend][key])
    work = f"Noise fit, {PULSAR}, {len(names)} parameters"
    row(work, "`DownhillGLSFitter`", ours, theirs, f"white noise {max(misses):.1f} σ")
