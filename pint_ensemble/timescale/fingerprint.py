"""A few numbers from which a later edition can tell whether a pulsar's TOAs have changed."""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from ..values.pulsar import Pulsar

#: No multiples of these coincide. Stored scales depend on them, so they must never change.
_RATES = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])

Fingerprint = Mapping[str, Sequence[float]]


def fingerprint(pulsar: Pulsar, whitened: np.ndarray) -> Fingerprint:
    """Sums over the TOAs, with weights that are as good as random and have unit variance.

    Unlike a digest, they hardly move when the model is refitted or the TOAs are reordered.
    ``whitened`` holds the post-fit residuals in units of their uncertainties.
    """
    sites, number = np.unique(pulsar.site, return_inverse=True)
    site = np.array([zlib.crc32(str(name).encode()) % 1000 for name in sites])[number]
    band = np.log1p(np.nan_to_num(pulsar.frequency_mhz, posinf=0).clip(0))
    weights = np.sqrt(2) * np.cos(np.outer(_RATES, 10 * pulsar.mjd + 300 * band + site))
    columns = {
        "residuals": whitened,
        "uncertainties": np.log(pulsar.error_us),
        "white_noise": np.log(pulsar.noise.white_us),
    }
    return {name: (weights @ values).round(4).tolist() for name, values in columns.items()}


def distances(one: Fingerprint, other: Fingerprint) -> dict[str, float]:
    """For each quantity, roughly the root of the sum of its squared changes over the TOAs."""
    return {name: float(np.sqrt(np.mean(np.subtract(one[name], other[name]) ** 2))) for name in one}
