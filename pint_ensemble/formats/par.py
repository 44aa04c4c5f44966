"""A par file, respelled so that PINT reads it as its author's program did."""

import os
from dataclasses import dataclass
from pathlib import Path

from ..errors import FileFormatError
from .text import plain_number, read_lines, to_float
from .tim import TimFile


@dataclass(frozen=True)
class ParFile:
    """What loading needs to know before PINT is imported."""

    path: Path
    name: str
    ephem: str | None
    clock: str | None
    ntoa: int | None
    tres_us: float | None
    text: str
    converted: bool
    notes: list[str]
    warnings: list[str]

    def select(self, tim: TimFile) -> TimFile:
        return tim

    def bind(self, tim: TimFile) -> tuple["ParFile", TimFile]:
        return self, tim


def read_par(path: str | os.PathLike[str]) -> ParFile:
    """Read a par file."""
    rows = [w for line in read_lines(path) if (w := line.partition("#")[0].split())]
    rows = [[w[0].upper(), *map(plain_number, w[1:])] for w in rows if w[0] != "C"]
    first = {w[0]: w[1] for w in rows if w[1:]}
    name = first.get("PSRJ") or first.get("PSR") or first.get("PSRB")
    if not name:
        raise FileFormatError(f"{path}:1: no PSR line names the pulsar. Add one.")
    if "UNITS" not in first and first.get("EPHVER") == "5":
        rows.append(["UNITS", first.setdefault("UNITS", "TCB")])
    rows = [w for w in rows if w != ["SINI", "KIN"]]
    return ParFile(
        Path(path),
        name,
        first.get("EPHEM"),
        first.get("CLK") or first.get("CLOCK"),
        int(to_float(first["NTOA"], str(path), "NTOA")) if "NTOA" in first else None,
        to_float(first["TRES"], str(path), "TRES") if "TRES" in first else None,
        "\n".join(map(" ".join, rows)).replace("TZRSITE AOUTC", "TZRSITE ao"),
        first.get("UNITS") == "TCB" or first.get("BINARY") == "T2",
        [],
        [],
    )
