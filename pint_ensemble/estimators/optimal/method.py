"""The multi-pulsar Wiener filter at the real TOA epochs: Rodin's (4) and (5) for a whole array."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...algebra.lapack import recorded_jitter
from ...inference.chains import Chains, Runner
from ...inference.checks import Checks, checks
from ...inference.compact import compacted
from ...inference.evidence import log_bayes_factor
from ...inference.model import ArrayModel
from ...inference.plug_in import PlugInEstimate, plug_in, red_variance_us2
from ...inference.posterior import ClockPosterior
from ...inference.pulsar import PulsarLikelihood
from ...inference.samples import Samples
from ...inference.series import as_estimate, clock_series, mean_events
from ...noise.precision import fits_poorly
from ...signals import clocks
from ...signals.bases import FourierBasis
from ...signals.ephemeris import dipole, ephemeris
from ...signals.gwb import Background
from ...signals.red_noise import nearest_on_grid, red_noise_grid
from ...signals.signal import Epochs, Signal
from ...signals.sites import site_dates
from ...signals.spectral_priors import EvolvingPowerLaw, FreeSpectrum, PowerLawGrid
from ...values.estimate import Estimate
from ...values.posterior import PriorChoice, StoredPosterior
from ...values.pulsar import Process, Pulsar
from . import summary as summarised
from .options import OptimalOptions
from .sites import attribute, lone_site, site_grid, with_single_pulsar_error
from .summary import OptimalSummary

_MAX_RESCALINGS = 6


@dataclass(frozen=True, eq=False)
class OptimalFit:
    """``others_us`` is the most probable sum of the other signals, at each pulsar's TOAs."""

    estimate: Estimate
    summary: OptimalSummary
    checks: Checks
    others_us: dict[str, np.ndarray]

    def with_red_noise(self, pulsar: Pulsar) -> Pulsar:
        """One of the pulsars, with any fitted red noise at its posterior mean."""
        posterior = ClockPosterior(self.estimate)
        variance = posterior.stored.red_variance_us2[posterior.names.index(pulsar.name)]
        if not variance.any():
            return pulsar
        # The frequencies at which it is lost in the white noise would only cost time.
        beyond = np.cumsum(variance[::-1])[::-1] * np.sum(pulsar.noise.white_us**-2.0)
        count = min(2 ** int(np.ceil(np.log2(np.count_nonzero(beyond > 0.1) + 9))), len(variance))
        basis = replace(posterior.basis, n_frequencies=count)
        columns = basis.columns(pulsar.mjd) @ basis.root(variance[:count])
        noise = _without_red(pulsar).noise
        processes = (*noise.processes, Process("red", columns, np.ones(basis.size)))
        return replace(pulsar, noise=replace(noise, processes=processes))


def estimate(
    pulsars: Sequence[Pulsar],
    *,
    fit_red: Collection[str] = (),
    runner: Runner | None = None,
    **options: Any,
) -> Estimate:
    """`fit`, in the form that every method has."""
    fitted = fit(pulsars, OptimalOptions(**options), fit_red, runner or Runner())
    return replace(fitted.estimate, findings=fitted.summary.to_json(fitted.estimate.remarks))


def fit(
    pulsars: Sequence[Pulsar], options: OptimalOptions, fit_red: Collection[str], runner: Runner
) -> OptimalFit:
    """Estimate the error of TT, averaging over every spectrum that is not known.

    ``fit_red`` names the pulsars whose red noise is inferred together with it. Any that such a
    pulsar already has is only a starting point.
    """
    with recorded_jitter() as jitters:
        terms, basis = options.terms_for(pulsars), options.basis_for(pulsars)
        signals = signals_of(pulsars, basis, options.prior, terms)
        model, efacs, samples, fixed = _sampled(pulsars, basis, signals, terms, fit_red, runner)
        log_factor = _evidence(model, samples, runner)
    names, prior = [pulsar.name for pulsar in pulsars], model.target_prior
    series = with_single_pulsar_error(pulsars, clock_series(model, samples))
    drop = prior.mean_drop(samples.thetas_of(0)) if isinstance(prior, EvolvingPowerLaw) else (0, 0)
    stored = StoredPosterior(
        pulsars=names,
        prior=options.prior,
        n_frequencies=basis.n_frequencies,
        per_pulsar=fixed.per_pulsar,
        combined=fixed.combined,
        axes=basis.to_fourier(np.eye(basis.size)),
        spectrum_us2_day=summarised.spectrum(model, samples),
        log_amplitude_drop=drop,
        red_variance_us2=red_variance_us2(model, samples),
    )
    series = replace(series, posterior=compacted(replace(series, posterior=stored), runner.map))
    parts = _site_series(pulsars, model, samples, series.mjd)
    series, parts, remarks = attribute(site_dates(pulsars), series, parts)
    posterior = ClockPosterior(series)
    remarks += lone_site(pulsars, posterior.weights(posterior.few_mjd).mean(axis=1))
    clock, others = summarised.amplitudes(model, samples)
    summary = OptimalSummary(
        prior=options.prior,
        terms=terms,
        n_frequencies=basis.n_frequencies,
        n_sites=len(site_dates(pulsars)),
        log_bayes_factor=log_factor,
        clock=clock,
        events=signals[0].events.listed(samples.events) if signals[0].events else [],
        signals=others,
        strain=summarised.strain(model, samples),
        convergence=samples.convergence,
        efacs={name: float(efac) for name, efac in zip(names, efacs, strict=True) if efac > 1},
        jitters=samples.jitters + len(jitters),
    )
    series = replace(
        series,
        remarks=(*remarks, *summary.notes(), *summary.warnings(runner.settings)),
        red_noise={names[i]: red for i, red in summarised.red_noise(model, samples).items()},
        parts=parts,
    )
    others_us = runner.map(
        lambda pulsar, gwb: _others_us(model, pulsar, fixed.coefficients, gwb),
        pulsars,
        fixed.gwb_coefficients,
    )
    tests = checks(series, mean_events(model, samples), runner.map)
    return OptimalFit(series, summary, tests, dict(zip(names, others_us, strict=True)))


