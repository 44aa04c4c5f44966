"""``pint-ensemble check``: load pulsars and report on each."""

import argparse
import json
import sys
import textwrap
from dataclasses import replace
from typing import Any

from ..arrays.load import load_each
from ..clocks.provenance import by_site
from ..timescale.summary import pulsar_summary
from ..values.dates import mjd_span
from ..values.remark import gathered, remarks_from_json
from .options import add_loading_arguments, loading_options

_HEADINGS = ("pulsar", "TOAs", "NTOA", "MJD", "years", "rms/us", "TRES/us", "clock", "sites")
_NUMERIC = range(1, 7)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loading_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, as in summary.json")


def run(args: argparse.Namespace) -> int:
    """Report on every pulsar. The status is 1 if any failed, unless --skip-bad allows for that."""
    loaded = load_each(args.inputs, **loading_options(args))
    rows = [pulsar_summary(pulsar) for pulsar in loaded.pulsars]
    notes = list(map(str, loaded.notes))
    failures = dict(sorted(loaded.failures.items()))
    if args.json:
        print(json.dumps({"pulsars": rows, "failures": failures, "notes": notes}, indent=2))
    else:
        print(_report(rows, failures, notes))
    for name, message in failures.items():
        print(_printable(f"error: {name}: {message.removeprefix(f'{name}: ')}"), file=sys.stderr)
    return int(bool(failures) and not (args.skip_bad and rows))


def _report(rows: list[dict[str, Any]], failures: dict[str, str], notes: list[str]) -> str:
    table = [_HEADINGS, *map(_cells, rows)]
    table += [(name, *["-"] * (len(_HEADINGS) - 2), "FAILED") for name in failures]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if column in _NUMERIC else cell.ljust(width)
            for column, (cell, width) in enumerate(zip(cells, widths, strict=True))
        ).rstrip()
        for cells in table
    ]
    lines += _clock_lines(rows)
    # What is said of several pulsars is said once, after what is said of each alone.
    groups: dict[tuple[str, ...], list[str]] = {}
    for remark in gathered(r.about(row["name"]) for row in rows for r in remarks_from_json(row)):
        shared = len(remark.pulsars) > 1
        text = str(remark if shared else replace(remark, pulsars=()))
        heading = () if shared else remark.pulsars
        groups.setdefault(heading, []).append(
            f"warning: {text}" if remark.level == "warning" else text
        )
    for heading in sorted(groups, key=lambda names: not names):
        lines += ["", heading[0] if heading else "Several pulsars", *map(_item, groups[heading])]
    if notes:
        lines += ["", "The release", *map(_item, notes)]
    warned = sum(bool(row["warnings"]) for row in rows)
    lines += ["", f"{len(rows)} loaded, {warned} of them with warnings; {len(failures)} failed."]
    return _printable("\n".join(lines))


def _clock_lines(rows: list[dict[str, Any]]) -> list[str]:
    chains, stretches = by_site(rows)
    lines = []
    for site in dict.fromkeys(row["site"] for row in (*chains, *stretches)):
        lines += ["", f"Clocks at {site}"]
        for row in (row for row in chains if row["site"] == site):
            tables = ", ".join(table or "no table" for table in row["tables"]) or "no correction"
            lines.append(_item(f"{_use(row)}: {' > '.join(row['clocks'])} ({tables})"))
        for row in (row for row in stretches if row["site"] == site):
            how = f"{row['treatment']}, and may be wrong by {row['size_us']:g} us"
            lines.append(_item(f"unknown for {_use(row)}: {row['link']} is {how}"))
    return lines


def _use(row: dict[str, Any]) -> str:
    return f"{mjd_span(row['start_mjd'], row['end_mjd'])}, {row['ntoa']} TOAs"


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    first, last = row["start_mjd"], row["end_mjd"]
    return (
        row["name"],
        str(row["ntoa"]),
        str(row["ntoa_par"] or "-"),
        f"{first:.0f}-{last:.0f}",
        f"{(last - first) / 365.25:.1f}",
        f"{row['wrms_us']:.3f}",
        "-" if row["tres_us"] is None else f"{row['tres_us']:.3f}",
        row["clock"],
        ",".join(row["sites"]),
    )


def _item(remark: str) -> str:
    return textwrap.fill(
        remark,
        100,
        initial_indent="  - ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _printable(text: str) -> str:
    """Names come from users' files, and must not reach a terminal as control codes."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
