"""`build_timescale`: PINT objects in, a time scale out."""

import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

from . import cache as stored
from .errors import EnsembleError, EnsembleWarning
from .formats.clockfile import check_name
from .formats.noisefile import read_noise_files
from .noisefiles import with_given_noise
from .pipeline import Recipe, check_choices, solve
from .pulsar import Pulsar
from .reference import check_array, choose_reference, doubts_about_default, folders_of, on_reference
from .result import Result
from .timescale import Timescale
from .timing.clocks import Folders, existing_folders, find_realization


def build_timescale(
    items: Iterable[Any],
    method: str = "optimal",
    name: str = "PT",
    reference: str | None = None,
    *,
    noise: str = "auto",
    noise_files: Folders = (),
    outliers: bool = True,
    anchor: str | None = None,
    clock_dirs: Folders = (),
    jobs: int | None = None,
    executor: Executor | None = None,
    cache: bool = False,
    **options: Any,
) -> Timescale:
    """Separate the signal that is common to some pulsars, and make a realization of TT from it.

    Parameters
    ----------
    items
        (model, toas) pairs, PINT fitters, PINT Residuals or `Pulsar` objects. None is changed.
    method
        "optimal", "rodin", "average" or "gls".
    name
        The result is TT(name).
    reference
        The realization that is corrected, such as "TT(TAI)". By default it is the one that the
        TOAs share or, if they differ, the newest TT(BIPM) among them.
    noise
        "auto" keeps each model's noise and fits what is missing; "model" fits nothing; "fit"
        ignores the models' noise.
    noise_files
        Enterprise-style noise dictionaries, or folders of them, which override the models.
    outliers
        Whether to down-weight TOAs that miss by more than five sigma. The summary lists them.
    anchor
        The realization that gives the offset, rate and drift. By default the reference does.
    clock_dirs
        Folders of clock tables, searched before those with which the pulsars were loaded.
    jobs, executor
        The number of processes for per-pulsar work (by default, all cores), or any
        `concurrent.futures.Executor` to run it.
    cache
        Whether to keep noise fits and the result on disk, for reruns.
    **options
        For "optimal": ``prior`` ("powerlaw", "free" or a fixed ``(log10_amplitude, index)``),
        ``terms`` (any of "background", "dipole" and "sites") and ``n_frequencies``. For the other
        methods: ``step_days``, and for "rodin" ``cross_spectrum`` ("real" or "modulus"), ``span``,
        ``bandwidth`` and ``errors``, which docs/paper.md explains.

    Examples
    --------
    >>> import pint_ensemble as pe
    >>> scale = pe.build_timescale(pe.simulate_array(5, years=5).pulsars)
    >>> scale.name, scale.reference
    ('PT', 'TT(TAI)')
    """
    check_choices(method, noise, options)
    name = check_name(name)
    array = Array.gather(as_pulsars(items, clock_dirs), reference, noise, noise_files, clock_dirs)
    recipe = array.recipe(name, method, noise, outliers, anchor, options)
    key = stored.digest("result", array.pulsars, recipe) if cache else None
    if not key or (result := stored.load(key)) is None:
        result = solve(array.pulsars, recipe, jobs=jobs, executor=executor, use_cache=cache)[0]
        if key:
            stored.store(key, result)
    return array.finish(result)


def as_pulsars(items: Iterable[Any], clock_dirs: Folders) -> list[Pulsar]:
    """Extract the items that are PINT objects, in order."""
    pulsars = []
    for item in as_list(items):
        if not isinstance(item, Pulsar):
            from .timing.extract import as_pair, extract

            item = extract(*as_pair(item), clock_dirs=clock_dirs)
        pulsars.append(item)
    return pulsars


def as_list(items: Iterable[Any]) -> list[Any]:
    """The items, taking a lone pulsar as a list of one so that the error is about that."""
    if isinstance(items, str | PathLike):
        raise EnsembleError(f"Expected pulsars, but got a path: pass load_pulsars({str(items)!r}).")
    if not isinstance(items, Iterable):
        return [items]
    items = list(items)
    return [items] if len(items) == 2 and any(hasattr(i, "ntoas") for i in items) else items


def _by_warning(pulsars: Sequence[Pulsar]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for pulsar in pulsars:
        for warning in pulsar.info.get("warnings", []):
            names.setdefault(warning, []).append(pulsar.name)
    return names


@dataclass(frozen=True)
class Array:
    """Pulsars in order of name and on one reference, with what there is to say about that."""

    pulsars: list[Pulsar]
    clock_dirs: tuple[str, ...]
    notes: list[str]
    warnings: list[str]

    @classmethod
    def gather(
        cls,
        pulsars: Sequence[Pulsar],
        reference: str | None,
        noise: str,
        noise_files: Folders,
        clock_dirs: Folders,
    ) -> "Array":
        pulsars, folders = sorted(pulsars, key=lambda p: p.name), existing_folders(clock_dirs)
        doubts = check_array(pulsars)
        table, notes = choose_reference(pulsars, reference, folders)
        if reference is None:
            doubts += doubts_about_default(table)
        pulsars = [on_reference(pulsar, table) for pulsar in pulsars]
        for pulsar in pulsars:
            notes += pulsar.info.get("release_notes", [])
            doubts += pulsar.info.get("release_warnings", [])
        for warning, names in _by_warning(pulsars).items():
            doubts.append(f"{', '.join(names)}: {warning}")
        if noise_files:
            if noise == "fit":
                raise EnsembleError(
                    "noise='fit' would ignore the noise files: drop one of the two."
                )
            pulsars, remarks, more = with_given_noise(pulsars, read_noise_files(noise_files))
            notes, doubts = notes + remarks, doubts + more
        folders = (*folders, *folders_of(pulsars))
        return cls(pulsars, folders, list(dict.fromkeys(notes)), list(dict.fromkeys(doubts)))

    def recipe(
        self, name: str, method: str, noise: str, outliers: bool, anchor: str | None, options: dict
    ) -> Recipe:
        table = None if anchor is None else find_realization(anchor, self.clock_dirs)
        return Recipe(name, method, noise, outliers, self.pulsars[0].clock, table, options)

    def finish(self, result: Result, **more: Any) -> Timescale:
        """Add the array's remarks to a result, and raise its warnings."""
        summary = {**result.summary, **more}
        summary["notes"] = [*self.notes, *summary["notes"]]
        summary["warnings"] = [*self.warnings, *summary["warnings"]]
        for warning in summary["warnings"]:
            warnings.warn(warning, EnsembleWarning, stacklevel=3)
        return Timescale(replace(result, summary=summary, clock_dirs=self.clock_dirs))
