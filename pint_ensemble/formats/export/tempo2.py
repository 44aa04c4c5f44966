"""A par file as PINT writes it, respelled so that tempo2 means the same by it."""

import math
import re
from decimal import Decimal

from ...values.remark import Remark, warning
from ..par.binary import IGNORED_BY_TEMPO2, UNLIKE_ELL1K
from ..par.chromatic import DISPERSION_S, seconds_per_cm
from ..text import is_number

#: A par file as lists of words.
Lines = list[list[str]]

#: PINT's sites that tempo2 2025.02.1 knows by the same name, and places within a metre.
SAME_SITES = {
    *("arecibo", "gbt", "gb140", "gb853", "vla", "chime", "parkes", "most", "meerkat", "fast"),
    *("nancay", "ncyobs", "wsrt", "effelsberg_asterix", "leap", "srt"),
    *("jodrell", "jbroach", "jbdfb", "jbafb"),
}
#: How far from PINT's position it places some others.
MOVED_SITES_M = {"gmrt": 750, "effelsberg": 3}

_SAME = re.compile(
    r"""PSR|EPHEM|CLK|CLK_CORR_CHAIN|START|FINISH|NTOA|TRES|TRACK|TZR(MJD|SITE|FRQ)|RAJ|DECJ|ELONG|ELAT
    |ECL|PM(RA|DEC|ELONG|ELAT)|PX|(P|POS|DM)EPOCH|F\d+|DM\d*|DMX(R[12])?_\d+|FD\d+|JUMP|NE_SW|BINARY
    |PLANET_SHAPIRO|CORRECT_TROPOSPHERE|GL(PH|EP|F0|F1|F2|F0D|TD)_\d+|WAVE(\d+|EPOCH|_OM)|S?IFUNC\d*
    |PB|X?PBDOT|FB\d+|A1|T0|OM|X?OMDOT|ECC|EDOT|GAMMA|A0|B0|DR|DTH|M2|SINI|SHAPMAX|MTOT|KIN|KOM
    |TASC|EPS[12](DOT)?|H3|H4|DMMODEL|DMOFF|CONSTRAIN|ECORR|RN(AMP|IDX)|FDJUMP(\d+|DM)
    |CM\d*""",
    re.VERBOSE,
)
_SELECTED = ("TNBandNoise", "TNGroupNoise")
_RESPELLED = {
    **{"A1DOT": "XDOT", "A1DOT2": "X2DOT", "STIGMA": "STIG", "NHARMS": "NHARM"},
    **{"EFAC": "T2EFAC", "EQUAD": "T2EQUAD", "TNCHROMIDX": "TNChromIdx"},
    **{key: key for key in _SELECTED},
    **{
        f"TN{kind}{part}".upper(): f"TN{kind}{part}"
        for kind in ("Red", "DM", "Chrom")
        for part in ("Amp", "Gam", "C")
    },
}
_PREFIXES = {
    **{"CMX": "CHROMX", "CMXR1": "CHROMXR1", "CMXR2": "CHROMXR2"},
    **{"EXPDIPEP": "EXPEP", "EXPDIPAMP": "EXPPH", "EXPDIPIDX": "EXPINDEX", "EXPDIPTAU": "EXPTAU"},
    **{"CHROMGAUSS_EPOCH": "GAUSEP", "CHROMGAUSS_LOGAMP": "GAUSAMP"},
    **{"CHROMGAUSS_LOGSIG": "GAUSSIG", "CHROMGAUSS_CHROMIDX": "GAUSINDEX"},
}
#: Settings that are written afresh, and what moves all residuals alike or none.
_NEEDLESS = re.compile(
    "UNITS|TIMEEPH|T2CMETHOD|DILATEFREQ|DMDATA|CHI2R?|DMRES|INFO|RM|DMX|PHOFF|K96|TNEQ|SWP"
    r"|SWEPOCH|CMEPOCH|FDJUMPLOG|EXPDIP(EPS|FREF)|CHROMGAUSS_(FREF|SIGN_\d+)|TNREDTSPAN"
)
#: Settings of PINT's that tempo2 lacks, and the value at which they are as it assumes.
_ASSUMED = {"EXPDIPFREF": 1400, "CHROMGAUSS_FREF": 1400, "EXPDIPEPS": 1e-3}
_NOISE = re.compile(r"TN.*|TDSW.*|DM(EFAC|EQUAD|JUMP)")
#: tempo2's own defaults for these differ from PINT's.
_SETTINGS = {
    **{"EPHVER": "5", "UNITS": "TDB", "TIMEEPH": "FB90", "DILATEFREQ": "N", "MODE": "1"},
    **{"T2CMETHOD": "IAU2000B", "DM_SERIES": "TAYLOR"},
}
_UNLESS_GIVEN = {"NE_SW": "0", "PLANET_SHAPIRO": "N", "CORRECT_TROPOSPHERE": "N"}
_SINCE_2023 = re.compile(r"CM|CHROMX|FDJUMPDM")
_MAX_LINES = {"T2EFAC": 100, "T2EQUAD": 100, "ECORR": 50, "DMX_": 511}
_MAX_LINES |= dict.fromkeys(_SELECTED, 50)


