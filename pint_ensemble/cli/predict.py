"""``pint-ensemble predict``"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scale", metavar="DIR", help="a folder written by build or update")
    add("--days", type=float, required=True, metavar="N", help="how far past the last date")
    add("--step", type=float, metavar="DAYS", help="between the rows (default: a tenth of that)")
    add("--out", type=Path, metavar="NEW", help="also write the scale with this prediction")


def run(args: argparse.Namespace) -> int:
    from ..timescale.predict import positive_days, prediction_table
    from ..timescale.scale import Timescale
    from .update import require_another_folder

    days = positive_days(args.days, "--days")
    step = days / 10 if args.step is None else max(positive_days(args.step, "--step"), days / 1e5)
    scale = Timescale.read(args.scale)
    if args.out:
        require_another_folder(args.scale, args.out)
        scale.write(args.out, predict_days=days)
    print(f"TT({scale.name}) - {scale.reference}, predicted after MJD {scale.mjd[-1]:.2f}")
    print(f"{'MJD':>9}  {'offset (ns)':>12}  {'uncertainty (ns)':>16}  {'frequency':>10}")
    for mjd, offset, uncertainty, frequency in prediction_table(scale._result, days, step):
        print(
            f"{mjd:9.2f}  {offset.to_value('ns'):12.1f}  {uncertainty.to_value('ns'):16.1f}  "
            f"{frequency.value:10.2e}"
        )
    if args.out:
        print(f"\nThe clock files in {args.out} hold this prediction.")
    return 0
