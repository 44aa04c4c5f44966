"""``pint-ensemble sites``"""

import argparse
import io
import json
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import warn_of
from ..values.remark import warning
from .build import add_noise_arguments
from .inputs import add_table_arguments, read_inputs
from .options import add_loading_arguments

if TYPE_CHECKING:
    from ..timescale.site_clock import SiteClock


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loading_arguments(parser)
    add = parser.add_argument_group("the observatories' clocks").add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="the folder to write into")
    add("--reference", help="the realization of TT that is taken as exact (default: the TOAs')")
    add(
        "--term",
        action="append",
        choices=("background", "ephemeris", "dipole", "sites", "none"),
        help="fit this with the clocks; may be repeated (default: the first two)",
    )
    add_noise_arguments(parser)
    add_table_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ..errors import EnsembleError
    from ..formats.atomic import require_writable
    from ..formats.outputs import write_outputs
    from ..report.page import render_sites
    from ..timescale.site_clock import require_no_tables, table_files
    from ..timescale.sites import site_clocks

    require_writable(args.out)
    if (args.out / "timescale.ecsv").exists():
        raise EnsembleError(
            f"{args.out} holds a time scale, whose report would be lost. Choose another folder."
        )
    pulsars = read_inputs(args)
    require_no_tables(args.out, {path for p in pulsars for path in p.info.clock_files.values()})
    clocks = site_clocks(
        pulsars,
        args.reference,
        noise=args.noise,
        noise_files=args.noise_file,
        outliers=not args.keep_outliers,
        terms=args.term and [name for name in args.term if name != "none"],
        jobs=args.jobs,
        cache=not args.no_cache,
    )
    result = next(iter(clocks.values()))._result
    said = "\n".join(map(str, clocks.values()))
    print(said, *(note for note in result.summary["notes"] if note not in said), sep="\n")

    with_tables = [clock for clock in clocks.values() if clock._record.rows("site_tables")]
    tables = table_files(with_tables, args.out)
    advice = _advice(args.out, list(tables), [n for n, c in clocks.items() if c not in with_tables])
    files = {
        **tables,
        **{_file_name(number, clock): _ecsv(clock) for number, clock in enumerate(clocks.values())},
        "summary.json": json.dumps(_summary(result.summary), indent=1) + "\n",
        "report.html": render_sites(result, advice),
    }
    write_outputs(args.out, files)
    stale = [
        p.name for p in args.out.iterdir() if p.suffix in (".clk", ".dat") and p.name not in files
    ]
    if stale:
        text = (
            f"{args.out} also holds {', '.join(sorted(stale))}, which this run did not write. They "
            "would be loaded with the new tables: remove any that an earlier run left."
        )
        warn_of([warning("stale-tables", text)])
    print(f"\nWritten to {args.out}; open {args.out / 'report.html'} to see it.\n\n{advice}")
    return 0


def _advice(out: Path, tables: list[str], without_tables: list[str]) -> str:
    lines, folder = [], shlex.quote(str(out.absolute()))
    if tables:
        lines += [
            f"Corrected tables: {', '.join(tables)}",
            f"  pint-ensemble: put --clock-dir {folder} before any other",
            f"  PINT: export PINT_CLOCK_OVERRIDE={folder}",
            "  tempo2: put the .clk files in a copy of $TEMPO2/clock",
        ]
    if without_tables:
        lines.append(
            f"No clock table is on record for {', '.join(without_tables)}. What to add to each "
            "site's TOAs is in its .ecsv file."
        )
    return "\n".join(lines)


def _summary(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Without what describes a time scale, since none was estimated."""
    of_scale = ("name", "anchor", "checks", "uncertainty_budget_us")
    return {key: value for key, value in summary.items() if key not in of_scale}


def _file_name(number: int, clock: "SiteClock") -> str:
    """A table of residuals may call a site anything."""
    return f"site-{clock.name if clock.name.replace('_', '').isalnum() else number + 1}.ecsv"


def _ecsv(clock: "SiteClock") -> str:
    text = io.StringIO()
    clock.to_table().write(text, format="ascii.ecsv")
    return text.getvalue()
