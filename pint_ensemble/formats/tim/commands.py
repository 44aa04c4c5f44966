"""The walk through a tim file and its INCLUDEs: comments, commands and their scope."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ...errors import FileFormatError
from ..remarks import Remarks
from ..text import excerpt, is_number, plain_number, read_lines, signed_by_pint, to_float
from .includes import find_included
from .lines import Oddities, Toa, add_flag, fixed_format, flag_values, free_format, pop_flag
from .scope import Scope, broken_limit, set_error

MAX_DEPTH = 20
MAX_INCLUDES = 5000
MAX_LINES = 5_000_000
MAX_OFFSET_S = 1_000_000

_SETTINGS = {"EFAC", "EQUAD", "SIGMA", "ESET", "EFLOOR", "EMIN", "EMAX", "FMIN", "FMAX"}
_WITHOUT_EFFECT = {"FORMAT", "MODE", "PROFILE_DIR", "NOSKIP", "HEAD", "TOAS"}
_UNSUPPORTED = {"PHA1", "PHA2", "TRACK", "SIM", "ZAWGT", "DITHER", "SEARCH"}
_COMMANDS = {"INCLUDE", "END", "SKIP", "TIME", "PHASE", "JUMP", "INFO", "GLOBAL_EFAC"}
_COMMANDS |= {"T2EFAC", "T2EQUAD"} | _SETTINGS | _WITHOUT_EFFECT | _UNSUPPORTED
_COMMENTS = ("c", "C", "CC", "I")
_OFFSET_FLAGS = frozenset({"to", "to_clock", "addsat", "padd", "radd", "phase", "pn", "pnadd"})
_DM_FLAGS = frozenset({"dm", "dmo", "pp_dm", "pp_dme"})
_NUMBER_FLAGS = frozenset({"pn", "pp_dm", "pp_dme"})
_LIKE_MJD = re.compile(r"(?<![\w.])\d{5}[.,]\d{5}")
_OWN_FILE = (
    "TIME, EFAC, SKIP and the like act on their own file only, as in tempo2. PINT would carry "
    "them into the next. If that is meant, repeat them there."
)
_EQUAD_FIRST = "EQUAD is added before EFAC is applied, as in tempo2. PINT would add it after."


class TimReader:
    """Gathers TOAs. Its attributes are the state that crosses from one file to the next."""

    def __init__(self) -> None:
        self.toas: list[Toa] = []
        self.origins: list[str] = []
        self.files: list[Path] = []
        self.after_valueless: set[tuple[str, str]] = set()
        #: for each JUMP line, and each PHASE line with its turns, how many TOAs came before it
        self.jumps: list[int] = []
        self.phases: list[tuple[int, float]] = []
        self.remarks, self.unlike_pint = Remarks(), Remarks()
        self._left_in_force: list[str] = []
        self._open: list[Path] = []
        self._included: set[Path] = set()
        self._reads = self._lines = 0
        self._phase, self._global_efac, self._info = 0.0, 1.0, ""
        self._t2_efac: defaultdict[tuple[str, str], float] = defaultdict(lambda: 1.0)
        self._t2_variance: defaultdict[tuple[str, str], float] = defaultdict(float)

    def read(self, path: Path) -> None:
        lines = read_lines(path)
        self._lines += len(lines)
        if self._lines > MAX_LINES:
            raise FileFormatError(f"{path}: there are over {MAX_LINES:,} lines in all. Use fewer.")
        if path not in self.files:
            self.files.append(path)
        self._open.append(path.resolve())
        scope = Scope()
        starts = (line.lstrip()[:6].upper() for line in lines)
        format_line = next((n for n, start in enumerate(starts, 1) if start == "FORMAT"), 0)
        free = bool(format_line)
        by_pint = signed_by_pint(lines)
        for number, line in enumerate(lines, 1):
            words = line.split()
            if not words or line[0] == "#":
                continue
            command = words[0].upper()
            where, place = f"{path}:{number}", f"{path.name}:{number}"
            toa = free_format(words) if free else fixed_format(line) or free_format(words)
            if not toa and number < format_line and words[0] not in _COMMENTS:
                toa = fixed_format(line)
            if scope.skipping:
                scope.skipping = command != "NOSKIP"
                if toa and line[0] != "C":
                    self.remarks.note("toas-left-out", place, "TOA left out by SKIP.")
                elif command == "INCLUDE":
                    self.remarks.note("toas-left-out", place, "this INCLUDE is left out by SKIP.")
            elif line[0] == "C" and not (toa and _is_name(toa.name, by_pint)):
                if toa and free and words[0] != "C":
                    self.remarks.note(
                        "toas-left-out", place, "starts with C, so it is a comment, as in tempo2."
                    )
            elif toa:
                self._add(toa, scope, where, place)
            elif command == "END":
                if any(rest.strip() for rest in lines[number:]):
                    self.remarks.note(
                        "toas-left-out", place, "END leaves out the rest of this file."
                    )
                break
            elif command == "INCLUDE":
                self._include(path, line, where)
            elif command in _COMMANDS:
                self._obey(command, words, scope, where, place)
            else:
                self._pass_over(line, where, place)
            if command == "INCLUDE" and scope.in_force and not scope.skipping:
                self.remarks.note(
                    "unlike-pint", place, "TIME, EFAC and the like do not reach an INCLUDEd file."
                )
                self.unlike_pint.warn("unlike-pint", place, _OWN_FILE)
        if scope.in_force or scope.skipping:
            self._left_in_force.append(path.name)
        self._open.pop()

    def scaled_errors_us(self) -> np.ndarray:
        """Each uncertainty after T2EQUAD, then T2EFAC and GLOBAL_EFAC, wherever those stood."""
        variance = np.array([toa.error_us for toa in self.toas]) ** 2
        factor = np.sign([toa.error_us for toa in self.toas]) * self._global_efac
        factor[variance == 0] = self._global_efac
        for key in sorted({key for key, _ in (*self._t2_efac, *self._t2_variance)}):
            for row, toa in enumerate(self.toas):
                for value in dict.fromkeys(flag_values(toa.flags, key)):
                    variance[row] += self._t2_variance.get((key, value), 0.0)
                    factor[row] *= self._t2_efac.get((key, value), 1.0)
        return factor * np.sqrt(variance)

    def _add(self, toa: Toa, scope: Scope, where: str, place: str) -> None:
        while self._left_in_force:
            self.unlike_pint.warn("unlike-pint", self._left_in_force.pop(), _OWN_FILE)
        if scope.settings:
            if scope.settings.get("EQUAD") and scope.settings.get("EFAC", 1) != 1:
                self.unlike_pint.warn("unlike-pint", place, _EQUAD_FIRST)
            toa = toa._replace(error_us=set_error(toa.error_us, scope.settings))
            if limit := broken_limit(toa, scope.settings):
                self.remarks.note("toas-left-out", place, f"TOA left out by {limit}.")
                return
        flags = toa.flags
        if toa.oddities:
            self._remark_on(toa.oddities, place)
        if toa.name[0] == "#":
            self.remarks.warn(
                "assumed", place, "read as a TOA, as in tempo2: a comment starts in column 1."
            )
        if scope.time_s or self._phase or not _OFFSET_FLAGS.isdisjoint(flags):
            if "addsat" in flags:
                self.remarks.note("converted", place, "-addsat is added to the arrival time.")
            undone_s = sum(to_float(v, where, "-to_clock") for v in pop_flag(flags, "to_clock"))
            if undone_s:
                self.remarks.note(
                    "converted", place, "-to_clock is taken off -to: the site's tables hold it."
                )
            _sum_flags(flags, ("to", "addsat"), scope.time_s - undone_s, where)
            _sum_flags(flags, ("phase",), self._phase, where)
            for key in ("padd", "radd", "pnadd"):
                _sum_flags(flags, (key,), 0.0, where)
            if abs(float(flags.get("to", 0))) > MAX_OFFSET_S:
                raise FileFormatError(
                    f"{where}: TIME, -to and -addsat may move a TOA by {MAX_OFFSET_S:,} s at most, "
                    f"not {float(flags['to']):g}. Correct them."
                )
        for key in _NUMBER_FLAGS.intersection(flags):
            to_float(flags[key], where, f"-{key}")
            flags[key] = plain_number(flags[key])
        if self._info:
            flags["info"] = self._info
            add_flag(flags, "i", self._info)
        if len(self.jumps) % 2:
            flags["jump"] = flags["tim_jump"] = str(len(self.jumps) // 2 + 1)
        self.toas.append(toa)
        self.origins.append(where)

    def _remark_on(self, odd: Oddities, place: str) -> None:
        self.after_valueless.update(odd.after_valueless)
        if odd.stray:
            self.remarks.note(
                "ignored", place, "words that are not a flag with a value are ignored."
            )
        if any(key[1:] in _OFFSET_FLAGS | _DM_FLAGS for key, _ in odd.after_valueless):
            self.remarks.warn(
                "assumed",
                place,
                "an offset follows a flag with no value. It is applied, though tempo2 would miss "
                "it. Give that flag a value.",
            )
        if odd.commented:
            self.remarks.warn(
                "assumed",
                place,
                "flags after # are taken for a comment, though tempo2 would obey them. Remove "
                "them, or the #.",
            )

    def _obey(self, command: str, words: list[str], scope: Scope, where: str, place: str) -> None:
        def number(position: int = 1) -> float:
            word = words[position] if position < len(words) else ""
            return to_float(word, where, f"the value of {command}")

        if command in _SETTINGS:
            scope.settings[command] = number()
            self.remarks.note("converted", place, f"{command} is applied to the rest of its file.")
        elif command == "TIME":
            scope.time_s = math.fsum([scope.time_s, number()])
            self.remarks.note(
                "converted", place, "TIME is added to the arrival times in the rest of its file."
            )
        elif command == "PHASE":
            self._phase += number()
            self.phases.append((len(self.toas), number()))
        elif command == "JUMP":
            self.jumps.append(len(self.toas))
        elif command == "SKIP":
            scope.skipping = True
        elif command == "INFO":
            self._info = words[1] if words[1:2] not in ([], ["-1"]) else ""
        elif command == "GLOBAL_EFAC":
            self._global_efac = number()
            self.remarks.note("converted", place, "GLOBAL_EFAC is applied to every uncertainty.")
        elif command in ("T2EFAC", "T2EQUAD"):
            value = number(3)
            selector = (words[1].lstrip("-").lower(), words[2])
            if command == "T2EFAC":
                self._t2_efac[selector] *= value
            else:
                self._t2_variance[selector] += value * value
            self.remarks.note(
                "converted", place, "T2EFAC and T2EQUAD are applied to the uncertainties."
            )
        elif command in _UNSUPPORTED:
            self.remarks.warn(
                "not-honoured", place, f"the TEMPO command {command} is ignored, as in tempo2."
            )
        elif words[1:2] == ["0"] and command == "MODE":
            self.remarks.note("ignored", place, "MODE 0 is ignored: fits are always weighted.")

    def _include(self, parent: Path, line: str, where: str) -> None:
        if len(line.split()) < 2:
            raise FileFormatError(f"{where}: INCLUDE names no file. Add the name.")
        whole, path = find_included(parent, line)
        if path is None:
            raise FileFormatError(
                f"{where}: the INCLUDEd file {excerpt(whole)} is not in {parent.parent}. "
                "Restore it, or correct the path."
            )
        if path.resolve() in self._open:
            raise FileFormatError(f"{where}: INCLUDE of {path} makes a cycle. Remove the line.")
        self._reads += 1
        if len(self._open) > MAX_DEPTH or self._reads > MAX_INCLUDES:
            raise FileFormatError(
                f"{where}: INCLUDEs are limited to {MAX_DEPTH} levels and {MAX_INCLUDES:,} files. "
                "Join some of the files."
            )
        if path.resolve() in self._included:
            self.remarks.warn(
                "toa-repeated", path.name, "INCLUDEd more than once, so its TOAs are repeated."
            )
        self._included.add(path.resolve())
        self.read(path)

    def _pass_over(self, line: str, where: str, place: str) -> None:
        """A line that is no TOA and no command: tempo2 ignores it, but it may be a damaged TOA."""
        words = line.split()
        if words[0] in _COMMENTS or words[0][0] == "#":
            return
        if fixed_format(line):
            raise FileFormatError(
                f"{where}: this TOA is in one of TEMPO's column formats, but follows a FORMAT "
                "line. Move it above that line, or into an INCLUDEd file."
            )
        if words[0][0] == "-" and not _LIKE_MJD.search(line):
            self.remarks.note(
                "ignored", place, "a flag on a line of its own is ignored, as in tempo2."
            )
        elif not is_number(words[min(1, len(words) - 1)]) and free_format(words[1:]):
            self.remarks.warn(
                "not-honoured", place, "an extra word hides this TOA, as it does in tempo2."
            )
        elif _LIKE_MJD.search(line) or sum(map(is_number, words[1:4])) >= 2:
            raise FileFormatError(
                f"{where}: cannot read {excerpt(line)} as a TOA. Write 'name frequency MJD "
                "uncertainty site', or start the line with 'C ' to leave it out."
            )
        else:
            self.remarks.warn(
                "not-honoured", place, "neither a TOA nor a command, so it is ignored."
            )


def _is_name(word: str, by_pint: bool) -> bool:
    """Whether a first word that starts with C names a TOA. PINT's comments have a space."""
    return word.startswith("CHIME") or (by_pint and word not in ("C", "CC"))


def _sum_flags(flags: dict[str, str], keys: tuple[str, ...], start: float, where: str) -> None:
    """Gather every value of some flags into the first of them."""
    values = [to_float(v, where, f"-{key}") for key in keys for v in pop_flag(flags, key)]
    if values or start:
        flags[keys[0]] = repr(start + sum(values))
