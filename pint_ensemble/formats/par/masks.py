"""Parameters that select TOAs, such as JUMP, made to select in PINT what they do in tempo2."""

import math
import re
from dataclasses import replace
from functools import cache

import numpy as np

from ..tim.file import TimFile
from ..tim.lines import REPEAT, flag_values
from .lines import Line, Sheet

# A flag of our own making, for TOAs that PINT cannot pick out by the flags that they have.
_OWN = f"{REPEAT}is_"
#: With a line's number, the flag for each part of a TNEQ that spans several EFACs.
SPLIT_FLAG = "tneq"
_SAME_KIND = {"T2EFAC": "EFAC", "T2EQUAD": "EQUAD", "TNECORR": "ECORR"}


class Selection:
    """Finds the TOAs of a selector, and adds flags to them where PINT needs that."""

    def __init__(self, tim: TimFile, tempo2: bool) -> None:
        self.tim, self._tempo2 = tim, tempo2
        self._index = cache(self._rows_by_value)

    def rows(self, selector: tuple[str, ...]) -> np.ndarray:
        """A boolean mask. A site's other names are unknown here, so TEL may select too few."""
        kind, *values = selector
        tim, base = self.tim, kind.partition(_OWN)[0]
        if kind in ("MJD", "FREQ"):
            low, high = sorted(map(float, values))
            column = tim.mjd if kind == "MJD" else tim.frequency_mhz
            return (column >= low) & ((column < high) if self._tempo2 else (column <= high))
        if kind == "TEL":
            return np.char.lower(tim.site) == values[0].lower()
        if (kind == "NAME" and self._tempo2) or (base == "-name" and base != kind):
            return np.char.find(tim.name, values[0]) >= 0
        if kind == "NAME":
            return tim.name == values[0]
        rows = np.zeros(len(tim), bool)
        rows[self._index(base[1:]).get(values[0], [])] = True
        return rows

    def for_pint(self, selector: tuple[str, ...]) -> tuple[str, ...]:
        """A selector by which PINT finds the same TOAs, given that it keeps one value a flag."""
        kind, value = selector[:2]
        if kind == "FREQ" and self._tempo2:
            low, high = sorted(map(float, selector[1:]))
            if (self.tim.frequency_mhz == high).any():
                return kind, repr(low), repr(high - 1e-6)
        if kind in ("MJD", "FREQ", "TEL"):
            return selector
        rows, key = np.flatnonzero(self.rows(selector)), kind.lstrip("-").lower()
        if kind == "NAME":
            found = self.tim.name[rows] == value
        else:
            found = np.array([self.tim.flags[row].get(key) == value for row in rows])
        if found.all():
            return selector
        key = key.partition(_OWN)[0] + _OWN + re.sub(r"[^a-z0-9]", "_", value.lower())
        return self.mark(key, value, rows)

    def mark(self, key: str, value: object, rows: np.ndarray) -> tuple[str, str]:
        """Give a flag to some TOAs, and return the selector for it."""
        for row in np.arange(len(self.tim))[rows]:
            self.tim.flags[row][key] = str(value)
        return f"-{key}", str(value)

    def values(self, key: str) -> list[str]:
        """The values of a flag, in order of their first use."""
        return list(self._index(key))

    def _rows_by_value(self, key: str) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        repeat = f"{key}{REPEAT}1"
        for row, flags in enumerate(self.tim.flags):
            if key in flags or repeat in flags:
                for value in flag_values(flags, key):
                    rows.setdefault(value, []).append(row)
        return rows


def convert_masks(sheet: Sheet, selection: Selection) -> None:
    """Add the JUMPs that are only implied, and freeze whatever selects nothing."""
    written = [line for line in sheet.masks if line.key == "JUMP"]
    _implied_jumps(sheet, selection)
    if sheet.tempo2:
        _jumps_by_count(sheet, selection, written)
    masks = []
    for line in _without_repeats(sheet):
        selector = line.selector
        if selector[0] != "TEL" and not selection.rows(selector).any():
            if re.fullmatch(rf"-{SPLIT_FLAG}\d+", selector[0]):
                sheet.warn(
                    "not-honoured",
                    line,
                    "this EQUAD is lost: its flag was added when a TNEQ was converted. Use the "
                    "original par file, or write the TOAs out together with the model.",
                )
            else:
                sheet.note(
                    "selects-nothing", line, f"{line.key} selects no TOAs, and has no effect."
                )
            line = replace(line, free=False)
        elif (selector := selection.for_pint(selector))[0] != line.selector[0]:
            sheet.note(
                "converted",
                line,
                "selects by a repeated flag or part of a name, so its TOAs get a new flag.",
            )
        if sheet.tempo2 and line.selector in selection.tim.after_valueless:
            sheet.warn(
                "assumed",
                line,
                "this selects TOAs whose flag follows one with no value, and tempo2 would miss "
                "them. Give that flag a value.",
            )
        masks.append(replace(line, selector=selector))
    sheet.masks = masks
    if sheet.tempo2:
        _jumps_by_site(sheet)
    mjd = np.sort(selection.tim.mjd)
    for key in filter(sheet.is_free, sheet.matching(r"(DMX|CMX|SWXDM|SWXP)_\d+")):
        first, last = (sheet.number(f"{key[:3]}R{end}_{key.partition('_')[2]}") for end in "12")
        if np.searchsorted(mjd, first) == np.searchsorted(mjd, last, "right"):
            sheet.note(
                "selects-nothing", key, f"this {key[:3]} window has no TOAs, and is not fitted."
            )
            sheet.put(key, sheet.word(key), free=False)


