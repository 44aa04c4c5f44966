"""An observatory's own tables, with the error that pulsars found in its clock taken out.

The offset goes into the one table by which each chain leaves the observatory, so that a TOA gets
it once whichever chain it takes. Rows are added wherever the offset turns. They are not added to a
stretch that no TOA relied on, which must go on looking unmeasured.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import EnsembleError, MissingDataError
from ..formats.clockfile import format_site_table, read_site_table, rewritten_site_table
from ..values.clocktable import ClockTable
from ..values.event import SiteSeries
from ..values.remark import Remark, warning
from .available_tables import TO_NIST_UNTIL
from .links import NIST, Link
from .site_record import Row, SiteRecord
from .tables import local_table

#: tempo's format holds a date to this many decimals.
DATE_DECIMALS = 3
#: Rows go this far beyond the first and last TOA of a stretch, so that PINT can drop the last.
_MARGIN_DAYS = 1.0
#: tempo2's names for clocks that PINT knows only by their sites.
_IN_TEMPO2 = {"UTC(NANCAY)": "UTC(NCY)"}
_AGAIN = "Put back the table with which the pulsars were loaded, or load them and run this again."


@dataclass
class CorrectedTables:
    """The text of each table by its name, the files that they came from, and any shortfall."""

    files: dict[str, str] = field(default_factory=dict)
    sources: list[Path] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)


def corrected_tables(
    record: SiteRecord, series: SiteSeries, clock_dirs: Sequence[str], comments: list[str]
) -> CorrectedTables:
    """``comments`` go into each header."""
    uses: dict[str, list[Row]] = {}
    stand_ins: list[Row] = []
    used = {use["table"] for use in record.rows("site_tables")} - {None}
    for use in record.rows("site_tables"):
        if use.get("stands_in_for") in used:
            stand_ins.append(use)
        else:
            uses.setdefault(use["table"] or _tempo2_name(use["clocks"]), []).append(use)
    if not uses:
        raise MissingDataError(
            f"No clock table is on record for {record.observatory}, so none can be corrected. "
            "Its TOAs were simulated, were on UTC already, or came as residuals. Load its par and "
            "tim files, or add SiteClock.at(mjd) to its TOAs yourself."
        )
    _require_unshared(record, set(uses))
    made = CorrectedTables(remarks=list(_shortfalls(record, series, uses)))
    for name, rows in uses.items():
        if not (read := [use for use in rows if use["table"]]):
            mjd = _filled(series, [(use["start_mjd"], use["end_mjd"]) for use in rows])
            table = ClockTable(name, mjd, np.interp(mjd, series.mjd, series.offset_us))
            made.files[name] = format_site_table(table, _clocks(rows[0]["clocks"]), comments)
            continue
        path, link = _unchanged_table(name, read, clock_dirs)
        lent = _lent_rows([use for use in stand_ins if use["stands_in_for"] == name], clock_dirs)
        table, origin = _corrected(link, read[0]["sign"], series, record, rows, lent)
        header = [*comments, f"original: {path}"]
        made.files[name] = rewritten_site_table(path, read[0]["dialect"], table, origin, header)
        made.sources.append(path)
        if read[0]["dialect"] == "tempo" and read[0]["read_by_pint"]:
            for clocks in {tuple(use["clocks"]) for use in read}:
                if (twin := _tempo2_name(clocks)) not in uses:
                    era = _era(table, clocks[1])
                    made.files[twin] = format_site_table(era, _clocks(clocks), header)
    return made


def _corrected(
    link: Link, sign: int, series: SiteSeries, record: SiteRecord, uses: list[Row], lent: ClockTable
) -> tuple[ClockTable, np.ndarray]:
    """The new rows, and the number of each among the old ones, or -1 if it was added."""
    old, real = link.table, link.rows
    spans = list(record.unmeasured_in(old.name).values())
    spans += [(use["start_mjd"], use["end_mjd"]) for use in uses if not use["table"]]
    # A stretch is filled from the rows beside it, or its ends would be gaps of their own.
    spans = [_widened(link, *span) for span in spans]
    added = np.union1d(_filled(series, spans), _between_rows(link, series, uses))
    added = np.union1d(added, lent.mjd)
    is_real = np.isin(old.mjd, real.mjd)
    added = added[~np.isin(added, real.mjd.round(DATE_DECIMALS + 3))]
    # A placeholder stays as it is, unless it lies among the added rows.
    kept = np.flatnonzero(is_real | ~_within(old.mjd, spans, _MARGIN_DAYS))
    mjd = np.r_[old.mjd[kept], added]
    offset_us = np.r_[
        old.offset_us[kept], np.where(np.isin(added, lent.mjd), sign * lent(added), real(added))
    ]
    change_us = sign * np.interp(mjd, series.mjd, series.offset_us)
    offset_us += np.where(np.r_[is_real[kept], np.ones(len(added), bool)], change_us, 0.0)
    order = np.argsort(mjd, kind="stable")
    origin = np.r_[kept, np.full(len(added), -1)]
    return ClockTable(old.name, mjd[order], offset_us[order]), origin[order]


def _lent_rows(uses: list[Row], clock_dirs: Sequence[str]) -> ClockTable:
    """What other tables gave the TOAs that took them. PINT and tempo2 must find it in theirs."""
    rows: dict[float, float] = {}
    for name in sorted({use["table"] for use in uses}):
        alike = [use for use in uses if use["table"] == name]
        link, mjd = _unchanged_table(name, alike, clock_dirs)[1], _around_edges(alike)
        rows |= zip(mjd.tolist(), (alike[0]["sign"] * link.rows(mjd)).tolist(), strict=True)
    return ClockTable("lent", *np.reshape(sorted(rows.items()), (-1, 2)).T)


def _around_edges(uses: list[Row]) -> np.ndarray:
    """Dates just before, at and after each TOA that needs rows of its own."""
    edges = np.array([mjd for use in uses for mjd in use["edge_mjd"]])
    return np.r_[edges - 1e-3, edges, edges + 1e-3].round(DATE_DECIMALS)


def _widened(link: Link, first: float, last: float) -> tuple[float, float]:
    """Beyond the table's ends, a stretch reaches back to the nearest row."""
    start, end = link.rows.span
    return min(first, end), max(last, start)


