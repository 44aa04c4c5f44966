"""Pulsars that are only planned, with residuals of zero."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import EnsembleError
from ..formats.planned import Campaign
from ..values.pulsar import Pulsar
from ..values.residuals import spin_and_astrometry

#: Each pulsar, with the log10 amplitude and the index of any red noise.
Planned = tuple[Pulsar, tuple[float, float] | None]
_NAME = re.compile(r"(?:PSR ?)?[JB]?([01]\d|2[0-3])([0-5]\d)([+-][0-8]\d)([0-5]\d)?[A-Za-z]{0,2}")


def planned_pulsars(campaigns: Sequence[Campaign]) -> list[Planned]:
    """The rows that share a name make one pulsar, with a JUMP between them."""
    by_name: dict[str, list[Campaign]] = {}
    for campaign in campaigns:
        rows = by_name.setdefault(campaign.name.replace("\u2212", "-"), [])
        for row in rows:
            if row.site == campaign.site and np.array_equal(row.mjd, campaign.mjd):
                raise EnsembleError(
                    f"{campaign.place}: this repeats the TOAs of {row.place}. Remove one of them."
                )
        rows.append(campaign)
    return [_pulsar(name, rows) for name, rows in by_name.items()]


def _pulsar(name: str, rows: Sequence[Campaign]) -> Planned:
    stated = {}
    for key, label in (("red", "red noise"), ("position", "position")):
        first, *others = [row for row in rows if getattr(row, key)] or rows[:1]
        stated[key] = getattr(first, key)
        for row in others:
            if getattr(row, key) != stated[key]:
                raise EnsembleError(
                    f"{row.place}: the {label} of {name} differs from that at {first.place}. Give "
                    "each pulsar only one."
                )
    number = np.repeat(np.arange(len(rows)), [len(row.mjd) for row in rows])
    mjd = np.concatenate([row.mjd for row in rows])
    try:
        pulsar = Pulsar.from_residuals(
            name,
            mjd,
            np.zeros(len(mjd)),
            1e-6 * np.array([row.error_us for row in rows])[number],
            position=stated["position"] or _position_in(name),
            site=np.array([row.site for row in rows])[number],
        )
    except EnsembleError as error:
        raise EnsembleError(f"{rows[0].place}: {error}") from None
    jumps = number[:, None] == np.arange(1, len(rows))
    return replace(pulsar, design=np.hstack([spin_and_astrometry(mjd), jumps])), stated["red"]


def _position_in(name: str) -> tuple[str, str] | None:
    """To a degree or so, which is ample for the background and the ephemeris."""
    match = _NAME.fullmatch(name)
    return match and (f"{match[1]}:{match[2]}:00", f"{match[3]}:{match[4] or '00'}:00")
