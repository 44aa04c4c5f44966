"""What a pulsar's clock corrections amount to, for the estimators and for its readers."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

import numpy as np

from ..errors import EnsembleError, MissingDataError
from ..values.pulsar import Pulsar, UnknownClock
from ..values.remark import Remark, warning
from .chains import Corrections
from .links import NIST, Cover
from .own_tables import OwnTables, Pairs, joined_steps, resets_within
from .tables import local_table, realization_file
from .unknown import Stretch

#: What to do with TOAs whose chain has a link that was not measured.
Policy = Literal["fit", "drop", "refuse"]
_CODES = {Cover.GAP: "clock-gap", Cover.HELD: "clock-held", Cover.ASSUMED: "clock-unknown"}
_SUMMED = {"ntoa", "start_mjd", "end_mjd"}
_TREATMENT = {Cover.GAP: "interpolated", Cover.HELD: "held", Cover.ASSUMED: "assumed zero"}
_COVER = {treatment: cover for cover, treatment in _TREATMENT.items()}


def check_policy(policy: str) -> None:
    if not isinstance(policy, str) or policy not in get_args(Policy):
        raise EnsembleError(f"unknown_clocks must be 'fit', 'drop' or 'refuse', not {policy!r}.")


def is_unknown(found: Corrections) -> np.ndarray:
    """True for the dates that depend on any unknown stretch."""
    return np.any([np.zeros(len(found.mjd), bool), *found.unknown.values()], axis=0)


def unknown_links(found: Corrections) -> tuple[UnknownClock, ...]:
    """One for each name, though two sites may reach the same stretch by different tables."""
    named: dict[str, UnknownClock] = {}
    for stretch, rows in found.unknown.items():
        other = named.get(stretch.name, UnknownClock(stretch.name, rows, 0.0))
        size_us = max(stretch.size_us, other.size_us)
        named[stretch.name] = UnknownClock(stretch.name, rows | other.rows, size_us)
    return tuple(named.values())


def unknown_warnings(found: Corrections, origin: np.ndarray | None = None) -> list[Remark]:
    """One for each stretch, in words that are the same for every pulsar."""
    return [
        _stretch_warning(
            _row(stretch), int(rows.sum()), *([] if origin is None else [str(origin[rows][0])])
        )
        for stretch, rows in found.unknown.items()
    ]


def remaining_unknowns(
    rows: Iterable[Mapping[str, Any]], pulsar: Pulsar
) -> tuple[tuple[dict[str, Any], ...], list[Remark]]:
    """These rows of ``unknown_stretches`` for the TOAs that a pulsar has now, and the warnings."""
    stretches = {row["link"]: row for row in rows}
    remaining, remarks = [], []
    for link in pulsar.unknown_clocks:
        if row := stretches.get(link.link):
            remaining += [{**row, **use} for use in _uses(pulsar.mjd, pulsar.site, link.rows)]
            remarks.append(_stretch_warning(row, int(link.rows.sum())))
    return tuple(sorted(remaining, key=lambda row: (row["site"], row["start_mjd"]))), remarks


def is_of_stretch(remark: Remark) -> bool:
    return remark.code in _CODES.values()


def stated_chain_warnings(
    stated: tuple[str, ...], clock: str, clock_dirs: tuple[str, ...]
) -> list[Remark]:
    """Whatever of a par file's CLK_CORR_CHAIN could not be obeyed."""
    texts = []
    for name in dict.fromkeys(stated):
        if name.startswith("tai2tt_"):
            if name.lower() != realization_file(clock):
                texts.append(f"CLK_CORR_CHAIN ends in {name}, but the TOAs were put on {clock}.")
        elif name != "utc2tai.clk" and ("/" in name or not local_table(name, clock_dirs)):
            texts.append(
                f"CLK_CORR_CHAIN names the table {name}, which is in no clock folder, so the usual "
                "tables were used. Name its folder with --clock-dir; 'pint-ensemble fetch clock' "
                "brings those of the public releases."
            )
    return [warning("clock-chain", text) for text in texts]


def refuse_unknown(found: Corrections, origin: np.ndarray) -> None:
    lines = [
        f"{origin[rows][0]}: {rows.sum()} TOAs depend on {_described(_row(stretch))}"
        for stretch, rows in found.unknown.items()
    ]
    if lines:
        raise MissingDataError(
            f"{' '.join(lines)} Supply a table with --clock-dir, or choose fit or drop with "
            "--unknown-clocks (unknown_clocks in Python)."
        )


