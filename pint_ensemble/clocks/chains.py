"""For each date, the best chain of tables from a site's clock to UTC."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..errors import FileFormatError
from ..values.remark import Remark, note, warning
from . import unknown
from .links import UTC, Link
from .network import Network, Step
from .own_tables import OwnTables, merged_own, own_tables
from .unknown import Stretch

# What it costs a chain to take a step that was not measured. A held value costs more the farther
# it is held, and after about a year more than to assume that a laboratory's clock shows UTC.
_GAP, _HELD, _NO_TABLE_FOR_LABORATORY, _NO_TABLE = 10.0, 20.0, 45.0, 1000.0
#: Any doubt about a laboratory's clock weighs less than the least about an observatory's.
_LABORATORY_SHARE = 0.05
_NEGLIGIBLE_US = 1e-3


@dataclass(frozen=True)
class ClockChain:
    """The clocks from a site to UTC, and the table between each two, or None for a zero."""

    clocks: tuple[str, ...]
    tables: tuple[str | None, ...]


#: Its name in pickles of TOAs that release 0.1.0 made.
Chain = ClockChain

#: For TOAs that need no correction.
ON_UTC = ClockChain((UTC,), ())


@dataclass(frozen=True, eq=False)
class Corrections:
    """UTC minus a site's clock on some dates, and how it was found.

    Attributes
    ----------
    chains, unknown
        Each with a mask of the dates that it applies to.
    files
        The path of every table that was used, by name.
    own
        For each site's chains, the part that is its observatory's own.
    """

    mjd: np.ndarray
    offset_us: np.ndarray
    chains: dict[ClockChain, np.ndarray]
    unknown: dict[Stretch, np.ndarray]
    files: dict[str, str]
    remarks: tuple[Remark, ...] = ()
    own: tuple[OwnTables, ...] = ()

    def select(self, rows: np.ndarray) -> "Corrections":
        """For some of the dates, given by their indices or by a mask."""
        return replace(
            self,
            mjd=self.mjd[rows],
            offset_us=self.offset_us[rows],
            chains={key: mask[rows] for key, mask in self.chains.items() if mask[rows].any()},
            unknown={key: mask[rows] for key, mask in self.unknown.items() if mask[rows].any()},
        )


def joined(mjd: np.ndarray, parts: list[tuple[np.ndarray, Corrections]]) -> Corrections:
    """One from several, each with the indices of its dates in ``mjd``. The rest are on UTC."""
    offset_us, rest = np.zeros(len(mjd)), np.ones(len(mjd), bool)
    chains: dict[ClockChain, np.ndarray] = {}
    stretches: dict[Stretch, np.ndarray] = {}
    for rows, part in parts:
        offset_us[rows], rest[rows] = part.offset_us, False
        for chain, mask in part.chains.items():
            chains.setdefault(chain, np.zeros(len(mjd), bool))[rows[mask]] = True
        for stretch, mask in part.unknown.items():
            stretches.setdefault(stretch, np.zeros(len(mjd), bool))[rows[mask]] = True
    if rest.any():
        chains[ON_UTC] = rest | chains.get(ON_UTC, False)
    files = {name: path for _, part in parts for name, path in part.files.items()}
    remarks = tuple(dict.fromkeys(remark for _, part in parts for remark in part.remarks))
    own = merged_own(own for _, part in parts for own in part.own)
    return Corrections(mjd, offset_us, chains, stretches, files, remarks, own)


def correct(network: Network, mjd: np.ndarray) -> Corrections:
    """Take the first chain that was measured throughout on each date, or else the least doubtful.

    A table is read only if those that are preferred leave some date in doubt.
    """
    search = _Search(network)
    chains = network.chains()
    least, best = np.full(len(mjd), np.inf), np.zeros(len(mjd), int)
    for number, chain in enumerate(chains):
        if not len(rows := np.flatnonzero(least > 0)):
            break
        cost = np.zeros(len(rows))
        for step in chain:
            if (cost < least[rows]).any():
                cost += search.cost(step, mjd[rows])
            else:
                cost[:] = np.inf
        better = cost < least[rows]
        least[rows[better]], best[rows[better]] = cost[better], number
    parts = []
    for number in np.unique(best):
        rows = np.flatnonzero(best == number)
        taken = search.follow(chains[number], mjd[rows])
        search.note_passed_over(chains[:number], chains[number], taken)
        parts.append((rows, taken))
    return replace(joined(mjd, parts), remarks=tuple(dict.fromkeys(search.remarks)))


class _Search:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.remarks: list[Remark] = []
        self.link = cache(self._link)

    def _link(self, step: Step) -> Link | None:
        """A table that was merely lying in a folder may be faulty without stopping the load."""
        try:
            return step.read() if step.read else None
        except FileFormatError as error:
            if step.required:
                raise
            self.remarks.append(warning("clock-table-unread", f"Passed over a table. {error}"))
            return None

    def cost(self, step: Step, mjd: np.ndarray) -> np.ndarray:
        laboratory = self.network.is_laboratory(step.start)
        applies = (mjd >= step.dates[0]) & (mjd < step.dates[1])
        nothing = _NO_TABLE_FOR_LABORATORY if laboratory else _NO_TABLE
        if step.name is None:
            cost = np.full(len(mjd), nothing)
        elif not applies.any() or (link := self.link(step)) is None:
            return np.full(len(mjd), np.inf)
        else:
            cover, beyond = link.cover(mjd), link.beyond_days(mjd)
            held = _HELD + 10 * np.log10(1 + beyond)
            cost = np.choose(cover, [0.0, _GAP, held, nothing - 1])
            if step.stated:
                cost[beyond == 0] = 0.0
            # Zeros say nothing of other dates, and another table may take over from steps.
            if link.is_assumed:
                applies &= beyond == 0
            elif link.is_steps:
                cost[beyond > 0] = 1e-3
        return np.where(applies, cost * (_LABORATORY_SHARE if laboratory else 1), np.inf)

    def follow(self, chain: tuple[Step, ...], mjd: np.ndarray) -> Corrections:
        offset_us = np.zeros(len(mjd))
        stretches: dict[Stretch, np.ndarray] = {}
        for step in chain:
            if link := self.link(step):
                offset_us += step.sign * link.rows(mjd)
            stretches.update(self._unknown(step, mjd))
        taken = ClockChain(
            (*(step.start for step in chain), UTC), tuple(step.name for step in chain)
        )
        files = {step.name: str(step.path) for step in chain if step.name and step.path}
        chains = {taken: np.ones(len(mjd), bool)}
        own = own_tables(self.network, chain, self.link, mjd)
        return Corrections(mjd, offset_us, chains, stretches, files, own=own)

    def note_passed_over(
        self, preferred: list[tuple[Step, ...]], chain: tuple[Step, ...], taken: Corrections
    ) -> None:
        """Other programs take the first chain whose tables span a date, whatever lies between."""
        waiting = np.ones(len(taken.mjd), bool)
        for usual in preferred:
            rows = waiting.copy()
            for step in usual:
                rows[rows] = self._spans(step, taken.mjd[rows])
            if not rows.any():
                continue
            waiting &= ~rows
            difference_us = taken.offset_us[rows].copy()
            for step in usual:
                if link := self.link(step):
                    difference_us -= step.sign * link.table(taken.mjd[rows])
            differs = np.abs(difference_us) > _NEGLIGIBLE_US
            if differs.any():
                text = (
                    f"At {self.network.site.name}, {{count}} TOAs take {_tables(chain, usual)} in "
                    f"place of {_tables(usual, chain)}, which has no sound rows for their "
                    "dates. PINT or tempo2 would interpolate in that, and differ by up to "
                    f"{np.abs(difference_us).max():.2g} µs."
                )
                self.remarks.append(note("clock-other-table", text, count=int(differs.sum())))

    def _spans(self, step: Step, mjd: np.ndarray) -> np.ndarray:
        """Whether a step's table has rows on both sides of each date, placeholders included."""
        within = (mjd >= step.dates[0]) & (mjd < step.dates[1])
        if not within.any() or (link := self.link(step)) is None:
            return np.zeros(len(mjd), bool)
        first, last = link.table.span
        return within & (mjd >= first) & (mjd <= last)

    def _unknown(self, step: Step, mjd: np.ndarray) -> unknown.Stretches:
        site, link = self.network.site, self.link(step)
        laboratory = self.network.is_laboratory(step.start)
        if link and not link.is_assumed:
            yield from unknown.in_table(step.start, link, mjd, laboratory=laboratory)
        elif laboratory:
            yield from unknown.of_laboratory(step.start, mjd, step.name)
        elif site.on_earth:
            yield from unknown.of_site(step.start, mjd, step.name, on_gps=site.on_gps)


def _tables(chain: tuple[Step, ...], other: tuple[Step, ...]) -> str:
    """The names of the tables that only the first chain has."""
    others = {step.name for step in other}
    names = [step.name for step in chain if step.name and step.name not in others]
    return " + ".join(names) or "no table"
