"""The README's picture: a clock error added to the NANOGrav nine-year data, and its recovery."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from inputs import DATA, sinusoid_and_bump_us
from matplotlib.figure import Figure

import pint_ensemble as pe
from pint_ensemble.report.axes import legend_above
from pint_ensemble.values.quadratic import remove_quadratic

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "timescale.png"


def draw(scale, truth_us):
    figure = Figure(figsize=(7, 2.9), layout="constrained")
    ax = scale.plot(ax=figure.add_subplot(), overlay=False)
    ax.plot(scale.mjd, truth_us, "k--", lw=1.2, label="correction for the injected error")
    ax.set_ylabel("Clock correction (µs)")
    legend_above(ax)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    pulsars = pe.load_pulsars(args.data / "ng9", clock_dirs=[args.data / "clock"], jobs=args.jobs)
    faulty = [replace(p, residual_us=p.residual_us + sinusoid_and_bump_us(p.mjd)) for p in pulsars]
    scale = pe.build_timescale(faulty, jobs=args.jobs)
    truth_us = -remove_quadratic(scale.mjd, sinusoid_and_bump_us(scale.mjd))
    PICTURE.parent.mkdir(exist_ok=True)
    draw(scale, truth_us).savefig(PICTURE, dpi=120, metadata={"Software": None})

    error_us = scale.offset.to_value("us") - truth_us
    z_rms = np.sqrt(np.mean((error_us / scale.uncertainty.to_value("us")) ** 2))
    print("| pulsars | injected rms (ns) | error rms (ns) | z rms |\n" + "|---" * 4 + "|")
    injected, error = 1e3 * truth_us.std(), 1e3 * error_us.std()
    print(f"| {len(pulsars)} | {injected:.0f} | {error:.0f} | {z_rms:.2f} |")


if __name__ == "__main__":
    main()
