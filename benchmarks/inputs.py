"""Where the benchmarks find real data, and the clock error that they add to it."""

from pathlib import Path

import numpy as np

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def sinusoid_and_bump_us(mjd):
    bump = np.exp(-0.5 * ((mjd - 55400) / 150) ** 2)
    return 0.3 * np.sin(2 * np.pi * (mjd - 53000) / 1100) + 0.2 * bump
