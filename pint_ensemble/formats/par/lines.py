"""A par file's lines, checked one by one, in a form that conversions can rewrite."""

import re
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from ...errors import FileFormatError
from ..remarks import Remarks
from ..text import excerpt, is_number, plain_number, read_lines, signed_by_pint, to_float
from . import keywords
from .stated import NOTHING_STATED, Stated

MAX_LINES = 50_000

_SELECTOR_WORDS = {"MJD": 2, "FREQ": 2, "NAME": 1, "TEL": 1}
_ANGLE = re.compile(r"[+-]?\d{1,3}(:[0-6]?\d){0,2}(\.\d*)?", re.ASCII)
_LINKS = {("SINI", "KIN"), ("KIN", "STIG"), ("DMMODEL", "DM")}
_NO_NUMBER = re.compile(r"[+-]?(nanq?(\(\w*\))?|inf(inity)?|1\.#\w+)|\*+", re.IGNORECASE)


@dataclass(frozen=True)
class Line:
    """One parameter. ``number`` is its line in the file, or 0 if it was added.

    ``spelt`` is the selector's first word as written, since tempo2 heeds the case of a flag.
    """

    key: str
    value: str
    free: bool = False
    error: str = ""
    selector: tuple[str, ...] = ()
    number: int = 0
    spelt: str = ""

    def __str__(self) -> str:
        flagged = self.free or self.error or keywords.FREE_BY_DEFAULT.fullmatch(self.key)
        ending = [str(int(self.free)), self.error] if flagged else []
        return " ".join([self.key, *self.selector, self.value, *ending]).rstrip()

    def scaled(self, factor: float | Decimal) -> "Line":
        error = self.error and str(abs(Decimal(self.error) * Decimal(factor)))
        return replace(self, value=str(Decimal(self.value) * Decimal(factor)), error=error)


@dataclass(frozen=True)
class Ambiguity:
    """Some lines have two meanings, and the TOAs may tell which was meant.

    Attributes
    ----------
    lines
        The parameters as they would be with the other meaning.
    as_read, otherwise, cure
        A clause for each meaning, and a sentence on how to state which is right.
    warns
        Whether it calls for a warning. It does not where a fit would make up for a wrong choice.
    """

    place: str
    lines: tuple[Line, ...]
    as_read: str
    otherwise: str
    cure: str
    warns: bool

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier pickles have another name for ``warns``."""
        vars(self).update({"warns" if key == "grave" else key: v for key, v in state.items()})


#: The name by which earlier pickles know it.
Doubt = Ambiguity


@dataclass
class Sheet:
    """A par file in the middle of its conversion.

    Attributes
    ----------
    single
        The parameters that occur once, under PINT's names.
    masks
        Those that select TOAs, such as JUMP and EFAC.
    nodes
        The DMOFF and _DM lines of a DMMODEL.
    processes
        The lines of noise processes that PINT lacks, each with all its words as its value.
    tempo2
        Whether the file was written by tempo2 or for it.
    approximate
        Whether a conversion has been made that calls for a new fit.
    by_pint
        Whether its header says that PINT wrote it, in a form that PINT reads back.
    tempo
        Whether it is known to be for TEMPO, or for tempo2's imitation of that.
    polynomial
        Whether its series of DM, and so that of CM, is known to hold a polynomial's coefficients.
    stated
        What the user says of it.
    ambiguities
        What is left for the TOAs to decide.
    """

    path: Path
    single: dict[str, Line] = field(default_factory=dict)
    masks: list[Line] = field(default_factory=list)
    nodes: list[Line] = field(default_factory=list)
    processes: list[Line] = field(default_factory=list)
    tempo2: bool = False
    approximate: bool = False
    by_pint: bool = False
    tempo: bool = False
    polynomial: bool = False
    stated: Stated = NOTHING_STATED
    ambiguities: list[Ambiguity] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)

    def __contains__(self, key: str) -> bool:
        return key in self.single

    def word(self, key: str) -> str | None:
        return self.single[key].value if key in self else None

    def number(self, key: str) -> float:
        """A parameter's value, or 0 if it is absent."""
        return float(self.word(key) or 0)

    def is_free(self, key: str) -> bool:
        return key in self and self.single[key].free

    def put(self, key: str, value: object, free: bool | None = None) -> None:
        """Set a value. A parameter that is there keeps its fit flag, unless one is given."""
        line = self.single.get(key, Line(key, ""))
        self.single[key] = replace(line, value=str(value), free=line.free if free is None else free)

    def rename(self, key: str, new: str) -> None:
        self.single[new] = replace(self.single.pop(key), key=new)

    def matching(self, pattern: str | re.Pattern[str]) -> list[str]:
        compiled = re.compile(pattern)
        return [key for key in self.single if compiled.fullmatch(key)]

    def note(self, code: str, line: Line | str | None, sentence: str) -> None:
        self.remarks.note(code, self._place(line), sentence)

    def warn(self, code: str, line: Line | str | None, sentence: str) -> None:
        self.remarks.warn(code, self._place(line), sentence)

    def ambiguous(
        self, lines: list[Line], as_read: str, otherwise: str, cure: str, *, warns: bool = True
    ) -> None:
        place = self._place(lines[0])
        self.ambiguities.append(Ambiguity(place, tuple(lines), as_read, otherwise, cure, warns))

    def give_up(self, line: Line, reason: str) -> None:
        """Say that a line is left out, which matters unless its value is a fixed 0."""
        name = line.key if line.key.isprintable() and len(line.key) < 40 else excerpt(line.key)
        if not line.free and is_number(line.value) and not float(line.value):
            self.note("ignored", line, f"{name} is 0, and is left out.")
        else:
            self.warn("not-honoured", line, f"{name} is left out, because {reason}.")

    def error(self, line: Line | str | None, message: str) -> FileFormatError:
        return FileFormatError(f"{self.path}:{self._number(line) or 1}: {message}")

    def _number(self, line: Line | str | None) -> int:
        line = self.single.get(line) if isinstance(line, str) else line
        return line.number if line else 0

    def _place(self, line: Line | str | None) -> str:
        number = self._number(line)
        return f"{self.path.name}:{number}" if number else self.path.name


