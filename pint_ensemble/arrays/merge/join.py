"""Joining the TOAs that each release keeps, on as much of one timing model as fits them all."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...noise.parameters import NoiseParameters, apply_parameters
from ...timing.evaluate_shared import Evaluator, Part
from ...values.merging import of_release
from ...values.pulsar import Pulsar
from ...values.remark import Remark, warning
from .judge import Judge
from .models import Change, changes_to, geometry_of, on_one_dm, with_columns
from .pieces import find_ties, shows_step
from .stack import column_names, select, stack

_ONE_PROCESS = ("red", "dm")
_OWN_ORBITS = warning(
    "merge-own-orbits",
    "No one orbit fits all its releases, so each keeps its own. They still share the spin, which "
    "is what carries a slow signal across them.",
)


@dataclass(frozen=True, eq=False)
class Joined:
    """The merged arrays, and what there is to say of them.

    ``shifts_us`` puts all the TOAs of each copy on one model, where the copies have models.
    ``pieces_of`` names the first of them, if they proved to be pieces of one data set.
    """

    pulsar: Pulsar
    shifts_us: list[np.ndarray] | None
    remarks: list[Remark]
    pieces_of: str | None = None


def join(copies: Sequence[Pulsar], kept: Sequence[np.ndarray]) -> Joined:
    """The copies are on one clock, the longest first, and each has a release's name of its own."""
    live = [n for n, rows in enumerate(kept) if rows.any()]
    pieces = [select(copies[n], kept[n]) for n in live]
    models = _models(copies)
    if models is None and len(live) == 1:
        return Joined(pieces[0], None, [])
    if models is None:
        apart = _apart("A copy has no PINT model to compare, since it was made from arrays")
        return Joined(_stacked(pieces, ()), None, [apart])
    live_models = [models[n] for n in live]
    parts, remarks = frozenset(Part), []
    if len(ephemerides := sorted({piece.ephemeris for piece in pieces})) > 1:
        parts -= {Part.POSITION}
        text = (
            f"Its releases use {' and '.join(ephemerides)}, whose frames differ, so each keeps its "
            "own position. Load them all with one ephemeris (--ephem)."
        )
        remarks.append(warning("mixed-ephemerides", text))
    if len(live) == 1:
        shifts = [change.of(parts) for change in changes_to(live_models[0], copies, models)]
        return Joined(pieces[0], shifts, [])

    wholes = [copies[n] for n in live]
    judge = Judge(wholes, [kept[n] for n in live], lambda: _stacked(pieces, ()))
    on_dm, dm_names = on_one_dm(pieces, live_models)
    for common, shared in _attempts(live_models, parts):
        changes = changes_to(common, copies, models)
        design = common.design(geometry_of(pieces), live_models)
        at_kept = [changes[n].at(kept[n]) for n in live]
        shifts = [change.of(shared) for change in changes]
        if shared == set(Part) and (
            ties := find_ties(
                wholes, [changes[n] for n in live], [model.free for model in live_models]
            )
        ):
            moved = _on_model(pieces, live_models, design, at_kept, shared)[0]
            tied = [
                _marked(tie.applied_to(piece, whole), None, wholes[0])
                for tie, piece, whole in zip(ties, moved, wholes, strict=True)
            ]
            fits = len(set(live_models)) == 1 or judge.passes_chi2_test(stack(tied))
            if fits and not shows_step(tied, ties, judge):
                pulsar = _with_laws(stack(tied), wholes, live_models)
                return Joined(pulsar, shifts, [], wholes[0].info.release)
        moved, names = _on_model(on_dm, live_models, design, at_kept, shared)
        if judge.passes_chi2_test(pulsar := _stacked(moved, [*names, *dm_names])):
            remarks += [] if Part.ORBIT in shared else [_OWN_ORBITS]
            return Joined(_with_laws(pulsar, wholes, live_models), shifts, remarks)
    remarks.append(_apart("No one timing model fits all its releases, as after a glitch"))
    return Joined(_with_laws(_stacked(pieces, ()), wholes, live_models), None, remarks)


