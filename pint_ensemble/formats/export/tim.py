"""TOAs as lines that PINT and tempo2 both take at face value."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

#: Either program takes a line that starts so for a comment, a command or a fixed-column format.
_MISREAD = re.compile(
    r"$|.$|[#CI]|DITHER|EFAC|EM(AX|AP|IN)|END|EQUAD|FM(AX|IN)|FORMAT|GLOBAL_EFAC|JUMP|MODE|NOSKIP"
    r"|PHA|SEARCH|SIGMA|SIM|SKIP|T2E|TIME|TRACK|ZAWGT",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Rows:
    """TOAs as recorded, one row each. ``flags`` have lower-case names with no dash."""

    mjd_day: np.ndarray
    mjd_fraction: np.ndarray
    frequency_mhz: np.ndarray
    error_us: np.ndarray
    site: list[str]
    name: list[str]
    flags: list[dict[str, str]]

    def set(self, key: str, values: np.ndarray, least: float = 0.0) -> None:
        """Give a flag to the rows whose value is larger than ``least``, and to no others."""
        for flags, value in zip(self.flags, values.tolist(), strict=True):
            flags.pop(key, None)
            if abs(value) > least:
                flags[key] = f"{value:.16f}".rstrip("0").removesuffix(".")


def format_tim(rows: Rows, comments: Iterable[str], spelling: Mapping[str, str]) -> str:
    """The file. The flags in ``spelling`` come first, in its order and with its capitals."""
    lines = ["FORMAT 1", *(f"C {ascii(comment)[1:-1]}" for comment in comments), "MODE 1"]
    frequencies = np.where(np.isinf(rows.frequency_mhz), 0.0, rows.frequency_mhz).tolist()
    for row, (flags, error_us) in enumerate(zip(rows.flags, rows.error_us.tolist(), strict=True)):
        name = "_".join(rows.name[row].split())
        keys = [
            *(key for key in spelling if key in flags),
            *(k for k in flags if k not in spelling),
        ]
        whole, digits = f"{rows.mjd_fraction[row]:.16f}".split(".")
        words = [
            f"toa_{name}" if _MISREAD.match(name) else name,
            repr(frequencies[row]),
            f"{rows.mjd_day[row] + int(whole)}.{digits}",
            repr(error_us),
            rows.site[row],
            *(f"-{spelling.get(key, key)} {flags[key]}" for key in keys),
        ]
        lines.append(" ".join(words))
    return "\n".join([*lines, ""])
