"""The multi-pulsar Wiener filter at the real TOA epochs: Rodin's (4) and (5) for a whole array."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import EnsembleError
from ..estimate import Estimate
from ..noise.basis import Basis
from ..pulsar import Process, Pulsar
from ..quadratic import remove_quadratic
from . import findings
from .coefficients import as_estimate, grid_for, unresolved_rms_us
from .joint import infer
from .population import red_family
from .sums import PulsarSums
from .terms import SITE_PREFIX, all_sites, clock_family, clock_term, optional_terms

_MOST_FREQUENCIES = 160
_MOST_FREQUENCIES_WITH_SITES = 100
_RUNAWAY = 20.0


def estimate(
    pulsars: Sequence[Pulsar],
    *,
    fit_red: Collection[str] = (),
    prior: str | tuple[float, float] = "powerlaw",
    terms: Collection[str] = (),
    n_frequencies: int | None = None,
) -> Estimate:
    """Estimate the common signal, averaging over every spectrum that is not known.

    ``fit_red`` names the pulsars whose red noise is inferred together with the clock. The other
    options are those of `build_timescale`.
    """
    terms = [terms] if isinstance(terms, str) else terms
    basis = _basis(pulsars, n_frequencies, "sites" in terms)
    shared = [clock_term(clock_family(basis, prior)), *optional_terms(terms, pulsars, basis)]
    red = red_family(basis)
    sums = [PulsarSums(p, shared, red if p.name in fit_red else None) for p in pulsars]
    joint = infer(sums, shared)
    evidence = joint.log_bayes_factor
    if evidence is None:
        power_laws = clock_term(clock_family(basis, "powerlaw"))
        evidence = infer(sums, [power_laws, *shared[1:]]).log_bayes_factor
    assert evidence is not None

    clock = joint.terms[0]
    size = findings.amplitude(shared[0].family, clock, joint.clock_probability)
    if isinstance(prior, str):
        _refuse_runaway(pulsars, basis, size["rms_us"])
    mjd = grid_for(basis, clock.mean)
    posteriors = dict(zip((term.name for term in shared), joint.terms, strict=True))
    parts = {
        name: as_estimate(basis, _site_grid(pulsars, name, mjd), found.mean, found.covariance)
        for name, found in posteriors.items()
        if name.startswith(SITE_PREFIX)
    }
    red_variance = np.zeros((len(pulsars), basis.n_frequencies))
    for i, probability in joint.red_probability.items():
        red_variance[i] = red.mean_variance(probability)
    information, signal = zip(
        *(
            pulsar.clock_sums(basis.root(variance) if pulsar.red else None)
            for pulsar, variance in zip(sums, red_variance, strict=True)
        ),
        strict=True,
    )
    unresolved = unresolved_rms_us(clock.variances, clock.weights)
    series = as_estimate(basis, mjd, clock.mean, clock.covariance, unresolved_us=unresolved)
    details: dict[str, Any] = {
        "pulsars": [pulsar.name for pulsar in pulsars],
        "prior": prior if isinstance(prior, str) else [float(value) for value in prior],
        "n_frequencies": basis.n_frequencies,
        **findings.detection(evidence),
        "clock": size,
        "terms": {t.name: findings.amplitude(t.family, posteriors[t.name]) for t in shared[1:]},
        "red_noise": {
            pulsars[i].name: findings.power_law(red, probability)
            for i, probability in joint.red_probability.items()
        },
        "notes": findings.site_notes(all_sites(pulsars), series, parts),
    }
    arrays = {
        # In the sines and cosines, whose meaning does not depend on how an SVD falls out.
        "information": np.array([basis.to_fourier(basis.to_fourier(s).T) for s in information]),
        "signal": basis.to_fourier(np.array(signal)),
        "red_variance_us2": red_variance,
        "spectrum_us2_day": findings.spectrum(basis, clock),
    }
    return Estimate(mjd, series.offset_us, series.root_us, unresolved, details, arrays, parts)


def with_red_noise(pulsars: Sequence[Pulsar], found: Estimate) -> list[Pulsar]:
    """The pulsars given to `estimate`, each with any fitted red noise at its posterior mean."""
    basis = Basis(found.mjd[0], found.mjd[-1], found.details["n_frequencies"])
    completed = []
    for pulsar, variance in zip(pulsars, found.arrays["red_variance_us2"], strict=True):
        if variance.any():
            red = Process(
                "red", basis.columns(pulsar.mjd) @ basis.root(variance), np.ones(basis.size)
            )
            noise = replace(pulsar.noise, processes=(*pulsar.noise.processes, red))
            pulsar = replace(pulsar, noise=noise)
        completed.append(pulsar)
    return completed


def _basis(pulsars: Sequence[Pulsar], n_frequencies: int | None, with_sites: bool) -> Basis:
    mjd = np.concatenate([pulsar.mjd for pulsar in pulsars])
    if n_frequencies is None:
        return Basis.for_epochs(
            mjd, _MOST_FREQUENCIES_WITH_SITES if with_sites else _MOST_FREQUENCIES
        )
    if not 4 <= n_frequencies <= 1000:
        raise EnsembleError(f"n_frequencies must lie between 4 and 1000, not {n_frequencies}.")
    return Basis(float(mjd.min()), float(mjd.max()), int(n_frequencies))


def _refuse_runaway(pulsars: Sequence[Pulsar], basis: Basis, rms_us: float) -> None:
    """Noise that the models deny can be fitted by a huge clock error, hidden in the position fits."""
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


def _site_grid(pulsars: Sequence[Pulsar], term: str, mjd: np.ndarray) -> np.ndarray:
    """The part of the grid over which a site observed, of eight points at least."""
    seen = np.concatenate([p.mjd[p.site == term.removeprefix(SITE_PREFIX)] for p in pulsars])
    first, last = np.searchsorted(mjd, [seen.min(), seen.max()])
    return mjd[max(min(first - 1, last - 7), 0) : max(last + 1, 8)]
