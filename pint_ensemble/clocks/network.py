"""A network of clocks as it is seen from one site, and the chains through it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .links import GPS, NIST, UTC, Link

#: No chain goes from these back out to an observatory.
_ONWARD = {GPS: {UTC}, NIST: {GPS, UTC}}
#: PINT places the Paris Observatory at Nançay, for TOAs from there that are on its time already.
PARIS = ("UTC(OP)", "UTC(OBSPM)")
_MAX_LINKS, _MAX_CHAINS = 6, 200


@dataclass(frozen=True)
class Site:
    """What PINT knows of a site's clock.

    Attributes
    ----------
    names, neighbours
        What a header may call its clock, and the clocks of all sites at the same observatory.
    tables, dialects, folders
        PINT's tables for it in order, the format of each, and where else they may be.
    through_gps
        Whether PINT takes the last of them to lead to GPS time, and not to UTC.
    on_gps
        Whether its observatory is known to stamp data with the time of a GPS receiver.
    on_earth
        False for places such as the geocentre, which have no clock to measure.
    """

    name: str
    names: tuple[str, ...]
    neighbours: frozenset[str] = frozenset()
    tables: tuple[str, ...] = ()
    dialects: tuple[str, ...] = ()
    folders: tuple[str, ...] = ()
    through_gps: bool = True
    on_gps: bool = False
    on_earth: bool = True


@dataclass(frozen=True, eq=False)
class Step:
    """A way from one clock to another: ``sign`` times a table, or an assumed zero without one.

    Of two equally well measured chains, that with the lower sum of ``rank`` is taken.
    """

    start: str
    end: str
    name: str | None = None
    path: Path | None = None
    read: Callable[[], Link] | None = None
    sign: int = 1
    rank: float = 0.0
    dates: tuple[float, float] = (-np.inf, np.inf)
    stated: bool = False
    required: bool = False

    def reversed(self) -> "Step":
        return replace(self, start=self.end, end=self.start, sign=-self.sign)


@dataclass(frozen=True)
class Network:
    """The site's own clock, and every step that might be taken from it towards UTC."""

    site: Site
    clock: str
    steps: tuple[Step, ...]

    def is_laboratory(self, clock: str) -> bool:
        """Whether a clock is one of those beyond the observatory, which are steered to UTC."""
        return clock != self.clock and (clock in PARIS or clock not in self.site.neighbours)

    def chains(self) -> list[tuple[Step, ...]]:
        """The ways to UTC, the preferred first. Any may break off in an assumed zero."""
        found: list[tuple[Step, ...]] = []
        partial_chains: list[tuple[Step, ...]] = [()]
        for _ in range(_MAX_LINKS + len(self.site.tables)):
            longer = [(*chain, step) for chain in partial_chains for step in self._next(chain)]
            longer.sort(key=_rank)
            found += [chain for chain in longer if chain[-1].end == UTC]
            partial_chains = [chain for chain in longer if chain[-1].end != UTC][:_MAX_CHAINS]
        return sorted(found, key=_rank)

    def _next(self, chain: tuple[Step, ...]) -> Iterator[Step]:
        here, seen = chain[-1].end if chain else self.clock, {step.start for step in chain}
        for step in self.steps:
            onward = step.end in _ONWARD.get(here, {step.end})
            if step.start == here and onward and step.end not in seen | {here}:
                yield step
        by_gps = self.site.through_gps and not self.is_laboratory(here)
        yield Step(here, GPS if by_gps else UTC, rank=1e9)


def _rank(chain: tuple[Step, ...]) -> float:
    return sum(step.rank for step in chain)
