"""What a par file's program assumes: units, the clock, defaults and the spelling of series."""

import math
import re
from dataclasses import replace
from decimal import Decimal

from ..text import excerpt
from .lines import Line, Sheet

_TEMPO2_DEFAULTS = {"NE_SW": "4", "PLANET_SHAPIRO": "Y", "CORRECT_TROPOSPHERE": "Y"}
_SAME_AS_TAI = ("UTC", "UTC(BIPM)", "TAI", "TT(UTC)")
_LABORATORY = re.compile(r"(TT\()?(UTC|TA)\(\w+\)\)?|PTB|AT1")
_MAX_TERMS = 40
_TEMPO_WIND = 9.961


def convert_settings(sheet: Sheet) -> None:
    """Find out whose dialect this is, and spell out whatever PINT would assume otherwise."""
    _units(sheet)
    _spin(sheet)
    if sheet.tempo2:
        _tempo2_defaults(sheet)
    elif sheet.tempo:
        _tempo_defaults(sheet)
    _clock(sheet)
    if (medium := sheet.single.pop("IPM", None)) and not float(medium.value):
        sheet.note("converted", medium, "IPM 0 turns the solar wind off.")
        sheet.put("NE_SW", 0, free=False)
    if sheet.word("TRACK") not in (None, "0", "-2"):
        sheet.give_up(sheet.single.pop("TRACK"), "turns are counted only from -pn flags")
    if "TZRMJD" not in sheet:
        for key in sheet.matching("TZRSITE|TZRFRQ"):
            sheet.note("ignored", sheet.single.pop(key), "ignored, as there is no TZRMJD.")
    for prefix in ("F", "DM", "CM", "FD", "FB"):
        orders = [int(key.removeprefix(prefix)) for key in sheet.matching(rf"{prefix}\d+")]
        if max(orders, default=0) > _MAX_TERMS:
            raise sheet.error(
                f"{prefix}{max(orders)}", f"a series has at most {_MAX_TERMS} terms. Remove it."
            )
        # PINT needs every term below the highest.
        for order in sorted(set(range(1, max(orders, default=0))) - set(orders)):
            sheet.put(f"{prefix}{order}", 0)


def _units(sheet: Sheet) -> None:
    version = sheet.single.pop("EPHVER", None)
    if version and version.value not in ("2", "5", "TEMPO1", "TEMPO2"):
        raise sheet.error(version, "EPHVER must be 2 (TEMPO) or 5 (tempo2). Correct it.")
    if sheet.word("UNITS") == "SI":
        sheet.put("UNITS", "TCB")
    if sheet.word("UNITS") not in (None, "TDB", "TCB"):
        raise sheet.error("UNITS", "UNITS must be TDB or TCB. Correct it.")
    signs = {"UNITS": "TCB", "BINARY": "T2", "TIMEEPH": "IF99", "DILATEFREQ": "Y"}
    dialect = sheet.stated.dialect
    if dialect in ("pint", "tempo"):
        sheet.tempo = dialect == "tempo"
    elif version:
        sheet.tempo2 = version.value in ("5", "TEMPO2")
        sheet.tempo = not sheet.tempo2
    elif not sheet.by_pint:
        # With windows of DMX beside it, a DMMODEL is one that was written out for PINT.
        nodes = "DMMODEL" in sheet and "DMX_0001" not in sheet
        sheet.tempo2 = bool(dialect) or nodes or any(sheet.word(k) == v for k, v in signs.items())
    if "UNITS" not in sheet:
        sheet.put("UNITS", "TCB" if sheet.tempo2 else "TDB")
        if sheet.tempo2:
            sheet.note("assumed", None, "there is no UNITS line, which in a tempo2 file means TCB.")
        elif not (version or dialect):
            sheet.note(
                "assumed", None, "there is no UNITS line or sign of tempo2, so TDB is assumed."
            )
    if sheet.word("UNITS") == "TCB":
        sheet.note("converted", "UNITS", "converted from TCB to TDB.")
    methods = {"TIMEEPH": "FB90", "DILATEFREQ": "N", "T2CMETHOD": "IAU2000B"}
    if others := {k: only for k, only in methods.items() if sheet.word(k) not in (None, only)}:
        sheet.note("converted", next(iter(others)), f"PINT has only {_listed(others)}.")
    for key, only in others.items():
        sheet.put(key, only)


def _listed(settings: dict[str, str]) -> str:
    return ", ".join(f"{key} {value}" for key, value in settings.items())


def _spin(sheet: Sheet) -> None:
    if "F0" not in sheet and sheet.number("P0") > 0:
        period = Decimal(sheet.single["P0"].value)
        sheet.note("converted", "P0", "the period and its derivative are converted to F0 and F1.")
        sheet.put("F0", 1 / period, sheet.single.pop("P0").free)
        if slope := sheet.single.pop("P1", None):
            # TEMPO's unit is 1e-15. No pulsar slows down so fast that the two can be confused.
            unit = Decimal("1e-15") if abs(float(slope.value)) > 1e-8 else 1
            sheet.put("F1", -Decimal(slope.value) * unit / period**2, slope.free)
    if not sheet.number("F0") > 0:
        raise sheet.error("F0", "there is no positive F0 or P0. Check that this is a par file.")
    for key in sheet.matching("P[01]"):
        sheet.give_up(sheet.single.pop(key), "the spin is given by F0")
    if "DMEPOCH" not in sheet and "PEPOCH" in sheet and sheet.matching(r"DM\d+|DM_[SC]1YR"):
        sheet.put("DMEPOCH", sheet.word("PEPOCH"))
        sheet.note("assumed", None, "there is no DMEPOCH, so it is PEPOCH.")
    _dm_series(sheet)


