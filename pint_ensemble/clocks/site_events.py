"""The events of observatories' clocks as one table, beside what their own tables show."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from scipy.ndimage import median_filter

from ..errors import MissingDataError
from ..formats.clockfile import read_site_table
from ..values.event import ClockEvent
from ..values.result import Result
from .links import Link
from .site_record import SiteRecord

#: A table's feature is near an event within these days, and twice its width and its date's error.
NEAR_DAYS = 15.0
#: A step is a change of at least this much beyond the table's drift, and so many times the usual.
STEP_US, STEP_TIMES = 0.3, 10

_COLUMNS = {
    "site": (str, None, "The likeliest of the observatories whose clock it may be"),
    "kind": (str, None, "A phase step, a frequency step or an excursion"),
    "mjd": (float, None, "Its date"),
    "mjd_error": (float, "d", "The standard error of that"),
    "size": (float, None, "The change in what must be added to the site's TOAs, in size_unit"),
    "size_error": (float, None, "The standard error of that"),
    "size_unit": (str, None, "us, or s/s for a frequency step"),
    "width": (float, "d", "The standard deviation of an excursion's Gaussian shape"),
    "probability": (float, None, "That it happened, to whichever clock"),
    "site_probability": (float, None, "If it did, that it was this site's"),
    "other_owners": (str, None, "The other clocks whose it may be, each with its probability"),
    "table_step": (bool, None, "Whether a table of the site's own clocks steps nearby"),
    "table_gap": (bool, None, "Whether some clock on the site's way to UTC is unmeasured nearby"),
    "in_tables": (str, None, "The largest such step, and the gaps"),
}


def site_events(result: Result) -> Table:
    """Each event once, by site and date. It reads the tables with which the scale was built."""
    sites, rows = result.estimate.sites, []
    for name, series in sorted(sites.items()):
        record = SiteRecord(name, result.summary["pulsars"])
        for event in sorted(series.events, key=lambda event: event.mjd):
            listing = [other for other in sites if other in event.owner.split(" or ")]
            if name == max(listing, key=lambda other: event.owners.get(other, 0)):
                rows.append(_row(event, record))
    types, units, descriptions = zip(*_COLUMNS.values(), strict=True)
    near = (
        f"Nearby means within {NEAR_DAYS:g} days, plus twice the width and twice mjd_error. A step "
        f"is at least {STEP_US:g} us, and {STEP_TIMES} times the table's usual change."
    )
    columns = [np.array([row[i] for row in rows], kind) for i, kind in enumerate(types)]
    return Table(
        columns, names=list(_COLUMNS), units=units, descriptions=descriptions, meta={"nearby": near}
    )


def _row(event: ClockEvent, record: SiteRecord) -> tuple[Any, ...]:
    reach = NEAR_DAYS + 2 * (event.mjd_error + (event.width_days or 0))
    first, last, site = event.mjd - reach, event.mjd + reach, record.observatory
    steps = sorted(_steps(record, first, last), reverse=True)[:1]
    gaps = sorted({row["link"] for row in _during(record, "unknown_stretches", first, last)})
    others = [f"{name} {p:.2f}" for name, p in event.owners.items() if name != site and p >= 0.005]
    return (
        site,
        event.kind,
        round(event.mjd, 1),
        round(event.mjd_error, 1),
        float(f"{event.size:.3g}"),
        float(f"{event.size_error:.2g}"),
        event.unit,
        round(event.width_days or np.nan, 1),
        round(event.probability, 2),
        round(event.owners[site], 2),
        "; ".join(others) or "none",
        bool(steps),
        bool(gaps),
        "; ".join([*(text for _, text in steps), *(f"no table measures {gap}" for gap in gaps)])
        or "nothing",
    )


def _during(record: SiteRecord, key: str, first: float, last: float) -> list[Any]:
    return [row for row in record.rows(key) if row["start_mjd"] <= last and row["end_mjd"] >= first]


def _steps(record: SiteRecord, first: float, last: float) -> Iterator[tuple[float, str]]:
    """The size and the description of each step in the site's own tables between these dates."""
    for path in _own_tables(record, first, last):
        link = _link(path, path.stat().st_mtime_ns)
        mjd, size = link.rows.mjd, np.abs(link.steps_us)
        # Rows that list a cable's delays may be nothing but steps, so none of them is usual.
        usual = median_filter(size, 31, mode="mirror") if len(size) > 31 else 0
        is_step = size > np.maximum(STEP_US, STEP_TIMES * usual)
        for row in np.flatnonzero(is_step & (mjd[:-1] <= last) & (mjd[1:] >= first)):
            date = (mjd[row] + mjd[row + 1]) / 2
            yield size[row], f"{path.name} steps by {link.steps_us[row]:+.2f} us at MJD {date:.1f}"


def _own_tables(record: SiteRecord, first: float, last: float) -> set[Path]:
    """Those of each chain in use then, up to the one by which it leaves the observatory."""
    outgoing = {tuple(row["clocks"]) for row in record.rows("site_tables")}
    names = set()
    for chain in _during(record, "clock_chains", first, last):
        clocks = chain["clocks"]
        ends = [i for i in range(1, len(clocks)) if (clocks[i - 1], clocks[i]) in outgoing]
        names |= set(chain["tables"][: max(ends, default=0)])
    files = (item for row in record.pulsars for item in row.get("clock_files", {}).items())
    paths = {Path(path) for name, path in files if name in names}
    if lost := [str(path) for path in paths if not path.is_file()]:
        raise MissingDataError(
            f"The clock table {min(lost)} is gone. Put it back, or build the scale again."
        )
    return paths


@cache
def _link(path: Path, _modified: int) -> Link:
    return Link(read_site_table(path, "tempo" if path.suffix == ".dat" else "tempo2"))
