"""The tables of report.html. Any part of a summary that they show may be absent."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..clocks.provenance import by_site
from .years import year_of

Row = Mapping[str, Any]
_NONE = "–"
#: The signals that are no observatory's clock.
_NOT_OF_SITES = ("clock", "background", "ephemeris", "dipole")


@dataclass(frozen=True)
class Table:
    """Cells as text. The columns in ``wordy`` hold words, which are set left and may wrap."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    wordy: Sequence[str] = ()


def figures(value: float, count: int = 3) -> str:
    """Rounded to some significant figures, with no exponent if it is of an everyday size."""
    return f"{float(f'{value:.{count}g}'):g}"


def tables_of(summary: Row) -> dict[str, Table]:
    """By name, and only those that have rows."""
    pulsars, found = summary["pulsars"], summary["estimate"]
    terms = ({"clock": found["clock"]} if "clock" in found else {}) | found.get("terms", {})
    links = {name: term for name, term in terms.items() if name not in _NOT_OF_SITES}
    chains, stretches = by_site(pulsars)
    tables = {
        "pulsars": _pulsars(pulsars, summary["checks"].get("influence", [])),
        "terms": _terms({name: term for name, term in terms.items() if name not in links}),
        "links": _terms(links),
        "events": _events(found.get("events") or []),
        "site_events": _site_events(found.get("sites", {})),
        "budget": _budget(summary.get("uncertainty_budget_us", {})),
        "chains": _chains(chains),
        "stretches": _stretches(stretches),
        "noise": _noise(pulsars),
        "sources": _sources(pulsars),
    }
    return {name: _without_blanks(table) for name, table in tables.items() if table.rows}


def _without_blanks(table: Table) -> Table:
    columns = [c for c in zip(table.headings, *table.rows, strict=True) if set(c[1:]) != {_NONE}]
    headings, *rows = zip(*columns, strict=True)
    return Table(headings, rows, table.wordy)


def outliers_of(pulsar: Row) -> Table:
    forms = {"mjd": ".5f", "frequency_mhz": ".0f", "miss_us": "+.2f", "expected_us": ".2f"}
    rows = [
        [*(format(toa[key], form) for key, form in forms.items()), toa["backend"]]
        for toa in pulsar["outliers"]
    ]
    headings = ("Outlier at MJD", "MHz", "Miss (µs)", "Expected (µs)", "Back end")
    return Table(headings, rows, ["Back end"])


def _pulsars(pulsars: Iterable[Row], influence: Iterable[Row]) -> Table:
    effects = {
        row["name"]: [f"{row['weight']:.1%}", f"{1e3 * row['shift_us']:.1f}"] for row in influence
    }
    rows = [
        [
            row["name"],
            f"{row['ntoa']:,}",
            _years(row),
            f"{row['wrms_us']:.3f}",
            *(
                f"{row[key] / row['dof']:.2f}" if row["dof"] > 0 else _NONE
                for key in ("chi2_before", "chi2_after")
            ),
            *effects.get(row["name"], [_NONE] * 2 if effects else []),
            str(len(row["outliers"])),
            ", ".join(row["sites"]),
        ]
        for row in pulsars
    ]
    headings = ["Pulsar", "TOAs", "Years", "rms (µs)", "χ²/dof before", "χ²/dof after"]
    headings += ["Weight", "Shift (ns)"] * bool(effects) + ["Outliers", "Sites"]
    return Table(headings, rows, ["Sites"])


def _terms(terms: Row) -> Table:
    def ns(term: Row, *keys: str) -> str:
        return " to ".join(figures(1e3 * term[key], 2) for key in keys if key in term) or _NONE

    rows = [
        [name, ns(term, "rms_us"), ns(term, "rms_lower_us", "rms_upper_us"), _power_law(term)]
        for name, term in terms.items()
    ]
    return Table(("Signal", "rms (ns)", "68% range (ns)", "log₁₀ A, index"), rows)


def _budget(budget: Row) -> Table:
    rows = [[name.capitalize(), figures(1e3 * rms_us, 2)] for name, rms_us in budget.items()]
    return Table(("Part", "rms (ns)"), rows)


