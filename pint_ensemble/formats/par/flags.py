"""Flags of TOAs whose meaning depends on the par file, turned into those that PINT applies."""

import numpy as np

from ..text import to_float
from ..tim.file import TimFile
from .lines import Sheet

#: The flag that holds a TOA's own offset of DM, until the model can turn it into a phase.
OWN_DM = "own_dm"


def convert_flags(sheet: Sheet, tim: TimFile) -> None:
    """Rewrite the TOAs' flags in place."""
    spin_hz = sheet.number("F0")
    keys = set().union(*tim.flags)
    for old, new, factor, sentence in (
        ("radd", "padd", spin_hz, "-radd is added to the residual, as a phase."),
        ("phase_offset", "to", 1 / spin_hz, "the phase offset is added to the arrival time."),
    ):
        for row in _rows_with(tim, old) if old in keys else []:
            _add(tim.flags[row], new, factor * _number(tim, row, old))
            del tim.flags[row][old]
            sheet.remarks.note("converted", tim.place(row), sentence)
    use_column = sheet.number("NDDM") > 0
    sheet.single.pop("NDDM", None)
    for key in sorted(keys & {"dm", "dmo", "ddm"}):
        _dispersion(sheet, tim, key, use_column if key == "ddm" else sheet.tempo2)
    _pulse_numbers(sheet, tim, keys)
    for row in np.flatnonzero(tim.turns_by_date).tolist() if sheet.tempo2 else []:
        _add(tim.flags[row], "phase", float(tim.turns_by_date[row]))
        sheet.remarks.warn(
            "unlike-pint",
            tim.place(row),
            "PHASE adds whole turns to all TOAs of a later date, as in tempo2, and not to those "
            "further down the file.",
        )


def _dispersion(sheet: Sheet, tim: TimFile, key: str, wanted: bool) -> None:
    """PINT has no DM for a single TOA, so the offsets are gathered in one flag."""
    replaces_windows = key == "dm" and bool(sheet.matching(r"DMX_\d+"))
    ignored = not wanted or replaces_windows or bool(sheet.nodes)
    what = "the DM correction" if key == "ddm" else f"-{key}"
    for row in _rows_with(tim, key):
        if ignored:
            if tim.flags[row][key].strip("0."):
                sheet.remarks.warn(
                    "not-honoured", tim.place(row), f"{what} is ignored, as in PINT."
                )
        else:
            extra = _number(tim, row, key) - (sheet.number("DM") if key == "dm" else 0.0)
            _add(tim.flags[row], OWN_DM, extra)
            del tim.flags[row][key]
            sheet.remarks.note(
                "converted", tim.place(row), f"the delay of {what} is taken off the phase."
            )
            if "DM" not in sheet:
                sheet.put("DM", 0)


def _pulse_numbers(sheet: Sheet, tim: TimFile, keys: set[str]) -> None:
    numbered, tracked = _rows_with(tim, "pn") if "pn" in keys else [], sheet.word("TRACK") == "-2"
    if len(numbered) == len(tim) and (tracked or not sheet.tempo2):
        added = 0
        for row, flags in enumerate(tim.flags if "pnadd" in keys else []):
            if "pnadd" in flags:
                added += round(float(flags.pop("pnadd")))
                sheet.remarks.note(
                    "converted", tim.place(row), "-pnadd is added to the pulse numbers from here."
                )
            flags["pn"] = str(round(_number(tim, row, "pn")) + added)
        return
    if tracked and not sheet.tempo2:
        return
    reason = "some TOAs have none" if len(numbered) < len(tim) else "there is no TRACK -2"
    for row in numbered:
        del tim.flags[row]["pn"]
        sheet.remarks.note("ignored", tim.place(row), f"pulse numbers are not used, as {reason}.")
    if tracked:
        sheet.note(
            "ignored", sheet.single.pop("TRACK"), "TRACK -2 is ignored, as some TOAs have no -pn."
        )


def _rows_with(tim: TimFile, key: str) -> list[int]:
    return [row for row, flags in enumerate(tim.flags) if key in flags]


def _number(tim: TimFile, row: int, key: str) -> float:
    return to_float(tim.flags[row][key], tim.origin[row], f"-{key}")


def _add(flags: dict[str, str], key: str, amount: float) -> None:
    flags[key] = repr(float(flags.get(key, 0)) + amount)