def _models(copies: Sequence[Pulsar]) -> list[Evaluator] | None:
    """Copies with the same lines get the same object, and so need no evaluation."""
    shared = [copy.shared_model for copy in copies if copy.shared_model]
    if len(shared) < len(copies):
        return None
    made = {par: Evaluator(par) for par in dict.fromkeys(model.par for model in shared)}
    return [made[model.par] for model in shared]


def _attempts(
    models: Sequence[Evaluator], parts: frozenset[Part]
) -> Iterator[tuple[Evaluator, frozenset[Part]]]:
    """Each release's model, from the fullest orbit down, and then the first without its orbit."""
    orbits = {model: list(model.free.values()).count(Part.ORBIT) for model in models}
    for model in sorted(orbits, key=lambda model: -orbits[model]):
        yield model, parts
    if any(orbits.values()):
        yield models[0], parts - {Part.ORBIT}


def _on_model(
    pieces: Sequence[Pulsar],
    models: Sequence[Evaluator],
    columns: tuple[np.ndarray, dict[str, Part]],
    changes: Sequence[Change],
    shared: Collection[Part],
) -> tuple[list[Pulsar], list[str]]:
    """The pieces with the common model's residuals and columns, and the names of those."""
    design, parts = columns
    names = [name for name, part in parts.items() if part in shared]
    design = design[:, [part in shared for part in parts.values()]]
    blocks = np.split(design, np.cumsum([len(piece.mjd) for piece in pieces])[:-1])
    moved = []
    for piece, model, change, block in zip(pieces, models, changes, blocks, strict=True):
        replaced = [name for name, part in model.free.items() if part in shared]
        piece = replace(piece, residual_us=piece.residual_us + change.of(shared))
        moved.append(with_columns(piece, replaced, names, block))
    return moved, names


def _stacked(pieces: Sequence[Pulsar], shared: Collection[str]) -> Pulsar:
    return stack([_marked(piece, shared, piece) for piece in pieces])


def _marked(piece: Pulsar, shared: Collection[str] | None, owner: Pulsar) -> Pulsar:
    """With the owner's release on its back ends, and on the columns that are not ``shared``.

    Its own red and DM processes are dropped, since they would not reach the other releases.
    """
    release, names = str(owner.info.release), column_names(piece)
    if shared is not None:
        names = tuple(name if name in shared else of_release(name, release) for name in names)
    processes = tuple(p for p in piece.noise.processes if p.kind not in _ONE_PROCESS)
    return replace(
        piece,
        backend=np.char.add(piece.backend.astype(str), of_release("", release)),
        noise=replace(piece.noise, processes=processes),
        info=replace(piece.info, parameters=names),
    )


def _with_laws(pulsar: Pulsar, copies: Sequence[Pulsar], models: Sequence[Evaluator]) -> Pulsar:
    """The red and DM noise of the longest release, over all the dates. What it lacks is fitted."""
    has = {process.kind for process in copies[0].noise.processes}
    laws = {kind: law for kind, law in models[0].laws.items() if kind in has}
    stretch = np.ptp(pulsar.mjd) / max(np.ptp(copies[0].mjd), 1)
    for kind, law in laws.items():
        # A law that all give is one analysis of all the dates. Any other keeps its top frequency.
        if any(model.laws.get(kind) != law for model in models):
            laws[kind] = replace(law, n_frequencies=round(law.n_frequencies * stretch))
    given = NoiseParameters(processes=laws)
    info = replace(pulsar.info, given_noise=given.to_json() if laws else None)
    return replace(apply_parameters(pulsar, given), info=info)


def _apart(reason: str) -> Remark:
    return warning(
        "merge-own-models",
        f"{reason}. Each release keeps its own model, so a signal slower than a release's span is "
        "lost unless they overlap.",
    )
