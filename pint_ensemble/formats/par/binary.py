"""Orbits: from tempo2's all-purpose T2 model, and its conventions, to one of PINT's models."""

import math
from dataclasses import replace
from decimal import Decimal

from ..text import excerpt
from .keywords import ORBITAL, ORBITS, OUTER_ORBITAL
from .lines import Line, Sheet

#: The fewest harmonics of the Shapiro delay that PINT sums beside H4.
PINT_HARMONICS = 7

#: For each of tempo2's orbits, the terms of PINT's that it leaves out of the delay.
IGNORED_BY_TEMPO2 = {
    "BT": r"A1DOT2|EDOT|FB[1-9]\d*",
    "BTX": r"A1DOT2|EDOT",
    "ELL1": r"A1DOT2",
    "DDGR": r"A1DOT2|[AB]0|XOMDOT|FB[1-9]\d*",
    **dict.fromkeys(("DD", "DDS", "DDH", "DDK"), r"A1DOT2|[AB]0|DR|DTH|FB[1-9]\d*"),
    **dict.fromkeys(("T2", "ELL1H", "ELL1K"), r"A1DOT2|LNEDOT|FB[1-9]\d*"),
}

UNLIKE_ELL1K = (
    "tempo2's ELL1k orbit is not quite PINT's. With a large OMDOT they differ by some ns."
)

_SUN_S = 4.925490947e-6
_DAY_S = 86400
_CHOSEN_BY_PARAMETERS = ("T2", "MSS", "BT1P", "BT2P")
# PINT's DDK divides by the parallax. This puts the pulsar too far away for that to matter.
_MIN_PARALLAX_MAS = 1e-3


def convert_binary(sheet: Sheet) -> None:
    """Name one of PINT's binary models, and leave it only parameters that it accepts."""
    asked = sheet.word("BINARY")
    if (outer := sheet.matching(OUTER_ORBITAL)) and "BINARY2" not in sheet:
        raise sheet.error(
            outer[0], "PINT needs a BINARY2 line for a second orbit. Add one, and refit the model."
        )
    if asked is None:
        if orbital := sheet.matching(ORBITAL):
            raise sheet.error(orbital[0], "there is an orbit but no BINARY line. Add one.")
        return
    if sheet.word("KIN") == "STIG":
        for key in sheet.matching("KIN|KOM"):
            sheet.give_up(sheet.single.pop(key), "PINT cannot tie KIN to STIG")
        sheet.approximate = True
    if sheet.word("SINI") == "KIN":
        if "KIN" not in sheet and "STIGMA" not in sheet:
            raise sheet.error("SINI", "SINI is tied to KIN, but there is no KIN. Add it.")
        del sheet.single["SINI"]
    if asked in _CHOSEN_BY_PARAMETERS:
        model = _from_t2(sheet)
        sheet.note("converted", "BINARY", f"BINARY {asked} is read as {model}.")
        sheet.approximate |= asked != "T2"
    elif not (model := {name.upper(): name for name in ORBITS}.get(asked.replace("BTX", "BT"), "")):
        raise sheet.error(
            "BINARY", f"PINT has no binary model {excerpt(asked)}. Use T2, {', '.join(ORBITS)}."
        )
    sheet.put("BINARY", model)
    if asked == "DDK" and not sheet.by_pint and "KIN" in sheet and "KOM" in sheet:
        _ddk_angles(sheet)
    if model == "DDK" and "SINI" in sheet:
        sheet.note("ignored", sheet.single.pop("SINI"), "SINI is left out, as it follows from KIN.")
    for key in sheet.matching(ORBITAL):
        if not ORBITS[model].fullmatch(key):
            sheet.give_up(sheet.single.pop(key), f"PINT's {model} model has no such parameter")
            sheet.approximate = True
    _require_whole(sheet, model)
    if sheet.tempo2:
        _terms_unlike_tempo2(sheet, asked)
    _orbital_frequency(sheet)
    _eccentricity_rates(sheet)
    if model == "ELL1H":
        _harmonics(sheet)
    _within_bounds(sheet, model)
    if asked == "T2" and sheet.tempo2:
        _shapiro_of_t2(sheet, model)


def _require_whole(sheet: Sheet, model: str) -> None:
    """PINT would give some of these a default of its own, in silence."""
    special = {"DDK": ["KIN", "KOM"], "DDGR": ["MTOT", "M2"], "DDH": ["H3", "STIGMA"]}
    needs = ["PB|FB0", "A1", "TASC" if model.startswith("ELL1") else "T0"]
    needs += special.get(model, [])
    if missing := [need.replace("|", " or ") for need in needs if not sheet.matching(need)]:
        raise sheet.error("BINARY", f"this {model} orbit needs {', '.join(missing)}. Add that.")
    for key, other in (("H4", "H3"), ("H3", "STIGMA" if model == "DDH" else "H3")):
        if sheet.number(key) and not sheet.number(other):
            raise sheet.error(key, f"{key} needs an {other} that is not 0. Correct it.")


