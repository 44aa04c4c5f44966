"""A scale made small enough to ship, by dropping its residuals and the digits that are noise."""

import re
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy import linalg

from ..algebra.lapack import qr_r
from ..errors import EnsembleError
from ..formats.packed import from_cosines, rounded, to_cosines
from ..inference.posterior import ClockPosterior
from ..values.estimate import Estimate
from ..values.posterior import StoredPosterior
from ..values.result import Result

#: The step of the covariance's factor, as a part of the rms error of a change between two dates.
_ROOT_STEP = 0.003
#: What rounding may add to a row of the array's likelihoods, and of a pulsar's, in its noise.
_ARRAY_ROUNDING, _PULSAR_ROUNDING = 1e-3, 0.005
#: A pulsar's rows that hold less than this of what is known of some shape are dropped.
_NEGLIGIBLE_SHARE = 1e-4
#: A comparison over part of the span frees the clock elsewhere, and then feels the last digits.
_FINE_STEP = 2.0**-26
#: The keys of a summary under which lie the paths of the machine that built the scale.
_PATHS = {"par", "tim", "tim_files", "clock_files", "ephemeris_file", "noise_files"}
_FOLDERS_IN_TEXT = re.compile(r"""(?<![^\s'"(])/(?:[^\s/]+/)+""")


def abridged(result: Result) -> Result:
    """With the same offset. What is left of the rest packs into a small part of its size."""
    estimate = result.estimate
    if estimate.posterior is None or estimate.posterior.total is None or estimate.parts:
        raise EnsembleError(
            "Only a scale as this release builds it with the default method and terms can be "
            "abridged. Build it with 'pint-ensemble world'."
        )
    short = replace(estimate, root_us=_root(estimate), posterior=_posterior(estimate), residuals={})
    summary = {**_without_paths(result.summary), "abridged": True}
    return replace(result, estimate=short, summary=summary, clock_dirs=())


def _root(estimate: Estimate) -> np.ndarray:
    """Another factor of the covariance, rounded as cosines. Added errors keep their columns."""
    count = estimate.root_us.shape[1] - sum(count for _, count in estimate.systematics)
    own, added = np.split(estimate.root_us, [count], axis=1)
    # The band is mostly slow error, and a timing fit or σz feels the far smaller fast part.
    step_us = _ROOT_STEP * np.sqrt(np.median(np.sum(np.diff(own, axis=0) ** 2, axis=1)))
    # Only the events and the ends need cosines beyond the basis, so a few columns can take them
    # all. The other columns are made triangular, and then lie close to the diagonal.
    cosines = to_cosines(own)
    beyond = cosines[ClockPosterior(estimate).basis.size :]
    power, mixtures = np.linalg.eigh(beyond.T @ beyond)
    smooth, sharp = np.split(cosines @ mixtures, [np.sum(power < step_us**2)], axis=1)
    triangle = np.asarray(np.linalg.qr(smooth.T, mode="r")).T
    modes = rounded(np.hstack([sharp, triangle]), step_us)
    kept = np.hstack([modes[:, modes.any(axis=0)], rounded(to_cosines(added), step_us)])
    return from_cosines(kept)


def _posterior(estimate: Estimate) -> StoredPosterior:
    posterior = ClockPosterior(estimate)
    stored, prior_root = posterior.stored, posterior.prior_root
    assert stored.total is not None and stored.combined is not None and stored.axes is not None
    sizes = np.linalg.norm(prior_root, axis=1)
    standard = stored.total[:, :-1] @ prior_root
    posterior_root = prior_root @ linalg.inv(qr_r(np.vstack([standard, np.eye(len(standard.T))])))

    def coarse(rows: np.ndarray, rounding: float) -> np.ndarray:
        steps = rounding * np.sqrt(12 / rows.shape[1]) / np.append(sizes[: rows.shape[1] - 1], 1)
        return rounded(rows, steps)

    def strongest(rows: np.ndarray) -> np.ndarray:
        mixtures, root_share, _ = np.linalg.svd(rows[:, :-1] @ posterior_root, full_matrices=False)
        return mixtures[:, : max(1, np.sum(root_share**2 > _NEGLIGIBLE_SHARE))].T @ rows

    return replace(
        stored,
        per_pulsar=[coarse(strongest(rows), _PULSAR_ROUNDING) for rows in stored.per_pulsar],
        total=coarse(stored.total, _ARRAY_ROUNDING),
        combined=rounded(stored.combined, _FINE_STEP * np.abs(stored.combined).max(axis=0)),
        axes=rounded(stored.axes, _FINE_STEP),
        red_variance_us2=stored.red_variance_us2.astype(np.float32).astype(float),
        reduced=None,
    )


def _without_paths(value: Any, is_path: bool = False) -> Any:
    """Files keep their names, and lose their folders. A site's table is then sought afresh."""
    if isinstance(value, dict):
        kept = {key: _without_paths(item, is_path or key in _PATHS) for key, item in value.items()}
        return kept | ({"path": None} if "path" in value else {})
    if isinstance(value, list | tuple):
        return [_without_paths(item, is_path) for item in value]
    if not isinstance(value, str):
        return value
    return PurePath(value).name if is_path else _FOLDERS_IN_TEXT.sub(".../", value)
