"""One line of a tim file: a TOA in tempo2's free format, or in one of TEMPO's column formats."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from ..text import is_number, plain_number

# PINT keeps one value for each flag, and ignores its case. Further values of -j go to j__1, j__2...
REPEAT = "__"
# Names that PINT gives a meaning of its own. A file's flag of such a name is kept as a repeat.
_RESERVED = frozenset({"error", "freq", "scale", "mjd", "flags", "obs", "name", "clkcorr"})
_FLAG = re.compile(r"-+([A-Za-z_].*)")
_MJD = re.compile(r"(\d{1,6})(?:\.(\d*))?", re.ASCII)
_PRINCETON_EPOCH = 39126


class Oddities(NamedTuple):
    """What a line has besides flags with values.

    Attributes
    ----------
    stray
        Words that belong to no flag, and flags with no value.
    after_valueless
        The flags, with their values, that tempo2 would take for the value of the flag before.
    commented
        The names of the flags after a #, which tempo2 would obey.
    """

    stray: list[str]
    after_valueless: list[tuple[str, str]]
    commented: list[str]


class Toa(NamedTuple):
    """A TOA as its line gives it. ``fraction`` holds the digits after the decimal point."""

    name: str
    frequency_mhz: float
    day: int
    fraction: str
    error_us: float
    site: str
    flags: dict[str, str]
    oddities: Oddities | None = None


def free_format(words: list[str]) -> Toa | None:
    """The TOA of ``name frequency MJD uncertainty site -flag value...``, if that is what it is."""
    if len(words) < 5:
        return None
    keys = _plain_keys(tuple(words[5::2])) if len(words) % 2 else None
    if keys is None or "#" in words:
        flags, oddities = _irregular_flags(words[5:])
    else:
        flags, oddities = dict(zip(keys, words[6::2], strict=True)), None
    return _toa(words[0], words[1], words[2], words[3], words[4], flags, oddities)


def fixed_format(line: str) -> Toa | None:
    """The TOA of a Parkes, Princeton or ITOA line, told apart by the MJD's decimal point."""
    line = line.ljust(80)

    def columns(first: int, last: int) -> str:
        return line[first - 1 : last].strip()

    def flag(name: str, value: str) -> dict[str, str]:
        return {name: value} if is_number(value) and float(plain_number(value)) else {}

    if line[0] == " " and line[41] == "." and line[78] == " " and line[79] != " ":
        name, shift = "_".join(columns(2, 25).split()), flag("phase_offset", columns(56, 63))
        return _toa(name, columns(26, 34), columns(35, 55), columns(64, 71), line[79], shift)
    if line[0] != " " and line[1] == " " and "." in line[29:31]:
        name, dm = "_".join(columns(3, 15).split()), flag("ddm", columns(69, 78))
        toa = _toa(name, columns(16, 24), columns(25, 44), columns(45, 53), line[0], dm)
        if toa and toa.day < 40000:
            return toa._replace(day=toa.day + _PRINCETON_EPOCH)
        return toa
    if " " not in line[:2] and line[14] == "." and columns(58, 59).isalnum():
        name, dm = "_".join(columns(1, 9).split()), flag("ddm", columns(46, 55))
        return _toa(name, columns(35, 45), columns(10, 28), columns(29, 34), columns(58, 59), dm)
    return None


def add_flag(flags: dict[str, str], key: str, value: str) -> None:
    """Set a flag. As in PINT the last value takes the plain name; earlier ones become repeats."""
    if key not in _RESERVED:
        earlier, flags[key] = flags.get(key), value
        if earlier is None:
            return
        value = earlier
    count = 1
    while f"{key}{REPEAT}{count}" in flags:
        count += 1
    flags[f"{key}{REPEAT}{count}"] = value


def flag_values(flags: dict[str, str], key: str) -> list[str]:
    """Every value that a TOA's line gave to a flag."""
    values = [flags[key]] if key in flags and key not in _RESERVED else []
    count = 1
    while (repeat := f"{key}{REPEAT}{count}") in flags:
        values.append(flags[repeat])
        count += 1
    return values


def pop_flag(flags: dict[str, str], key: str) -> list[str]:
    """Remove a flag with its repeats, and return their values."""
    values = flag_values(flags, key)
    flags.pop(key, None)
    for count in range(1, len(values)):
        del flags[f"{key}{REPEAT}{count}"]
    return values


def _toa(
    name: str,
    frequency: str,
    mjd: str,
    error: str,
    site: str,
    flags: dict[str, str],
    oddities: Oddities | None = None,
) -> Toa | None:
    date = _MJD.fullmatch(mjd) or _MJD.fullmatch(_without_exponent(mjd))
    if date is None or site.startswith("-") or ("." in site and is_number(site)):
        return None
    try:
        frequency_mhz, error_us = float(frequency), float(error)
    except ValueError:
        if not (is_number(frequency) and is_number(error)):
            return None
        frequency_mhz, error_us = float(plain_number(frequency)), float(plain_number(error))
    day, fraction = date.groups("")
    return Toa(name or "unk", frequency_mhz, int(day), fraction, error_us, site, flags, oddities)


def _without_exponent(word: str) -> str:
    return format(Decimal(plain_number(word)), "f") if is_number(word) else ""


@lru_cache(maxsize=1024)
def _plain_keys(words: tuple[str, ...]) -> tuple[str, ...] | None:
    """PINT's names for these flags, unless one is repeated, reserved or no flag at all."""
    keys = tuple(match[1].lower() for word in words if (match := _FLAG.fullmatch(word)))
    return keys if len(set(keys) - _RESERVED) == len(words) else None


def _irregular_flags(words: list[str]) -> tuple[dict[str, str], Oddities]:
    flags: dict[str, str] = {}
    odd, at = Oddities([], [], []), 0
    keys = [match[1].lower() if (match := _FLAG.fullmatch(word)) else "" for word in words]
    while at < len(words) and words[at][0] != "#":
        has_value = bool(keys[at]) and at + 1 < len(words) and words[at + 1] != "#"
        # What looks like a flag is a value, unless that would orphan the word after it.
        if has_value and keys[at + 1] and keys[at + 2 : at + 3] == [""] and words[at + 2][0] != "#":
            odd.after_valueless.append((f"-{keys[at + 1]}", words[at + 2]))
            has_value = False
        if has_value:
            add_flag(flags, keys[at], words[at + 1])
        else:
            odd.stray.append(words[at])
        at += 1 + has_value
    odd.commented.extend(filter(None, keys[at:]))
    return flags, odd