def signals_of(
    pulsars: Sequence[Pulsar], basis: FourierBasis, prior: PriorChoice, terms: Collection[str]
) -> list[Signal]:
    """TT, the named terms but the background, and every clock that was not measured.

    A lone site gets no signal, since its clock is the common one.
    """
    signals, sites = [clocks.tt_clock(basis, prior, pulsars)], site_dates(pulsars)
    if "ephemeris" in terms:
        signals.append(ephemeris(basis))
    if "dipole" in terms:
        signals.append(dipole(basis))
    if "sites" in terms and len(sites) > 1:
        signals += [clocks.site_clock(site, basis) for site in sites]
    elif "site-noise" in terms and len(sites) > 1:
        signals += clocks.site_wander(pulsars)
    return signals + clocks.link_clocks([Epochs.of_toas(pulsar) for pulsar in pulsars])


def _sampled(
    pulsars: Sequence[Pulsar],
    basis: FourierBasis,
    signals: list[Signal],
    terms: Collection[str],
    fit_red: Collection[str],
    runner: Runner,
) -> tuple[ArrayModel, np.ndarray, Samples, PlugInEstimate]:
    """Whatever a noise model denies would pass for a huge clock error, in the directions that the
    data hardly measure. So the noise of a pulsar that fits poorly is first rescaled by an EFAC.
    """
    grid = red_noise_grid(basis)

    def reduced(pulsar: Pulsar) -> PulsarLikelihood:
        if pulsar.name in fit_red:
            return PulsarLikelihood.of(_without_red(pulsar), signals, grid)
        return PulsarLikelihood.of(pulsar, signals, None)

    given, wanted = list(runner.map(reduced, pulsars)), np.ones(len(pulsars))
    red_start = np.array([nearest_on_grid(grid, pulsar) for pulsar in pulsars])
    dof = np.array([likelihood.dof for likelihood in given])
    for _ in range(_MAX_RESCALINGS):
        efacs, background = wanted, None
        likelihoods = [pulsar.rescaled(efac) for pulsar, efac in zip(given, efacs, strict=True)]
        if "background" in terms:
            fourier = [likelihood.whitened[:, : basis.size] for likelihood in likelihoods]
            background = Background.of(basis, [pulsar.position for pulsar in pulsars], fourier)
        model = ArrayModel(likelihoods, basis, signals, background, red_start)
        chains, pilot = _started(model, runner)
        fixed = plug_in(model, pilot, runner.map)
        chi2 = efacs**2 * fixed.chi2
        wanted = np.sqrt(np.where(fits_poorly(chi2, dof), chi2 / np.maximum(dof, 1), 1.0))
        if np.all(np.abs(np.log(wanted / efacs)) < 0.15):
            break
    samples = chains.run(pilot)
    return model, efacs, samples, fixed if samples is pilot else plug_in(model, samples, runner.map)


def _started(model: ArrayModel, runner: Runner) -> tuple[Chains, Samples]:
    """Nothing is sampled if only a power law's amplitude and index are unknown."""
    chains, prior = Chains(model, runner), model.target_prior
    if isinstance(prior, PowerLawGrid) and not (model.red or model.background or model.signals[1:]):
        return chains, Samples.exact(prior, model.without_red.equations)
    return chains, chains.pilot_run()


def _evidence(model: ArrayModel, samples: Samples, runner: Runner) -> float:
    """A free spectrum has no evidence of its own, and takes that for a power law."""
    prior = model.target_prior
    if not isinstance(prior, FreeSpectrum):
        return log_bayes_factor(model, prior, samples, runner)
    target = replace(model.signals[0], prior=clocks.tt_prior(model.basis, "powerlaw"))
    model = replace(model, signals=[target, *model.signals[1:]])
    chains, pilot = _started(model, runner)
    return _evidence(model, chains.run(pilot), runner)


def _without_red(pulsar: Pulsar) -> Pulsar:
    others = tuple(process for process in pulsar.noise.processes if process.kind != "red")
    return replace(pulsar, noise=replace(pulsar.noise, processes=others))


def _others_us(
    model: ArrayModel, pulsar: Pulsar, coefficients: np.ndarray, gwb_coefficients: np.ndarray
) -> np.ndarray:
    dense, epochs = model.basis.dense_mjd, Epochs.of_toas(pulsar)
    total = np.interp(pulsar.mjd, dense, model.basis.columns(dense) @ gwb_coefficients)
    for signal, block in zip(model.signals[1:], model.blocks[1:], strict=True):
        design = signal.design(epochs)
        if design is not None:
            total += design @ coefficients[block]
    return total


def _site_series(
    pulsars: Sequence[Pulsar], model: ArrayModel, samples: Samples, mjd: np.ndarray
) -> dict[str, Estimate]:
    dates, parts, n = site_dates(pulsars), {}, model.basis.size
    for signal, block in zip(model.signals, model.blocks, strict=True):
        if signal.kind == "site" and signal.basis == model.basis:
            means, others = samples.means[:, block], slice(block.start - n, block.stop - n)
            covariance = samples.others_covariance[others, others] + np.cov(means, rowvar=False)
            grid = site_grid(dates[signal.response.site], mjd)  # type: ignore[union-attr]
            parts[signal.name] = as_estimate(model.basis, grid, means.mean(axis=0), covariance)
    return parts
