"""What the title of a column says: which quantity it holds, and in what unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import astropy.units as u

_RESIDUAL = r"(?:timing|time|toa)?res(?:id(?:ual)?s?)?"
_ERROR = r"(?:err(?:or)?s?|unc(?:ert(?:aint(?:y|ies))?)?|sigma|σ)"
#: Titles in lower case and without punctuation. Of one quantity's, the earlier is preferred.
_TITLES = {
    "mjd": ("(?:toa|time|date|epoch)?mjds?|sat", "toas?|b?bat|jd|epoch", "date|datetime|time|t"),
    "residual": (
        f"post(?:fit)?(?:{_RESIDUAL})?|{_RESIDUAL}post(?:fit)?",
        _RESIDUAL,
        f"pre(?:fit)?(?:{_RESIDUAL})?",
    ),
    "error": (f"(?:{_RESIDUAL}|toa)?{_ERROR}|(?:e|{_ERROR})(?:{_RESIDUAL}|toa)",),
    "name": ("(?:pulsar|psr[jb]?|source)(?:name)?|jname", "name"),
    "site": ("site|obs|observatory|tel|telescope",),
    "backend": ("backend(?:flags?)?|group", "system|sys|be"),
    "frequency": ("(?:obs|observing|radio)?freq(?:uency|s)?|freqssb",),
    "ra": ("raj?|raj2000|rightascension",),
    "dec": ("decj?|dec?j2000|declination",),
    "clock": ("clock|clk",),
}
QUANTITIES = tuple(_TITLES)
#: The units in which tempo2's general2 plugin prints.
_GENERAL2_UNITS = {"pre": "s", "post": "s", "err": "us", "freq": "MHz"}
_SYMBOLS = {
    **{prefix + end: prefix + "s" for prefix in ("", *"munp") for end in ("s", "sec", "secs")},
    **{
        word + end: symbol
        for word, symbol in (("", "s"), ("milli", "ms"), ("micro", "us"), ("nano", "ns"))
        for end in ("sec", "second", "seconds")
    },
    **{"mus": "us", "d": "d", "day": "d", "days": "d", "mjd": "d"},
    **{"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"},
    **{"deg": "deg", "degrees": "deg", "rad": "rad", "hourangle": "hourangle"},
}


@dataclass(frozen=True)
class Title:
    """A column's title as it was written, its words without punctuation, and any stated unit."""

    text: str
    key: str
    unit: str | None

    @classmethod
    def parse(cls, text: str, *, general2: bool = False) -> "Title":
        words, unit = text.strip(), None
        bracketed = re.fullmatch(r"(.+?)\s*[(\[]\s*(.*?)\s*[)\]]", words)
        suffixed = re.fullmatch(r"(.+?)(?:[ _]in[ _]|\s*[_/,. ]\s*)([^\W_]+)", words)
        if bracketed:
            words, unit = bracketed[1], bracketed[2] or None
        elif suffixed and is_unit(suffixed[2]):
            words, unit = suffixed[1], suffixed[2]
        key = re.sub(r"[\W_]", "", words.lower())
        if unit is None and (general2 or words.startswith("{")):
            unit = _GENERAL2_UNITS.get(key)
        return cls(text.strip(), key, unit)

    @property
    def is_design(self) -> bool:
        return re.match(r"(?i)(design|mmat)([_\d]|$)", self.text) is not None


def is_unit(word: str) -> bool:
    return _plain(word) in _SYMBOLS


def unit_of(word: str) -> u.UnitBase | None:
    """Headings are often in capitals, so MS is the millisecond."""
    symbol = _SYMBOLS.get(_plain(word))
    return u.Unit(symbol) if symbol else None


def _plain(word: str) -> str:
    return re.sub("[µμ]", "u", word.strip("()[] ").lower())


def candidates(titles: Sequence[Title], chosen: Mapping[str, str]) -> dict[str, list[int]]:
    """For each quantity that is there, the columns with the best claim to hold it."""
    found = {}
    for quantity, text in chosen.items():
        exact = [i for i, title in enumerate(titles) if title.text == text]
        alike = [i for i, title in enumerate(titles) if title.key == Title.parse(text).key]
        found[quantity] = exact or alike
    taken = {column for columns in found.values() for column in columns}
    for quantity, patterns in _TITLES.items():
        for pattern in patterns:
            columns = [i for i, title in enumerate(titles) if re.fullmatch(pattern, title.key)]
            if quantity not in found and (free := [i for i in columns if i not in taken]):
                found[quantity] = free
    return {quantity: columns for quantity, columns in found.items() if columns}
