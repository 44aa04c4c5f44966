"""Copies that are pieces of one data set, and so can keep one offset and one set of JUMPs.

Nothing is taken on trust from another reduction. Pieces that overlap must hold the very same
TOAs, which measure their offset. Pieces that adjoin must come with the very same timing solution,
carry on one series of observations, and show no step where they meet. The lack of a step is no
evidence by itself, since red noise can hide one. Each JUMP that they share needs evidence too.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ...values.pulsar import Pulsar
from .judge import Judge, scatter_of
from .models import Change, with_columns
from .stack import column_names, stack

_SAME_US = 0.01
#: One TOA in two files: within this time, and with this relative change of barycentric frequency.
_SAME_DAYS, _SAME_MHZ = 10 / 86400, 1e-7
_MIN_SAME, _STEP_SIGMA = 3, 5.0
#: A series carries on across a cut that is at most this many times its longest pause.
_MAX_PAUSES = 2.0
_OFFSETS = ("Offset", "PHOFF", "JUMP")


@dataclass(frozen=True, eq=False)
class Tie:
    """What puts a piece on the first one's values. Its columns are named for what they select."""

    names: tuple[str, ...]
    step: np.ndarray
    offset_us: float
    measured: bool = True

    def applied_to(self, piece: Pulsar, copy: Pulsar) -> Pulsar:
        """``piece`` has some of the rows and columns of ``copy``, and may have others in front."""
        place = {name: n for n, name in enumerate(column_names(copy))}
        columns = [place.get(name) for name in column_names(piece)]
        step = np.array([0.0 if n is None else self.step[n] for n in columns])
        names = (
            old if n is None else self.names[n]
            for old, n in zip(column_names(piece), columns, strict=True)
        )
        dm = piece.wideband
        return replace(
            piece,
            residual_us=piece.residual_us + piece.design @ step + self.offset_us,
            wideband=dm and replace(dm, residual=dm.residual + dm.design @ step),
            info=replace(piece.info, parameters=tuple(names)),
        )


def find_ties(
    copies: Sequence[Pulsar], changes: Sequence[Change], shared: Sequence[Collection[str]]
) -> list[Tie] | None:
    """A tie for each copy, if all can be reached from the first.

    ``changes`` put them on one spin, position and orbit, whose parameters ``shared`` names.
    """
    values: dict[str, float] = {}
    ties: dict[int, Tie] = {}
    on_first: dict[int, np.ndarray] = {}
    waiting = [(0, 0)]
    while waiting:
        known, n = waiting.pop(0)
        copy, model = copies[n], copies[n].shared_model
        if model is None or model.settings is None or {*column_names(copy)} - {*model.settings}:
            return None
        if n in ties:
            continue
        settings = {
            name: (name, 0.0) if name in shared[n] else model.settings[name]
            for name in column_names(copy)
        }
        step = np.array([value - values.get(key, value) for key, value in settings.values()])
        shift_us = changes[n].whole_us + copy.design @ step
        tie = Tie(tuple(key for key, _ in settings.values()), step, 0.0)
        if ties:
            offset_us = _measured(copies[known], on_first[known], copy, copy.residual_us + shift_us)
            if offset_us is None and _adjoin(copies[known], copy) and shift_us.std() < _SAME_US:
                offset_us = _by_phase(copies[known], changes[known], copy, changes[n])
                offset_us = None if offset_us is None else offset_us + ties[known].offset_us
                tie = replace(tie, measured=False)
            if offset_us is None:
                continue
            if not _offsets_are_linked(copy, tie, [(copies[k], ties[k]) for k in ties]):
                continue
            tie = replace(tie, offset_us=offset_us)
        if len(set(tie.names)) < len(tie.names):
            return None
        ties[n], on_first[n] = tie, copy.residual_us + shift_us + tie.offset_us
        values = dict(settings.values()) | values
        waiting += [(n, other) for other in range(len(copies)) if other not in ties]
    return [ties[n] for n in range(len(copies))] if len(ties) == len(copies) else None


def shows_step(pieces: Sequence[Pulsar], ties: Sequence[Tie], judge: Judge) -> bool:
    """Whether the offset or a JUMP of an adjoining piece differs from the others' after all."""
    if all(tie.measured for tie in ties):
        return False
    freed = list(pieces)
    for n in (n for n, tie in enumerate(ties) if not tie.measured):
        others = {name for p in (*pieces[:n], *pieces[n + 1 :]) for name in column_names(p)}
        names = column_names(pieces[n])
        is_offset = [name in others and name.startswith(_OFFSETS) for name in names]
        steps = [f"step {n} {column}" for column in np.flatnonzero(is_offset)]
        freed[n] = with_columns(pieces[n], (), steps, pieces[n].design[:, is_offset])
    tied, free = judge.fit(stack(pieces)), judge.fit(stack(freed))
    allowed = _STEP_SIGMA**2 + 3 * (tied.dof - free.dof)
    return tied.chi2 - free.chi2 > allowed * scatter_of(free.whitened) ** 2


