"""Which tables of a chain are the observatory's own, and what a pulsar records of them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .links import Cover, Link
from .network import PARIS, Network, Step

Pairs = list[list[float]]


@dataclass(frozen=True, eq=False)
class OwnTables:
    """The part of one site's chain that starts from clocks at its observatory.

    Attributes
    ----------
    tables
        The names of the whole chain's tables, which tell it from the site's other chains.
    resets
        Pairs of dates between which any of its own tables has a reset.
    edge_mjd
        The dates that the outgoing table measures only by a row at the edge of a gap or a step.
        For a table that stands in for one of PINT's, all its dates.
    outgoing
        The step that leaves the observatory, as JSON. Every chain has just one, and no other
        observatory needs it, so that is where a correction of the site's clock belongs.
    """

    site: str
    tables: tuple[str | None, ...]
    resets: np.ndarray
    edge_mjd: np.ndarray
    outgoing: Mapping[str, Any]


def own_tables(
    network: Network, chain: Sequence[Step], link_of: Callable[[Step], Link | None], mjd: np.ndarray
) -> tuple[OwnTables, ...]:
    """One, or none if the chain has no clock that is the observatory's alone."""
    site = network.site
    own = [s for s in chain if not network.is_laboratory(s.start) and s.start not in PARIS]
    if not own or not site.on_earth:
        return ()
    step, links = own[-1], [link for link in map(link_of, own) if link]
    outgoing: dict[str, Any] = {"clocks": [step.start, step.end], "table": step.name}
    edge_mjd = np.empty(0)
    if link := link_of(step):
        edge_mjd = mjd[link.in_doubt(mjd) & (link.cover(mjd) == Cover.MEASURED)]
        name = str(step.name)
        dialect = "tempo" if name.endswith(".dat") else "tempo2"
        outgoing |= {
            "path": step.path and str(step.path),
            "dialect": dict(zip(site.tables, site.dialects, strict=True)).get(name, dialect),
            "sign": step.sign,
            "in_house": link.in_house,
            "read_by_pint": name in site.tables,
            "last_row_mjd": link.table.span[1],
            "digest": link.digest,
        }
        if usual := _stands_in_for(network, step):
            outgoing["stands_in_for"], edge_mjd = usual, mjd
    resets = np.vstack([np.empty((0, 2)), *(link.reset_dates for link in links)])
    tables = tuple(step.name for step in chain)
    return (OwnTables(site.name, tables, resets, np.unique(edge_mjd.round(3)), outgoing),)


def _stands_in_for(network: Network, step: Step) -> str | None:
    """PINT's table between the same clocks, if this step was taken only where that falls short."""
    if step.stated or step.name in network.site.tables:
        return None
    alike = (s.name for s in network.steps if (s.start, s.end) == (step.start, step.end))
    return next((name for name in alike if name in network.site.tables), None)


def merged_own(parts: Iterable[OwnTables]) -> tuple[OwnTables, ...]:
    """One for each site and chain."""
    merged: dict[tuple, OwnTables] = {}
    for own in parts:
        earlier = merged.get((own.site, own.tables), own)
        edge_mjd = np.union1d(earlier.edge_mjd, own.edge_mjd)
        merged[own.site, own.tables] = replace(own, edge_mjd=edge_mjd)
    return tuple(merged.values())


def resets_within(own: OwnTables, first: float, last: float) -> Pairs:
    return own.resets[(own.resets[:, 1] >= first) & (own.resets[:, 0] <= last)].tolist()


def joined_steps(parts: Iterable[Mapping[str, Pairs]]) -> dict[str, Pairs]:
    """Several values of ``Info.table_steps`` as one."""
    steps: dict[str, set[tuple[float, ...]]] = {}
    for part in parts:
        for observatory, pairs in part.items():
            steps.setdefault(observatory, set()).update(map(tuple, pairs))
    return {name: list(map(list, sorted(pairs))) for name, pairs in steps.items() if pairs}
