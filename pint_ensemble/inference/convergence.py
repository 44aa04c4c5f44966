"""Whether several Markov chains agree, and how many independent draws they are worth."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat and effective size, and the offset's Monte Carlo error in its own sigmas."""

    chains: int
    sweeps: int
    r_hat: float
    effective_size: float
    error: float


def r_hat_and_size(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The split R-hat and the effective size of each quantity, as in Vehtari et al. (2021).

    The axes are chain, draw and quantity. One that never varies counts as converged.
    """
    n = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :n], draws[:, -n:]])
    centred = halves - halves.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * n, axis=1)) ** 2
    lags = np.fft.irfft(power, axis=1)[:, :n].mean(axis=0) / (n - 1)
    pooled = lags[0] * (n - 1) / n + halves.mean(axis=1).var(axis=0, ddof=1)
    varies = pooled > 1e-20 * np.mean(halves**2, axis=(0, 1))
    pooled = np.where(varies, pooled, 1)
    correlation = 1 - (lags[0] - lags) / pooled
    # Geyer's rule: sums of neighbouring lags are positive and fall, until noise takes over.
    pairs = correlation[: n // 2 * 2].reshape(n // 2, 2, -1).sum(axis=1)
    time = np.maximum(2 * np.minimum.accumulate(pairs.clip(0)).sum(axis=0) - 1, 1)
    r_hat = np.sqrt(pooled / np.maximum(lags[0], 1e-12 * pooled))
    return np.where(varies, r_hat, 1.0), len(halves) * n / np.where(varies, time, 1)
