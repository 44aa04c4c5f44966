"""Finding each pulsar's par and tim file in a release, however it is laid out.

Of several par files for one pulsar, these choose in turn: it was given by name; it has a tim file;
it is neither written by us nor one of NANOGrav's single-telescope copies; it is nearest to the tim
file; it has the tim file's name, or else the pulsar's; the others only add to its name. If none
decides, or if after the third they have different tim files, the error names them all.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..arguments import require_path
from ..errors import EnsembleError
from ..values.remark import Remark, note
from .atomic import require_finished
from .text import read_lines
from .tim.includes import find_included

_DESIGNATION = re.compile(r"(?<!\d)\d{4}[+-]\d{2}(?:\d\d)?(?:[A-Z]{1,2}(?![A-Za-z]))?")
# NANOGrav repeats some pulsars' TOAs telescope by telescope, under names like J1713+0747gbt.
_ONE_TELESCOPE = re.compile(r"(?<=[+-]\d\d)(\d\d)?(?:ao|gbt|vla|chime)(?![A-Za-z])")
REFITTED = "# Refitted by pint-ensemble"
CONVERTED = "Converted by pint-ensemble"
_CLOCK_TABLE = re.compile(r".*\.clk|time_.*\.dat", re.IGNORECASE)
_INCLUDE = re.compile(r"\s*INCLUDE\s+\S", re.IGNORECASE)
_PAIR_BY_HAND = "Give the par file that you want as an input, or move the others away."


@dataclass(frozen=True)
class Pair:
    """A pulsar's files, with a note on any choice that was made."""

    name: str
    par: Path
    tim: Path
    remarks: list[Remark]


@dataclass(frozen=True)
class Release:
    """The pairs in order of name, and a message for each pulsar that has none."""

    pairs: list[Pair]
    problems: dict[str, str]
    remarks: list[Remark]


def find_pairs(
    inputs: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    clock_dirs: Sequence[str] = (),
) -> Release:
    """Pair the par files in some folders, or given by name, with their tim files.

    A tim file that is given by name is preferred to those that are found. The release's own clock
    tables get a note, unless their folders head ``clock_dirs``.
    """
    given = (
        list(inputs) if isinstance(inputs, Iterable) and not isinstance(inputs, str) else [inputs]
    )
    for item in given:
        require_path(item, "Each input", "PINT objects go straight to build_timescale.")
    paths = [Path(item) for item in given]
    given_tims = [path for path in paths if _is(path, ".tim") and path.is_file()]
    found: list[Path] = []
    tims_of: dict[Path, list[Path]] = {}
    for path in paths:
        if path.is_dir():
            files = _files_under(path)
            found += files
            tims = [file for file in files if _is(file, ".tim")]
            pars = [file for file in files if _is(file, ".par")]
        elif not path.exists():
            raise EnsembleError(f"{path} does not exist. Give a folder, or par files.")
        else:
            tims, pars = [], [] if path in given_tims else [path]
        for par in pars:
            tims_of.setdefault(par, tims)
    distinct = {par.resolve(): par for par in reversed(tims_of)}
    if not distinct:
        listed = ", ".join(map(str, paths)) or "the input"
        raise EnsembleError(f"There are no par files in {listed}. Their names must end in .par.")

    for folder in {*paths, *(up for par in distinct.values() for up in par.absolute().parents[:2])}:
        require_finished(folder)

    pars_of: defaultdict[str, list[Path]] = defaultdict(list)
    for par in sorted(distinct.values()):
        pars_of[_pulsar_name(par)].append(par)
    pairs, problems = [], {}
    for name, pars in sorted(_merge_names(pars_of).items()):
        try:
            named = [par for par in pars if par in paths] or pars
            matches = {par: _tims_for(par, name, given_tims, tims_of[par]) for par in named}
            pairs.append(_choose(name, matches, pars))
        except EnsembleError as error:
            problems[name] = str(error)
    return Release(pairs, problems, _release_notes(found, pairs, list(pars_of), clock_dirs))


def is_refitted(path: Path) -> bool:
    """Whether the refit-and-filter loop wrote this par or tim file."""
    return _is_headed(path, REFITTED.removeprefix("# "))


def is_converted(path: Path) -> bool:
    """Whether ``convert`` wrote this par or tim file."""
    return _is_headed(path, CONVERTED)


def _is_headed(path: Path, comment: str) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                lines = file.read(1024).splitlines()[:2]
            return any(line[2:].startswith(comment.encode()) for line in lines)
    return False


def _is_output(path: Path) -> bool:
    return is_refitted(path) or is_converted(path)


