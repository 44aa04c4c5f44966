"""The values that a timing parameter may have. They are far wider than any pulsar's."""

import re

from ..noise_limits import Limit
from .lines import Line, Sheet


def _within(size: float, meaning: str) -> Limit:
    return Limit(-size, size, meaning)


_DATE = Limit(0, 200_000, "an MJD")
_DM = _within(1e5, "a DM in pc/cm³")
_DELAY = _within(1e5, "a delay in seconds")
_LIMITS = {
    r"F0": Limit(1e-6, 1e5, "a spin frequency in Hz"),
    r"P0": Limit(1e-5, 1e6, "a spin period in seconds"),
    r"F[1-9]\d*|GLF[12]_\d+|PWF[12]_\d+": _within(1e-3, "a derivative of the spin frequency"),
    r"GLF0D?_\d+|PWF0_\d+": _within(10, "a step of the spin frequency in Hz"),
    r"GLPH_\d+|PWPH_\d+|PHOFF": _within(1e9, "a number of turns"),
    r"(P|POS|DM|CM|SW|WAVE|(DM|CM)?WX)EPOCH|T0|TASC|TZRMJD|(GL|PW|EXP|EXPDIP|GAUS)EP_\d+": _DATE,
    r"START|FINISH|(DMX|CMX|SWX|CHROMX)R[12]_\d+|PWST(ART|OP)_\d+": Limit(0, 1e6, "an MJD"),
    r"DM\d*|DMX_\d+|DM_[SC]1YR|DMWX(SIN|COS)_\d+|DMJUMP|FDJUMPDM|SWXDM_\d+": _DM,
    # A fit can leave two JUMPs of months each, which cancel.
    r"JUMP(_?\d+)?": _within(1e9, "a delay in seconds"),
    r"FD\d+(JUMP)?|FDJUMP\d+|WX(SIN|COS)_\d+|(EXPPH|EXPDIPAMP|GAUSAMP)_\d+": _DELAY,
    r"EXP(DIP)?TAU_\d+": Limit(1e-6, 1e9, "a time in days"),
    r"(EXPINDEX|EXPDIPIDX|GAUSINDEX)_\d+": _within(50, "a power of the observing frequency"),
    r"PX": _within(1e3, "a parallax in mas"),
    r"PM(RA|DEC|ELONG|ELAT)": _within(1e5, "a proper motion in mas/yr"),
    r"ELONG": _within(720, "an angle in degrees"),
    r"ELAT": _within(90, "an angle in degrees"),
    r"NE_SW": _within(1e4, "a number of electrons per cm³"),
    r"TZRFRQ": Limit(0, float("inf"), "a frequency in MHz"),
    r"PB": Limit(1e-4, 1e8, "an orbital period in days"),
    r"FB0": Limit(1e-13, 1, "an orbital frequency in Hz"),
    r"A1": Limit(0, 1e7, "a projected axis in light-seconds"),
    r"ECC|EPS[12]": _within(0.999999, "an eccentricity"),
    r"M2|MTOT": _within(1e7, "a mass in Suns"),
    r"H[34]|GAMMA": _within(100, "a delay in seconds"),
    r"NHARMS": Limit(0, 100, "a whole number of harmonics", whole=True),
    r"SWM|SIFUNC": Limit(0, 2, "a whole number that names a model", whole=True),
}
_PATTERNS = [(re.compile(pattern), limit) for pattern, limit in _LIMITS.items()]


def check_limits(sheet: Sheet) -> None:
    """Refuse, by its name and limits, any value that can only be a mistake."""
    for name, line in [*sheet.single.items(), *((line.key, line) for line in sheet.masks)]:
        if limit := next((limit for names, limit in _PATTERNS if names.fullmatch(name)), None):
            _check(sheet, line, limit, line.value)
    for line in sheet.nodes:
        for limit, word in zip((_DATE, _DM), line.value.split(), strict=True):
            _check(sheet, line, limit, word)
    for key, most in (("RAJ", 24), ("DECJ", 90)):
        parts = (sheet.word(key) or "0").lstrip("+-").split(":")
        if sum(float(part) / 60**place for place, part in enumerate(parts)) > most:
            raise sheet.error(key, f"{key} cannot be more than {most}:00:00. Correct it.")


def _check(sheet: Sheet, line: Line, limit: Limit, word: str) -> None:
    if not limit.allows(float(word)):
        raise sheet.error(line, limit.refusal(line.key, float(word)))
