"""The multi-pulsar Wiener filter at the real TOA epochs: Rodin's (4) and (5) for a whole array."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import EnsembleError
from ...noise.basis import Basis
from ...noise.family import TRENDS, Evolving
from ...runtime.journal import Journal
from ...values.estimate import Estimate
from ...values.pulsar import Process, Pulsar
from ...values.shares import Shares
from . import findings
from .background import Background
from .coefficients import as_estimate, clock_series, mean_events
from .compact import compacted
from .events import Candidates
from .joint import Inference, Joint
from .model import Model
from .population import nearest_state, red_family
from .reuse import StoredSums, shares_of
from .shares import Typical, typical
from .sites import (
    SITE_PREFIX,
    attribute,
    doubted_where_one_pulsar,
    lone_site,
    site_dates,
    site_grid,
)
from .sums import PulsarSums
from .terms import checked_prior, chosen_terms, clock_family, other_terms

_MOST_FREQUENCIES, _MOST_FREQUENCIES_WITH_SITES = 1000, 100
_MOST_WIDENINGS = 6
#: Residuals this much larger in variance than a noise model expects mean that it is incomplete.
_POOR_CHI2 = 2.0


def estimate(
    pulsars: Sequence[Pulsar],
    *,
    fit_red: Collection[str] = (),
    map_each: Callable[..., Iterable] = map,
    journal: Journal | None = None,
    prior: str | Sequence = "evolving",
    terms: Collection[str] | None = None,
    n_frequencies: int | None = None,
) -> Estimate:
    """Estimate the common signal, averaging over every spectrum that is not known.

    ``fit_red`` names the pulsars whose red noise is inferred together with the clock. Any that
    such a pulsar already has is only a starting point. ``map_each`` does the work on each pulsar,
    and ``journal`` follows the chains. The other options are those of `build_timescale`.
    """
    checked, names = checked_prior(prior), chosen_terms(terms, pulsars)
    basis = _basis(pulsars, n_frequencies, "sites" in names)
    clock, others = clock_family(basis, checked), other_terms(names, pulsars, basis)
    red = red_family(basis)
    free = [pulsar.name in fit_red for pulsar in pulsars]

    def reduced(pulsar: Pulsar, is_free: bool) -> PulsarSums:
        if is_free:
            return PulsarSums.of(_without_red(pulsar), basis, others, red)
        return PulsarSums.of(pulsar, basis, others, None)

    given, factors = list(map_each(reduced, pulsars, free)), np.ones(len(pulsars))
    candidates = Candidates(basis, pulsars) if isinstance(clock, Evolving) else None
    start = np.array([nearest_state(red, pulsar) for pulsar in pulsars])
    # Whatever a noise model denies would pass for a huge clock error, in the directions that the
    # data hardly measure. So the noise of a pulsar that fits poorly is widened until it fits.
    for _ in range(_MOST_WIDENINGS):
        sums = [own.widened(f) if f > 1 else own for own, f in zip(given, factors, strict=True)]
        background = Background(pulsars, sums, basis) if "background" in names else None
        model = Model(sums, clock, others, background, candidates, start)
        inference = Inference(model, map_each, journal)
        first, used = inference.first_look(), factors
        held = typical(model, first, _red_variance(model, first), map_each)
        chi2, dof = factors * held.chi2, np.array([own.dof for own in sums])
        factors = np.where(fits_poorly(chi2, dof), chi2 / np.maximum(dof, 1), 1.0)
        if np.all(np.abs(np.log(factors / used)) < 0.3):
            break
    joint = inference.finish(first)
    if joint.means is not first.means:
        held = typical(model, joint, _red_variance(model, joint), map_each)
    if joint.log_bayes_factor is None:
        laws = Inference(replace(model, clock=clock_family(basis, "powerlaw")), map_each, journal)
        joint = replace(joint, log_bayes_factor=laws.finish(laws.first_look()).log_bayes_factor)

    series, red_variance = clock_series(model, joint), _red_variance(model, joint)
    spectrum = findings.spectrum(model, joint)
    trend = np.zeros(2)
    if isinstance(clock, Evolving):
        trend = TRENDS[joint.clock_states[:, 1:3]].mean(axis=0)
        series = doubted_where_one_pulsar(pulsars, series)
    shares = Shares(
        pulsars=[pulsar.name for pulsar in pulsars],
        prior=checked,
        n_frequencies=basis.n_frequencies,
        each=held.each,
        whole=held.whole,
        axes=basis.to_fourier(np.eye(basis.size)),
        spectrum_us2_day=spectrum,
        trend=(float(trend[0]), float(trend[1])),
        red_variance_us2=red_variance,
        other_terms_us=_other_terms_us(pulsars, model, held, map_each),
        events=mean_events(model, joint),
    )
    shares = compacted(replace(series, shares=shares), map_each)
    parts = _site_series(pulsars, model, joint, series.mjd)
    series, parts, remarks = attribute(site_dates(pulsars), series, parts)
    stored = StoredSums(replace(series, shares=shares))
    remarks += lone_site(pulsars, stored.weights(stored.few_mjd).mean(axis=1))
    widened = {p.name: float(np.sqrt(f)) for p, f in zip(pulsars, used, strict=True) if f > 1}
    found: dict[str, Any] = {
        "prior": checked if isinstance(checked, str) else np.array(checked).tolist(),
        "chosen_terms": names,
        "n_frequencies": basis.n_frequencies,
        **findings.of_joint(model, joint, names, len(site_dates(pulsars))),
        "noise_widened_by": widened,
    }
    return replace(
        series,
        findings=found,
        remarks=(*remarks, *findings.remarks(found, joint)),
        shares=shares,
        red_noise=findings.red_noise(shares.pulsars, model, joint, red_variance),
        parts=parts,
    )


def fits_poorly(chi2: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Whether a χ² is both twice and five sigma more than expected."""
    return (dof > 0) & (chi2 > np.maximum(_POOR_CHI2 * dof, dof + 5 * np.sqrt(2 * np.abs(dof))))


