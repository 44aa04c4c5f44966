"""Whether several Markov chains agree, and how many independent draws they are worth."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat and effective size, and the offset's Monte Carlo error in its own sigmas."""

    chains: int
    sweeps: int
    r_hat: float
    effective_size: float
    error: float


def r_hat_and_size(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rank-normalised split R-hat and the bulk effective size of Vehtari et al. (2021).

    The axes are chain, draw and quantity. One that never varies counts as converged.
    """
    halves = _split(draws)
    bulk = _rank_normalised(halves)
    tails = _rank_normalised(np.abs(halves - np.median(halves, axis=(0, 1))))
    r_hat, size = _diagnosed(bulk)
    return np.maximum(r_hat, _diagnosed(tails)[0]), size


def effective_size(draws: np.ndarray) -> np.ndarray:
    """How many independent draws would give each quantity's mean as well."""
    return _diagnosed(_split(draws))[1]


def _split(draws: np.ndarray) -> np.ndarray:
    n = draws.shape[1] // 2
    return np.concatenate([draws[:, :n], draws[:, -n:]])


def _rank_normalised(draws: np.ndarray) -> np.ndarray:
    flat = draws.reshape(-1, draws.shape[2])
    ordered = np.sort(flat, axis=0)
    ranks = [
        (np.searchsorted(column, values) + np.searchsorted(column, values, "right") + 1) / 2
        for column, values in zip(ordered.T, flat.T, strict=True)
    ]
    return ndtri((np.transpose(ranks) - 3 / 8) / (len(flat) + 1 / 4)).reshape(draws.shape)


def _diagnosed(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n = halves.shape[1]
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