def _terms_unlike_tempo2(sheet: Sheet, asked: str) -> None:
    for key in filter(sheet.number, sheet.matching(IGNORED_BY_TEMPO2.get(asked, ""))):
        if key.startswith("FB") and "FB0" in sheet:
            continue
        sheet.ambiguous(
            [replace(sheet.single[key], key=key)],
            f"{key} has no effect, as in tempo2's {asked} orbit",
            f"{key} has its effect, which tempo2's {asked} orbit would leave out",
            f"Remove {key}, or state the dialect.",
            warns=not sheet.is_free(key),
        )
        sheet.put(key, 0)
    if asked == "ELL1K" and sheet.number("OMDOT"):
        sheet.note("unlike-tempo2", "OMDOT", UNLIKE_ELL1K)
    if asked == "T2" and "ECC" in sheet and sheet.number("EDOT"):
        (sheet.note if sheet.is_free("EDOT") else sheet.warn)(
            "unlike-tempo2",
            "EDOT",
            "tempo2's T2 orbit applies only a part of EDOT, and we all of it.",
        )


def _from_t2(sheet: Sheet) -> str:
    """T2 is whichever model its parameters make it."""
    circular = "ECC" not in sheet and "TASC" in sheet
    if "KIN" in sheet and "KOM" in sheet:
        _convert_angles(sheet)
        if circular:
            _to_periastron(sheet)
        if "M2" not in sheet and sheet.number("STIGMA") > 1e-3 and "H3" in sheet:
            mass = sheet.number("H3") / sheet.number("STIGMA") ** 3 / _SUN_S
            sheet.note("converted", "H3", "H3 and STIG are converted to M2.")
            sheet.put("M2", mass, sheet.single.pop("H3").free)
            del sheet.single["STIGMA"]
            sheet.approximate = True
        return "DDK"
    if "KIN" in sheet and "SINI" not in sheet:
        sheet.note("converted", "KIN", "KIN without KOM is converted to SINI.")
        sheet.put("SINI", math.sin(math.radians(sheet.number("KIN"))), sheet.is_free("KIN"))
        del sheet.single["KIN"]
    if circular:
        return "ELL1H" if "H3" in sheet else "ELL1"
    if "H3" in sheet and "STIGMA" in sheet:
        sheet.approximate = True
        return "DDH"
    return "DDGR" if "MTOT" in sheet else "DDS" if "SHAPMAX" in sheet else "DD"


def _from_iau(sheet: Sheet) -> dict[str, Line]:
    """TEMPO and tempo2's T2 follow the IAU's convention, and PINT that of Damour and Taylor."""
    return {
        key: replace(sheet.single[key], value=str(whole - Decimal(sheet.single[key].value)))
        for key, whole in (("KIN", 180), ("KOM", 90))
    }


def _convert_angles(sheet: Sheet) -> None:
    sheet.single |= _from_iau(sheet)
    sheet.note("converted", "KIN", "KIN and KOM are converted from the IAU's convention to DDK's.")


def _ddk_angles(sheet: Sheet) -> None:
    if sheet.stated.dialect == "tempo":
        _convert_angles(sheet)
    else:
        sheet.ambiguous(
            list(_from_iau(sheet).values()),
            "KIN and KOM follow PINT's convention",
            "KIN and KOM follow the IAU's convention, as TEMPO's do",
            "State the dialect.",
            warns=False,
        )


def _shapiro_of_t2(sheet: Sheet, model: str) -> None:
    """T2 takes notice of H3 only in a circular orbit, and only beside STIG or H4."""
    alone = model == "ELL1H" and not sheet.matching("H4|STIGMA")
    if (alone or model == "DDH") and sheet.number("H3") > 0:
        sheet.ambiguous(
            [sheet.single["H3"]],
            "H3 has no effect here, as in tempo2's T2",
            "H3 gives a Shapiro delay, which tempo2's T2 would leave out",
            f"Write BINARY {model}, or remove H3.",
        )
        sheet.put("H3", 0)