def with_red_noise(pulsar: Pulsar, found: Estimate) -> Pulsar:
    """A pulsar that was given to `estimate`, with any fitted red noise at its posterior mean."""
    kept = shares_of(found)
    variance = kept.red_variance_us2[kept.pulsars.index(pulsar.name)]
    if not variance.any():
        return pulsar
    # The frequencies at which it is lost in the white noise would only cost time.
    beyond = np.cumsum(variance[::-1])[::-1] * np.sum(pulsar.noise.white_us**-2.0)
    count = min(2 ** int(np.ceil(np.log2(np.count_nonzero(beyond > 0.1) + 9))), len(variance))
    basis = Basis(found.mjd[0], found.mjd[-1], count)
    columns = basis.columns(pulsar.mjd) @ basis.root(variance[:count])
    noise = _without_red(pulsar).noise
    processes = (*noise.processes, Process("red", columns, np.ones(basis.size)))
    return replace(pulsar, noise=replace(noise, processes=processes))


def _without_red(pulsar: Pulsar) -> Pulsar:
    others = tuple(process for process in pulsar.noise.processes if process.kind != "red")
    return replace(pulsar, noise=replace(pulsar.noise, processes=others))


def _basis(pulsars: Sequence[Pulsar], n_frequencies: int | None, with_sites: bool) -> Basis:
    mjd = np.concatenate([pulsar.mjd for pulsar in pulsars])
    if n_frequencies is None:
        most = _MOST_FREQUENCIES_WITH_SITES if with_sites else _MOST_FREQUENCIES
        return Basis.for_epochs(mjd, most)
    if not 4 <= n_frequencies <= _MOST_FREQUENCIES:
        raise EnsembleError(f"n_frequencies must lie between 4 and 1000, not {n_frequencies}.")
    return Basis(float(mjd.min()), float(mjd.max()), int(n_frequencies))


def _red_variance(model: Model, joint: Joint) -> np.ndarray:
    variance = np.zeros((len(model.sums), model.clock.basis.n_frequencies))
    for row, i in enumerate(model.free_red):
        red = model.sums[i].red
        assert red is not None and joint.red_probability is not None
        variance[i] = red.family.mean_variance(joint.red_probability[row])
    return variance


def _other_terms_us(
    pulsars: Sequence[Pulsar], model: Model, held: Typical, map_each: Callable[..., Iterable]
) -> dict[str, np.ndarray]:
    basis = model.clock.basis
    waves = basis.columns(basis.dense_mjd) @ held.background.T

    def signal_us(pulsar: Pulsar, wave: np.ndarray) -> np.ndarray:
        total = np.interp(pulsar.mjd, basis.dense_mjd, wave)
        for term, block in zip(model.terms, model.blocks, strict=True):
            if (columns := term.columns(pulsar)) is not None:
                total += columns @ held.terms[block]
        return total

    names = [pulsar.name for pulsar in pulsars]
    return dict(zip(names, map_each(signal_us, pulsars, waves.T), strict=True))


def _site_series(
    pulsars: Sequence[Pulsar], model: Model, joint: Joint, mjd: np.ndarray
) -> dict[str, Estimate]:
    dates, parts = site_dates(pulsars), {}
    for term, block in zip(model.terms, model.blocks, strict=True):
        if term.name.startswith(SITE_PREFIX):
            assert joint.terms_mean is not None and joint.terms_covariance is not None
            grid = site_grid(dates[term.name.removeprefix(SITE_PREFIX)], mjd)
            moments = joint.terms_mean[block], joint.terms_covariance[block, block]
            parts[term.name] = as_estimate(model.clock.basis, grid, *moments)
    return parts
