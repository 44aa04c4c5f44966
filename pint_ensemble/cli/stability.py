"""``pint-ensemble stability``"""

import argparse
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..analysis.background import check_trials, recipe_limit
from ..analysis.continuation import latest
from ..analysis.deviations import KINDS, is_detected, kind_of, scale_stability, series_stability
from ..analysis.stability import estimate_sigma_z, pulsar_sigma_z, sigma_z
from ..arrays.reference import jump_warnings
from ..clocks.given import SERIES_SUFFIXES, as_clock, find_clock, is_name
from ..clocks.superseded import superseded_warnings
from ..clocks.tables import existing_folders
from ..errors import EnsembleError, FileFormatError, warn_of
from ..formats.atomic import write_files
from ..formats.clockfile import read_site_table
from ..formats.first_scale import is_first_scale
from ..formats.store import read_result
from ..formats.text import read_lines
from ..timescale.options import METHODS, NOISE_MODES
from ..values.clock import Clock
from ..values.clocktable import TT_TAI, ClockTable
from ..values.quadratic import remove_quadratic
from ..values.result import Result
from ..values.series import moved_to, nearest_readings
from .options import add_loading_arguments, loading_options
from .series import OPTIONS, add_series_arguments, given_clock, is_described

_IMAGES = (".png", ".pdf", ".svg")


@dataclass(frozen=True)
class _Clock:
    """A table, what it is measured against, and the pulsar scale behind it if there is one.

    ``is_measured`` is true of a user's file, whose every reading has noise of its own.
    """

    table: ClockTable
    against: ClockTable | None
    scale: Result | None = None
    is_measured: bool = False

    @property
    def dates(self) -> np.ndarray:
        if self.scale is not None:
            return self.scale.estimate.mjd
        # Tables are padded with rows far from the rest, which say nothing of the clock.
        mjd = self.table.mjd
        if len(mjd) < 4:
            return mjd
        close = np.flatnonzero(np.diff(mjd) <= max(365, 10 * np.median(np.diff(mjd))))
        return mjd[close[0] : close[-1] + 2]

    def readings_at(self, mjd: np.ndarray) -> np.ndarray:
        """The nearest reading to each date, or NaN. Interpolation would average its noise down."""
        dates, first = np.unique(self.table.mjd, return_index=True)
        if not self.is_measured or len(dates) < 2:
            return self.table(mjd)
        step = np.median(np.diff(dates))
        # Dates midway between readings all take the earlier, so that none is taken twice.
        centres = mjd - step / 100
        rows = nearest_readings(dates, centres)
        is_near = np.abs(dates[rows] - centres) <= step / 2
        return np.where(is_near, moved_to(mjd, dates, self.table.offset_us[first], rows), np.nan)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Here INPUT may also be a folder written by build, a clock's file, or a name such as "
        "'TT(BIPM2023)'. Two of those give their difference. Par files give each pulsar's σz."
    )
    add = parser.add_argument
    add("--kind", choices=KINDS, default="sigma_z", help="of deviation (default: sigma_z)")
    add("--plot", type=Path, metavar="FILE", help=f"also draw it: {', '.join(_IMAGES)}")
    add_series_arguments(parser)
    add = parser.add_argument_group("gravitational-wave background").add_argument
    add("--background", action="store_true", help="limit Ω_g h²; par files calibrate the limit")
    add("--method", choices=METHODS, default="optimal", help="of the scale behind that limit")
    add("--reference", help="of that scale (default: as for build)")
    add("--noise", choices=NOISE_MODES, default="auto", help="of that scale, as for build")
    add("--trials", type=int, default=200, metavar="N", help="injections (default: 200)")
    add_loading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.plot and args.plot.suffix.lower() not in _IMAGES:
        raise EnsembleError(f"{args.plot}: the plot's name must end in {' or '.join(_IMAGES)}.")
    if args.background:
        check_trials(args.trials)
    kinds = [_kind_of_input(name) for name in args.inputs]
    if args.kind != "sigma_z" and (args.background or "pulsars" in kinds):
        raise EnsembleError("Pulsars and --background have only σz: leave out --kind.")
    if is_described(args) and kinds.count("file") != 1:
        raise EnsembleError(f"{OPTIONS} describe one clock's file. Give exactly one.")
    if set(kinds) == {"pulsars"}:
        tables = _run_pulsars(args)
    elif "pulsars" not in kinds and len(kinds) <= 2:
        tables = _run_clocks(_read_clocks(args, kinds), args)
    else:
        raise EnsembleError("Give one clock or time scale, two to subtract, or only pulsars.")
    if args.plot:
        _plot(tables, args.plot)
    return 0


