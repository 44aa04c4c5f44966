"""What a merged pulsar says of itself: its names, and what came from where."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ...clocks.own_tables import joined_steps
from ...clocks.provenance import is_of_stretch, remaining_unknowns
from ...values.info import Info
from ...values.pulsar import Pulsar
from ...values.remark import Remark, note


def name_of(copies: Sequence[Pulsar]) -> str:
    """A J name before a B name, and a longer before a shorter."""
    return min((copy.name for copy in copies), key=lambda n: (n[:1] != "J", -len(n), n))


def sources_of(
    copies: Sequence[Pulsar], lost_to: Sequence[np.ndarray], pieces_of: str | None = None
) -> tuple[dict, ...]:
    """The list ``sources`` of the summary."""
    rows: list[dict[str, Any]] = []
    for copy, winner in zip(copies, lost_to, strict=True):
        counts = np.bincount(winner + 1, minlength=len(copies) + 1).tolist()
        kept_from = zip((other.info.release for other in copies), counts[1:], strict=True)
        rows.append(
            {
                "release": copy.info.release,
                "name": copy.name,
                "par": copy.info.par,
                "tim": copy.info.tim,
                "ntoa": counts[0],
                "duplicates": sum(counts[1:]),
                "duplicates_of": {release: count for release, count in kept_from if count},
                "piece_of": pieces_of if counts[0] else None,
                "start_mjd": copy.span[0],
                "end_mjd": copy.span[1],
                "backend_flag": copy.info.backend_flag,
            }
        )
    return tuple(rows)


def info_of(
    joined: Pulsar, copies: Sequence[Pulsar], sources: Sequence[dict], remarks: Sequence[Remark]
) -> Info:
    """The facts of all the copies, and the remarks of those that gave a TOA."""
    infos = [copy.info for copy in copies]
    used = [info for info, source in zip(infos, sources, strict=True) if source["ntoa"]]
    names = {name for copy in copies for name in (copy.name, *copy.info.aliases)}
    of_copies = [
        replace(remark, text=f"In {info.release}: {remark.text}")
        for info in used
        for remark in info.remarks
        if not (info.unknown_stretches and is_of_stretch(remark))
    ]
    stretches, warnings = remaining_unknowns(
        chain(*(info.unknown_stretches for info in used)), joined
    )
    dropped = [
        note("duplicates", _dropped(source["release"], winner), count=count)
        for source in sources
        for winner, count in source["duplicates_of"].items()
    ]
    if any(source["piece_of"] for source in sources):
        text = (
            "Its copies proved to be pieces of one data set, so they share their offset and JUMPs."
        )
        of_copies.append(note("merge-pieces", text))
    return Info(
        aliases=tuple(sorted(names - {name_of(copies)})),
        tim_files=tuple(dict.fromkeys(chain(*(info.tim_files for info in used)))),
        clock_files={k: v for info in used for k, v in info.clock_files.items()},
        clock_chains=tuple(chain(*(info.clock_chains for info in used))),
        unknown_stretches=stretches,
        site_tables=tuple(chain(*(info.site_tables for info in used))),
        table_steps=joined_steps(info.table_steps for info in used),
        ephemeris_file=used[0].ephemeris_file,
        parameters=joined.info.parameters,
        spin_hz=used[0].spin_hz,
        observatories={k: v for info in used for k, v in info.observatories.items()},
        given_noise=joined.info.given_noise,
        sources=tuple(sources),
        remarks=(*remarks, *dropped, *of_copies, *warnings),
        release_remarks=tuple(dict.fromkeys(chain(*(info.release_remarks for info in infos)))),
        extra={k: v for info in reversed(used) for k, v in info.extra.items()},
    )


def totals(pulsars: Sequence[Pulsar]) -> list[Remark]:
    """How many TOAs each release lost to each other, in all the pulsars."""
    counts: dict[tuple[str, str], int] = {}
    for source in chain(*(pulsar.info.sources for pulsar in pulsars)):
        for winner, count in source["duplicates_of"].items():
            counts[source["release"], winner] = counts.get((source["release"], winner), 0) + count
    return [note("duplicates", _dropped(*pair), count=n) for pair, n in sorted(counts.items())]


def _dropped(loser: str, winner: str) -> str:
    return f"Left out {{count}} TOAs of {loser}, whose observations {winner} has too."
