"""``pint-ensemble convert``"""

import argparse
import shlex
from pathlib import Path

from ..clocks.by_site import remarks_in_brief
from ..errors import EnsembleError, warn_of
from .options import add_loading_arguments, loading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loading_arguments(parser)
    add = parser.add_argument_group("the files").add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="writes DIR/par and DIR/tim")
    add(
        "--for",
        dest="program",
        choices=("pint", "tempo2"),
        default="pint",
        help="the program that will read them (default: pint)",
    )


def run(args: argparse.Namespace) -> int:
    from ..arrays.convert import converted_files, require_no_inputs
    from ..arrays.load import load_pulsars
    from ..formats.atomic import require_writable
    from ..formats.outputs import write_outputs
    from ..values.remark import gathered, sentences

    options = loading_options(args)
    if options.get("merge"):
        raise EnsembleError("One par file cannot hold a merged pulsar. Convert each release alone.")
    require_writable(args.out)
    pulsars = load_pulsars(args.inputs, **options)
    require_no_inputs(args.out, [f for p in pulsars for f in (p.info.par, *p.info.tim_files)])
    files, remarks = converted_files(pulsars, args.program, args.jobs)
    write_outputs(args.out, files)
    warn_of(gathered([*remarks_in_brief(pulsars), *remarks]))
    for sentence in sentences(remarks, "note"):
        print(sentence)
    count = f"{len(pulsars)} pulsar{'s' * (len(pulsars) > 1)}"
    print(f"Wrote {count} to {args.out / 'par'} and {args.out / 'tim'}.")
    tables = ", ".join(name for name in files if name.endswith(".clk"))
    if args.program == "tempo2":
        print(f"tempo2 needs the same clock tables in $TEMPO2/clock{tables and f', and {tables}'}.")
    elif tables:
        print(f"For {tables}, PINT needs  export PINT_CLOCK_OVERRIDE={shlex.quote(str(args.out))}")
    return 0
