"""Which events the draws agree on, and whose they are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..signals.events import EXCURSION, FREQUENCY_STEP, KINDS, PHASE_STEP, Candidates
from ..signals.spectra import DAY_US
from ..values.epochs import Epochs
from ..values.event import TT, ClockEvent

LISTED_PROBABILITY = 0.9
#: For each kind, draws this close in date are of one event.
_SAME_DAYS = {PHASE_STEP: 90.0, FREQUENCY_STEP: 300.0, EXCURSION: 60.0}
#: A site observed alone if, within these days, the others had less than this of its weight.
_ALONE_DAYS, _ALONE_WEIGHT = 90.0, 0.03


@dataclass(frozen=True, eq=False)
class Listing:
    """The events in order of date, and the ``sizes`` of each draw that they account for."""

    events: list[ClockEvent]
    sizes: np.ndarray


def listing(candidates: Candidates, sizes: np.ndarray, array: Sequence[Epochs]) -> Listing:
    """``sizes`` has a row for each draw, with zeros for the candidates that it lacks."""
    owners = np.array([_owner(candidates, n, array) for n in range(len(candidates.priors))], str)
    owners, unlisted, events = owners[candidates.clock], sizes.copy(), []
    for seed in np.argsort(-np.count_nonzero(sizes, axis=0), kind="stable").tolist():
        if not unlisted[:, seed].any():
            continue
        taken = _matches(candidates, unlisted, owners, seed)
        if taken.any(axis=1).mean() >= LISTED_PROBABILITY:
            event = _described(candidates, taken, owners, array)
            if is_listed(event.probability, event.size, event.size_error):
                events.append(event)
                unlisted -= taken
    return Listing(sorted(events, key=lambda event: event.mjd), sizes - unlisted)


def is_listed(probability: float, size: float, size_error: float) -> bool:
    return probability >= LISTED_PROBABILITY and abs(size) > 2 * size_error


def _owner(candidates: Candidates, clock: int, array: Sequence[Epochs]) -> str:
    """A clock that was not measured goes by the name of its site, if only one depends on it."""
    prior = candidates.priors[clock]
    sites = {site for e in array for site in np.unique(e.site[prior.response(e) > 0]).tolist()}
    return sites.pop() if len(sites) == 1 and prior.clock != TT else prior.clock


def _matches(
    candidates: Candidates, sizes: np.ndarray, owners: np.ndarray, seed: int
) -> np.ndarray:
    """The sizes, in each draw, of whatever plays the part of this candidate."""
    kind, days = candidates.kind[seed], np.abs(candidates.mjd - candidates.mjd[seed])
    near = (candidates.kind == kind) & (days <= _SAME_DAYS[kind] + candidates.width_days[seed])
    near &= (owners == owners[seed]) | (owners == TT) | (owners[seed] == TT)
    present = near & (sizes * sizes[:, seed].sum() > 0)
    distance = np.where(present, days + 1e4 * (owners != owners[seed]), np.inf)
    nearest = distance.argmin(axis=1)[:, None]
    taken = np.arange(len(candidates)) == nearest
    if kind == EXCURSION:  # One that is no Gaussian is drawn as several.
        reach = 1.5 * (candidates.width_days + candidates.width_days[nearest])
        overlaps = np.abs(candidates.mjd - candidates.mjd[nearest]) < reach
        taken = near & overlaps & (owners == owners[nearest])
    return sizes * (taken & present.any(axis=1, keepdims=True))


def _described(
    candidates: Candidates, taken: np.ndarray, owners: np.ndarray, array: Sequence[Epochs]
) -> ClockEvent:
    sizes = taken[taken.any(axis=1)]
    largest, weight = np.abs(sizes).argmax(axis=1), np.abs(sizes)
    kind, width_days = int(candidates.kind[largest[0]]), candidates.width_days[largest]
    mjd, size = weight @ candidates.mjd / weight.sum(axis=1), -sizes.sum(axis=1)
    if kind == EXCURSION:
        size = -np.sum(sizes * candidates.shapes(mjd), axis=1)
    spacing_days = {PHASE_STEP: 2 * width_days, FREQUENCY_STEP: 3.0, EXCURSION: width_days / 3}[
        kind
    ]
    unit = DAY_US if kind == FREQUENCY_STEP else 1.0
    names, counts = np.unique(owners[largest], return_counts=True)
    chances = {str(names[i]): float(counts[i] / len(sizes)) for i in np.argsort(-counts)}
    site = next((name for name in chances if name != TT), None)
    return ClockEvent(
        kind=KINDS[kind],
        mjd=float(np.median(mjd)),
        mjd_error=float(np.sqrt(mjd.var() + np.mean(np.square(spacing_days)) / 12)),
        size=float(size.mean() / unit),
        size_error=float(size.std() / unit),
        unit="s/s" if kind == FREQUENCY_STEP else "us",
        width_days=float(np.median(width_days)) if kind == EXCURSION else None,
        probability=len(sizes) / len(taken),
        owners=chances,
        alone=site is not None and _observed_alone(site, float(np.median(mjd)), array),
    )


def _observed_alone(site: str, mjd: float, array: Sequence[Epochs]) -> bool:
    weights = np.zeros(2)
    for epochs in array:
        near = np.abs(epochs.mjd - mjd) < _ALONE_DAYS
        weights += np.bincount(epochs.site[near] == site, epochs.weight[near], 2)
    return bool(weights[0] < _ALONE_WEIGHT * weights[1])
