"""Which files to load: each release's copy of each pulsar that was asked for."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from ..errors import EnsembleError
from ..formats.par.file import read_par
from ..formats.release import Pair, Release, find_pairs
from ..values.names import j_names
from ..values.remark import Remark

File = str | os.PathLike
Patterns = str | Sequence[str]


@dataclass(frozen=True)
class Copy:
    """A pulsar in one release: its files, or why it has none."""

    name: str
    release: str
    files: Pair | str


def find_copies(
    inputs: File | Iterable[File],
    clock_dirs: Sequence[str],
    include: Patterns,
    exclude: Patterns,
    *,
    merge: bool,
) -> tuple[dict[str, Copy], list[Remark]]:
    """The copies in order of name, each under the label by which an error names it, and notes.

    A par file that is given by name takes the place of a folder's, unless they are to be merged.
    """
    inputs = (
        list(inputs) if isinstance(inputs, Iterable) and not isinstance(inputs, str) else [inputs]
    )
    whole = find_pairs(inputs, clock_dirs)
    releases = _releases([Path(item) for item in inputs])
    each: defaultdict[str, list[Copy]] = defaultdict(list)
    for label, paths in releases.items():
        with suppress(EnsembleError):  # A folder with no par file is no release.
            for copy in _listed(
                find_pairs(paths, clock_dirs) if len(releases) > 1 else whole, label
            ):
                each[copy.name.lstrip("BJ")].append(copy)
    copies = []
    for copy in _listed(whole, ""):
        rivals = each[copy.name.lstrip("BJ")]
        tims = {rival.files.tim.resolve() for rival in rivals if isinstance(rival.files, Pair)}
        if len(rivals) > 1 and (isinstance(copy.files, str) or (merge and len(tims) > 1)):
            copies += rivals
        else:
            same = [r.release for r in rivals if _par(r) == _par(copy)] or [
                r.release for r in rivals
            ]
            copies.append(Copy(copy.name, next(iter(same), ""), copy.files))
    # B1855+09 and J1855+09 would each have brought in the other's copies.
    copies = _chosen(list({(c.name, c.release): c for c in copies}.values()), include, exclude)
    counts = Counter(copy.name for copy in copies)
    labelled = {f"{c.name} in {c.release}" if counts[c.name] > 1 else c.name: c for c in copies}
    return labelled, list(whole.remarks)


def release_folder(file: Path) -> Path:
    """The folder that names the release of a par or tim file that was given alone."""
    folder = Path(os.path.normpath(file.absolute())).parent
    return folder.parent if folder.name.lower() in ("par", "pars", "tim", "tims") else folder


def _par(copy: Copy) -> Path | None:
    return copy.files.par.resolve() if isinstance(copy.files, Pair) else None


def _listed(release: Release, label: str) -> list[Copy]:
    found = [Copy(pair.name, label, pair) for pair in release.pairs]
    return found + [Copy(name, label, why) for name, why in release.problems.items()]


def _releases(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """Each folder with the files within it, and the other par files by folder, by short names."""
    folders = {
        path.resolve(): Path(os.path.normpath(path.absolute())) for path in paths if path.is_dir()
    }
    groups: defaultdict[Path, list[Path]] = defaultdict(list)
    loose_tims = []
    for path in paths:
        above = (path.resolve(), *path.resolve().parents)
        if homes := [folders[folder] for folder in above if folder in folders]:
            groups[homes[-1]].append(path)
        elif path.suffix.lower() == ".tim":
            loose_tims.append(path)
        else:
            groups[release_folder(path)].append(path)
    by_name = [home for home in groups if home not in folders.values()]
    for home in by_name or groups:
        groups[home] += loose_tims

    def label(home: Path) -> str:
        ends = (home.parts[-n:] for n in range(1, len(home.parts) + 1))
        own = (end for end in ends if sum(g.parts[-len(end) :] == end for g in groups) == 1)
        return Path(*next(own, home.parts)).as_posix()

    return {label(home): members for home, members in groups.items()}


def _chosen(copies: list[Copy], include: Patterns, exclude: Patterns) -> list[Copy]:
    """A pattern that matches one of a pulsar's names takes its copies under the other too."""
    if not (include or exclude):
        return copies
    names = [{copy.name, *_other_names(copy)} for copy in copies]
    stems = [{c.files.par.stem} if isinstance(c.files, Pair) else set() for c in copies]

    def matching(patterns: Patterns) -> set[int]:
        matched: set[str] = set()
        for pattern in re.findall(
            r"[^\s,]+", patterns if isinstance(patterns, str) else " ".join(patterns)
        ):
            hits = [
                own
                for own, stem in zip(names, stems, strict=True)
                for label in own | stem
                for form in (label, label.lstrip("BJ"), f"J{label}")
                if fnmatchcase(form.upper(), pattern.upper())
            ]
            if not hits:
                known = ", ".join(dict.fromkeys(copy.name for copy in copies))
                raise EnsembleError(f"No pulsar matches {pattern}. There are: {known}.")
            matched = matched.union(*hits)
        return {n for n, own in enumerate(names) if own & matched}

    chosen = (matching(include or ()) or set(range(len(copies)))) - matching(exclude or ())
    if not chosen:
        raise EnsembleError("No pulsars are left to load. Include more, or exclude fewer.")
    return [copies[n] for n in sorted(chosen)]


def _other_names(copy: Copy) -> list[str]:
    """A par file that cannot be read has none, and fails when it is loaded."""
    with suppress(EnsembleError, KeyError, ValueError):
        if isinstance(copy.files, Pair):
            par = read_par(copy.files.par)
            if not copy.name.startswith("B"):
                return par.aliases
            from astropy.coordinates import SkyCoord

            if "RAJ" in par.single:
                angles = (par.single[key].value for key in ("RAJ", "DECJ"))
                place = SkyCoord(*angles, unit=("hourangle", "deg"))
            else:
                angles = (par.single[key].value for key in ("ELONG", "ELAT"))
                place = SkyCoord(*map(float, angles), unit="deg", frame="barycentricmeanecliptic")
            return [*par.aliases, *j_names(copy.name, np.asarray(place.icrs.cartesian.xyz))]
    return []