def _to_periastron(sheet: Sheet) -> None:
    """PINT has Kopeikin's terms only for an orbit that is given by T0, OM and ECC."""
    if "PB" not in sheet:
        raise sheet.error("KOM", "PINT needs PB for an orbit with TASC, KIN and KOM. Add it.")
    eps1, eps2 = sheet.number("EPS1"), sheet.number("EPS2")
    free, turns = sheet.is_free("EPS1") or sheet.is_free("EPS2"), math.atan2(eps1, eps2) / math.tau
    sheet.note("converted", "TASC", "TASC, EPS1 and EPS2 are converted to T0, OM and ECC.")
    node = sheet.single.pop("TASC")
    periastron = Decimal(node.value) + Decimal(sheet.single["PB"].value) * Decimal(turns)
    sheet.put("T0", periastron, node.free)
    sheet.put("OM", 360 * turns % 360, free)
    sheet.put("ECC", math.hypot(eps1, eps2), free)
    for key in sheet.matching("EPS[12]"):
        del sheet.single[key]
    sheet.approximate = True


def _orbital_frequency(sheet: Sheet) -> None:
    """tempo2 lets FB1 and higher terms go with PB. PINT needs FB0."""
    if not (sheet.matching(r"FB\d+") and sheet.number("PB") > 0):
        return
    period = sheet.single.pop("PB")
    if "FB0" in sheet:
        sheet.note("ignored", period, "PB is left out, as FB0 is given.")
        return
    frequency = 1 / (Decimal(period.value) * _DAY_S)
    sheet.put("FB0", frequency, period.free)
    sheet.note("converted", period, "PB is converted to FB0, to go with the other FB terms.")
    if "PBDOT" in sheet:
        sheet.give_up(sheet.single.pop("PBDOT"), "FB1 takes its place")
        sheet.approximate = True


def _eccentricity_rates(sheet: Sheet) -> None:
    """PINT's and TEMPO's unit is 1e-12/s. tempo2 writes 1/s, and tells the two apart by size."""
    for key in sheet.matching("EPS[12]DOT"):
        size = abs(sheet.number(key))
        if sheet.tempo2 and 0 < size <= 1e-7:
            sheet.single[key] = sheet.single[key].scaled(10**12)
            sheet.note("converted", key, "converted from 1/s to PINT's unit of 1e-12/s.")
        elif 0 < size < 1e-10:
            sheet.warn(
                "assumed",
                key,
                "taken in units of 1e-12/s. If it is per second, multiply it by 1e12.",
            )


def _harmonics(sheet: Sheet) -> None:
    if "H4" in sheet and "STIGMA" in sheet:
        sheet.note(
            "ignored", sheet.single.pop("STIGMA"), "STIG is ignored beside H4, as in tempo2."
        )
    stigma, axis, count = map(sheet.number, ("STIGMA", "A1", "NHARMS"))
    if "H4" in sheet:
        # PINT never writes fewer than its least, so a file with its header and fewer is our own.
        written_by_us = sheet.by_pint and count and not sheet.stated.dialect
        sheet.put("NHARMS", max(count, 4 if sheet.tempo2 or written_by_us else PINT_HARMONICS))
        if sheet.number("NHARMS") < PINT_HARMONICS:
            sheet.note(
                "unlike-pint",
                "H4",
                f"the Shapiro delay ends at harmonic {sheet.number('NHARMS'):g}, as in tempo2. "
                f"PINT would go on to {PINT_HARMONICS}.",
            )
    elif sheet.tempo2 and stigma > 1e-3 and axis > 0:
        # tempo2 leaves the first two harmonics of the Shapiro delay in A1 and EPS1, and PINT does
        # not (Freire and Wex 2010, equations 28 and 29).
        range_s = sheet.number("H3") / stigma**3
        sheet.put("A1", Decimal(sheet.single["A1"].value) - Decimal(4 * range_s * stigma))
        sheet.put("EPS1", sheet.number("EPS1") - 4 * range_s * stigma**2 / axis)
        sheet.note(
            "converted",
            "STIGMA",
            "the Shapiro delay's first two harmonics are taken out of A1 and EPS1.",
        )
        sheet.approximate = True


def _within_bounds(sheet: Sheet, model: str) -> None:
    """tempo2's fits are unbounded, and PINT refuses what they can leave."""
    bounds = {"SINI": (0.0, 1.0), "M2": (0.0, math.inf), "ECC": (0.0, math.inf)}
    if model == "DDH":
        bounds["H3"] = (0.0, math.inf)
    for key, (low, high) in bounds.items():
        if not low <= (value := sheet.number(key)) <= high:
            bound = min(max(value, low), high)
            sheet.warn(
                "value-bounded",
                key,
                f"PINT does not accept {key} {value:g}, so it starts from {bound:g}.",
            )
            sheet.put(key, bound)
            sheet.approximate = True
    if model == "DDK" and sheet.number("PX") <= 0:
        (sheet.warn if "PX" in sheet else sheet.note)(
            "value-bounded",
            "PX",
            f"PINT's DDK needs a positive PX, so it is held at {_MIN_PARALLAX_MAS} mas.",
        )
        sheet.put("PX", _MIN_PARALLAX_MAS, free=False)
        sheet.approximate = True
