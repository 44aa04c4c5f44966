"""``pint-ensemble stability``"""

import argparse
import io
from dataclasses import dataclass, replace
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..analysis.background import recipe_limit
from ..analysis.stability import estimate_sigma_z, pulsar_sigma_z, sigma_z
from ..clocks.tables import existing_folders, find_realization
from ..errors import EnsembleError
from ..formats.atomic import write_files
from ..formats.clockfile import read_realization, read_site_table
from ..formats.store import read_result
from ..formats.text import read_lines
from ..timescale.choices import METHODS, NOISE_MODES
from ..values.clocktable import TT_TAI, ClockTable
from ..values.estimate import Estimate
from ..values.quadratic import remove_quadratic
from ..values.result import Result
from .options import add_loading_arguments, loading_options

_IMAGES = (".png", ".pdf", ".svg")


@dataclass(frozen=True)
class _Clock:
    """A table, what it is measured against, and the estimate behind it if there is one."""

    table: ClockTable
    against: ClockTable | None
    estimate: Estimate | None = None

    @property
    def dates(self) -> np.ndarray:
        if self.estimate is not None:
            return self.estimate.mjd
        # Tables are padded with rows far from the rest, which say nothing of the clock.
        mjd = self.table.mjd
        if len(mjd) < 4:
            return mjd
        close = np.flatnonzero(np.diff(mjd) <= max(365, 10 * np.median(np.diff(mjd))))
        return mjd[close[0] : close[-1] + 2]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Here INPUT may also be a folder written by build, a clock file, or a name such as "
        "'TT(BIPM2023)'. Two of those give their difference. Par files give each pulsar's σz."
    )
    add = parser.add_argument
    add("--plot", type=Path, metavar="FILE", help=f"also draw σz: {', '.join(_IMAGES)}")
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
    scales = {name: read_result(name) for name in args.inputs if _is_scale(Path(name))}
    # A named realization is also looked for where the scales beside it looked.
    folders = list(existing_folders(args.clock_dir))
    folders += [folder for scale in scales.values() for folder in scale.clock_dirs]
    clocks = [clock for name in args.inputs if (clock := _read_clock(name, scales, folders))]
    if not clocks:
        tables = _run_pulsars(args)
    elif len(clocks) == len(args.inputs) <= 2:
        tables = _run_clocks(clocks, args)
    else:
        raise EnsembleError("Give one clock or time scale, two to subtract, or only pulsars.")
    if args.plot:
        _plot(tables, args.plot)
    return 0


def _is_scale(path: Path) -> bool:
    return path.name == "timescale.ecsv" or (path / "timescale.ecsv").is_file()


def _read_clock(name: str, scales: dict[str, Result], clock_dirs: list[str]) -> _Clock | None:
    """None for what can only be pulsars."""
    path = Path(name)
    if result := scales.get(name):
        return _Clock(result.table, result.reference, result.estimate)
    if path.suffix.lower() == ".dat":
        return _Clock(read_site_table(path, "tempo"), None)
    if path.suffix.lower() == ".clk":
        header = "".join(read_lines(path)[:1]).upper().replace("#", " ").split()
        if header[:1] == ["TAI"] and "".join(header[1:2]).startswith("TT("):
            return _Clock(read_realization(path), TT_TAI)
        return _Clock(read_site_table(path, "tempo2"), None)
    if not path.exists() and name.upper().startswith(("TT(", "BIPM", "TAI")):
        return _Clock(find_realization(name, clock_dirs), TT_TAI)
    return None


def _run_clocks(clocks: list[_Clock], args: argparse.Namespace) -> dict[str, QTable]:
    if len({clock.against is None for clock in clocks}) > 1:
        raise EnsembleError("An observatory's table is not a realization of TT: give each alone.")
    first = clocks[0]
    second = clocks[1].table if len(clocks) == 2 else first.against
    label = first.table.name + (f" - {second.name}" if second else "")
    mjd = _common_dates(clocks, args.mjd_range or (-np.inf, np.inf))
    if len(np.unique(mjd)) < 4:
        raise EnsembleError(f"{label} has fewer than the four dates that σz needs. Widen the span.")
    offset_us = first.table(mjd) - (second(mjd) if second else 0)
    estimates = [clock.estimate for clock in clocks if clock.estimate is not None]
    if len(estimates) == 1:
        root = remove_quadratic(mjd, estimates[0].root_us[np.isin(estimates[0].mjd, mjd)])
        part = replace(estimates[0], mjd=mjd, offset_us=offset_us, root_us=root)
        table = estimate_sigma_z(part, estimates[0])
    else:
        # Two scales may share pulsars, so their errors only weight the fits.
        errors = [np.interp(mjd, one.mjd, one.uncertainty_us) for one in estimates]
        table = sigma_z(mjd, offset_us * u.us, np.hypot(*errors) if errors else None)
    _print_table(f"{label}, MJD {mjd[0]:.0f}-{mjd[-1]:.0f}", table)
    if args.background:
        print(f"Ω_g h² < {recipe_limit(table):.1e} by the paper's recipe, which is not calibrated.")
        print("For a limit to quote, give this command the par files.")
    return {label: table}


def _common_dates(clocks: list[_Clock], mjd_range: tuple[float, float]) -> np.ndarray:
    """The dates of the coarsest time scale, or else table: interpolation would look steady."""
    dated = [clock for clock in clocks if len(clock.dates)]
    first = max([mjd_range[0], *(clock.dates[0] for clock in dated)])
    last = min([mjd_range[1], *(clock.dates[-1] for clock in dated)])
    choices = [clock.dates for clock in [c for c in dated if c.estimate is not None] or dated]
    return min((mjd[(mjd >= first) & (mjd <= last)] for mjd in choices), key=len, default=np.r_[:0])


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
    posterior = "posterior_lower" in table.colnames
    print(title)
    print(
        f"{'τ (yr)':>9}  {'σz':>8}  {'68% interval':>20}"
        + f"  {'68% of posterior':>20}" * posterior
    )
    for row in table:
        line = f"{row['tau'].to_value(u.yr):9.4g}  {row['sigma_z'].value:8.2e}"
        for kind in ("", "posterior_")[: 1 + posterior]:
            line += f"  {row[kind + 'lower'].value:8.2e} to {row[kind + 'upper'].value:8.2e}"
        print(line)
    print()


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
