"""``pint-ensemble predict``"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scale", metavar="DIR", help="a folder written by build or update")
    add("--days", type=float, required=True, metavar="N", help="past the last date, up to 20,000")
    add(
        "--step",
        type=float,
        metavar="DAYS",
        help="between rows, of which there may be 100,000 (default: a tenth of N)",
    )
    add("--out", type=Path, metavar="NEW", help="also write the scale with this prediction")


def run(args: argparse.Namespace) -> int:
    from ..timescale.predict import positive_days, prediction_table
    from ..timescale.scale import Timescale
    from .update import require_another_folder

    days = positive_days(args.days, "--days")
    step = days / 10 if args.step is None else positive_days(args.step, "--step")
    scale = Timescale.read(args.scale)
    table = prediction_table(scale._result, days, step)
    if args.out:
        require_another_folder(args.scale, args.out)
        scale.write(args.out, predict_days=days)
    print(f"TT({scale.name}) - {scale.reference}, predicted after MJD {scale.mjd[-1]:.2f}")
    print(f"{'MJD':>9}  {'offset (ns)':>12}  {'uncertainty (ns)':>16}  {'frequency':>10}")
    for mjd, offset, uncertainty, frequency in table:
        print(
            f"{mjd:9.2f}  {offset.to_value('ns'):12.1f}  {uncertainty.to_value('ns'):16.1f}  "
            f"{frequency.value:10.2e}"
        )
    if args.out:
        print(f"\nThe clock files in {args.out} hold this prediction.")
    return 0