def _kind_of_input(name: str) -> Literal["scale", "file", "name", "pulsars"]:
    path = Path(name)
    if path.name == "timescale.ecsv" or (path / "timescale.ecsv").is_file() or is_first_scale(path):
        return "scale"
    if path.is_file():
        is_par = any(re.match(r"\s*(PSR[JB]?|F0)\s", line, re.I) for line in read_lines(path))
        return "pulsars" if is_par or path.suffix.lower() in (".par", ".tim") else "file"
    if not path.exists() and name.upper().startswith(("TT(", "BIPM", "TAI")) and is_name(name):
        return "name"
    return "file" if path.suffix.lower() in SERIES_SUFFIXES and not path.is_dir() else "pulsars"


def _read_clocks(args: argparse.Namespace, kinds: Sequence[str]) -> list[_Clock]:
    inputs = list(zip(args.inputs, kinds, strict=True))
    scales = {name: read_result(name) for name, kind in inputs if kind == "scale"}
    # A named realization is also looked for where the scales beside it looked.
    folders = list(existing_folders(args.clock_dir))
    folders += [folder for scale in scales.values() for folder in scale.clock_dirs]
    clocks = []
    for name, kind in inputs:
        if scale := scales.get(name):
            clocks.append(_Clock(scale.table, scale.reference, scale))
        elif kind == "name":
            clocks.append(_Clock(find_clock(name, folders), TT_TAI))
        elif isinstance(clock := _read_file(name, args), ClockTable):
            clocks.append(_Clock(clock, None, is_measured=True))
        elif len(inputs) == 1:
            label = f"{clock.name} - {clock.against}"
            table = ClockTable(label, clock.mjd, clock.offset.to_value(u.us))
            clocks.append(_Clock(table, None, is_measured=True))
        else:
            clocks.append(_Clock(find_clock(clock, folders), TT_TAI, is_measured=True))
    warn_of(superseded_warnings(clock.table for clock in clocks))
    return clocks


def _read_file(name: str, args: argparse.Namespace) -> Clock | ClockTable:
    """A table in TEMPO's format names no clocks, so it is known only by its suffix and columns."""
    try:
        return as_clock(given_clock(name, args))
    except FileFormatError as error:
        if not name.lower().endswith(".dat") or is_described(args):
            raise
        try:
            return read_site_table(name, "tempo")
        except FileFormatError:
            raise error from None


def _run_clocks(clocks: list[_Clock], args: argparse.Namespace) -> dict[str, QTable]:
    if len({clock.against is None for clock in clocks}) > 1:
        raise EnsembleError("A table in TEMPO's format does not lead to TT: give each alone.")
    published = None
    if len(clocks) == 1 and (scale := clocks[0].scale):
        published, scale = scale.estimate, replace(scale, estimate=latest(scale.estimate))
        clocks = [_Clock(scale.table, scale.reference, scale)]
    first = clocks[0]
    second = clocks[1].table if len(clocks) == 2 else first.against
    label = first.table.name + (f" - {second.name}" if second else "")
    mjd = _common_dates(clocks, args.mjd_range or (-np.inf, np.inf))
    scales = [clock.scale for clock in clocks if clock.scale is not None]
    if len(clocks) == 2 and not scales:
        offset_us = first.readings_at(mjd) - clocks[1].readings_at(mjd)
        in_both = np.isfinite(offset_us)
        mjd, offset_us = mjd[in_both], offset_us[in_both]
    else:
        offset_us = first.table(mjd) - (second(mjd) if second else 0)
    if len(mjd) < 4:
        raise EnsembleError(f"{label} has fewer than the four dates that σz needs. Widen the span.")
    for clock in (clock for clock in clocks if clock.is_measured):
        warn_of(jump_warnings(clock.table, mjd))
        if scales and (gaps := clock.table.in_gaps(mjd).sum()):
            print(f"On {gaps} dates {clock.table.name} has a gap, and is taken as a straight line.")
    if len(scales) == 1:
        whole = scales[0].estimate
        root = remove_quadratic(mjd, whole.root_us[np.isin(whole.mjd, mjd)])
        # Whichever comes first, the draws are of the scale less the other.
        sign = 1 if first.scale else -1
        part = replace(whole, mjd=mjd, offset_us=sign * offset_us, root_us=root)
        against_reference = second is not None and second.name == scales[0].reference.name
        detected = is_detected(scales[0]) or not against_reference
        table = scale_stability(
            part, args.kind, detected=detected, whole=whole, published=published
        )
        plain = estimate_sigma_z(part, whole) if args.background else None
    elif args.kind == "sigma_z":
        # Two scales may share pulsars, so their errors only weight the fits.
        errors = [np.interp(mjd, s.estimate.mjd, s.estimate.uncertainty_us) for s in scales]
        table = plain = sigma_z(mjd, offset_us * u.us, np.hypot(*errors) if errors else None)
    else:
        table = series_stability(mjd, offset_us, args.kind)
    _print_table(f"{label}, MJD {mjd[0]:.0f}-{mjd[-1]:.0f}", table)
    if args.background:
        print(f"Ω_g h² < {recipe_limit(plain):.1e} by the paper's recipe, which is not calibrated.")
        print("For a limit to quote, give this command the par files.")
    return {label: table}


