"""Whether a pulsar that is being timed went into the scale, which then holds some of its noise."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import FK4, SkyCoord
from pint.models import TimingModel

from ..formats.clockfile import listed_pulsars
from ..values.names import j_names
from ..values.remark import Remark, warning

#: A change of the realization of TT moves a TOA by less than this many days, which is 86 µs.
_SAME_TOA_DAYS = 1e-9

Rows = Iterable[Mapping[str, Any]]


def warnings_for_model(model: TimingModel, clock: str, rows: Rows) -> list[Remark]:
    """``rows`` are the pulsars of the scale's summary."""
    names = {_bare(name) for name in _names(model)}
    return [
        _warning(row["name"], clock)
        for row in rows
        if names & {_bare(name) for name in (row["name"], *row.get("aliases", ()))}
    ]


def warnings_for_file(model: TimingModel, clock: str, table: str | Path) -> list[Remark]:
    """The same for a clock file, whose comments list the pulsars if it holds a pulsar scale."""
    rows = [{"name": name} for name in listed_pulsars(table)]
    return warnings_for_model(model, clock, rows) if rows else []


def warnings_for_toas(mjd: np.ndarray, clock: str, rows: Rows) -> list[Remark]:
    """TOAs do not name their pulsar, which is known by its first and last ones in the scale."""
    return [
        _warning(row["name"], clock)
        for row in rows
        if all(np.abs(mjd - row[end]).min() < _SAME_TOA_DAYS for end in ("start_mjd", "end_mjd"))
    ]


def _warning(pulsar: str, clock: str) -> Remark:
    text = (
        f"It went into {clock}, which therefore takes away part of its own noise: its χ² "
        f"and its error bars come out too small. Time it on scale.without({pulsar!r}) or on a "
        "scale built without it, or use refine."
    )
    return warning("scale-contains-pulsar", text).about(pulsar)


def _names(model: TimingModel) -> list[str]:
    """The model's own, and its B or J twin."""
    name = str(model.PSR.value)
    if not any(component.category == "astrometry" for component in model.components.values()):
        return [name]
    position = np.array(model.ssb_to_psb_xyz_ICRS().value, dtype=float).reshape(3)
    if not re.match(r"J\d{4}", name):
        return [name, *j_names(name, position)]
    place = SkyCoord(*position, representation_type="cartesian").transform_to(FK4())
    # The same rule cuts a B name from the position of 1950, but keeps only whole degrees.
    (digits,) = j_names("B0000", place.cartesian.xyz.value)
    return [name, f"B{digits[1:8]}{name[5:].lstrip('+-0123456789')}"]


def _bare(name: str) -> str:
    return re.sub(r"^(PSR)?[ _]*[JB]?(?=\d{4}[+-])", "", name.upper())