def _implied_jumps(sheet: Sheet, selection: Selection) -> None:
    for key in sheet.matching(r"JUMP_?\d+"):
        line = sheet.single.pop(key)
        block = str(int(key.lstrip("JUMP_")))
        sheet.masks.append(replace(line, key="JUMP", selector=("-tim_jump", block)))
    wanted = [("-tim_jump", block) for block in selection.values("tim_jump")]
    if by_flag := sheet.single.pop("FJUMP", None):
        key = by_flag.value.lstrip("-").lower()
        wanted += [(f"-{key}", value) for value in selection.values(key)[1:]]
    given = {line.selector for line in sheet.masks if line.key == "JUMP"}
    if added := [selector for selector in wanted if selector not in given]:
        sheet.masks += [Line("JUMP", "0", True, selector=selector) for selector in added]
        sheet.note(
            "converted",
            by_flag,
            f"{len(added)} free JUMPs are added for FJUMP or the tim file's JUMPs.",
        )


def _jumps_by_site(sheet: Sheet) -> None:
    """tempo2 jumps the TOAs of all other sites, which but for a constant is a change of sign."""
    jumps = []
    for index, line in enumerate(sheet.masks):
        if line.selector[0] == "TEL" and line.key == "JUMP" and float(line.value):
            jumps.append(line)
            sheet.masks[index] = line.scaled(-1)
        elif line.selector[0] == "TEL" and line.key.startswith("FD"):
            sheet.warn(
                "not-honoured",
                line,
                f"{line.key} TEL acts on that site's TOAs, where tempo2 would take all the others. "
                "Select by a flag.",
            )
    if jumps:
        sheet.ambiguous(
            jumps,
            "JUMP TEL acts on every other site's TOAs, as in tempo2",
            "JUMP TEL acts on that site's own TOAs, as in PINT",
            "Select by a flag.",
        )


def _jumps_by_count(sheet: Sheet, selection: Selection, written: list[Line]) -> None:
    """After a tim file's nth JUMP line tempo2 applies the par file's nth JUMP, whatever it says."""
    others = []
    for count, line in enumerate(written, 1):
        if not (rows := selection.tim.jump_lines == count).any():
            continue
        # After an odd line there is a free JUMP already.
        selector = selection.mark("tim_stretch", count, rows)
        jump = Line("JUMP", "0", line.free and not count % 2, selector=selector, number=line.number)
        sheet.masks.append(jump)
        others.append(replace(jump, value=line.value))
    if others:
        sheet.ambiguous(
            others,
            "the tim file's JUMP lines come in pairs, as in TEMPO",
            "each JUMP line of the tim file starts the par file's next JUMP, as in tempo2",
            "Select by flags instead.",
        )


def _without_repeats(sheet: Sheet) -> list[Line]:
    """PINT keeps the last of the lines with one selector, and tempo2 applies them all."""
    lines: dict[tuple[str, ...], Line] = {}
    for line in sheet.masks:
        kind = _SAME_KIND.get(line.key, line.key)
        if earlier := lines.get((kind, *line.selector)):
            one, other = float(earlier.value), float(line.value)
            if sheet.tempo2 and (kind in ("EFAC", "EQUAD") or "JUMP" in kind):
                both = {"EFAC": one * other, "EQUAD": math.hypot(one, other)}.get(kind, one + other)
                line = replace(line, value=repr(both), free=line.free or earlier.free)
                sheet.note(
                    "line-repeated",
                    line,
                    f"a second {kind} for the same TOAs: both count, as in tempo2.",
                )
            elif (one, earlier.free) != (other, line.free):
                sheet.warn(
                    "line-repeated",
                    line,
                    f"a second {kind} for the same TOAs: the last counts, as in PINT.",
                )
        lines[kind, *line.selector] = line
    return list(lines.values())
