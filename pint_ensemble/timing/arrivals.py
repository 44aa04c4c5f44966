"""From a tim file's rows to arrival times: which are kept, and their clock corrections."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..clocks.chains import Corrections
from ..clocks.provenance import is_unknown, unknown_links
from ..errors import FileFormatError, MissingDataError, OutOfRangeError
from ..formats.par.file import ParFile
from ..formats.tim.file import TimFile
from ..values.dates import mjd_span
from ..values.remark import note
from .sites import find_site, site_corrections
from .toas import Arrivals


def within(tim: TimFile, mjd_range: tuple[float, float] | None, path: Path) -> TimFile:
    mjd = tim.mjd_day + tim.mjd_fraction
    if not len(mjd):
        raise FileFormatError(f"{path}:1: no TOAs are left to load. Check START and FINISH.")
    if mjd_range is None:
        return tim
    first, last = mjd_range
    keep = (mjd >= first) & (mjd <= last)
    if not keep.any():
        raise OutOfRangeError(
            f"None of the TOAs, which span {mjd_span(mjd.min(), mjd.max())}, lie between "
            f"{first:g} and {last:g}. Widen --mjd-range, or leave this pulsar out with --exclude."
        )
    if keep.all():
        return tim
    tim = tim.select(keep)
    text = f"Left out {{count}} TOAs outside MJD {first:g} to {last:g}, as asked."
    return replace(tim, remarks=[*tim.remarks, note("toas-left-out", text, count=int(sum(~keep)))])


def corrections_for(
    tim: TimFile, par: ParFile, folders: tuple[str, ...]
) -> tuple[np.ndarray, Corrections]:
    """PINT's name for each TOA's site, and the corrections from there to UTC."""
    codes, first, code_of = np.unique(tim.site, return_index=True, return_inverse=True)
    sites = [find_site(code, tim.origin[row]) for code, row in zip(codes, first, strict=True)]
    for site, row in zip(sites, first, strict=True):
        if site.timescale == "tdb":
            raise FileFormatError(
                f"{tim.origin[row]}: this TOA is barycentred, so the clock that measured it is "
                "unknown. Use the arrival times at the observatory."
            )
    names = np.array([site.name for site in sites])[code_of]
    mjd = (tim.mjd_day + tim.mjd_fraction).astype(float)
    return names, site_corrections(names, mjd, folders, par.clock_chain, tim.on_utc)


def known_only(tim: TimFile, found: Corrections, path: Path) -> TimFile:
    if not (unknown := is_unknown(found)).any():
        return tim
    if unknown.all():
        links = ", ".join(stretch.name for stretch in found.unknown)
        raise MissingDataError(
            f"{path}: every TOA depends on a clock that was not measured ({links}), so none is "
            "left. Supply a table with --clock-dir, or leave this pulsar out with --exclude."
        )
    remarks = [
        note(
            "toas-left-out",
            f"Left out {{count}} TOAs that depend on {clock.link}, which is unknown, as asked.",
            count=int(clock.rows.sum()),
        )
        for clock in unknown_links(found)
    ]
    return replace(tim.select(~unknown), remarks=[*tim.remarks, *remarks])


def arrivals_of(tim: TimFile, sites: np.ndarray, correction_us: np.ndarray) -> Arrivals:
    offset_s = np.array([float(flags.get("to", 0)) for flags in tim.flags])
    return Arrivals(
        mjd_day=tim.mjd_day,
        mjd_fraction=tim.mjd_fraction,
        site=sites,
        frequency_mhz=tim.frequency_mhz,
        error_us=tim.error_us,
        flags=[
            {"name": name, **flags}
            for name, flags in zip(tim.name.tolist(), tim.flags, strict=True)
        ],
        correction_s=offset_s + 1e-6 * correction_us,
    )
