"""``pint-ensemble demo``"""

import argparse
from pathlib import Path

_PULSARS, _YEARS = 10, 8.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("demo-out"),
        metavar="DIR",
        help="the folder to write into (default: demo-out)",
    )


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from ..arrays.load import load_pulsars
    from ..arrays.reference import on_reference
    from ..arrays.simulate import simulate_array
    from ..clocks.tables import find_realization
    from ..formats.atomic import require_writable
    from ..formats.recipe import how_to_load
    from ..timescale.build import build_timescale
    from ..timescale.summary import post_fit_rms_us
    from ..values.quadratic import remove_quadratic
    from .simulate import write_simulation

    def clock_error_us(mjd: np.ndarray) -> np.ndarray:
        wave = 0.6 * np.sin(2 * np.pi * (mjd - 53000) / 1100)
        return wave + 0.8 * np.exp(-0.5 * ((mjd - 54700) / 120) ** 2)

    require_writable(args.out)
    inputs = args.out / "simulated"
    print(f"Simulating {_PULSARS} pulsars, timed for {_YEARS:.0f} years against a faulty clock ...")
    simulation = simulate_array(_PULSARS, years=_YEARS, red_us=0.05, clock=clock_error_us)
    write_simulation(simulation, inputs)
    print(f"Loading {inputs} with PINT, fitting the noise and filtering ...")
    pulsars = load_pulsars(inputs, cache=False, jobs=1)
    scale = build_timescale(pulsars, jobs=1)
    scale.write(args.out)
    print(scale)

    loaded = find_realization(scale.name, args.out)
    before = clock_error_us(scale.mjd)
    after = before + loaded(scale.mjd)
    best = min(pulsars, key=post_fit_rms_us)
    print("\nWith the clock file loaded back (rms, less a quadratic):")
    for label, error in (("before", before), ("after", after)):
        print(f"  clock error {label:<6} {1e3 * remove_quadratic(scale.mjd, error).std():5.0f} ns")
    print(f"  stated uncertainty {np.sqrt(np.mean(scale.uncertainty**2)).to_value('ns'):5.0f} ns")
    print(
        f"  residuals of {best.name}: from {1e3 * post_fit_rms_us(best):.0f} ns to "
        f"{1e3 * post_fit_rms_us(on_reference(best, loaded)):.0f} ns"
    )
    print(f"\nOpen {args.out / 'report.html'} to see the result.\n")
    print(how_to_load(scale.name, args.out))
    return 0
