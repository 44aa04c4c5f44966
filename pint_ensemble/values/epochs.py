"""A pulsar reduced to its epochs: all that the optimal method needs of its TOAs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .pulsar import Pulsar
from .site_names import UNKNOWN_SITE

#: Beyond this many epochs the cost, which is cubic in them, is held down by joining days.
MAX_EPOCHS = 4000
_JITTER_US = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Epochs:
    """An epoch is one day's TOAs from one observatory. Arrays have one row an epoch.

    Attributes
    ----------
    mjd, site
        The weighted mean date, and the observatory.
    weight
        Roughly what the epoch is worth, in µs⁻², since none beats the pulses' jitter.
    link_us
        For each clock that was not measured, how wrong it may be. It is zero at the epochs that
        do not depend on that clock.
    position
        The unit vector to the pulsar, if known.
    table_steps
        For each observatory, pairs of dates between which its clock table steps.
    """

    mjd: np.ndarray
    site: np.ndarray
    weight: np.ndarray
    link_us: Mapping[str, np.ndarray] = field(default_factory=dict)
    position: np.ndarray | None = None
    table_steps: Mapping[str, Sequence[Sequence[float]]] = field(default_factory=dict)

    @classmethod
    def of(cls, pulsar: Pulsar) -> tuple["Epochs", np.ndarray]:
        """A pulsar's epochs in order of day, and the number of each TOA's."""
        site = observatory(pulsar)
        link_us: dict[str, np.ndarray] = {}
        for unknown in pulsar.unknown_clocks:
            size_us = unknown.rows * unknown.size_us
            link_us[unknown.link] = np.maximum(link_us.get(unknown.link, size_us), size_us)
        clocks = np.unique(site, return_inverse=True)[1]
        for size_us in link_us.values():
            clocks = np.unique(2 * clocks + (size_us > 0), return_inverse=True)[1]
        for days in 2 ** np.arange(16):
            key = (pulsar.mjd // days).astype(int) * (clocks.max() + 1) + clocks
            _, first, number = np.unique(key, return_index=True, return_inverse=True)
            if len(first) <= MAX_EPOCHS:
                break
        weight = pulsar.noise.white_us**-2.0
        total, start = np.bincount(number, weight), pulsar.mjd[first]
        epochs = cls(
            mjd=start + np.bincount(number, weight * (pulsar.mjd - start[number])) / total,
            site=site[first],
            weight=1 / (1 / total + _JITTER_US**2),
            link_us={link: size_us[first] for link, size_us in link_us.items()},
            position=pulsar.position,
            table_steps=pulsar.info.table_steps,
        )
        return epochs, number


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducedPulsar:
    """One pulsar's likelihood of any delay that is the same for all the TOAs of an epoch.

    Attributes
    ----------
    whitened
        Rows [Z r] with unit white noise, once the timing model and the given noise are integrated
        out. Z has a column for each epoch.
    rest_chi2, dof
        The χ² that no such delay can change, and the degrees of freedom of the whole.
    red_start
        If its red noise is unknown, a first guess at the places of its index and amplitude.
    """

    name: str
    epochs: Epochs
    whitened: np.ndarray
    rest_chi2: float
    dof: int
    red_start: tuple[int, int] | None


def observatory(pulsar: Pulsar) -> np.ndarray:
    """Each TOA's observatory. PINT has several sites for some, which share one clock."""
    site, names = np.asarray(pulsar.site), pulsar.info.observatories
    starts = np.flatnonzero(np.append(True, site[1:] != site[:-1]))  # Sorting every name is slow.
    runs = [names.get(name, name) for name in site[starts].tolist()]
    return np.repeat(runs, np.diff(starts, append=len(site)))


def site_dates(array: Sequence[Epochs]) -> dict[str, np.ndarray]:
    """The sorted dates of each named observatory's epochs."""
    mjd = np.concatenate([epochs.mjd for epochs in array])
    sites = np.concatenate([epochs.site for epochs in array])
    names = [name for name in np.unique(sites).tolist() if name != UNKNOWN_SITE]
    return {name: np.sort(mjd[sites == name]) for name in names}
