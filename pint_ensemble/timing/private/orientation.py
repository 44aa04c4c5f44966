"""Astropy's tables of the Earth's orientation, read by columns. It takes a second over them."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from astropy.table import Column, MaskedColumn, QTable, Table
from astropy.utils import iers

from .trust import confirmed

#: In a ReadMe: the first and last byte, the format, the unit and the name.
_FIELD = re.compile(r"^ *(?:(\d+) *- *)?(\d+) +[AIF][\d.]+ +\S+ +(\S+)", re.M)
_STRIDE = 199


class _ByColumns(QTable):
    """Stands below astropy's classes, where they ask for the file as it is."""

    @classmethod
    def read(cls, file: str, *, readme: str, data_start: int = 0, **options: Any) -> QTable:
        lines = Path(file).read_bytes().splitlines()[data_start:]
        # Astropy reads a few of the rows, for the columns' types and as a check.
        with TemporaryDirectory() as folder:
            (few := Path(folder, Path(file).name)).write_bytes(b"\n".join(lines[::_STRIDE]))
            sample = Table.read(few, readme=readme, **options)
        fields = _FIELD.findall(Path(readme).read_text("utf-8"))
        spans = {name: slice(int(first or last) - 1, int(last)) for first, last, name in fields}
        letters = np.array(lines).view("S1").reshape(len(lines), -1)
        return cls([_column(letters[:, spans[c.name]], c) for c in sample.itercols()])


def _column(letters: np.ndarray, sample: Column) -> Column:
    words = np.char.strip(letters.copy().view(f"S{letters.shape[1]}")[:, 0])
    blank = words == b""
    values = np.where(blank, b"nan" if sample.dtype.kind == "f" else b"0", words)
    about = {"name": sample.name, "unit": sample.unit, "description": sample.description}
    column = MaskedColumn(values.astype(sample.dtype), mask=blank, **about)
    if column[::_STRIDE].tolist() != sample.tolist():
        raise ValueError(f"astropy reads {sample.name} differently")
    return column if blank.any() else column.filled()


def load_orientation() -> None:
    """Leave in astropy the tables that it would load at first use, unless it has some."""
    if iers.IERS_Auto.iers_table is None and not getattr(iers.earth_orientation_table, "_value", 1):
        confirmed("reading the Earth's orientation", _load)


def _load() -> bool:
    for kind in (iers.IERS_B, iers.IERS_Auto):  # The second takes values from the first.
        if kind.iers_table is None:
            quick: Any = type(kind.__name__, (kind, _ByColumns), {})
            kind.iers_table = kind(quick.read())
    return True
