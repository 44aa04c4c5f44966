"""Noise keywords: TempoNest's conventions, turned into PINT's."""

import math
import re
from dataclasses import replace
from itertools import product, takewhile
from pathlib import Path

import numpy as np

from .. import noise_limits as limits
from ..text import read_lines
from .chromatic import DISPERSION_S
from .lines import Line, Sheet
from .masks import SPLIT_FLAG, Selection

_EVERY_TOA = ("MJD", "0", "99999")
# TempoNest's spectrum is of DM itself. PINT's is of the delay at 1400 MHz, and has a 12π² below.
_DM_AMPLITUDE_SHIFT = math.log10(math.sqrt(12) * math.pi * DISPERSION_S / 1400**2)
_EFACS = ("EFAC", "T2EFAC", "TNEF")
_EQUADS = ("EQUAD", "T2EQUAD")
#: TempoNest writes a log amplitude of -99 for noise that is switched off.
_NO_AMPLITUDE = -99.0
_RNAMP_FREQUENCIES = 100
_EPOCH_DAYS = 1 / 86400
#: With a line's number, the flag of the TOAs that are alone in an epoch of that ECORR.
LONE_FLAG = "lone"
#: How the PPTA's program for averaging TOAs lists the noise that it put into their uncertainties.
_APPLIED = re.compile(r"#\s*Applied (TNEF|TNEQ|TNECORR) of ([0-9]+\.[0-9]+)(?:us)? to (\S+)\s*")
_LIMITS = {
    "TN(RED|DM|CHROM)AMP": limits.LOG10_AMPLITUDE,
    "TNSWAMP": limits.LOG10_WIND_AMPLITUDE,
    "TN(RED|DM|CHROM|SW)GAM": limits.INDEX,
    "TN(RED|DM|CHROM|SW)C": limits.COUNT,
    "TN(RED|DM|CHROM|SW)FLOG": limits.LOW_COUNT,
    "TN(RED|DM|CHROM|SW)FLOG_FACTOR": limits.FREQUENCY_RATIO,
    "TN(RED|DM|CHROM)TSPAN": limits.PERIOD_YEARS,
    "TNCHROMIDX": limits.CHROMATIC_INDEX,
    "RNAMP": limits.TEMPO_AMPLITUDE,
    "RNIDX": limits.TEMPO_INDEX,
    "(T2|DM)?EFAC|TNEF": limits.EFAC,
    "(T2)?EQUAD|(TN)?ECORR": limits.MICROSECONDS,
    "DMEQUAD": limits.DM_ERROR,
    "TN(GLOBAL)?EQ": limits.LOG10_SECONDS,
}


def convert_noise(sheet: Sheet) -> None:
    """Everything but the white noise, whose lines have to be matched with TOAs."""
    if not sheet.tempo2:
        # PINT writes a TNEQ that it has read together with the EQUAD that it made of it.
        made = {line.selector for line in sheet.masks if line.key in _EQUADS}
        for line in [m for m in sheet.masks if m.key == "TNEQ" and m.selector in made]:
            sheet.note("ignored", line, "TNEQ gives way to the EQUAD of the same TOAs, as in PINT.")
            sheet.masks.remove(line)
    for key, kind in (("TNGLOBALEF", "TNEF"), ("TNGLOBALEQ", "TNGLOBALEQ")):
        if (found := sheet.single.pop(key, None)) and float(found.value):
            sheet.masks.append(replace(found, key=kind, selector=_EVERY_TOA))
    temponest = sheet.tempo2 or any(line.key == "TNEQ" for line in sheet.masks)
    for kind in ("RED", "DM", "CHROM", "SW"):
        _drop_if_absent(sheet, kind)
    _check_limits(sheet)
    if sheet.tempo2 and "RNAMP" in sheet and not sheet.matching("TNRED(AMP|C)"):
        sheet.put("TNREDC", _RNAMP_FREQUENCIES)
        sheet.note("assumed", "RNAMP", f"RNAMP has {_RNAMP_FREQUENCIES} frequencies, as in tempo2.")
    if stated := sheet.stated.dm_convention:
        temponest = stated == "temponest"
    if temponest and "TNDMAMP" in sheet:
        sheet.put("TNDMAMP", sheet.number("TNDMAMP") + _DM_AMPLITUDE_SHIFT)
        sheet.note(
            "converted", "TNDMAMP", "TNDMAmp is converted from TempoNest's normalisation to PINT's."
        )
    elif "TNDMAMP" in sheet and not (sheet.by_pint or stated):
        sheet.note(
            "assumed",
            "TNDMAMP",
            "TNDMAMP is taken to be PINT's. If it is TempoNest's, state the DM convention.",
        )
    if lowest := sheet.single.pop("TNREDFLOW", None):
        years = (sheet.number("FINISH") - sheet.number("START")) / 365.25
        if 0 < abs(float(lowest.value)) < 10 and "START" in sheet and years > 0:
            sheet.put("TNREDTSPAN", years / 10 ** float(lowest.value))
            sheet.note("converted", lowest, "TNRedFLow is converted to TNREDTSPAN.")
        else:
            sheet.give_up(lowest, "it needs START and FINISH")


