"""Load the public releases unedited, and set each pulsar beside its par file's own figures.

NTOA also counts the 10 or 11 constraints of a DMMODEL, and the TOAs of ppta-dr2e's J0437-4715 are
averaged over frequency. A TRES from a fit that modelled red noise still holds that noise.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from inputs import DATA

from pint_ensemble.arrays.load import load_each
from pint_ensemble.timescale.summary import pulsar_summary

# Each release's ephemeris, where its own is not on PyPI, and its own clock tables.
RELEASES = {
    "ktr94": ("DE421", []),
    "ppta-dr1e": (None, []),
    "epta-dr2": (None, ["epta-dr2/clockfiles"]),
    "ppta-dr2e": ("DE440", []),
    "ppta-dr3-sample": ("DE440", []),
    "ipta-dr2": ("DE440", []),
    "ng9": (None, []),
    "ng12-wideband": ("DE440", []),
}


def spread(values: list[float], style: str) -> str:
    if not values:
        return "-"
    return " / ".join(format(value, style) for value in np.percentile(values, [0, 50, 100]))


def print_table(headings: list[str], rows: list[list[object]]) -> None:
    for cells in [headings, ["---"] * len(headings), *rows]:
        print("| " + " | ".join(map(str, cells)) + " |")
    print()


def arguments(description: str, releases: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("releases", nargs="*", default=releases, metavar="RELEASE")
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--jobs", type=int)
    return parser.parse_args()


def main() -> int:
    args = arguments(__doc__, list(RELEASES))
    each, totals, failures = [], [], {}
    for release in args.releases:
        ephem, own = RELEASES[release]
        clock_dirs = [args.data / folder for folder in [*own, "clock", "clock-early"]]
        loaded = load_each(args.data / release, ephem, clock_dirs, jobs=args.jobs)
        rows = [pulsar_summary(pulsar) for pulsar in loaded.pulsars]
        failures |= {f"{release} {name}": why for name, why in loaded.failures.items()}
        for row in rows:
            figures = [row["ntoa"], row["ntoa_par"], f"{row['wrms_us']:.3f}", row["tres_us"] or "-"]
            each.append([release, row["name"], *figures, len(row["warnings"])])
        totals.append(
            [
                release,
                f"{len(rows)} of {len(rows) + len(loaded.failures)}",
                f"{sum(row['ntoa'] for row in rows):,}",
                spread([row["ntoa"] - row["ntoa_par"] for row in rows], "+.0f"),
                spread([row["wrms_us"] / row["tres_us"] for row in rows if row["tres_us"]], ".2f"),
                sum(bool(row["warnings"]) for row in rows),
            ]
        )
    print_table(["release", "pulsar", "TOAs", "NTOA", "rms (µs)", "TRES (µs)", "warnings"], each)
    print("Ranges are least / median / greatest.\n")
    print_table(["release", "loaded", "TOAs", "TOAs − NTOA", "rms ÷ TRES", "with warnings"], totals)
    for name, why in failures.items():
        print(f"{name}: {why}", file=sys.stderr)
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