def _dm_series(sheet: Sheet) -> None:
    written = sheet.single.pop("DM_SERIES", None)
    if written and written.value[0] not in "PT":
        raise sheet.error(written, "DM_SERIES must be TAYLOR or POLY. Correct it.")
    series = written.value.lower() if written else sheet.stated.dm_series
    terms = [key for key in sheet.matching(r"DM\d\d?") if int(key[2:]) > 1 and sheet.number(key)]
    derivatives = {key: sheet.single[key].scaled(math.factorial(int(key[2:]))) for key in terms}
    sheet.polynomial = bool(series and series.startswith("p"))
    if sheet.polynomial:
        sheet.single |= derivatives
        for key in terms:
            sheet.note(
                "converted", key, "converted from a polynomial's coefficient to a derivative."
            )
    elif sheet.tempo2 and terms and not series:
        sheet.ambiguous(
            list(derivatives.values()),
            "DM2 and higher terms are derivatives",
            "DM2 and higher terms are a polynomial's coefficients, as in tempo2 before June 2020",
            "Add DM_SERIES TAYLOR or POLY, or give --dm-series.",
            warns=not all(map(sheet.is_free, terms)),
        )


def _tempo2_defaults(sheet: Sheet) -> None:
    defaults = {**_TEMPO2_DEFAULTS, "CLOCK": "TT(TAI)"}
    # The obliquities differ by 0.1 mas. A free position takes that up, so PINT's may then stand.
    if "ELONG" in sheet and (sheet.word("UNITS") == "TCB" or not sheet.is_free("ELAT")):
        defaults["ECL"] = "IERS2003"
    absent = {key: value for key, value in defaults.items() if key not in sheet}
    for key, value in absent.items():
        sheet.put(key, value)
    if absent:
        sheet.note("assumed", None, f"tempo2's defaults are used: {_listed(absent)}.")
    for key in filter(sheet.number, sheet.matching(r"NE_SW\d+|CMEPOCH")):
        sheet.warn("unlike-tempo2", key, f"{key} is obeyed as in PINT. tempo2 would ignore it.")
    if sheet.number("SWM"):
        sheet.give_up(sheet.single.pop("SWM"), "tempo2's solar-wind model 1 is not PINT's")


def _tempo_defaults(sheet: Sheet) -> None:
    if "ELONG" in sheet and "ECL" not in sheet and not sheet.is_free("ELAT"):
        sheet.put("ECL", "IERS1992")
        sheet.note("assumed", None, "TEMPO's obliquity is used: ECL IERS1992.")
    usual = f"the solar wind has TEMPO's density, NE_SW {_TEMPO_WIND}"
    if "NE_SW" not in sheet and "IPM" not in sheet:
        sheet.put("NE_SW", _TEMPO_WIND)
        sheet.ambiguous([Line("NE_SW", "0")], usual, "there is no solar wind", "Add NE_SW.")
    elif "NE_SW" in sheet and not sheet.stated.dialect and sheet.number("NE_SW") != _TEMPO_WIND:
        # When it imitates TEMPO, tempo2 overrides the file's own density.
        sheet.ambiguous(
            [replace(sheet.single["NE_SW"], value=str(_TEMPO_WIND))],
            "the solar wind is as written",
            f"{usual}, which tempo2 enforces for EPHVER 2",
            "State the dialect.",
        )


def _clock(sheet: Sheet) -> None:
    clock = sheet.word("CLOCK")
    if clock is None:
        return
    if clock == "UNCORR":
        sheet.warn(
            "clock-unsupported",
            "CLOCK",
            "with CLK UNCORR, no observatory or GPS clock correction is applied, and the TOAs "
            "are taken to be on TT(TAI). Any error of the site's clock will pass for TAI's.",
        )
    elif clock in _SAME_AS_TAI:
        sheet.note("converted", "CLOCK", f"{clock} is read as TT(TAI).")
    elif _LABORATORY.fullmatch(clock):
        sheet.warn(
            "clock-unsupported",
            "CLOCK",
            f"PINT cannot refer TOAs to {clock}, so they are referred to TT(TAI). Write "
            "CLK TT(TAI), or another realization of TT, to choose for yourself.",
        )
    elif re.fullmatch(r"TT\([\w.+-]+\)", clock):
        return
    else:
        raise sheet.error(
            "CLOCK", f"{excerpt(clock)} is not a clock. Write it like TT(BIPM2023) or TT(TAI)."
        )
    sheet.put("CLOCK", "TT(TAI)")