def _drop_if_absent(sheet: Sheet, kind: str) -> None:
    """tempo2 says that there is no such noise by an amplitude of 0, or by no frequencies."""
    amplitude = sheet.number(f"TN{kind}AMP") or (kind == "RED" and sheet.number("RNAMP"))
    count = sheet.number(f"TN{kind}C") if f"TN{kind}C" in sheet else None
    if amplitude and count != 0 and sheet.number(f"TN{kind}AMP") > _NO_AMPLITUDE:
        return
    lacks = "frequencies" if count == 0 else "amplitude"
    older = "|RNAMP|RNIDX" if kind == "RED" else ""
    for key in sheet.matching(f"TN{kind}(AMP|GAM|C|FLOG|FLOG_FACTOR|TSPAN|FLOW){older}"):
        sheet.note("ignored", sheet.single.pop(key), f"ignored, as this noise has no {lacks}.")


def _check_limits(sheet: Sheet) -> None:
    limits = [(re.compile(pattern), limit) for pattern, limit in _LIMITS.items()]
    for line in [*sheet.single.values(), *sheet.masks]:
        for pattern, limit in limits:
            if pattern.fullmatch(line.key) and not limit.allows(float(line.value)):
                raise sheet.error(line, limit.refusal(line.key, float(line.value)))


def convert_white_noise(sheet: Sheet, selection: Selection) -> None:
    """PINT's variance is EFAC² (σ² + EQUAD²), and TempoNest's is TNEF² σ² + TNEQ²."""
    _drop_applied(sheet, selection)
    factor, overall = np.ones(len(selection.tim)), 1.0
    for line in sheet.masks:
        if line.key in _EFACS:
            factor[selection.rows(line.selector)] *= float(line.value)
            overall *= float(line.value) if line.selector == _EVERY_TOA else 1.0
    if any(line.key == "TNEQ" for line in sheet.masks):
        for line in sheet.masks:
            by_site = line.key in (*_EFACS, "TNEQ") and line.selector[0] == "TEL"
            if by_site and not selection.rows(line.selector).any():
                sheet.warn(
                    "not-honoured",
                    line,
                    "no TOA has this site code, so TNEQ may be wrongly scaled by an EFAC. Write "
                    "the code as the tim file does.",
                )
    if sheet.tempo2:
        _warn_of_flag_order(sheet, selection)
    masks: list[Line] = []
    for line in sheet.masks:
        if line.key == "TNGLOBALEQ":
            # tempo2 adds this after TNGlobalEF, but before each TNEF.
            masks.append(_equad(line, overall))
            sheet.note("converted", line, "TNGlobalEQ is converted to an EQUAD for every TOA.")
        elif line.key == "TNEQ":
            rows = selection.rows(line.selector)
            factors = np.unique(factor[rows]).tolist() or [1.0]
            for part, value in enumerate(factors):
                selector = line.selector
                if len(factors) > 1:
                    selector = selection.mark(
                        f"{SPLIT_FLAG}{line.number}", part, rows & (factor == value)
                    )
                masks.append(replace(_equad(line, value), selector=selector))
            sheet.note(
                "converted",
                line,
                "TNEQ is added after the EFAC, so it becomes an EQUAD of TNEQ/EFAC.",
            )
        else:
            masks.append(replace(line, key={"TNEF": "EFAC"}.get(line.key, line.key)))
    sheet.masks = masks + (_lone_ecorrs(sheet, selection, factor) if sheet.tempo2 else [])


