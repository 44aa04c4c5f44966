"""TOAs of one observation: finding them, and the ECORR that they share."""

from collections.abc import Iterable

import numpy as np

from ..values.pulsar import Process, Pulsar

_EPOCH_DAYS = 1 / 86400


def find_epochs(mjd: np.ndarray) -> np.ndarray:
    """Number the groups of two or more TOAs within 1 s of their first, as PINT does; else -1."""
    order = np.argsort(mjd)
    times = mjd[order]
    ends = np.searchsorted(times, times + _EPOCH_DAYS).tolist()
    numbers, first, count = np.full(len(mjd), -1), 0, 0
    while first < len(mjd):
        if ends[first] - first > 1:
            numbers[first : ends[first]] = count
            count += 1
        first = ends[first]
    epoch = np.empty_like(numbers)
    epoch[order] = numbers
    return epoch


def observations(pulsar: Pulsar) -> np.ndarray:
    """Number each TOA's observation: its ECORR epoch, or else its back end's TOAs within 1 s."""
    number = pulsar.noise.epoch.copy()
    loose = np.flatnonzero(number < 0)
    backend = np.unique(pulsar.backend[loose], return_inverse=True)[1]
    order = np.lexsort((pulsar.mjd[loose], backend))
    is_new = np.diff(pulsar.mjd[loose][order], prepend=-np.inf) >= _EPOCH_DAYS
    is_new |= np.diff(backend[order], prepend=-1) != 0
    number[loose[order]] = len(pulsar.noise.ecorr_us) + np.cumsum(is_new)
    return np.unique(number, return_inverse=True)[1]


def members_of(epoch: np.ndarray) -> list[np.ndarray]:
    """The rows of each epoch that has any, in order of the epochs' numbers."""
    rows = np.flatnonzero(epoch >= 0)
    rows = rows[np.argsort(epoch[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(epoch[rows])) + 1) if len(rows) else []


def lay_out(
    n_toas: int, epochs: Iterable[tuple[np.ndarray, float]]
) -> tuple[np.ndarray, np.ndarray, list[Process]]:
    """`Noise.epoch` and `Noise.ecorr_us` from the rows and the ECORR of each epoch.

    ECORRs of the very same TOAs add in quadrature. An epoch that otherwise shares a TOA with an
    earlier one cannot be a label, and goes into a process.
    """
    variances: dict[tuple[int, ...], float] = {}
    for rows, size_us in epochs:
        key = tuple(sorted(rows.tolist()))
        variances[key] = variances.get(key, 0.0) + size_us**2
    epoch = np.full(n_toas, -1)
    labelled: list[float] = []
    overlapping = []
    for key, variance in variances.items():
        rows = np.array(key)
        if epoch[rows].max() < 0:
            epoch[rows] = len(labelled)
            labelled.append(variance)
        else:
            overlapping.append((rows, variance))
    basis = np.zeros((n_toas, len(overlapping)))
    for column, (rows, _) in enumerate(overlapping):
        basis[rows, column] = 1
    rest = Process("ecorr", basis, np.array([variance for _, variance in overlapping], float))
    return epoch, np.sqrt(np.array(labelled, float)), [rest] if overlapping else []