def _same_toas(first: Pulsar, second: Pulsar) -> tuple[np.ndarray, np.ndarray]:
    """The rows, in each, of the TOAs that both hold."""
    first_keys, second_keys = (
        np.column_stack(
            [
                p.mjd / _SAME_DAYS,
                np.log(p.frequency_mhz.clip(max=1e9)) / _SAME_MHZ,
                np.log(p.error_us) * 1e3,
            ]
        )
        for p in (first, second)
    )
    distance, nearest = KDTree(first_keys).query(second_keys, distance_upper_bound=1)
    same = np.flatnonzero(np.isfinite(distance))
    return nearest[same], same


def _measured(
    first: Pulsar, first_us: np.ndarray, second: Pulsar, second_us: np.ndarray
) -> float | None:
    """The offset that makes the TOAs that both hold agree, if one does."""
    first_rows, second_rows = _same_toas(first, second)
    if len(first_rows) < _MIN_SAME:
        return None
    difference = first_us[first_rows] - second_us[second_rows]
    offset_us = float(np.median(difference))
    return offset_us if np.quantile(np.abs(difference - offset_us), 0.98) < _SAME_US else None


def _adjoin(first: Pulsar, second: Pulsar) -> bool:
    return _gap_days(first.mjd, second.mjd) > -1


def _gap_days(first_mjd: np.ndarray, second_mjd: np.ndarray) -> float:
    """It is negative if the two overlap."""
    return max(first_mjd.min(), second_mjd.min()) - min(first_mjd.max(), second_mjd.max())


def _offsets_are_linked(copy: Pulsar, tie: Tie, tied: Sequence[tuple[Pulsar, Tie]]) -> bool:
    """Whether the offset, and each JUMP that others have too, acts on TOAs that link it to one."""
    shared, linked = set(), set()
    for other, other_tie in tied:
        rows, other_rows = _linking_rows(copy, other)
        shared |= _offsets_on(copy, tie) & _offsets_on(other, other_tie)
        linked |= _offsets_on(copy, tie, rows) & _offsets_on(other, other_tie, other_rows)
    return bool(linked) and linked == shared


def _offsets_on(copy: Pulsar, tie: Tie, rows: np.ndarray | slice = slice(None)) -> set[str]:
    columns = (n for n, name in enumerate(tie.names) if name.startswith(_OFFSETS))
    return {tie.names[n] for n in columns if copy.design[rows, n].any()}


def _linking_rows(first: Pulsar, second: Pulsar) -> tuple[np.ndarray, np.ndarray]:
    """A mask for each, of the TOAs whose instrumental delays the other one has too.

    Those are all TOAs of one tim file, the TOAs that both hold, and those of a named back end
    whose observations carry on from one to the other.
    """
    one_file = first.info.tim is not None and first.info.tim == second.info.tim
    in_first, in_second = np.full(len(first.mjd), one_file), np.full(len(second.mjd), one_file)
    first_rows, second_rows = _same_toas(first, second)
    in_first[first_rows] = in_second[second_rows] = True
    first_systems, second_systems = _systems(first), _systems(second)
    for system in {*first_systems} & {*second_systems} - {""}:
        first_mjd = first.mjd[first_systems == system]
        second_mjd = second.mjd[second_systems == system]
        pause_days = max(np.diff(np.sort(mjd)).max(initial=0) for mjd in (first_mjd, second_mjd))
        if _gap_days(first_mjd, second_mjd) <= _MAX_PAUSES * pause_days:
            in_first |= first_systems == system
            in_second |= second_systems == system
    return in_first, in_second


def _systems(copy: Pulsar) -> np.ndarray:
    """Each TOA's site and back end, or "" where no flag names the back end."""
    backend, site = copy.backend.astype(str), copy.site.astype(str)
    return np.where(backend == site, "", np.char.add(np.char.add(site, " "), backend))


def _by_phase(
    first: Pulsar, first_change: Change, second: Pulsar, second_change: Change
) -> float | None:
    """Undo the centring of each one's residuals, to the nearest turn."""
    means = [p.shared_model.mean_turns if p.shared_model else None for p in (first, second)]
    if means[0] is None or means[1] is None or not first.info.spin_hz:
        return None
    turns = means[1] + second_change.mean_turns - means[0] - first_change.mean_turns
    return (turns - round(turns)) * 1e6 / first.info.spin_hz