def _filled(series: SiteSeries, spans: list[tuple[float, float]]) -> np.ndarray:
    """The dates of the rows that carry the offset over these spans."""
    ends = np.reshape(spans, (-1, 2)) + np.array([-_MARGIN_DAYS, _MARGIN_DAYS])
    # PINT drops the last row of some tables, so the one before must lie beyond the TOAs too.
    spare = ends[:, 1] - _MARGIN_DAYS / 2
    inside = series.mjd[_within(series.mjd, spans, _MARGIN_DAYS)]
    return np.unique(np.r_[inside, ends.ravel(), spare].round(DATE_DECIMALS))


def _between_rows(link: Link, series: SiteSeries, uses: list[Row]) -> np.ndarray:
    """The dates at which the offset turns, where the table is sound, and of TOAs at its edges."""
    first, last = link.rows.span
    mjd = series.mjd[(series.mjd > first) & (series.mjd < last)]
    return np.r_[mjd[~link.in_doubt(mjd)], _around_edges(uses)]


def _within(mjd: np.ndarray, spans: list[tuple[float, float]], margin: float) -> np.ndarray:
    first, last = np.reshape(spans, (-1, 2)).T
    return np.any((mjd[:, None] >= first - margin) & (mjd[:, None] <= last + margin), axis=1)


