"""Which TOAs of different releases come from one observation, and which copy is kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from ...clocks.by_site import observatories
from ...runtime.cache import digest
from ...values.merging import Rule
from ...values.pulsar import Pulsar

#: The channels of one recording lie this close in time, and neighbours this close in frequency.
_TOGETHER_DAYS, _SAME_BAND = 10 / 86400, 1.25
#: Releases that end this close together at an observatory are equally new.
_SAME_END_DAYS = 90.0
#: In ``prefer``, this stands for the order in which the copies were given.
AS_GIVEN = "given"


@dataclass(frozen=True, eq=False)
class Recordings:
    """A copy's TOAs in groups of one observatory, time and band. ``of`` is each TOA's group."""

    of: np.ndarray
    first_row: np.ndarray
    observatory: np.ndarray
    mjd: np.ndarray
    low_mhz: np.ndarray
    high_mhz: np.ndarray

    @classmethod
    def in_(cls, pulsar: Pulsar) -> "Recordings":
        observatory, mjd = observatories(pulsar), pulsar.mjd
        mhz = pulsar.frequency_mhz.clip(max=1e9)
        order = np.lexsort((mjd, observatory))
        moved = observatory[order][1:] != observatory[order][:-1]
        moment = np.append(0, np.cumsum(moved | (np.diff(mjd[order]) > _TOGETHER_DAYS)))
        order = order[np.lexsort((mhz[order], moment))]
        apart = (np.diff(moment) > 0) | (mhz[order][1:] > _SAME_BAND * mhz[order][:-1])
        of = np.empty(len(mjd), int)
        of[order] = np.append(0, np.cumsum(apart))
        first, last = order[np.append(True, apart)], order[np.append(apart, True)]
        return cls(of, first, observatory[first], mjd[first], mhz[first], mhz[last])


@dataclass(frozen=True, eq=False)
class Match:
    """Recordings of one observatory that the copy ``loser`` shares with the copy ``winner``.

    ``dropped`` lists the loser's, and ``kept`` the nearest of the winner's to each.
    """

    observatory: str
    winner: int
    loser: int
    kept: np.ndarray
    dropped: np.ndarray


def in_order(copies: Sequence[Pulsar], rule: Rule) -> list[Pulsar]:
    """The longest first, with ties settled by the copies themselves; or as given, if asked."""
    if AS_GIVEN in rule.prefer:
        return list(copies)

    def key(copy: Pulsar) -> tuple:
        weight = float(np.sum(copy.error_us**-2.0))
        named = copy.info.release or "", copy.info.par or "", copy.name
        return -round(np.ptp(copy.mjd)), -weight, *named, digest(copy.mjd, copy.residual_us)

    return sorted(copies, key=key)


def goes_by(copy: Pulsar, name: str) -> bool:
    """Whether this is the name of its release, of its par file, or of a folder above that."""
    path = f"/{Path(copy.info.par or '').as_posix()}/"
    return name == copy.info.release or f"/{Path(name).as_posix().strip('/')}/" in path


def find_matches(
    copies: Sequence[Pulsar], recordings: Sequence[Recordings], rule: Rule
) -> list[Match]:
    """Every pair of copies' common observations, the better winner first. Copies are `in_order`."""
    matches = []
    for observatory in np.unique(np.concatenate([r.observatory for r in recordings])).tolist():
        here = [np.flatnonzero(r.observatory == observatory) for r in recordings]
        dates = {n: recordings[n].mjd[rows] for n, rows in enumerate(here) if len(rows)}
        for winner, loser in combinations(_ranked(copies, dates, rule), 2):
            kept, dropped = _nearest(
                recordings[winner], here[winner], recordings[loser], here[loser], rule
            )
            if len(dropped):
                matches.append(Match(observatory, winner, loser, kept, dropped))
    return matches


def lost_to(recordings: Sequence[Recordings], matches: Sequence[Match]) -> list[np.ndarray]:
    """For each TOA of each copy, the copy that holds its observation instead, or -1."""
    winners = [np.full(len(groups.mjd), -1) for groups in recordings]
    for match in reversed(matches):
        winners[match.loser][match.dropped] = match.winner
    return [winner[groups.of] for winner, groups in zip(winners, recordings, strict=True)]


def _ranked(copies: Sequence[Pulsar], dates: dict[int, np.ndarray], rule: Rule) -> list[int]:
    """At one observatory: the user's choice, then the last to end, then the first to begin.

    The release that ends last is the newest reduction. It keeps its whole series, and the others
    lose only their ends, so no series is cut in the middle where its JUMPs could not hold it.
    """

    def wish(n: int) -> int:
        named = (name == AS_GIVEN or goes_by(copies[n], name) for name in rule.prefer)
        place = next((place for place, hit in enumerate(named) if hit), len(rule.prefer))
        return place * len(copies) + n * (rule.prefer[place : place + 1] == (AS_GIVEN,))

    ranked, unranked = [], list(dates)
    while unranked:
        pool = [n for n in unranked if wish(n) == min(map(wish, unranked))]
        end = max(dates[n].max() for n in pool)
        pool = [n for n in pool if dates[n].max() > end - _SAME_END_DAYS]
        start = min(dates[n].min() for n in pool)
        ranked.append(next(n for n in pool if dates[n].min() < start + _SAME_END_DAYS))
        unranked.remove(ranked[-1])
    return ranked


def _nearest(
    winner: Recordings, candidates: np.ndarray, loser: Recordings, asked: np.ndarray, rule: Rule
) -> tuple[np.ndarray, np.ndarray]:
    """Those ``asked`` of the loser's that match one of ``candidates``, each after its nearest."""
    candidates = candidates[np.argsort(winner.mjd[candidates], kind="stable")]
    window = max(rule.window_minutes / 1440, 1e-8)
    start, end = (
        np.searchsorted(winner.mjd[candidates], loser.mjd[asked] + w) for w in (-window, window)
    )
    counts = end - start
    matched = np.repeat(asked, counts)
    kept = candidates[np.arange(counts.sum()) + np.repeat(end - np.cumsum(counts), counts)]
    gap = np.maximum(
        winner.low_mhz[kept] / loser.high_mhz[matched],
        loser.low_mhz[matched] / winner.high_mhz[kept],
    )
    kept, matched = kept[gap < _SAME_BAND], matched[gap < _SAME_BAND]
    order = np.lexsort((np.abs(winner.mjd[kept] - loser.mjd[matched]), matched))
    dropped, first = np.unique(matched[order], return_index=True)
    return kept[order][first], dropped
