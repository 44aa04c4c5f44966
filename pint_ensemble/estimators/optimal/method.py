"""The multi-pulsar Wiener filter at the real TOA epochs: Rodin's (4) and (5) for a whole array."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...algebra.lapack import recorded_jitter
from ...inference.chains import Chains, Runner
from ...inference.checks import Checks, checks
from ...inference.evidence import Evidence, evidence
from ...inference.linear_filter import LinearFilter
from ...inference.listing import listing
from ...inference.model import ArrayModel
from ...inference.posterior import ClockPosterior
from ...inference.preparation import Earlier, prepared
from ...inference.reduction import reduced, without_red
from ...inference.samples import Samples
from ...inference.series import clock_series
from ...inference.site_series import SitePosterior
from ...signals import clocks
from ...signals.bases import FourierBasis
from ...signals.ephemeris import dipole, ephemeris
from ...signals.signal import AtSite, Signal
from ...signals.spectral_priors import FreeSpectrum
from ...values.epochs import Epochs, ReducedPulsar, site_dates
from ...values.estimate import SITE_PREFIX, Estimate
from ...values.pulsar import Process, Pulsar
from ...values.quadratic import remove_quadratic
from ...values.site_names import UNKNOWN_SITE
from . import summary as summarised
from .alone import is_nearly_alone, lone_site, with_single_pulsar_error
from .options import OptimalOptions
from .stored import stored_posterior
from .summary import OptimalSummary

_WATCHED_DATES = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """An array that is ready for the chains.

    ``felt`` names the pulsars whose noise fit the events found so far would have misled.
    """

    pulsars: list[Pulsar]
    options: OptimalOptions
    model: ArrayModel
    felt: set[str]
    jitters: int

    def events_us(self, pulsar: Pulsar) -> np.ndarray:
        """The delay of those events at the TOAs of one of ``pulsars``."""
        shortlist, (epochs, number) = self.model.shortlist, Epochs.of(pulsar)
        return shortlist.found.delay(epochs, shortlist.sizes)[number]


@dataclass(frozen=True, eq=False, kw_only=True)
class OptimalFit:
    """``others_us`` is the most probable sum of all signals but TT's, at each pulsar's TOAs."""

    estimate: Estimate
    summary: OptimalSummary
    checks: Checks | None
    others_us: dict[str, np.ndarray]
    basis: FourierBasis
    red_variance_us2: dict[str, np.ndarray]

    def with_red_noise(self, pulsar: Pulsar) -> Pulsar:
        """One of the pulsars, with any fitted red noise at its posterior mean."""
        variance = self.red_variance_us2[pulsar.name]
        if not variance.any():
            return pulsar
        # The frequencies at which it is lost in the white noise would only cost time.
        beyond = np.cumsum(variance[::-1])[::-1] * np.sum(pulsar.noise.white_us**-2.0)
        count = min(2 ** int(np.ceil(np.log2(np.count_nonzero(beyond > 0.1) + 9))), len(variance))
        basis = replace(self.basis, n_frequencies=count)
        columns = basis.columns(pulsar.mjd) @ basis.root(variance[:count])
        noise = without_red(pulsar).noise
        processes = (*noise.processes, Process("red", columns, np.ones(basis.size)))
        return replace(pulsar, noise=replace(noise, processes=processes))


def estimate(
    pulsars: Sequence[Pulsar],
    *,
    fit_red: Collection[str] = (),
    runner: Runner | None = None,
    **options: Any,
) -> Estimate:
    """`prepare` and `fit`, in the form that every method has."""
    runner = runner or Runner()
    fitted = fit(prepare(pulsars, OptimalOptions(**options), fit_red, runner), runner)
    return replace(fitted.estimate, findings=fitted.summary.to_json(fitted.estimate.remarks))


def prepare(
    pulsars: Sequence[Pulsar],
    options: OptimalOptions,
    fit_red: Collection[str],
    runner: Runner,
    earlier: Earlier | None = None,
) -> Problem:
    """Reduce the pulsars, and search for events. An ``earlier`` attempt gives a start.

    ``fit_red`` names the pulsars whose red noise is inferred together with the clocks.
    """
    basis = options.basis_for(pulsars)

    def reduce(pulsar: Pulsar) -> ReducedPulsar:
        known = earlier.likelihoods.get(pulsar.name) if earlier else None
        return known.pulsar if known else reduced(pulsar, basis, pulsar.name in fit_red)

    with recorded_jitter() as jitters:
        options = options.resolved_for(pulsars)
        array = list(runner.map(reduce, pulsars))
        model, felt = model_of(array, basis, options, runner, earlier)
    return Problem(
        pulsars=list(pulsars),
        options=options,
        model=model,
        felt=felt,
        jitters=len(jitters),
    )


def model_of(
    pulsars: Sequence[ReducedPulsar],
    basis: FourierBasis,
    options: OptimalOptions,
    runner: Runner,
    earlier: Earlier | None = None,
) -> tuple[ArrayModel, set[str]]:
    """As `prepared` gives it, for options whose terms are resolved."""
    return prepared(
        pulsars,
        basis,
        signals_of([pulsar.epochs for pulsar in pulsars], basis, options),
        runner,
        background="background" in (options.terms or ()),
        has_target=not options.exact_reference,
        rescale_noise=options.rescale_noise,
        earlier=earlier,
    )


def signals_of(
    array: Sequence[Epochs], basis: FourierBasis, options: OptimalOptions
) -> list[Signal]:
    """TT, the named terms but the background, and every clock that was not measured.

    While TT is free a lone site gets no signal, since its clock is the common one. A few TOAs from
    elsewhere do not change whose its events are.
    """
    signals, terms = [clocks.tt_clock(basis, options.prior)], options.terms or ()
    if "ephemeris" in terms:
        signals.append(ephemeris(basis))
    if "dipole" in terms:
        signals.append(dipole(basis))
    sites = site_dates(array)
    for site in sites if len(sites) > 1 or options.exact_reference else ():
        if "sites" in terms:
            of_site = [clocks.site_clock(site, basis, array)]
        else:
            of_site = clocks.site_wander(site, basis, array) if "site-noise" in terms else []
        if is_nearly_alone(site, array) and signals[0].events and not options.exact_reference:
            of_site = [replace(signal, events=None) for signal in of_site]
        signals += of_site
    return signals + clocks.link_clocks(basis, array)


def fit(problem: Problem, runner: Runner) -> OptimalFit:
    """Sample the posterior of every clock, averaging over each spectrum that is not known."""
    model, options, names = problem.model, problem.options, [p.name for p in problem.pulsars]
    with recorded_jitter() as jitters:
        chains = Chains(model, watched(model), runner)
        samples = chains.run()
        linear = LinearFilter(model, samples.typical(model), runner.map)
        if model.has_target:
            series = with_single_pulsar_error(model.array, clock_series(model, samples))
            series = replace(series, posterior=stored_posterior(linear, samples, options))
            posterior = ClockPosterior(series)
            tests = checks(posterior, linear)
            remarks = lone_site(model.array, [pulsar.weight for pulsar in tests.influence])
            odds = _evidence(chains, samples)
        else:
            mjd = model.basis.dense_mjd
            series = Estimate(mjd, np.zeros(len(mjd)), np.zeros((len(mjd), 1)))
            tests, remarks, odds = None, [], None
        coefficients = linear.conditional.mean()
    sizes = samples.drawn[:, :1, model.event_block].reshape(len(samples.drawn), -1)
    listed = listing(model.shortlist.candidates, sizes, model.array)
    sites = {site.site: site.series(samples, listed) for site in _sites(model)}
    clock, others = summarised.amplitudes(model, samples)
    has_unknown_site = any(UNKNOWN_SITE in epochs.site for epochs in model.array)
    summary = OptimalSummary(
        options=options,
        n_frequencies=model.basis.n_frequencies,
        n_sites=len(site_dates(model.array)),
        tells_sites_apart=not (has_unknown_site or (remarks and len(sites) > 1)),
        evidence=odds,
        clock=clock,
        events=listed.events,
        sites=sites,
        signals=others,
        strain=summarised.strain(model, samples),
        convergence=samples.convergence,
        efacs={p.pulsar.name: float(p.efac) for p in model.likelihoods if p.efac > 1},
        jitters=problem.jitters + samples.jitters + len(jitters),
    )
    parts = _sites(model) if "sites" in (options.terms or ()) else []
    series = replace(
        series,
        remarks=(*series.remarks, *remarks, *summary.notes(), *summary.warnings(runner.settings)),
        red_noise={names[i]: red for i, red in summarised.red_noise(model, samples).items()},
        parts={SITE_PREFIX + site.site: site.on_grid(samples, series.mjd) for site in parts},
        sites=sites,
    )

    def others_us(number: int) -> np.ndarray:
        return linear.others_us(number, coefficients)[Epochs.of(problem.pulsars[number])[1]]

    return OptimalFit(
        estimate=series,
        summary=summary,
        checks=tests,
        others_us=dict(zip(names, runner.map(others_us, linear.pulsars), strict=True)),
        basis=model.basis,
        red_variance_us2=dict(zip(names, samples.red_variance_us2(model), strict=True)),
    )


def watched(model: ArrayModel) -> np.ndarray:
    """What the chains must agree on: TT at a dozen dates, or else each site's clock."""
    if not model.has_target:
        return np.vstack([site.watched(_WATCHED_DATES // 2) for site in _sites(model)])
    mjd = model.basis.dense_mjd
    rows = np.linspace(0, len(mjd) - 1, _WATCHED_DATES).astype(int)
    return remove_quadratic(mjd, model.target_columns(mjd))[rows]


def _sites(model: ArrayModel) -> list[SitePosterior]:
    names = [s.response.site for s in model.signals if isinstance(s.response, AtSite)]
    return [SitePosterior(model, name) for name in dict.fromkeys(names)]


def _evidence(chains: Chains, samples: Samples) -> Evidence:
    """A free spectrum has no evidence of its own, and takes that for a power law."""
    model, prior = chains.model, chains.model.target_prior
    if isinstance(prior, FreeSpectrum):
        target = replace(model.signals[0], prior=prior.stationary)
        model = replace(model, signals=[target, *model.signals[1:]])
        chains = Chains(model, chains.watched, chains.runner)
        samples = chains.run()
    return evidence(model, samples, chains.states, chains.runner)