def _warn_of_flag_order(sheet: Sheet, selection: Selection) -> None:
    """tempo2 goes flag by flag, so its T2EFAC does not scale the T2EQUAD of a later flag."""
    efacs, equads = (
        [line for line in sheet.masks if line.key == key and line.selector[0].startswith("-")]
        for key in ("T2EFAC", "T2EQUAD")
    )
    for efac, equad in product(efacs, equads):
        if efac.selector[0] == equad.selector[0]:
            continue
        both = selection.rows(efac.selector) & selection.rows(equad.selector)
        flags = (
            [f"-{name}" for name in selection.tim.flags[int(both.argmax())]] if both.any() else []
        )
        pair = [efac.selector[0], equad.selector[0]]
        if [flag for flag in flags if flag in pair] == pair:
            sheet.warn(
                "unlike-tempo2",
                equad,
                "this is scaled by the T2EFAC of an earlier flag, as in PINT. tempo2 would add it "
                "afterwards. Give both lines one flag.",
            )


def _drop_applied(sheet: Sheet, selection: Selection) -> None:
    """Leave out the lines that the tim file's header says are in its uncertainties already."""
    if not (selection.tim.files and any(line.key.startswith("TNE") for line in sheet.masks)):
        return
    header = takewhile(lambda text: text.startswith("#"), read_lines(Path(selection.tim.files[0])))
    applied = {(m[1], m[3]): float(m[2]) for m in map(_APPLIED.fullmatch, header) if m}
    kept = []
    for line in sheet.masks:
        value = 10 ** (float(line.value) + 6) if line.key == "TNEQ" else float(line.value)
        if not abs(applied.get((line.key, line.selector[-1]), math.inf) - value) <= 1e-3:
            kept.append(line)
            continue
        sheet.note("ignored", line, "ignored, as the tim file's uncertainties hold it already.")
        if line.key == "TNEF":
            kept.append(replace(line, value="1"))
    sheet.masks = kept


def _lone_ecorrs(sheet: Sheet, selection: Selection, factor: np.ndarray) -> list[Line]:
    """tempo2 gives ECORR to a TOA that is alone in its epoch. In PINT that takes an EQUAD."""
    equads: list[Line] = []
    if any(line.selector[0].startswith(f"-{LONE_FLAG}") for line in sheet.masks):
        return equads
    mjd = np.asarray(selection.tim.mjd, float)
    for line in {m.selector: m for m in sheet.masks if m.key.endswith("ECORR")}.values():
        rows = np.flatnonzero(selection.rows(line.selector))
        rows = rows[np.argsort(mjd[rows])]
        apart = np.diff(mjd[rows], prepend=-np.inf, append=np.inf) >= _EPOCH_DAYS
        rows = rows[apart[:-1] & apart[1:]] if float(line.value) else rows[:0]
        for part, efac in enumerate(np.unique(factor[rows]).tolist()):
            selector = selection.mark(f"{LONE_FLAG}{line.number}", part, rows[factor[rows] == efac])
            value = repr(float(line.value) / efac)
            equads.append(Line("EQUAD", value, selector=selector, number=line.number))
            sheet.note("converted", line, "ECORR is an EQUAD for TOAs that are alone in an epoch.")
    return equads


def _equad(line: Line, factor: float) -> Line:
    value_us = 10 ** (float(line.value) + 6) / factor
    return replace(line, key="EQUAD", value=repr(value_us), free=False, error="")
