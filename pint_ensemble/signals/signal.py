"""A signal that pulsars share, and the ways in which a pulsar can see one."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..values.epochs import Epochs
from .bases import Basis
from .priors import Prior


@dataclass(frozen=True)
class AllTOAs:
    def __call__(self, epochs: Epochs) -> np.ndarray:
        return np.ones(len(epochs.mjd))


@dataclass(frozen=True)
class AtSite:
    site: str

    def __call__(self, epochs: Epochs) -> np.ndarray:
        return 1.0 * (epochs.site == self.site)


@dataclass(frozen=True)
class OnLink:
    """The TOAs that depend on a clock that was not measured, by how wrong that may be."""

    link: str

    def __call__(self, epochs: Epochs) -> np.ndarray:
        return epochs.link_us.get(self.link, np.zeros(len(epochs.mjd)))


@dataclass(frozen=True)
class OnMeasuredClocks:
    """The TOAs whose clocks are all known to better than this."""

    limit_us: float = 0.2

    def __call__(self, epochs: Epochs) -> np.ndarray:
        return 1.0 * (np.max([0 * epochs.mjd, *epochs.link_us.values()], axis=0) < self.limit_us)


@dataclass(frozen=True)
class TowardsPulsar:
    """A displacement of the barycentre delays a pulsar by its component in that direction."""

    def __call__(self, epochs: Epochs) -> np.ndarray:
        position = np.zeros(3) if epochs.position is None else epochs.position
        return np.tile(position, (len(epochs.mjd), 1))


Response = AllTOAs | AtSite | OnLink | OnMeasuredClocks | TowardsPulsar
Kind = Literal["tt", "site", "link", "ephemeris", "dipole"]


@dataclass(frozen=True)
class EventPrior:
    """One clock's events: one of each kind is expected every ``years_apart``.

    A phase step is likelier between each pair of dates in ``table_steps``. With ``both_ways``
    it may end an error as well as begin one, which matters only if the clock's offset can be seen.
    ``hidden_rate`` says that the pulsars' spin fits take up the clock's rate.
    """

    clock: str
    response: Response
    years_apart: float
    table_steps: tuple[tuple[float, float], ...] = ()
    both_ways: bool = False
    hidden_rate: bool = False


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
    events: EventPrior | None = None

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
