"""The likelihood of a power-law clock spectrum, against enterprise with a monopole process.

Both have the par files' noise. Enterprise builds its own bases and covariances from those values.
"""

from types import SimpleNamespace

import numpy as np
from speed_measure import EPHEMERIS, Bench, Cost, call, row

import pint_ensemble as pe
from pint_ensemble.algebra.equations import NormalEquations
from pint_ensemble.inference.mixture import GridPosterior
from pint_ensemble.inference.pulsar import PulsarLikelihood
from pint_ensemble.inference.reduction import reduced
from pint_ensemble.signals.bases import FourierBasis
from pint_ensemble.signals.clocks import tt_clock, tt_prior
from pint_ensemble.signals.priors import Theta
from pint_ensemble.signals.red_noise import red_noise_grid
from pint_ensemble.timing.extract import extract

FREQUENCIES = 40
#: log10 amplitude and index
SPECTRA = [(-16.0, 4.0), (-15.0, 6.0), (-14.5, 13 / 3), (-14.0, 2.0), (-13.5, 3.3), (-13.0, 5.0)]


def likelihood(bench: Bench) -> None:
    from enterprise.signals import gp_signals

    pulsars, models = [], []
    for pair in bench.pairs():
        model, toas = pe.get_model_and_toas(
            pair.par, pair.tim, ephem=EPHEMERIS, clock_dirs=bench.clock_dir
        )
        pulsars.append(extract(model, toas))
        models.append(model)
    mjd = np.concatenate([pulsar.mjd for pulsar in pulsars])
    basis = FourierBasis(mjd.min(), mjd.max(), FREQUENCIES)
    clock, red = tt_clock(basis, "powerlaw"), red_noise_grid(basis)
    likelihoods = [PulsarLikelihood.of(reduced(p, basis, False), [clock], red) for p in pulsars]
    total = NormalEquations.of(np.vstack([pulsar.whitened for pulsar in likelihoods]))

    def log_likelihood(spectrum):
        return GridPosterior(tt_prior(basis, spectrum), total).log_likelihood_ratio

    def as_the_sampler_does(spectrum):
        return total.condition(tt_prior(basis, spectrum).phi_inv(Theta())).log_likelihood_ratio

    values, alone = call(as_the_sampler_does, SPECTRA * 300)
    np.testing.assert_allclose(values[:6], [log_likelihood(s).item() for s in SPECTRA], atol=1e-5)
    (grid, *_), whole = call(log_likelihood, ["powerlaw"] * 300)
    each = Cost(whole.wall_s / grid.size, whole.cpu_s / grid.size)
    # Of enterprise's two treatments of the timing model, this is the faster.
    evaluate = _enterprise(
        pulsars, models, basis, gp_signals.MarginalizingTimingModel(use_svd=True)
    )
    evaluate((-15.5, 4.5))  # This fills its caches.
    theirs, cost = call(evaluate, SPECTRA)
    error = np.ptp(
        np.subtract(theirs, [_as_in_enterprise(basis, likelihoods, case) for case in SPECTRA])
    )
    note = f"Δ ln L to {error:.1g}, over a range of {np.ptp(theirs):.0f}"
    row("Clock likelihood, ng9, one spectrum", "enterprise", alone, cost, note)
    row(
        f"The same, for each of the {grid.size} that `optimal` takes at once",
        "enterprise",
        each,
        cost,
    )


def _as_in_enterprise(basis, likelihoods, spectrum):
    """Its monopole also gives each pulsar 1e-5 of the clock's power as red noise of its own."""
    red = tt_prior(basis, (spectrum[0] - 2.5, spectrum[1]))
    alone = sum(
        NormalEquations.of(pulsar.whitened).condition(red.phi_inv(Theta())).log_likelihood_ratio
        for pulsar in likelihoods
    )
    total, twice = 0, np.r_[: basis.size, : basis.size + 1]
    for pulsar in likelihoods:
        both = NormalEquations.of(pulsar.whitened[:, twice])
        total += both.marginalise(slice(0, basis.size), red.phi_inv(Theta()))[0].matrix
    total = NormalEquations(total)
    return alone + total.condition(tt_prior(basis, spectrum).phi_inv(Theta())).log_likelihood_ratio


def _enterprise(pulsars, models, basis, timing):
    from enterprise.signals import gp_signals, parameter, signal_base, utils

    clock = gp_signals.FourierBasisCommonGP(
        utils.powerlaw(
            log10_A=parameter.Uniform(-20, -11)("log10_A"), gamma=parameter.Uniform(0, 7)("gamma")
        ),
        utils.monopole_orf(),
        components=FREQUENCIES,
        Tspan=86400 * basis.period_days,
        name="clock",
    )
    collections, constants = [], {}
    for pulsar, model in zip(pulsars, models, strict=True):
        noise, values = _noise(pulsar, model)
        constants |= {f"{pulsar.name}_{name}": value for name, value in values.items()}
        collections.append((timing + noise + clock)(_as_enterprise_pulsar(pulsar)))
    array = signal_base.PTA(collections)
    array.set_default_params(constants)
    return lambda spectrum: array.get_lnlikelihood({"log10_A": spectrum[0], "gamma": spectrum[1]})


def _noise(pulsar, model):
    """Enterprise's signals for a model's noise, and the values of their parameters."""
    from enterprise.signals import gp_signals, parameter, selections, utils, white_signals

    by_backend = selections.Selection(selections.by_backend)
    signals = white_signals.MeasurementNoise(
        efac=parameter.Constant(), log10_t2equad=parameter.Constant(), selection=by_backend
    ) + white_signals.EcorrKernelNoise(log10_ecorr=parameter.Constant(), selection=by_backend)
    given = {
        (name.rstrip("0123456789"), model[name].key_value[0]): model[name].value
        for name in model.params
        if name.startswith(("EFAC", "EQUAD", "ECORR")) and model[name].value
    }
    values = {}
    for backend in np.unique(pulsar.backend):
        values[f"{backend}_efac"] = given.get(("EFAC", backend), 1.0)
        for name, key in (("log10_t2equad", "EQUAD"), ("log10_ecorr", "ECORR")):
            values[f"{backend}_{name}"] = np.log10(1e-6 * given.get((key, backend), 1e-9))
    if "PLRedNoise" in model.components:
        amplitude, index, count = model.components["PLRedNoise"].get_plc_vals()[:3]
        law = utils.powerlaw(log10_A=parameter.Constant(), gamma=parameter.Constant())
        signals += gp_signals.FourierBasisGP(law, components=count, name="red")
        values |= {"red_log10_A": np.log10(amplitude), "red_gamma": index}
    return signals, values


def _as_enterprise_pulsar(pulsar):
    order = np.argsort(pulsar.mjd, kind="stable")
    design = pulsar.design[order]
    return SimpleNamespace(
        name=pulsar.name,
        toas=86400 * pulsar.mjd[order],
        residuals=1e-6 * pulsar.residual_us[order],
        toaerrs=1e-6 * pulsar.error_us[order],
        freqs=pulsar.frequency_mhz[order],
        backend_flags=pulsar.backend[order],
        Mmat=design / np.linalg.norm(design, axis=0),
        pos=pulsar.position,
    )
