"""The multi-pulsar Wiener filter at the real TOA epochs: Rodin's (4) and (5) for a whole array."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import EnsembleError
from ...noise.basis import Basis
from ...values.estimate import Estimate
from ...values.pulsar import Process, Pulsar
from ...values.quadratic import remove_quadratic
from ...values.shares import Shares
from . import findings
from .coefficients import as_estimate, grid_for, unresolved_rms_us
from .joint import infer
from .population import red_family
from .reuse import shares_of
from .shares import shares
from .sites import SITE_PREFIX, attribute, site_dates, site_grid
from .sums import PulsarSums
from .terms import clock_family, clock_term, optional_terms

_MOST_FREQUENCIES = 160
_MOST_FREQUENCIES_WITH_SITES = 100
_RUNAWAY = 10.0


def estimate(
    pulsars: Sequence[Pulsar],
    *,
    fit_red: Collection[str] = (),
    map_each: Callable[..., Iterable] = map,
    prior: str | tuple[float, float] = "powerlaw",
    terms: Collection[str] = (),
    n_frequencies: int | None = None,
) -> Estimate:
    """Estimate the common signal, averaging over every spectrum that is not known.

    ``fit_red`` names the pulsars whose red noise is inferred together with the clock, and
    ``map_each`` does the work on each pulsar. The other options are those of `build_timescale`.
    """
    terms = [terms] if isinstance(terms, str) else terms
    basis = _basis(pulsars, n_frequencies, "sites" in terms)
    shared = [clock_term(clock_family(basis, prior)), *optional_terms(terms, pulsars, basis)]
    red = red_family(basis)
    sums = list(
        map_each(lambda p: PulsarSums(p, shared, red if p.name in fit_red else None), pulsars)
    )
    joint = infer(sums, shared)
    evidence = joint.log_bayes_factor
    if evidence is None:
        power_laws = clock_term(clock_family(basis, "powerlaw"))
        evidence = infer(sums, [power_laws, *shared[1:]]).log_bayes_factor
    assert evidence is not None

    clock = joint.terms[0]
    size = findings.amplitude(shared[0].family, clock, joint.clock_probability)
    if isinstance(prior, str):
        _refuse_runaway(pulsars, basis, clock.mean)
    mjd = grid_for(basis, clock.mean)
    posteriors = dict(zip((term.name for term in shared), joint.terms, strict=True))
    red_variance = np.zeros((len(pulsars), basis.n_frequencies))
    for i, probability in joint.red_probability.items():
        red_variance[i] = red.mean_variance(probability)
    unresolved = unresolved_rms_us(clock.variances, clock.weights)
    series = as_estimate(basis, mjd, clock.mean, clock.covariance, unresolved_us=unresolved)
    dates, parts = site_dates(pulsars), {}
    for site, own in dates.items():
        if found := posteriors.get(name := SITE_PREFIX + site):
            parts[name] = as_estimate(basis, site_grid(own, mjd), found.mean, found.covariance)
    series, parts, notes = attribute(dates, series, parts)
    reported: dict[str, Any] = {
        "prior": prior if isinstance(prior, str) else [float(value) for value in prior],
        "n_frequencies": basis.n_frequencies,
        **findings.detection(evidence),
        "clock": size,
        "terms": {t.name: findings.amplitude(t.family, posteriors[t.name]) for t in shared[1:]},
    }
    red_noise = {
        pulsars[i].name: {
            "posterior": findings.power_law(red, probability),
            "used": findings.nearest_power_law(basis, red_variance[i]),
        }
        for i, probability in joint.red_probability.items()
    }
    kept = Shares(
        pulsars=[pulsar.name for pulsar in pulsars],
        prior=prior if isinstance(prior, str) else (float(prior[0]), float(prior[1])),
        n_frequencies=basis.n_frequencies,
        red_variance_us2=red_variance,
        spectrum_us2_day=findings.spectrum(basis, clock),
        **shares(pulsars, sums, shared, joint.median_states, red_variance),
    )
    return replace(
        series,
        findings=reported,
        remarks=tuple(notes),
        shares=kept,
        red_noise=red_noise,
        parts=parts,
    )


def with_red_noise(pulsar: Pulsar, found: Estimate) -> Pulsar:
    """A pulsar that was given to `estimate`, with any fitted red noise at its posterior mean."""
    kept = shares_of(found)
    variance = kept.red_variance_us2[kept.pulsars.index(pulsar.name)]
    if not variance.any():
        return pulsar
    basis = Basis(found.mjd[0], found.mjd[-1], kept.n_frequencies)
    red = Process("red", basis.columns(pulsar.mjd) @ basis.root(variance), np.ones(basis.size))
    return replace(pulsar, noise=replace(pulsar.noise, processes=(*pulsar.noise.processes, red)))


def _basis(pulsars: Sequence[Pulsar], n_frequencies: int | None, with_sites: bool) -> Basis:
    mjd = np.concatenate([pulsar.mjd for pulsar in pulsars])
    if n_frequencies is None:
        return Basis.for_epochs(
            mjd, _MOST_FREQUENCIES_WITH_SITES if with_sites else _MOST_FREQUENCIES
        )
    if not 4 <= n_frequencies <= 1000:
        raise EnsembleError(f"n_frequencies must lie between 4 and 1000, not {n_frequencies}.")
    return Basis(float(mjd.min()), float(mjd.max()), int(n_frequencies))


def _refuse_runaway(pulsars: Sequence[Pulsar], basis: Basis, mean: np.ndarray) -> None:
    """Noise that the models deny can pass for a huge clock error, hidden in the position fits."""
    mjd = np.linspace(basis.start_mjd, basis.end_mjd, 4 * basis.n_frequencies)
    rms_us = remove_quadratic(mjd, basis.columns(mjd) @ mean).std()
    allowed_us = [
        # Over part of the span, the steepest spectrum shows this much less of itself.
        max(remove_quadratic(p.mjd, p.residual_us).std(), np.median(p.noise.white_us))
        * (basis.period_days / 2 / np.ptp(p.mjd)) ** 2.5
        for p in pulsars
    ]
    if rms_us > _RUNAWAY * np.median(allowed_us):
        raise EnsembleError(
            f"The residuals contradict the noise models: only a clock error of {rms_us:.3g} µs, "
            "far more than they hold, could explain them. Fit the noise (--noise fit), or, if the "
            "clock varies within weeks, raise n_frequencies."
        )
