"""Fitting one pulsar's white noise and DM variations, and down-weighting its outliers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..values.pulsar import Pulsar
from ..values.remark import Remark, warning
from .events import witness
from .likelihood import NoiseLikelihood, timing_basis
from .needs import law_for, missing_white, needs_dm_process
from .outliers import gross, reweigh
from .parameters import NoiseParameters, apply_parameters
from .posterior import Posterior
from .precision import Rows
from .probe import Probe
from .search import Finding, described_terms, search
from .terms import Event, Term
from .witness import Witness, is_unshared

_MOST_RED_FREQUENCIES, _MOST_DM_FREQUENCIES = 48, 96
_MOST_OUTLIER_ROUNDS = 12
#: A fit that will be taken up again may stop once a step promises less than this.
_ROUGHLY = 0.5
_BRIEF_DAYS = 25.0
#: Whoever gives one of these has looked for the others.
_SPECIAL_KINDS = {"band", "system", "dip", "gaussian", "annual"}


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """Fitted parameters, their standard deviations, and the variance added to outliers.

    ``found`` lists the terms that the search added, and is None if there was no search.
    ``with_doubtful`` is the fit with dips that could be the clock's, for `settle_doubts`.
    """

    parameters: NoiseParameters = field(default_factory=NoiseParameters)
    uncertainties: dict[str, Any] = field(default_factory=dict)
    outliers: list[dict[str, Any]] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    found: list[Finding] | None = None
    witness: Witness | None = None
    with_doubtful: "NoiseFit | None" = None

    def applied_to(self, pulsar: Pulsar) -> Pulsar:
        """The pulsar with this noise added to what its model gave."""
        pulsar = apply_parameters(pulsar, self.parameters)
        white_us = pulsar.noise.white_us.copy()
        for outlier in self.outliers:
            white_us[outlier["row"]] = np.hypot(white_us[outlier["row"]], outlier["added_us"])
        return replace(pulsar, noise=replace(pulsar.noise, white_us=white_us))


def fit_noise(pulsar: Pulsar, *, fit_missing: bool = True, outliers: bool = True) -> NoiseFit:
    """Find the most probable values of the noise parameters that the pulsar lacks.

    A red process is always fitted with them and then left out. It stands for the pulsar's red
    noise and the clock together, which only the whole array can separate, and it keeps both from
    passing as white noise or as outliers.
    """
    if not (fit_missing or outliers):
        return NoiseFit()
    rows = Rows(pulsar)
    timing = timing_basis(rows)
    laws: dict[str, Term] = {"red": law_for(pulsar.mjd, _MOST_RED_FREQUENCIES)}
    white, ecorr = missing_white(pulsar) if fit_missing else ([], [])
    if fit_missing and needs_dm_process(pulsar, rows, timing):
        laws["dm"] = replace(law_for(pulsar.mjd, _MOST_DM_FREQUENCIES), chromatic_index=2.0)
        kept = tuple(process for process in pulsar.noise.processes if process.kind != "dm")
        pulsar = replace(pulsar, noise=replace(pulsar.noise, processes=kept))
    described = {process.kind for process in pulsar.noise.processes}
    # Noise files often leave out the deterministic terms of the analysis that made them.
    partly_given = pulsar.info.given_noise is not None and not described & _SPECIAL_KINDS
    searching = fit_missing and bool(white or "dm" in laws or partly_given)
    if not (searching or ecorr or outliers):
        return NoiseFit()
    posterior = Posterior(NoiseLikelihood(pulsar, white, ecorr, laws, timing))
    if outliers:
        post_fit_us = posterior.likelihood.residual[: len(pulsar.mjd)]
        posterior.likelihood.extra_us2 = gross(pulsar.mjd, post_fit_us, pulsar.noise.white_us)
    x = posterior.maximise(posterior.start, white=False, negligible=10 * _ROUGHLY)[0]
    x, found = _settled(posterior, x, outliers)
    seen = witness(Probe(posterior.likelihood, x))
    if not searching:
        return replace(_finished(posterior, x, found, None), witness=seen)

    def searched(with_doubtful: bool) -> NoiseFit:
        larger, y, evidence = search(posterior, x, described, with_doubtful=with_doubtful)
        y, left = _settled(larger, y, outliers) if evidence else (y, found)
        return replace(_finished(larger, y, left, evidence), witness=seen)

    fit = searched(with_doubtful=True)
    if any(finding.doubtful for finding in fit.found or ()):
        return replace(searched(with_doubtful=False), with_doubtful=fit)
    return fit


def settle_doubts(fits: Sequence[NoiseFit]) -> list[NoiseFit]:
    """The fits of an array, with each doubtful dip that its other pulsars show to be unshared."""
    settled = []
    for fit in fits:
        if (larger := fit.with_doubtful) is not None and fit.witness is not None:
            others = [other for other in fits if other is not fit]
            witnesses = [other.witness for other in others if other.witness]
            dips = _doubtful_dips(fit)
            shared = [
                dip
                for dip in dips
                if any(_has_its_like(other, dip) for other in others)
                or not is_unshared(dip, fit.witness, witnesses)
            ]
            if len(shared) < len(dips):
                events = tuple(event for event in larger.parameters.events if event not in shared)
                fit = replace(
                    larger,
                    parameters=replace(larger.parameters, events=events),
                    found=[found for found in larger.found or () if found.doubtful not in shared],
                )
        settled.append(fit)
    return settled


def _doubtful_dips(fit: NoiseFit) -> list[Event]:
    found = fit.with_doubtful.found if fit.with_doubtful else None
    return [finding.doubtful for finding in found or () if finding.doubtful]


def _has_its_like(fit: NoiseFit, dip: Event) -> bool:
    """A brief event makes a dip or outliers in a pulsar, and then hardly shows in its witness."""
    if any(abs(own.mjd - dip.mjd) < _BRIEF_DAYS for own in _doubtful_dips(fit)):
        return True
    return dip.days < _BRIEF_DAYS and any(
        abs(outlier["mjd"] - dip.mjd) < _BRIEF_DAYS
        and 0.2 < outlier["miss_us"] / dip.amplitude_us < 5
        for outlier in fit.outliers
    )


def _finished(
    posterior: Posterior,
    x: np.ndarray,
    outliers: list[dict[str, Any]],
    evidence: dict[str, Finding] | None,
) -> NoiseFit:
    x, converged = posterior.maximise(x)
    fitted = posterior.likelihood.parameters(x)
    processes = {name: law for name, law in fitted.processes.items() if name != "red"}
    doubt = warning("noise-not-converged", "the noise fit did not converge; check its residuals.")
    return NoiseFit(
        replace(fitted, processes=processes),
        posterior.uncertainties(x),
        outliers,
        [] if converged else [doubt.about(posterior.likelihood.pulsar.name)],
        None if evidence is None else described_terms(posterior, x, evidence),
    )


def _settled(
    posterior: Posterior, x: np.ndarray, outliers: bool
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """Fit, and reweigh the outliers, until they stay the same."""
    likelihood, pulsar = posterior.likelihood, posterior.likelihood.pulsar
    x = posterior.maximise(x, negligible=_ROUGHLY)[0]
    if not outliers:
        return x, []
    for number in range(_MOST_OUTLIER_ROUNDS):
        miss, variance = likelihood.leave_one_out(x)
        before = likelihood.extra_us2 > 0
        extra = reweigh(miss, variance, pulsar.backend, before, pulsar.noise.white_us)
        if np.array_equal(extra > 0, before) and (number or not before.any()):
            break
        likelihood.extra_us2 = extra
        x = posterior.maximise(x, negligible=_ROUGHLY)[0]
    return x, [
        {
            "row": int(row),
            "mjd": float(pulsar.mjd[row]),
            "frequency_mhz": float(min(pulsar.frequency_mhz[row], 1e9)),
            "backend": str(pulsar.backend[row]),
            "miss_us": float(miss[row]),
            "expected_us": float(np.sqrt(variance[row])),
            "added_us": float(np.sqrt(likelihood.extra_us2[row])),
        }
        for row in np.flatnonzero(likelihood.extra_us2)
    ]
