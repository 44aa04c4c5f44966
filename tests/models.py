"""Models of the optimal method that tests put together themselves."""

from dataclasses import replace

import numpy as np

from pint_ensemble.estimators import optimal
from pint_ensemble.estimators.optimal.method import signals_of
from pint_ensemble.inference.chains import Runner, SamplerSettings
from pint_ensemble.inference.model import ArrayModel
from pint_ensemble.inference.pulsar import PulsarLikelihood
from pint_ensemble.inference.reduction import reduced
from pint_ensemble.signals.red_noise import red_noise_grid
from pint_ensemble.values.quadratic import remove_quadratic

#: Chains that stop after their first look, for tests that need no small Monte Carlo error.
SHORT = Runner(
    settings=SamplerSettings(chains=2, first_sweeps=36, max_sweeps=0, max_r_hat=np.inf, max_error=1)
)
#: For a test of a probability, or of the tail of a range.
LONG = replace(SHORT, settings=replace(SHORT.settings, first_sweeps=144))


def fixed_model(pulsars, prior, n_frequencies, terms=(), fit_red=(), change=lambda signal: signal):
    """With no events and no background. ``change`` may alter each signal."""
    options = optimal.OptimalOptions(prior=prior, terms=terms, n_frequencies=n_frequencies)
    basis = options.basis_for(pulsars)
    array = [reduced(pulsar, basis, pulsar.name in fit_red) for pulsar in pulsars]
    signals = signals_of([pulsar.epochs for pulsar in array], basis, options)
    signals = [change(replace(signal, events=None)) for signal in signals]
    grid = red_noise_grid(basis)
    return ArrayModel([PulsarLikelihood.of(p, signals, grid) for p in array], basis, signals)


def quickly(pulsars, red=False, runner=SHORT, **options):
    fit_red = [pulsar.name for pulsar in pulsars] * red
    return optimal.estimate(pulsars, fit_red=fit_red, runner=runner, **options)


def z_of(estimate, signal):
    error_us = estimate.offset_us + remove_quadratic(estimate.mjd, signal(estimate.mjd))
    return error_us / estimate.uncertainty_us


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
