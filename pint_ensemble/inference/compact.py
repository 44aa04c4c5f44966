"""A large array's likelihoods, less what even a generous clock would hardly show in."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..values.estimate import Estimate
from ..values.posterior import StoredPosterior
from .posterior import ClockPosterior

_COMPACT_ABOVE = 200_000
_NEGLIGIBLE_STRENGTH = 1e-3
#: What rounding may add to a row, in units of its noise.
_ROUNDING = 0.003


def compacted(estimate: Estimate, map_each: Callable[..., Iterable]) -> StoredPosterior:
    """Without the weakest rows, and without the others' last digits, whose zeros then compress."""
    stored = ClockPosterior(estimate).stored
    if sum(block.size for block in stored.per_pulsar) < _COMPACT_ABOVE:
        return stored
    root = _generous_root(estimate)
    n, width = len(root), stored.per_pulsar[0].shape[1]
    sizes = np.append(np.linalg.norm(root, axis=1), np.ones(width - n))
    steps = np.exp2(np.floor(np.log2(_ROUNDING * np.sqrt(12 / width) / sizes)))

    def cut(block: np.ndarray) -> np.ndarray:
        seen = np.hstack([block[:, :n] @ root, block[:, n:-1]])
        strength, axes = np.linalg.eigh(seen @ seen.T)
        kept = axes[:, strength > _NEGLIGIBLE_STRENGTH].T @ block
        return (np.round(kept / steps) * steps + 0.0).astype(np.float32)

    return replace(stored, per_pulsar=list(map_each(cut, stored.per_pulsar)))


def _generous_root(estimate: Estimate) -> np.ndarray:
    """Of ten times the clock's spectrum, or ten times that which a later filter would infer.

    The second is far the larger if the clock has events, which that filter takes for noise.
    """
    posterior = ClockPosterior(estimate)
    inferred = posterior.stored.spectrum_us2_day[-1] / posterior.basis.period_days
    later = posterior.grid.mean_variance(posterior.by_spectrum.probability)
    return posterior.basis.root(10 * np.maximum(inferred, later))