def _belong_together(par: Path, tim: Path) -> bool:
    """Our tim files hold offsets that suit only the par file that was written with them.

    That may since have been saved by another program, and so is also known by its place.
    """
    if not _is_output(tim):
        return True
    home = tim.absolute().parent
    return _is_output(par) or par.absolute().parent.resolve() in (
        home.resolve(),
        (home.parent / "par").resolve(),
    )


def _is(path: Path, suffix: str) -> bool:
    return path.suffix.lower() == suffix


def _files_under(folder: Path) -> list[Path]:
    """Every file but the hidden ones. Links to folders are followed, each folder once."""
    files, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := Path(parent).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        files += [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
    return files


def _pulsar_name(par: Path) -> str:
    """A file that cannot be read goes by its own name, and fails when it is loaded."""
    try:
        lines = [line.split() for line in read_lines(par) if line.lstrip()[:3].upper() == "PSR"]
    except EnsembleError:
        return par.stem
    names = {words[0].upper(): words[1] for words in lines if len(words) > 1}
    return names.get("PSRJ") or names.get("PSR") or names.get("PSRB") or par.stem


def _merge_names(pars_of: dict[str, list[Path]]) -> dict[str, list[Path]]:
    """1939+2134, J1939+2134 and J1939+2134gbt are one pulsar."""
    merged: defaultdict[str, list[Path]] = defaultdict(list)
    for name, pars in pars_of.items():
        forms = ("J" + name, "B" + name, _ONE_TELESCOPE.sub(r"\1", name))
        merged[next((form for form in forms if form in pars_of), name)] += pars
    return merged


def _tims_for(par: Path, name: str, given: list[Path], found: list[Path]) -> list[Path]:
    """The tim files that match a par file best: by name first, then by nearness."""
    for pool in (given, found, None):
        pool = _tims_near(par) if pool is None else pool
        ranked = [((rank, _distance(par, t)), t) for t in pool if (rank := _match(par, name, t))]
        if pool is not given:
            ranked = [(key, tim) for key, tim in ranked if _belong_together(par, tim)]
        if ranked:
            # A name that matches in full counts for less than being in the same part of a release.
            nearest = min(distance for (_, distance), _ in ranked)
            close = [(key, tim) for key, tim in ranked if key[1] <= max(nearest, 1)]
            included = {path for _, tim in close for path in _includes(tim)} if close[1:] else set()
            close = [(key, tim) for key, tim in close if tim.resolve() not in included] or close
            best = min(key for key, _ in close)
            return [tim for key, tim in close if key == best]
    return []


def _tims_near(par: Path) -> list[Path]:
    """The tim files beside a par file, and in the tim/ folders below it and beside its folder."""
    above = par.parent.parent if par.parent.name not in ("", "..") else par.parent / ".."
    folders = [par.parent, *par.parent.glob("[Tt][Ii][Mm]*/"), *above.glob("[Tt][Ii][Mm]*/")]
    files = {file.resolve(): file for folder in folders for file in sorted(folder.glob("[!.]*"))}
    return [file for file in files.values() if _is(file, ".tim")]


def _match(par: Path, name: str, tim: Path) -> int:
    """1 for the best kind of match, up to 5 for the weakest, and 0 for none."""
    if tim.stem.lower() == par.stem.lower():
        return 1 if _same_place(par, name, tim) else 0
    if _extends(par.stem, tim.stem):
        return 2 if _same_place(par, name, tim) else 0
    if _extends(tim.stem, par.stem):
        return 3 if _same_place(par, name, tim) else 0
    if theirs := _DESIGNATION.search(tim.name):
        return 4 if theirs[0] in _DESIGNATION.findall(f"{name} {par.name}") else 0
    alone = tim.parent == par.parent and {
        _pulsar_name(file) for file in par.parent.iterdir() if _is(file, ".par")
    } <= {name}
    return 5 if alone else 0


def _same_place(par: Path, name: str, tim: Path) -> bool:
    """Names such as pulsar.tim say nothing when each pulsar has a folder of its own."""
    own_name = name.lower().lstrip("jb") in tim.name.lower() or _DESIGNATION.search(tim.name)
    beside = _distance(par, tim) == 0 or tim.parent.name.lower().startswith("tim")
    return bool(own_name) or (beside and _distance(par, tim) <= 1)


def _extends(long: str, short: str) -> bool:
    return long.lower().startswith(short.lower()) and long[len(short) : len(short) + 1] in "._"


def _distance(par: Path, tim: Path) -> int:
    """How many folders one must climb from the par file to have the tim file below."""
    folder = Path(os.path.normpath(par.absolute())).parent
    shared = Path(os.path.commonpath([folder, os.path.normpath(tim.absolute())]))
    return len(folder.parts) - len(shared.parts)


def _includes(tim: Path) -> set[Path]:
    """Every file that a tim file INCLUDEs, at any depth."""
    found: set[Path] = set()
    waiting = [tim]
    while waiting:
        parent = waiting.pop()
        with suppress(EnsembleError):
            for line in filter(_INCLUDE.match, read_lines(parent)):
                if (path := find_included(parent, line)[1]) and path.resolve() not in found:
                    found.add(path.resolve())
                    waiting.append(path)
    return found


def _choose(name: str, tims: dict[Path, list[Path]], every_par: list[Path]) -> Pair:
    pars = [par for par in tims if tims[par]]
    if not pars:
        raise EnsembleError(
            f"There is no tim file for {_and(list(tims))}. Put one with the same name beside it, "
            "or in a folder tim/ beside its folder."
        )
    reason = "it was given by name" if len(tims) < len(every_par) else "it alone has a tim file"
    originals = [par for par in pars if not _is_output(par)]
    if 0 < len(originals) < len(pars):
        pars, reason = originals, "the others are this package's output"
    whole = [par for par in pars if not _ONE_TELESCOPE.search(par.name)]
    if 0 < len(whole) < len(pars):
        pars, reason = whole, "the others hold only one telescope's TOAs"
    if len({tim.resolve() for par in pars for tim in tims[par]}) > 1 and len(pars) > 1:
        raise EnsembleError(
            f"{name} has more than one data set: {_and(pars)}. Give the folder of one of them, "
            "or the par file that you want."
        )
    steps = {par: _distance(par, tims[par][0]) + _distance(tims[par][0], par) for par in pars}
    rules: dict[str, Callable[[Path], bool]] = {
        "it is nearest to the tim file": lambda par: steps[par] == min(steps.values()),
        "it has the tim file's name": lambda par: par.stem == tims[par][0].stem,
        "it has the pulsar's name": lambda par: par.stem == name,
        "the others only add to its name": lambda par: all(
            _extends(other.stem, par.stem) for other in pars
        ),
    }
    for rule, holds in rules.items():
        if 0 < len(chosen := [par for par in pars if holds(par)]) < len(pars):
            pars, reason = chosen, rule
    if len(pars) > 1:
        raise EnsembleError(f"No rule chooses between {_and(pars)} for {name}. {_PAIR_BY_HAND}")
    (par,) = pars
    if len(tims[par]) > 1:
        raise EnsembleError(
            f"No rule chooses between {_and(tims[par])} for {par}. Give the tim file that you "
            "want as an input too, or give it the par file's name."
        )
    (tim,) = tims[par]
    if not tim.is_file():
        raise EnsembleError(f"{tim} is a broken link, or is no file. Restore the tim file.")
    others = [
        other.name if other.name != par.name else other for other in every_par if other != par
    ]
    notes = [f"{par.name} is used and not {_and(others)}, because {reason}."] if others else []
    if spare := _spare_tims(par, name, tim):
        notes.append(f"{tim.name} is used and not {_and(spare)}.")
    return Pair(name, par, tim, [note("file-chosen", text) for text in notes])


def _spare_tims(par: Path, name: str, tim: Path) -> list[str]:
    """The pulsar's other tim files, beside the one that is used, that this does not INCLUDE."""
    beside = (file for file in sorted(tim.parent.glob("[!.]*")) if _is(file, ".tim"))
    others = [file for file in beside if file != tim and _match(par, name, file)]
    included = _includes(tim) if others else set()
    return [file.name for file in others if file.resolve() not in included]


def _and(items: Iterable[object]) -> str:
    return " and ".join(map(str, items))


def _release_notes(
    files: list[Path], pairs: list[Pair], names: list[str], clock_dirs: Sequence[str]
) -> list[Remark]:
    tables: defaultdict[Path, list[str]] = defaultdict(list)
    ours = {file.parent for file in files if file.name in ("timescale.ecsv", "truth.ecsv")}
    for file in files:
        written = file.parent in ours and file.name.startswith("tai2tt_")
        if _CLOCK_TABLE.fullmatch(file.name) and not written:
            tables[file.parent].append(file.name)
    used = {Path(folder).resolve() for folder in clock_dirs[: len(tables)]}
    notes = [
        note(
            "own-clock-tables",
            f"The release has clock tables of its own ({', '.join(found)}). They are used only if "
            f"you give --clock-dir {folder} ahead of any other.",
        )
        for folder, found in tables.items()
        if folder.resolve() not in used
    ]
    known = _DESIGNATION.findall(" ".join([*names, *(pair.tim.name for pair in pairs)]))
    folders = {pair.tim.parent for pair in pairs}
    orphans = [
        file
        for file in files
        if _is(file, ".tim")
        and file.parent in folders
        and set(_DESIGNATION.findall(file.name)) - set(known)
    ]
    if orphans:
        notes.append(
            note("file-unused", f"There is no par file for {_and(orphans)}, which is not used.")
        )
    return notes
