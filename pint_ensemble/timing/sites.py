"""Observatories: their names, and the corrections that bring their clocks to UTC."""

import os
from typing import Any

import numpy as np
from pint.observatory import Observatory, get_observatory
from pint.observatory.topo_obs import TopoObs

from ..clocks.available_tables import network_of, pints_tables, wanted_tables
from ..clocks.chains import Corrections, correct, joined
from ..clocks.network import Site
from ..clocks.tables import supplied_table
from ..errors import EnsembleError
from ..values.pulsar import Pulsar
from .observatories import neighbours_of

#: These observatories stamp their data with the time of a GPS receiver, and keep no log of it.
_ON_GPS = ("nancay", "gmrt", "chime")


def find_site(code: str, origin: str) -> Any:
    """PINT's observatory for a code. PINT itself would go online for one that it does not know."""
    for name, aliases in Observatory.names_and_aliases().items():
        if code.lower() == name or code.lower() in aliases:
            return get_observatory(code)
    raise EnsembleError(
        f"{origin}: PINT knows no observatory {code!r}. Correct the code, or describe the site in "
        "a file named by $PINT_OBS_OVERRIDE."
    )


def site_corrections(
    sites: np.ndarray,
    mjd: np.ndarray,
    clock_dirs: tuple[str, ...],
    stated: tuple[str, ...] = (),
    on_utc: np.ndarray | bool = False,
) -> Corrections:
    """UTC minus the site's clock for each TOA. ``stated`` are the tables of CLK_CORR_CHAIN."""
    parts = []
    for name in np.unique(sites):
        if len(rows := np.flatnonzero((sites == name) & ~np.asarray(on_utc))):
            network = network_of(describe(name), clock_dirs, stated, mjd[rows])
            parts.append((rows, correct(network, mjd[rows])))
    return joined(mjd, parts)


def may_improve(pulsar: Pulsar, clock_dirs: tuple[str, ...], stated: tuple[str, ...]) -> bool:
    """Whether a later load could find more, by a download or in a site's own folder of tables."""
    for name in np.unique(pulsar.site):
        site, first = describe(name), pulsar.mjd[pulsar.site == name].min()
        if site.folders or wanted_tables(site, clock_dirs, stated, first):
            return True
    held = [row for row in pulsar.info.unknown_stretches if row["treatment"] == "held"]
    return not all(supplied_table(row["table"], clock_dirs) for row in held)


def pints_correction_us(name: str, mjd: np.ndarray, clock_dirs: tuple[str, ...]) -> np.ndarray:
    """What unmodified PINT would add at a site with these tables, placeholders and all."""
    site, total = describe(name), np.zeros(len(mjd))
    drop_last = getattr(get_observatory(name), "bogus_last_correction", False)
    for number, table in enumerate(pints_tables(site, clock_dirs, download=True) or []):
        keep = table.mjd != 0
        keep[-1] &= not (drop_last and number < len(site.tables))
        total += np.interp(mjd, table.mjd[keep], table.offset_us[keep]) if keep.any() else 0.0
    return total


def describe(name: str) -> Site:
    """What PINT knows of a site's clock, without PINT's objects."""
    site = get_observatory(name)
    entries = [
        entry if isinstance(entry, dict) else {"name": entry}
        for entry in getattr(site, "clock_files", [])
        if entry
    ]
    folder = str(getattr(site, "clock_dir", None) or "PINT")
    if folder.upper() in ("TEMPO", "TEMPO2"):
        folder = os.environ.get(folder.upper(), "PINT")
    return Site(
        name=site.name,
        names=_clock_names(site.name),
        neighbours=frozenset(c for other in neighbours_of(site.name) for c in _clock_names(other)),
        tables=tuple(entry["name"] for entry in entries),
        dialects=(site.clock_fmt,) * len(entries) if entries else (),
        folders=() if folder.upper() == "PINT" else (folder,),
        through_gps=bool(site.apply_gps2utc),
        on_gps=site.name in _ON_GPS,
        on_earth=isinstance(site, TopoObs),
    )


def _clock_names(site: str) -> tuple[str, ...]:
    return tuple(f"UTC({name.upper()})" for name in (site, *get_observatory(site).aliases))
