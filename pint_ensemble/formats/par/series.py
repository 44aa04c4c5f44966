"""Numbered windows and events, of which a file may declare only a part."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from .lines import Sheet

# Long before any TOA.
_LONG_AGO = 20000
_MAX_WAVES = 1000
# Settings for which PINT would make a component, and the terms without which that fails.
_SETTINGS = {
    "DMX": r"DMX_\d+",
    "WAVE_OM|WAVEEPOCH": r"WAVE\d+",
    "SIFUNC": r"IFUNC\d+",
    "EXPDIP(EPS|FREF)": r"EXP(DIP)?EP_\d+",
    "CHROMGAUSS_FREF": r"CHROMGAUSS_EPOCH_\d+",
}


@dataclass(frozen=True)
class _Family:
    """The prefixes of one kind of member.

    Attributes
    ----------
    effects
        A member does nothing without one of these.
    needs
        It cannot be placed without all of these. For a window, they are its two ends.
    defaults
        What PINT needs besides, and tempo2 assumes.
    """

    effects: tuple[str, ...]
    needs: tuple[str, ...]
    defaults: dict[str, float] = field(default_factory=dict)
    digits: int = 4
    window: bool = False


_FAMILIES = (
    _Family(("DMX",), ("DMXR1", "DMXR2"), window=True),
    _Family(("CMX",), ("CMXR1", "CMXR2"), window=True),
    _Family(("SWXDM",), ("SWXR1", "SWXR2"), {"SWXP": 2}, window=True),
    *(
        _Family((f"{x}SIN", f"{x}COS"), (f"{x}FREQ",), {f"{x}SIN": 0, f"{x}COS": 0})
        for x in ("WX", "DMWX", "CMWX")
    ),
    _Family(("GLPH", "GLF0", "GLF1", "GLF2", "GLF0D"), ("GLEP",), {"GLTD": 0}, digits=1),
    _Family(("PWPH", "PWF0", "PWF1", "PWF2"), ("PWEP", "PWSTART", "PWSTOP"), digits=1),
    _Family(("EXPPH",), ("EXPEP", "EXPTAU"), {"EXPINDEX": -2}, digits=1),
    _Family(("EXPDIPAMP",), ("EXPDIPEP", "EXPDIPTAU", "EXPDIPIDX"), digits=1),
    _Family(
        ("CHROMGAUSS_LOGAMP",),
        tuple(f"CHROMGAUSS_{part}" for part in ("EPOCH", "LOGSIG", "CHROMIDX", "SIGN")),
        digits=1,
    ),
)


def complete_series(sheet: Sheet) -> None:
    """Leave PINT only whole members, and among them the number 1, which it always expects."""
    for family in _FAMILIES:
        members = _members(sheet, family)
        whole = [n for n in sorted(members) if _complete(sheet, family, n, members[n])]
        if whole and 1 not in whole:
            _supply_first(sheet, family, whole[0])
    for settings, terms in _SETTINGS.items():
        for key in [] if sheet.matching(terms) else sheet.matching(settings):
            sheet.note("ignored", sheet.single.pop(key), f"{key} is ignored, as it has no terms.")
    _waves(sheet)
    if sheet.matching(r"IFUNC\d+") and "IFUNC1" not in sheet:
        for number, key in enumerate(sheet.matching(r"IFUNC\d+"), 1):
            sheet.rename(key, f"IFUNC{number}")
    if sheet.matching(r"CMWX.*") and "CM" not in sheet:
        sheet.put("CM", 0)  # PINT keeps the chromatic index with this.


def _waves(sheet: Sheet) -> None:
    if not (orders := [int(key[4:]) for key in sheet.matching(r"WAVE\d+")]):
        return
    if not sheet.number("WAVE_OM"):
        raise sheet.error(f"WAVE{orders[0]}", "WAVE terms need a WAVE_OM that is not 0. Add it.")
    if max(orders) > _MAX_WAVES:
        raise sheet.error(f"WAVE{max(orders)}", f"there are at most {_MAX_WAVES} waves. Use fewer.")
    for order in sorted(set(range(1, max(orders))) - set(orders)):
        sheet.put(f"WAVE{order}", "0 0")


def _prefixes(family: _Family) -> list[str]:
    return list(dict.fromkeys([*family.effects, *family.needs, *family.defaults]))


def _key(family: _Family, prefix: str, number: int) -> str:
    return f"{prefix}_{number:0{family.digits}}"


def _members(sheet: Sheet, family: _Family) -> dict[int, set[str]]:
    """The prefixes that each number has, with the numbers padded alike."""
    members = defaultdict(set)
    for key in sheet.matching(re.compile(rf"({'|'.join(_prefixes(family))})_\d+")):
        prefix, _, digits = key.rpartition("_")
        if (padded := _key(family, prefix, int(digits))) != key:
            if padded in sheet:
                raise sheet.error(key, f"{key} and {padded} are one parameter. Remove one.")
            sheet.rename(key, padded)
        members[int(digits)].add(prefix)
    return members


def _complete(sheet: Sheet, family: _Family, number: int, given: set[str]) -> bool:
    """Fill in a member, or take it out if it has no effect."""
    keys = {prefix: _key(family, prefix, number) for prefix in _prefixes(family)}
    effects = [keys[prefix] for prefix in family.effects if prefix in given]
    missing = [keys[prefix] for prefix in family.needs if prefix not in given]
    acting = [key for key in effects if sheet.number(key) or sheet.is_free(key)]
    if acting and missing:
        raise sheet.error(
            acting[0], f"{acting[0]} needs {' and '.join(missing)}. Add that, or remove the line."
        )
    if missing or not effects:
        for prefix in sorted(given):
            line = sheet.single.pop(keys[prefix])
            sheet.note("ignored", line, f"ignored, as this {family.effects[0]} has no value.")
        return False
    first, last = (keys[prefix] for prefix in (family.needs[0], family.needs[-1]))
    if family.window and sheet.number(first) > sheet.number(last):
        raise sheet.error(last, f"{last} is earlier than {first}. Correct them.")
    for prefix in sorted(family.defaults.keys() - given):
        sheet.put(keys[prefix], family.defaults[prefix])
    return True


def _supply_first(sheet: Sheet, family: _Family, lowest: int) -> None:
    place = _key(family, family.needs[0], lowest)
    if family.window:
        sheet.note("converted", place, "PINT needs a window number 1, so an empty one is added.")
        ends = dict(zip(family.needs, (_LONG_AGO, _LONG_AGO + 1), strict=True))
        for prefix, value in {family.effects[0]: 0, **ends, **family.defaults}.items():
            sheet.put(_key(family, prefix, 1), value)
        return
    sheet.note("converted", place, f"PINT needs a number 1, so number {lowest} becomes that.")
    for prefix in _prefixes(family):
        if (key := _key(family, prefix, lowest)) in sheet:
            sheet.rename(key, _key(family, prefix, 1))