def read_sheet(path: Path, stated: Stated) -> Sheet:
    """Sort a par file's lines by their kind, and refuse any whose value cannot be read."""
    lines, sheet = read_lines(path), Sheet(path, stated=stated)
    if len(lines) > MAX_LINES:
        raise sheet.error(None, f"there are over {MAX_LINES:,} lines. Check that it is a par file.")
    sheet.by_pint = signed_by_pint(lines) and "# Format: tempo" not in map(str.strip, lines)
    if stated.dialect:
        sheet.by_pint = stated.dialect == "pint"
    idle: list[str] = []
    for number, text in enumerate(lines, 1):
        words = re.sub(r"(^|\s)#.*", "", text).split()
        if not words or (key := words[0].upper()) in ("C", "CC", "I"):
            continue
        key = keywords.RESPELLED.get(key, key)
        if keywords.WITHOUT_EFFECT.fullmatch(key):
            idle.append(re.sub(r"_\d+$", "_n", key))
        else:
            _sort(sheet, Line(key, " ".join(words[1:]), number=number), words[1:])
    if names := ", ".join(dict.fromkeys(idle)):
        sheet.note("ignored", None, f"ignored, as they are no part of the model: {names}.")
    return sheet


def _sort(sheet: Sheet, line: Line, words: list[str]) -> None:
    name, first = keywords.ALIASES.get(line.key, line.key), words[0] if words else ""
    numbered_jump = name.startswith("JUMP") and is_number(first)
    if (mask := keywords.MASKS.fullmatch(name)) and not numbered_jump:
        sheet.masks.append(_masked(sheet, replace(line, key=mask[1]), words))
    elif keywords.STATISTICS.fullmatch(name):
        if is_number(first) and 0 <= float(plain_number(first)) < 1e15:
            sheet.single[name] = replace(line, value=plain_number(first))
        else:
            sheet.note("ignored", line, f"{name} is no number, and is ignored.")
    elif (name, first.upper()) in _LINKS:
        _keep(sheet, name, replace(line, value=first.upper(), free=words[1:2] in (["1"], ["2"])))
    elif keywords.NUMBERS.fullmatch(name) or name in ("RAJ", "DECJ", "DMMODEL"):
        _keep(sheet, name, _measured(sheet, line, words))
    elif keywords.PAIRS.fullmatch(name):
        pair = " ".join(_number(sheet, line, word) for word in [*words, "", ""][:2])
        if name in ("DMOFF", "_DM"):
            sheet.nodes.append(replace(line, value=pair))
        elif name == "_CM":
            sheet.note("ignored", line, "_CM is ignored: the common mode stays in the residuals.")
        else:
            _keep(sheet, name, replace(line, value=pair))
    elif name == "TEMPO1":
        _keep(sheet, "EPHVER", replace(line, key="EPHVER", value="2"))
    elif name == "CONSTRAIN" and first.upper().startswith("DMMODEL"):
        sheet.single[name] = line
    elif any(
        kind.fullmatch(name) for kind in (keywords.WORDS, keywords.CHOICES, keywords.SWITCHES)
    ):
        if first:
            _keep(sheet, name, replace(line, value=_setting(name, first)))
        else:
            sheet.note("ignored", line, f"{name} has no value, and is ignored.")
    elif name == "CLK_CORR_CHAIN":
        sheet.put(name, f"{sheet.word(name) or ''} {line.value}")
    elif keywords.PROCESSES.fullmatch(name):
        sheet.processes.append(line)
    else:
        sheet.give_up(replace(line, value=plain_number(line.value)), "PINT has nothing like it")


