"""Fitting one pulsar's white noise and DM variations, and down-weighting its outliers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..values.pulsar import Pulsar
from ..values.remark import Remark, warning
from .components import ChromaticEvent, NoiseComponent
from .events import dip_filter
from .likelihood import NoiseLikelihood, timing_basis
from .matched_filter import MatchedFilter, is_unshared
from .needs import law_for, missing_white, needs_dm_process
from .outliers import initial_outliers, reweigh
from .parameters import NoiseParameters, apply_parameters
from .posterior import NoisePosterior
from .precision import Rows
from .score_test import ScoreTest
from .search import DetectedComponent, described_components, search

_MAX_RED_FREQUENCIES, _MAX_DM_FREQUENCIES = 48, 96
_MAX_OUTLIER_ROUNDS = 12
#: A fit that will be taken up again may stop once a step promises less than this.
_ROUGH_TOLERANCE = 0.5
_BRIEF_DAYS = 25.0
#: Whoever gives one of these has looked for the others.
_SPECIAL_KINDS = {"band", "system", "dip", "gaussian", "annual"}


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """Fitted parameters, their standard deviations, and the variance added to outliers.

    ``detected`` lists the components that the search added, and is None if there was no search.
    ``with_achromatic`` adds dips that could be the clock's, for `resolve_achromatic_dips`.
    """

    parameters: NoiseParameters = field(default_factory=NoiseParameters)
    uncertainties: dict[str, Any] = field(default_factory=dict)
    outliers: list[dict[str, Any]] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    detected: list[DetectedComponent] | None = None
    matched_filter: MatchedFilter | None = None
    with_achromatic: "NoiseFit | None" = None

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
    laws: dict[str, NoiseComponent] = {"red": law_for(pulsar.mjd, _MAX_RED_FREQUENCIES)}
    white, ecorr = missing_white(pulsar) if fit_missing else ([], [])
    if fit_missing and needs_dm_process(pulsar, rows, timing):
        laws["dm"] = replace(law_for(pulsar.mjd, _MAX_DM_FREQUENCIES), chromatic_index=2.0)
        kept = tuple(process for process in pulsar.noise.processes if process.kind != "dm")
        pulsar = replace(pulsar, noise=replace(pulsar.noise, processes=kept))
    described = {process.kind for process in pulsar.noise.processes}
    # Noise files often leave out the deterministic terms of the analysis that made them.
    partly_given = pulsar.info.given_noise is not None and not described & _SPECIAL_KINDS
    searching = fit_missing and bool(white or "dm" in laws or partly_given)
    if not (searching or ecorr or outliers):
        return NoiseFit()
    posterior = NoisePosterior(NoiseLikelihood(pulsar, white, ecorr, laws, timing))
    if outliers:
        post_fit_us = posterior.likelihood.residual[: len(pulsar.mjd)]
        posterior.likelihood.extra_us2 = initial_outliers(
            pulsar.mjd, post_fit_us, pulsar.noise.white_us
        )
    x = posterior.maximise(posterior.start, white=False, negligible=10 * _ROUGH_TOLERANCE)[0]
    x, flagged = _settled(posterior, x, outliers)
    matched_filter = dip_filter(ScoreTest(posterior.likelihood, x))
    if not searching:
        return replace(_finished(posterior, x, flagged, None), matched_filter=matched_filter)

    def searched(with_achromatic: bool) -> NoiseFit:
        larger, y, evidence = search(posterior, x, described, with_achromatic=with_achromatic)
        y, remaining = _settled(larger, y, outliers) if evidence else (y, flagged)
        return replace(_finished(larger, y, remaining, evidence), matched_filter=matched_filter)

    fit = searched(with_achromatic=True)
    if any(component.achromatic for component in fit.detected or ()):
        return replace(searched(with_achromatic=False), with_achromatic=fit)
    return fit


def resolve_achromatic_dips(fits: Sequence[NoiseFit]) -> list[NoiseFit]:
    """The fits of an array, with each achromatic dip that its other pulsars show to be unshared."""
    settled = []
    for fit in fits:
        if (larger := fit.with_achromatic) is not None and fit.matched_filter is not None:
            others = [other for other in fits if other is not fit]
            filters = [other.matched_filter for other in others if other.matched_filter]
            dips = _achromatic_dips(fit)
            shared = [
                dip
                for dip in dips
                if any(_has_coincidence(other, dip) for other in others)
                or not is_unshared(dip, fit.matched_filter, filters)
            ]
            if len(shared) < len(dips):
                events = tuple(event for event in larger.parameters.events if event not in shared)
                fit = replace(
                    larger,
                    parameters=replace(larger.parameters, events=events),
                    detected=[d for d in larger.detected or () if d.achromatic not in shared],
                )
        settled.append(fit)
    return settled


def _achromatic_dips(fit: NoiseFit) -> list[ChromaticEvent]:
    detected = fit.with_achromatic.detected if fit.with_achromatic else None
    return [component.achromatic for component in detected or () if component.achromatic]


def _has_coincidence(fit: NoiseFit, dip: ChromaticEvent) -> bool:
    """A brief event makes a dip or outliers, and then hardly shows in the matched filter."""
    if any(abs(other.mjd - dip.mjd) < _BRIEF_DAYS for other in _achromatic_dips(fit)):
        return True
    return dip.days < _BRIEF_DAYS and any(
        abs(outlier["mjd"] - dip.mjd) < _BRIEF_DAYS
        and 0.2 < outlier["miss_us"] / dip.amplitude_us < 5
        for outlier in fit.outliers
    )


def _finished(
    posterior: NoisePosterior,
    x: np.ndarray,
    outliers: list[dict[str, Any]],
    evidence: dict[str, DetectedComponent] | None,
) -> NoiseFit:
    x, converged = posterior.maximise(x)
    fitted = posterior.likelihood.parameters(x)
    processes = {name: law for name, law in fitted.processes.items() if name != "red"}
    remark = warning("noise-not-converged", "the noise fit did not converge; check its residuals.")
    return NoiseFit(
        replace(fitted, processes=processes),
        posterior.uncertainties(x),
        outliers,
        [] if converged else [remark.about(posterior.likelihood.pulsar.name)],
        None if evidence is None else described_components(posterior, x, evidence),
    )


def _settled(
    posterior: NoisePosterior, x: np.ndarray, outliers: bool
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """Fit, and reweigh the outliers, until they stay the same."""
    likelihood, pulsar = posterior.likelihood, posterior.likelihood.pulsar
    x = posterior.maximise(x, negligible=_ROUGH_TOLERANCE)[0]
    if not outliers:
        return x, []
    for number in range(_MAX_OUTLIER_ROUNDS):
        loo_residual, variance = likelihood.leave_one_out(x)
        before = likelihood.extra_us2 > 0
        extra = reweigh(loo_residual, variance, pulsar.backend, before, pulsar.noise.white_us)
        if np.array_equal(extra > 0, before) and (number or not before.any()):
            break
        likelihood.extra_us2 = extra
        x = posterior.maximise(x, negligible=_ROUGH_TOLERANCE)[0]
    return x, [
        {
            "row": int(row),
            "mjd": float(pulsar.mjd[row]),
            "frequency_mhz": float(min(pulsar.frequency_mhz[row], 1e9)),
            "backend": str(pulsar.backend[row]),
            "miss_us": float(loo_residual[row]),
            "expected_us": float(np.sqrt(variance[row])),
            "added_us": float(np.sqrt(likelihood.extra_us2[row])),
        }
        for row in np.flatnonzero(likelihood.extra_us2)
    ]