def _common_dates(clocks: list[_Clock], mjd_range: tuple[float, float]) -> np.ndarray:
    """The dates of the coarsest time scale, or else table: interpolation would look steady."""
    dated = [clock for clock in clocks if len(clock.dates)]
    first = max([mjd_range[0], *(clock.dates[0] for clock in dated)])
    last = min([mjd_range[1], *(clock.dates[-1] for clock in dated)])
    choices = [clock.dates for clock in [c for c in dated if c.scale is not None] or dated]
    mjd = min((mjd[(mjd >= first) & (mjd <= last)] for mjd in choices), key=len, default=np.r_[:0])
    return np.unique(mjd)


def _run_pulsars(args: argparse.Namespace) -> dict[str, QTable]:
    from ..arrays.load import load_pulsars
    from ..timescale.limit import background_limit

    pulsars, tables = load_pulsars(args.inputs, **loading_options(args)), {}
    for pulsar in pulsars:
        label, (first, last) = f"{pulsar.name} against {pulsar.clock.name}", pulsar.span
        tables[pulsar.name] = pulsar_sigma_z(pulsar)
        _print_table(f"{label}, MJD {first:.0f}-{last:.0f}", tables[pulsar.name])
    if args.background and len(pulsars) == 1:
        limit = recipe_limit(*tables.values())
        print(f"Ω_g h² < {limit:.1e} by the paper's recipe. A calibrated limit needs two pulsars.")
    elif args.background:
        options = {"noise": args.noise, "jobs": args.jobs, "trials": args.trials}
        found = background_limit(pulsars, args.method, args.reference, **options)
        print(f"Ω_g h² < {found.calibrated:.1e} at 95%, calibrated by {args.trials} injections.")
        print(f"The paper's recipe, which is not calibrated, gives {found.recipe:.1e}.")
    return tables


def _print_table(title: str, table: QTable) -> None:
    kind = kind_of(table)
    name = KINDS[kind][0] + " (s)" * (kind == "time")

    def between(row: Any, prefix: str) -> str:
        return f"{row[prefix + 'lower'].value:8.2e} to {row[prefix + 'upper'].value:8.2e}"

    columns: dict[str, list[str]] = {"τ (yr)": [f"{t:.4g}" for t in table["tau"].to_value(u.yr)]}
    values = [f"{value:8.2e}" for value in table[kind].value]
    if "is_limit" in table.colnames:
        title += f": the true {name}"
        columns["68% range, or 95% limit"] = [
            f"< {row['posterior_upper'].value:8.2e}"
            if row["is_limit"]
            else between(row, "posterior_")
            for row in table
        ]
        columns["filtered series"] = values
    else:
        columns[name] = values
        if "lower" in table.colnames:
            columns["68% interval"] = [between(row, "") for row in table]
    widths = [max(9, len(head), *map(len, cells)) for head, cells in columns.items()]
    print(title)
    for line in (columns, *zip(*columns.values(), strict=True)):
        print("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))
    print(*table.meta.get("notes", []), "", sep="\n")


def _plot(tables: dict[str, QTable], path: Path) -> None:
    from matplotlib.figure import Figure

    from ..report.stability import plot_sigma_z

    figure, image = Figure(figsize=(7, 5), layout="constrained"), io.BytesIO()
    ax = figure.subplots()
    *earlier, last = tables
    for label in earlier:
        plot_sigma_z(tables[label], ax, label=label, backgrounds=())
    plot_sigma_z(tables[last], ax, label=last)
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=130)
    write_files(path.parent, {path.name: image.getvalue()})