def _unchanged_table(name: str, uses: list[Row], clock_dirs: Sequence[str]) -> tuple[Path, Link]:
    """The table as it was loaded. It may have moved, or gained rows at its end."""
    places = [*(use["path"] for use in uses), local_table(name, clock_dirs)]
    paths = [Path(place) for place in dict.fromkeys(places) if place and Path(place).is_file()]
    if not paths and not uses[0]["path"]:
        raise MissingDataError(
            f"The clock table {name} is in no clock folder. For the scale that comes with the "
            "package, run 'pint-ensemble fetch clock' and 'pint-ensemble fetch epta-dr2'. For "
            "another, put the table in the folder that $PINT_CLOCK_OVERRIDE names."
        )
    if not paths:
        where = uses[0]["path"]
        raise MissingDataError(f"The clock table {name} is no longer at {where}. {_AGAIN}")
    table = read_site_table(paths[0], uses[0]["dialect"], placeholders=True)
    for last_mjd, digest in {(use["last_row_mjd"], use["digest"]) for use in uses}:
        rows = table.mjd <= last_mjd + 1e-4
        if Link(ClockTable(name, table.mjd[rows], table.offset_us[rows])).digest != digest:
            raise EnsembleError(
                f"{paths[0]} has changed since the pulsars were loaded, or some were loaded with "
                f"another {name}, so the offset does not belong to it. {_AGAIN}"
            )
    return paths[0], Link(ClockTable(name, table.mjd, table.offset_us), uses[0]["in_house"])


def _require_unshared(record: SiteRecord, names: set[str]) -> None:
    for chain in record.rows("clock_chains", elsewhere=True):
        if shared := names & set(chain["tables"]):
            raise EnsembleError(
                f"{min(shared)} serves {chain['site']} as well as {record.observatory}, so it "
                "cannot take the error of one alone. Give each observatory a table of its own."
            )


def _shortfalls(
    record: SiteRecord, series: SiteSeries, uses: dict[str, list[Row]]
) -> Iterator[Remark]:
    site = record.observatory
    for name, rows in uses.items():
        if count := sum(use["ntoa"] for use in rows if not use.get("read_by_pint")):
            text = (
                f"{{count}} TOAs of {site} are corrected by {name}, which PINT itself does not "
                "read. Load them with get_model_and_toas, or rewrite them with "
                "'pint-ensemble convert'."
            )
            yield warning("table-not-for-pint", text, count=count)
        if missing := sorted(set(record.unmeasured_in(name)) - set(series.links)):
            text = (
                f"{name} now has rows for {'; '.join(missing)}, but not that clock's own error "
                f"there, since other TOAs of {site} did not share it. It is still unknown."
            )
            yield warning("table-incomplete", text)
        if rivals := _rivals(record, name, {use["site"] for use in rows}):
            text = (
                f"Gaps of {name} are now filled, so TOAs in them that took {' or '.join(rivals)} "
                "may take it instead, and move by the difference of the two."
            )
            yield warning("table-takes-over", text)
    chains, tables = record.rows("clock_chains"), record.rows("site_tables")
    if count := sum(row["ntoa"] for row in chains) - sum(row["ntoa"] for row in tables):
        text = f"{{count}} TOAs of {site} pass through no table of its own, and stay uncorrected."
        yield warning("table-incomplete", text, count=count)


def _rivals(record: SiteRecord, name: str, sites: set[str]) -> list[str]:
    """The other tables that these sites' TOAs may have taken within this one's filled stretches."""
    return sorted(
        {
            other["table"]
            for other in record.rows("site_tables")
            for first, last in record.unmeasured_in(name).values()
            if other["site"] in sites and other["table"] not in (name, None)
            if other.get("stands_in_for") != name
            if first - _MARGIN_DAYS < other["end_mjd"] and last + _MARGIN_DAYS > other["start_mjd"]
        }
    )


def _era(table: ClockTable, end: str) -> ClockTable:
    """The rows of one of tempo's tables that lead to this clock."""
    until = TO_NIST_UNTIL.get(table.name, -np.inf)
    rows = (table.mjd < until if end == NIST else table.mjd >= until) & (table.mjd > 0)
    return ClockTable(table.name, table.mjd[rows], table.offset_us[rows])


def _clocks(clocks: Sequence[str]) -> list[str]:
    return [_IN_TEMPO2.get(clock, clock) for clock in clocks]


def _tempo2_name(clocks: Sequence[str]) -> str:
    """By custom, as in gbt2gps.clk."""
    names = (clock.removeprefix("UTC(").removesuffix(")") for clock in _clocks(clocks))
    return "2".join("".join(c for c in name if c.isalnum()) for name in names).lower() + ".clk"