def chain_rows(found: Corrections, site: np.ndarray) -> tuple[dict[str, Any], ...]:
    """Each site's chains, as in summary.json."""
    rows = [
        {**use, "clocks": list(chain.clocks), "tables": list(chain.tables)}
        for chain, mask in found.chains.items()
        for use in _uses(found.mjd, site, mask)
    ]
    return tuple(sorted(rows, key=lambda row: (row["site"], row["start_mjd"])))


def stretch_rows(found: Corrections, site: np.ndarray) -> tuple[dict[str, Any], ...]:
    """Each site's unknown stretches, as in summary.json."""
    rows = [
        use | _row(stretch)
        for stretch, mask in found.unknown.items()
        for use in _uses(found.mjd, site, mask)
    ]
    return tuple(sorted(rows, key=lambda row: (row["site"], row["start_mjd"])))


def site_table_rows(found: Corrections, site: np.ndarray) -> tuple[dict[str, Any], ...]:
    """For each site's chains, the table by which it leaves the observatory, as in summary.json."""
    rows = []
    for own, use in _own_uses(found, site):
        resets = resets_within(own, use["start_mjd"], use["end_mjd"])
        dates = {
            "resets_mjd": [round(sum(pair) / 2, 1) for pair in resets],
            "edge_mjd": own.edge_mjd.tolist(),
        }
        rows.append({**use, **own.outgoing, **dates})
    return tuple(sorted(rows, key=lambda row: (row["site"], row["start_mjd"])))


def table_steps(
    found: Corrections, site: np.ndarray, observatories: Mapping[str, str]
) -> dict[str, Pairs]:
    """For each observatory, the resets that its own tables have among these dates."""
    return joined_steps(
        {observatories[own.site]: resets_within(own, use["start_mjd"], use["end_mjd"])}
        for own, use in _own_uses(found, site)
    )


def _own_uses(found: Corrections, site: np.ndarray) -> list[tuple[OwnTables, dict[str, Any]]]:
    return [
        (own, use)
        for own in found.own
        for chain, mask in found.chains.items()
        if chain.tables == own.tables
        for use in _uses(found.mjd, site, mask & (site == own.site))
    ]


def by_site(pulsars: list[dict[str, Any]]) -> tuple[list[dict], list[dict]]:
    """The chains and the unknown stretches of summaries' rows, summed over their ``pulsars``."""

    def summed(key: str) -> list[dict]:
        totals: dict[str, dict] = {}
        for pulsar in pulsars:
            for row in pulsar.get(key, []):
                same = repr([row[name] for name in sorted(row.keys() - _SUMMED)])
                total = totals.setdefault(same, {**row, "ntoa": 0, "pulsars": []})
                total["ntoa"] += row["ntoa"]
                total["start_mjd"] = min(total["start_mjd"], row["start_mjd"])
                total["end_mjd"] = max(total["end_mjd"], row["end_mjd"])
                total["pulsars"] = list(dict.fromkeys([*total["pulsars"], pulsar["name"]]))
        return sorted(totals.values(), key=lambda row: (row["site"], row["start_mjd"]))

    return summed("clock_chains"), summed("unknown_stretches")


def _uses(mjd: np.ndarray, site: np.ndarray, mask: np.ndarray) -> list[dict[str, Any]]:
    dates = {str(name): mjd[mask & (site == name)] for name in np.unique(site[mask])}
    return [
        {"site": name, "ntoa": len(d), "start_mjd": float(d.min()), "end_mjd": float(d.max())}
        for name, d in dates.items()
    ]


def _row(stretch: Stretch) -> dict[str, Any]:
    return {
        "link": stretch.name,
        "treatment": _TREATMENT[stretch.cover],
        "table": stretch.table,
        "size_us": stretch.size_us,
    }


def _stretch_warning(row: Mapping[str, Any], count: int, *places: str) -> Remark:
    text = f"{{count}} TOAs depend on {_described(row)} It may be wrong by {row['size_us']:g} µs."
    return warning(_CODES[_COVER[row["treatment"]]], text, *places, count=count)


def _described(row: Mapping[str, Any]) -> str:
    link, table, cover = row["link"], row["table"], _COVER[row["treatment"]]
    if cover == Cover.GAP:
        why = f"where the clock table {table} was interpolated across a gap or a step"
    elif cover == Cover.HELD:
        why = f"outside the clock table {table}, whose end value was held"
    elif table:
        why = f"for which the clock table {table} only assumes zero"
    else:
        why = "which no clock table at hand measures, so that it was left uncorrected"
        why += " ('pint-ensemble fetch clock-early' has one)" if link.startswith(NIST) else ""
    return f"{link}, {why}."