def _setting(name: str, word: str) -> str:
    if keywords.SWITCHES.fullmatch(name):
        # tempo2 writes -1 for a PLANET_SHAPIRO that is off.
        return "Y" if word[0] in "1YyTt" else "N"
    if name in ("EPHVER", "TRACK") and is_number(word):
        return f"{float(plain_number(word)):g}"
    return word.upper() if keywords.CHOICES.fullmatch(name) else word


def _keep(sheet: Sheet, name: str, line: Line) -> None:
    earlier = sheet.single.get(name, line)
    if (earlier.value, earlier.free) != (line.value, line.free):
        sheet.warn(
            "line-repeated", line, f"{name} is given again. As in tempo2, the last line counts."
        )
    sheet.single[name] = line


def _number(sheet: Sheet, line: Line, word: str) -> str:
    value = to_float(word, f"{sheet.path}:{line.number}", f"the value of {line.key}")
    return plain_number(word) if value or not Decimal(plain_number(word)) else "0"


def _measured(sheet: Sheet, line: Line, words: list[str]) -> Line:
    """From ``value [fit flag] [uncertainty]``."""
    value, *rest = words or [""]
    if line.key == "TZRFRQ" and value.lower().lstrip("+") in ("inf", "infinity"):
        value = "inf"
    elif not keywords.SEXAGESIMAL.fullmatch(keywords.ALIASES.get(line.key, line.key)):
        value = _number(sheet, line, value)
    elif not _ANGLE.fullmatch(value):
        raise sheet.error(
            line, f"{line.key} must be written like 18:57:36.39, not {excerpt(value)}. Correct it."
        )
    flag = rest.pop(0).upper() if rest and rest[0].upper() in ("0", "1", "2", "Y", "N") else "0"
    error = ""
    if rest and is_number(rest[0]):
        error = plain_number(rest.pop(0)).lstrip("+-")
        # An uncertainty is only ever passed on, so one that PINT could not hold is dropped.
        error = error if 1e-300 < float(error) < 1e30 or not Decimal(error) else ""
    elif rest and _NO_NUMBER.fullmatch(rest[0]):
        del rest[0]
    if rest and (is_number(rest[0]) or rest[0][0].isdigit()):
        raise sheet.error(
            line,
            f"cannot read {excerpt(' '.join(words))} as a value, a fit flag (0 or 1) and an "
            "uncertainty. Correct the line.",
        )
    if rest:
        sheet.note("ignored", line, "the words after the numbers are ignored.")
    return replace(line, value=value, free=flag in ("1", "2", "Y"), error=error)


def _masked(sheet: Sheet, line: Line, words: list[str]) -> Line:
    kind = words[0] if words else ""
    count = 1 if re.fullmatch(r"-+[A-Za-z_].*", kind) else _SELECTOR_WORDS.get(kind.upper(), 0)
    if not count or len(words) <= count:
        raise sheet.error(
            line,
            f"{line.key} must select its TOAs by '-flag value', 'MJD first last', 'FREQ low high', "
            "'TEL site' or 'NAME text'. Correct it.",
        )
    kind = f"-{kind.lstrip('-').lower()}" if kind[0] == "-" else kind.upper()
    chosen, rest = words[1 : count + 1], words[count + 1 :]
    if count == 2:
        chosen = [_number(sheet, line, word) for word in chosen]
    if not rest and "JUMP" in line.key:
        rest = ["0", "1"]
    return replace(_measured(sheet, line, rest), selector=(kind, *chosen), spelt=words[0])
