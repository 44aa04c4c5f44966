"""The folder of TT(PT2026), which has values and error bars but no covariance."""

from pathlib import Path

import numpy as np
from astropy.table import Table

from ..errors import FileFormatError
from .text import read_lines

FIRST_NAME = "pt2026"
CLOCK_FILE, _TABLE = f"tai2tt_{FIRST_NAME}.clk", f"{FIRST_NAME}.ecsv"


def is_first_scale(folder: str | Path) -> bool:
    return Path(folder, _TABLE).is_file() and not Path(folder, "timescale.ecsv").exists()


def refuse_first_scale(folder: str | Path) -> None:
    if is_first_scale(folder):
        raise FileFormatError(
            f"{folder} holds TT(PT2026), which was published without the covariance and the "
            "pulsars' likelihoods that this needs. Use its successor, which has them: "
            "pe.fetch('pt2026b'), or 'pint-ensemble fetch pt2026b'. TT(PT2026) can still be timed "
            f"on, or given to 'pint-ensemble compare', and its error bars and σz are in {_TABLE}."
        )


def read_first_scale(folder: str | Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The dates, and the offset from TT(TAI) and its uncertainty in µs."""
    lines = read_lines(path := Path(folder, _TABLE))
    try:
        table = Table.read([line for line in lines if line.strip()], format="ascii.ecsv")
        mjd, offset, error = (np.array(table[k], float) for k in ("mjd", "offset", "uncertainty"))
    except (ValueError, KeyError, TypeError) as fault:
        raise FileFormatError(f"{path} is damaged ({fault}). Fetch {FIRST_NAME} again.") from fault
    return mjd, 1e6 * offset, 1e6 * error
