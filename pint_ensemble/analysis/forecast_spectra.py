"""The spectra that a forecast holds fixed, and the linear filter that they make of an array."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..algebra.lapack import qr_r
from ..estimators.optimal.method import signals_of
from ..estimators.optimal.options import OptimalOptions
from ..inference.chains import Runner, pilot_run
from ..inference.linear_filter import Hyperparameters, LinearFilter
from ..inference.model import ArrayModel
from ..inference.pulsar import PulsarLikelihood
from ..inference.reduction import reduced
from ..signals.bases import FourierBasis, NodeBasis
from ..signals.gwb import Background
from ..signals.priors import ScaledIdentity, Theta
from ..signals.red_noise import red_noise_grid
from ..signals.signal import AtSite, Signal
from ..signals.spectra import log10_amplitude, power_law
from ..values.epochs import ReducedPulsar
from ..values.pulsar import Process, Pulsar

#: Beyond 16 years the shortest period grows with the span, and so the cost does not.
_MAX_FREQUENCIES = 200


@dataclass(frozen=True, kw_only=True)
class Spectra:
    """The size of everything but the clock, and but the noise that the pulsars carry.

    Attributes
    ----------
    red
        The log10 amplitude and the index of further red noise, by pulsar.
    site_us, wander_us
        The rms of each site's wander, but for those that have dates and an rms at each.
    gwb_scale, scales
        Multiples of the measured strain, and of the nominal size of other signals by name.
    """

    red: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    site_us: float
    wander_us: Mapping[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    gwb_scale: float = 1.0
    scales: Mapping[str, float] = field(default_factory=dict)


def fixed_filter(
    array: Sequence[ReducedPulsar],
    options: OptimalOptions,
    spectra: Spectra,
    map_each: Callable[..., Iterable] = map,
) -> LinearFilter:
    """For pulsars from `with_known_noise`, and options with a fixed prior and resolved terms."""
    mjd = np.concatenate([pulsar.epochs.mjd for pulsar in array])
    basis = FourierBasis.for_epochs(mjd, options.n_frequencies or _MAX_FREQUENCIES)
    clock, *others = signals_of([pulsar.epochs for pulsar in array], basis, options)
    signals = [clock, *(_fixed(signal, spectra) for signal in others)]
    model = _model(array, basis, signals, options, map_each)
    red = np.zeros((len(array), basis.n_frequencies))
    for row, pulsar in zip(red, array, strict=True):
        if law := spectra.red.get(pulsar.name):
            row[:] = power_law(basis.frequency_per_day, *law) / basis.period_days
    fixed = Hyperparameters(
        thetas=[Theta()] * len(model.signals),
        gwb_scale=spectra.gwb_scale,
        red_variance_us2=red,
        event_variances=np.empty(0),
    )
    return LinearFilter(model, fixed, map_each)


def fitted_spectra(pulsars: Sequence[Pulsar], options: OptimalOptions, site_us: float) -> Spectra:
    """Typical ones, from a short chain in which the clock is free too.

    A fit of each pulsar alone would count what they share as the red noise of every one. A
    build also pays for not knowing the spectra. So the red noise is taken at its mean, which is
    above its median, and the background is never taken below the measured strain.
    """
    options = replace(options, prior="powerlaw")
    mjd = np.concatenate([pulsar.mjd for pulsar in pulsars])
    basis = FourierBasis.for_epochs(mjd, options.n_frequencies or _MAX_FREQUENCIES)
    array = [reduced(pulsar, basis, fit_red=True) for pulsar in pulsars]
    signals = signals_of([pulsar.epochs for pulsar in array], basis, options)
    model = _model(array, basis, [replace(signal, events=None) for signal in signals], options)
    samples = pilot_run(model, Runner())
    fixed, frequency = samples.typical(model), basis.frequency_per_day
    red, scales, eras = {}, {}, dict[str, list[np.ndarray]]()
    for pulsar, variance in zip(array, samples.red_variance_us2(model), strict=True):
        slope, level = np.polyfit(np.log(frequency), np.log(variance), 1, w=frequency**-0.5)
        red[pulsar.name] = log10_amplitude(np.exp(level) * basis.period_days, 1, -slope), -slope
    for signal, theta in zip(signals, fixed.thetas, strict=True):
        if theta is None or not isinstance(signal.prior, ScaledIdentity):
            continue
        scale = float(signal.prior.scales[theta.amplitude])
        if isinstance(signal.response, AtSite) and isinstance(signal.basis, NodeBasis):
            era = np.array(np.broadcast_arrays(signal.basis.seen_mjd, scale))
            eras.setdefault(signal.response.site, []).append(era)
        else:
            scales[signal.name] = scale
    wander_us = {site: (np.hstack(each)[0], np.hstack(each)[1]) for site, each in eras.items()}
    gwb = max(fixed.gwb_scale, 1.0)
    return Spectra(red=red, site_us=site_us, wander_us=wander_us, gwb_scale=gwb, scales=scales)


def with_known_noise(pulsar: Pulsar) -> ReducedPulsar:
    """Reduced to its epochs, with all the noise that it carries."""
    # No process needs more columns than there are TOAs, though a simulation's has many more.
    processes, count = [], len(pulsar.mjd)
    for process in pulsar.noise.processes:
        if process.dm_basis is None and len(process.variance_us2) > count:
            root = qr_r((process.basis * np.sqrt(process.variance_us2)).T).T
            process = Process(process.kind, root, np.ones(count))
        processes.append(process)
    pulsar = replace(pulsar, noise=replace(pulsar.noise, processes=tuple(processes)))
    # The basis serves only for a first guess at red noise, and none is fitted.
    return reduced(pulsar, FourierBasis(*pulsar.span, 1), fit_red=False)


def _model(
    array: Sequence[ReducedPulsar],
    basis: FourierBasis,
    signals: Sequence[Signal],
    options: OptimalOptions,
    map_each: Callable[..., Iterable] = map,
) -> ArrayModel:
    grid, background = red_noise_grid(basis), None
    likelihoods = list(map_each(lambda pulsar: PulsarLikelihood.of(pulsar, signals, grid), array))
    if "background" in (options.terms or ()):
        positions = [pulsar.epochs.position for pulsar in array]
        background = Background.of(basis, positions, [one.fourier for one in likelihoods])
    return ArrayModel(likelihoods, basis, signals, background)


def _fixed(signal: Signal, spectra: Spectra) -> Signal:
    """With only one size for its prior to take."""
    basis, scale = signal.basis, spectra.scales.get(signal.name, 1.0)
    if isinstance(signal.response, AtSite) and isinstance(basis, NodeBasis):
        fitted = spectra.wander_us.get(signal.response.site)
        rms_us = np.interp(basis.seen_mjd, *fitted) if fitted else spectra.site_us
        basis = replace(basis, shapes=basis.shapes * rms_us)
    prior = ScaledIdentity(signal.size, np.array([scale]), np.zeros(1))
    return replace(signal, basis=basis, prior=prior, events=None)
