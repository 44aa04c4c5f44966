"""``pint-ensemble simulate``"""

import argparse
import io
import json
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import OutputError

if TYPE_CHECKING:
    from ..arrays.simulate import Simulation

_TRUTH_FILES = ("truth.json", "truth.ecsv", "tai2tt_truth.clk")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="the folder to write into")
    for option, default, purpose in (
        ("--pulsars", 8, "how many, up to 2,000, with 2,000,000 TOAs in all"),
        ("--seed", 0, "the same seed gives the same files"),
        ("--years", 8.0, "the span, up to 125"),
        ("--cadence-days", 21.0, "the typical interval between TOAs, from 0.01"),
        ("--clock-us", 0.5, "the expected rms of the clock error"),
        ("--red-us", 0.1, "the expected rms of each pulsar's red noise"),
    ):
        add(option, type=type(default), default=default, help=f"{purpose} (default: {default})")


def run(args: argparse.Namespace) -> int:
    from ..arrays.simulate import simulate_array

    simulation = simulate_array(
        args.pulsars,
        seed=args.seed,
        years=args.years,
        cadence_days=args.cadence_days,
        clock=args.clock_us,
        red_us=args.red_us,
    )
    write_simulation(simulation, args.out)
    print(f"Wrote {args.pulsars} pulsars and the truth to {args.out}. To recover it:")
    print(f"    pint-ensemble build {args.out} --out out")
    print(f"    pint-ensemble compare out {args.out / 'tai2tt_truth.clk'}")
    return 0


def write_simulation(simulation: "Simulation", directory: Path) -> None:
    """Par and tim files, the true time as a clock file and a table, and the true noise."""
    import numpy as np
    from astropy.table import Table

    from ..formats.clockfile import format_realization
    from ..formats.outputs import write_outputs
    from ..timing.fake import par_and_tim_text
    from ..values.clocktable import ClockTable
    from ..version import MADE_BY, table_meta

    files: dict[str, str | None] = {name: None for name in _earlier_files(directory)}
    for pulsar, pair in zip(simulation.pulsars, simulation.to_pint(), strict=True):
        files[f"{pulsar.name}.par"], files[f"{pulsar.name}.tim"] = par_and_tim_text(*pair)
    dates = np.concatenate([pulsar.mjd for pulsar in simulation.pulsars])
    mjd = np.arange(np.floor(dates.min()) - 1, dates.max() + 2)
    truth = ClockTable("TT(TRUTH)", mjd, -simulation.clock_us(mjd))
    comment = f"The ideal time of a simulation by {MADE_BY}."
    files["tai2tt_truth.clk"] = format_realization(truth, [comment])
    table = Table({"mjd": mjd, "offset": 1e-6 * truth.offset_us}, meta=table_meta())
    text = io.StringIO()
    table["offset"].unit, table["offset"].description = "s", "TT(TRUTH) - TT(TAI)"
    table.write(text, format="ascii.ecsv")
    files["truth.ecsv"] = text.getvalue()
    noise = {name: parameters.to_json() for name, parameters in simulation.noise.items()}
    files["truth.json"] = json.dumps(table_meta(noise=noise), indent=1) + "\n"
    write_outputs(directory, files)


def _earlier_files(directory: Path) -> set[str]:
    """An earlier simulation's pulsars, which must go since they carry another clock error."""
    try:
        names = json.loads((directory / "truth.json").read_bytes())["noise"]
    except (OSError, ValueError, KeyError, TypeError):
        names = {}
    present = {path.name for ending in ("par", "tim") for path in directory.glob(f"*.{ending}")}
    foreign = sorted(name for name in present if name[:-4] not in names)
    if not names:
        foreign += [name for name in _TRUTH_FILES if (directory / name).exists()]
    if foreign:
        raise OutputError(f"{directory} already holds {foreign[0]}. Choose an empty folder.")
    return present