def unknown_delays(lines: Lines) -> set[str]:
    """The keys of the terms in the timing model for which tempo2 has nothing."""
    single = {line[0]: line[1:] for line in lines}
    unknown = {key for key in single if not (_name(key) or _NEEDLESS.fullmatch(key))}
    unknown -= {key for key in single if _NOISE.fullmatch(key)} | _annual(single).keys()
    if single.get("SWM", ["0"])[0].strip("0.") and "NE_SW" in single:
        unknown.add("NE_SW")
    unknown |= {key for key in single.keys() & _ASSUMED if float(single[key][0]) != _ASSUMED[key]}
    unknown |= {"K96"} if single.get("K96") == ["N"] else set()
    unknown |= _unknown_in_orbit(single)
    if single.get("CMEPOCH", [])[:1] != single.get("DMEPOCH", single["PEPOCH"])[:1]:
        unknown |= {key for key in single if re.fullmatch(r"CM\d+", key)}
    return unknown


def lost_terms(lines: Lines) -> list[str]:
    """The `unknown_delays` that are fitted or are not zero, by the names that users know."""
    unknown, names = unknown_delays(lines), set()
    for key, *words in lines:
        if key in unknown and key != "SWM" and (words[1:2] == ["1"] or not _is_zero(words[0])):
            names.add(re.sub(r"_\d+$", "", key))
    meant = {"NE_SW": "solar wind of PINT's SWM 1", "K96": "K96 N"}
    meant |= {name: f"{name} about CMEPOCH" for name in names if re.fullmatch(r"CM\d+", name)}
    in_orbit = _unknown_in_orbit({line[0]: line[1:] for line in lines})
    meant |= {name: f"{name} in this orbit" for name in in_orbit}
    return [meant.get(name, name) for name in sorted(names)]


def _orbit_name(single: dict[str, list[str]]) -> str:
    """tempo2's name for the orbit. T2 has Kopeikin's terms, with the IAU's angles."""
    name = single.get("BINARY", [""])[0].removesuffix("_piecewise")
    return "T2" if name == "DDK" else "BTX" if name == "BT" and "FB0" in single else name


def _unknown_in_orbit(single: dict[str, list[str]]) -> set[str]:
    name = _orbit_name(single).upper()
    # T2 applies only a part of EDOT.
    ignored = IGNORED_BY_TEMPO2.get(name, "") + ("|EDOT" if name == "T2" else "")
    return {key for key in single if re.fullmatch(ignored, key)}


def _is_zero(word: str) -> bool:
    return is_number(word) and not float(word)


def for_tempo2(lines: Lines, span_days: float) -> tuple[Lines, list[Remark]]:
    """The lines without their `unknown_delays`, and a warning for what else is lost."""
    unknown = unknown_delays(lines)
    single = {line[0]: line[1:] for line in lines}
    annual = _annual(single)
    changed = _orbit(single) | _events(single) | _chromatic(single) | _noise(single)
    # With no third number, tempo2 would take the next line's keyword for it.
    changed |= {key: [*single[key][:2], "0"] for key in single if re.fullmatch(r"IFUNC\d+", key)}
    written = [[key, value] for key, value in _SETTINGS.items()]
    if any(key == "TNGroupNoise" and len(words) == 6 for key, *words in lines):
        written.append(["TNGroupSetSpan", "1"])
    for key, *words in lines:
        if key == "FB0" and _orbit_name(single) not in ("BTX", "ELL1"):
            written.append(["PB", str(1 / (86400 * Decimal(words[0]))), *words[1:2]])
        elif key not in unknown and (name := annual.get(key) or _name(key)):
            words = changed.get(key, words)
            # tempo2 would take a fit flag after a noise value for the next keyword.
            written.append([name, *(words[:3] if key in ("EFAC", "EQUAD", "ECORR") else words)])
    keys = [line[0] for line in written]
    written += [[key, value] for key, value in _UNLESS_GIVEN.items() if key not in keys]
    if "KOM" in single:
        written.append(["SINI", "KIN"])
    if "TNREDTSPAN" in single:
        lowest = math.log10(span_days / 365.25 / float(single["TNREDTSPAN"][0]))
        written += [["TNRedFLow", repr(lowest)]] if abs(lowest) > 1e-6 else []
    texts = []
    if lost := sorted(k for k in single if _NOISE.fullmatch(k) and not _known_noise(k)):
        texts.append(f"tempo2 has nothing like {', '.join(lost)}, which its file lacks.")
    if any(key.startswith("CHROMX") for key in keys):
        written.append(["CHROM_INDEX", single["TNCHROMIDX"][0]])
    acting = [key for key, *words in written if "1" in words[1:] or not all(map(_is_zero, words))]
    if newer := sorted({match[0] for key in acting if (match := _SINCE_2023.match(key))}):
        texts.append(
            f"{', '.join(newer)} is written for tempo2 2025.02.1. That of June 2023 lacks it, or "
            "has another unit."
        )
    if any(re.fullmatch(r"FDJUMP\d+", key) for key in keys):
        logarithmic = single.get("FDJUMPLOG", ["Y"])[0] == "Y"
        written.append(["FDJUMP_SCALE", "LOG" if logarithmic else "LINEAR"])
        texts += ["FDJUMP needs a tempo2 that knows FDJUMP_SCALE, unlike 2023.05.1."] * logarithmic
    if _orbit_name(single) == "ELL1k" and not _is_zero(single.get("OMDOT", ["0"])[0]):
        texts.append(UNLIKE_ELL1K)
    for start, limit in _MAX_LINES.items():
        if (count := sum(key.startswith(start) for key in keys)) > limit:
            texts.append(
                f"tempo2 as usually built has room for {limit} {start} lines, not {count}."
            )
    return written, [warning("unlike-tempo2", text) for text in texts]