def _events(events: Iterable[Row]) -> Table:
    rows = [
        [
            event["kind"].capitalize(),
            f"{year_of(event['mjd']):.2f}",
            f"{event['mjd']:.0f} ± {event['mjd_error']:.0f}",
            f"{figures(event['size'])} ± {figures(event['size_error'], 2)} {event['unit']}",
            figures(event["width_days"], 2) if event.get("width_days") else _NONE,
            f"{event['probability']:.2f}",
        ]
        for event in events
    ]
    return Table(("Event", "Year", "MJD", "Size", "Width (days)", "Probability"), rows)


def _site_events(sites: Row) -> Table:
    """An event that may be either of two sites' is listed once."""
    found = [event for site in sites.values() for event in (*site["events"], site["wander"])]
    unique = {(e["owner"], e["mjd"], e["kind"]): e for e in found if e}
    events = [unique[key] for key in sorted(unique)]
    table = _events(events)
    rows = [[event["owner"], *row] for event, row in zip(events, table.rows, strict=True)]
    return Table(("Clock", *table.headings), rows, ["Event"])


def _chains(chains: Iterable[Row]) -> Table:
    rows = [
        [
            *_use(chain),
            " → ".join(chain["clocks"]),
            ", ".join(table or "assumed zero" for table in chain["tables"]) or "none needed",
        ]
        for chain in chains
    ]
    return Table(
        ("Site", "Years", "TOAs", "Pulsars", "Clocks", "Tables"), rows, ["Clocks", "Tables"]
    )


def _stretches(stretches: Iterable[Row]) -> Table:
    rows = [
        [*_use(part), f"{part['size_us']:g}", part["link"], part["treatment"]] for part in stretches
    ]
    headings = ("Site", "Years", "TOAs", "Pulsars", "Prior size (µs)", "Clock", "Correction")
    return Table(headings, rows, ["Clock", "Correction"])


def _noise(pulsars: Iterable[Row]) -> Table:
    rows = []
    for row in pulsars:
        cells = [_noise_terms(row.get(key) or {}) for key in ("fitted_noise", "given_noise")]
        detected = row.get("found_noise") or []
        cells.insert(1, "; ".join(f"{term['kind']}: {term['description']}" for term in detected))
        if any(cells):
            rows.append([row["name"], *(cell or _NONE for cell in cells)])
    headings = ("Pulsar", "Fitted", "Found by a search", "From noise files")
    return Table(headings, rows, headings)


def _noise_terms(noise: Row) -> str:
    count = len(noise.get("white", {}))
    terms = [f"white noise of {count} back end{'s' * (count > 1)}"] * bool(count)
    for name, law in noise.get("processes", {}).items():
        terms.append(f"{name} ({_power_law(law)})" if "index" in law else name)
    return "; ".join(terms)


def _sources(pulsars: Iterable[Row]) -> Table:
    rows = []
    for row in pulsars:
        sources = row.get("sources") or ()
        if len(sources) > 1:
            counts = [sum(source[key] for source in sources) for key in ("ntoa", "duplicates")]
            kept = "; ".join(
                f"{s.get('release')}: {s['ntoa']:,} of {s['ntoa'] + s['duplicates']:,}"
                for s in sources
            )
            rows.append([row["name"], *(f"{count:,}" for count in counts), kept])
    return Table(("Pulsar", "TOAs", "Duplicates", "TOAs kept from"), rows, ["TOAs kept from"])


def _use(row: Row) -> list[str]:
    return [row["site"], _years(row), f"{row['ntoa']:,}", str(len(row["pulsars"]))]


def _years(row: Row) -> str:
    return "–".join(dict.fromkeys(f"{year_of(row[end]):.1f}" for end in ("start_mjd", "end_mjd")))


def _power_law(law: Row) -> str:
    if not {"log10_amplitude", "index"} <= law.keys():
        return _NONE
    return f"{law['log10_amplitude']:.1f}, {law['index']:.1f}".replace("-", "−")
