"""A signal that pulsars share, and the ways in which a pulsar can see one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..values.pulsar import Pulsar
from .bases import Basis
from .priors import Prior

if TYPE_CHECKING:
    from .events import EventPrior


@dataclass(frozen=True, eq=False)
class Epochs:
    """All that decides how one pulsar sees the signals. Arrays have one row an epoch.

    ``link_us`` holds, for each clock that was not measured, how wrong it may be at each epoch. It
    is zero where the epoch does not depend on that clock.
    """

    mjd: np.ndarray
    site: np.ndarray
    link_us: Mapping[str, np.ndarray]
    position: np.ndarray | None

    @classmethod
    def of_toas(cls, pulsar: Pulsar) -> "Epochs":
        """With each TOA as an epoch of its own."""
        link_us: dict[str, np.ndarray] = {}
        for unknown in pulsar.unknown_clocks:
            size_us = unknown.rows * unknown.size_us
            link_us[unknown.link] = np.maximum(link_us.get(unknown.link, 0), size_us)
        return cls(pulsar.mjd, observatory(pulsar), link_us, pulsar.position)


@dataclass(frozen=True)
class AllTOAs:
    def __call__(self, epochs: Epochs) -> np.ndarray:
        return np.ones(len(epochs.mjd))


@dataclass(frozen=True)
class AtSite:
    site: str
    start_mjd: float = -np.inf
    end_mjd: float = np.inf

    def __call__(self, epochs: Epochs) -> np.ndarray:
        within = (epochs.mjd >= self.start_mjd) & (epochs.mjd < self.end_mjd)
        return 1.0 * (within & (epochs.site == self.site))


@dataclass(frozen=True)
class OnLink:
    """The TOAs that depend on a clock that was not measured, by how wrong that may be."""

    link: str

    def __call__(self, epochs: Epochs) -> np.ndarray:
        return epochs.link_us.get(self.link, np.zeros(len(epochs.mjd)))


@dataclass(frozen=True)
class TowardsPulsar:
    """A displacement of the barycentre delays a pulsar by its component in that direction."""

    def __call__(self, epochs: Epochs) -> np.ndarray:
        position = np.zeros(3) if epochs.position is None else epochs.position
        return np.tile(position, (len(epochs.mjd), 1))


Response = AllTOAs | AtSite | OnLink | TowardsPulsar
Kind = Literal["tt", "site", "link", "ephemeris", "dipole"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal:
    """The delay response(pulsar) × basis(mjd) @ a, with a ~ N(0, Φ(θ)).

    ``name`` is its key in the summary, and is never parsed.
    """

    name: str
    kind: Kind
    basis: Basis
    response: Response
    prior: Prior
    events: "EventPrior | None" = None

    @property
    def size(self) -> int:
        return self.prior.size

    def design(self, epochs: Epochs) -> np.ndarray | None:
        """Its columns F at one pulsar's epochs, or None if that pulsar does not see it."""
        response = self.response(epochs).reshape(len(epochs.mjd), -1)
        seen = response.any(axis=1)
        if not seen.any():
            return None
        columns = self.basis.columns(epochs.mjd[seen]).reshape(seen.sum(), self.size, -1)
        design = np.zeros((len(response), self.size))
        design[seen] = np.einsum("ijk,ik->ij", columns, response[seen])
        return design


def observatory(pulsar: Pulsar) -> np.ndarray:
    """Each TOA's observatory. PINT has several sites for some, which share one clock."""
    site, names = np.asarray(pulsar.site), pulsar.info.observatories
    starts = np.flatnonzero(np.append(True, site[1:] != site[:-1]))  # Sorting every name is slow.
    runs = [names.get(name, name) for name in site[starts].tolist()]
    return np.repeat(runs, np.diff(starts, append=len(site)))