def _name(key: str) -> str | None:
    """tempo2's keyword for one of PINT's."""
    prefix, _, number = key.rpartition("_")
    if prefix in _PREFIXES:
        return f"{_PREFIXES[prefix]}_{int(number)}"
    key = re.sub(r"FD(\d+)JUMP", r"FDJUMP\1", key)
    return key if _SAME.fullmatch(key) else _RESPELLED.get(key)


def _known_noise(key: str) -> bool:
    return bool(key in _RESPELLED or _NEEDLESS.fullmatch(key))


def _annual(single: dict[str, list[str]]) -> dict[str, str]:
    """New keys for a DMWaveX that is no more than tempo2's annual terms."""
    if "DMWXFREQ_0001" not in single or "DMWXFREQ_0002" in single:
        return {}
    wave_epoch, epoch = (float(single.get(key, ["0"])[0]) for key in ("DMWXEPOCH", "DMEPOCH"))
    if abs(365.25 * float(single["DMWXFREQ_0001"][0]) - 1) > 1e-7 or abs(wave_epoch - epoch) > 1e-3:
        return {}
    gone = dict.fromkeys(("DMWXEPOCH", "DMWXFREQ_0001"), "")
    return {**gone, "DMWXSIN_0001": "DM_S1YR", "DMWXCOS_0001": "DM_C1YR"}


def _orbit(single: dict[str, list[str]]) -> dict[str, list[str]]:
    changed, model = {"BINARY": [_orbit_name(single)]}, single.get("BINARY", [""])[0]

    def add(key: str, amount: float, sign: int = 1) -> None:
        changed[key] = [str(sign * Decimal(single[key][0]) + Decimal(amount)), *single[key][1:]]

    if model == "DDK":
        add("KIN", 180, -1)
        add("KOM", 90, -1)
    elif model == "ELL1H" and "STIGMA" in single:
        # tempo2 leaves the Shapiro delay's first two harmonics in A1 and EPS1.
        h3, stigma, axis = (float(single[key][0]) for key in ("H3", "STIGMA", "A1"))
        add("A1", 4 * h3 / stigma**2)
        add("EPS1", 4 * h3 / stigma / axis)
    for key in {"EPS1DOT", "EPS2DOT"} & single.keys():  # PINT's unit is 1e-12/s.
        changed[key] = [w if n == 1 else f"{float(w) / 1e12!r}" for n, w in enumerate(single[key])]
    return changed


def _events(single: dict[str, list[str]]) -> dict[str, list[str]]:
    changed = {}
    for key, (value, *rest) in single.items():
        prefix, _, number = key.rpartition("_")
        if prefix == "CHROMGAUSS_LOGAMP":
            sign = float(single[f"CHROMGAUSS_SIGN_{number}"][0])
            changed[key] = [repr(-sign * 10 ** float(value)), *rest[:1]]
        elif prefix == "CHROMGAUSS_LOGSIG":
            changed[key] = [repr(10 ** float(value)), *rest[:1]]
        elif prefix == "CHROMGAUSS_CHROMIDX":
            changed[key] = [repr(-float(value)), *rest]
    return changed


def _chromatic(single: dict[str, list[str]]) -> dict[str, list[str]]:
    """tempo2 has delays at 1400 MHz."""
    changed = {}
    for key, words in single.items():
        if re.fullmatch(r"CM\d*|CMX_\d+", key):
            factor = seconds_per_cm(float(single["TNCHROMIDX"][0]))
            changed[key] = [w if n == 1 else repr(float(w) * factor) for n, w in enumerate(words)]
    return changed


def _noise(single: dict[str, list[str]]) -> dict[str, list[str]]:
    keys = (key for key in single if key.startswith(("TN", "RN")) and key not in _SELECTED)
    changed = {key: single[key][:1] for key in keys}
    if "TNDMAMP" in single:  # tempo2's spectrum is of DM itself, and has no 12π².
        shift = math.log10(math.sqrt(12) * math.pi * DISPERSION_S / 1400**2)
        changed["TNDMAMP"] = [repr(float(single["TNDMAMP"][0]) - shift)]
    return changed
