"""Looking for a chromatic dip, a Gaussian or an annual term in what a noise model leaves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..signals.spectra import YEAR_DAYS
from .probe import Probe
from .products import Block
from .terms import Event
from .witness import Witness

_BIN_DAYS = 10.0
_SCAN_INDICES = (1.0, 2.0, 4.0)
_SCAN_DECAYS = np.array([20.0, 60.0, 180.0])
_SCAN_WIDTHS = (30.0, 90.0)
_INDICES = (0.0, 1.0, 1.5, 2.0, 3.0, 4.0)
_DAYS = np.geomspace(10, 320, 11)
_MOST_DATES = 9
_SPIKE_DAYS = 4.0
#: The χ² that an event must explain in the scan to be looked at, and beside its rivals to be kept.
_WORTH_A_LOOK, _STANDS_OUT = 16.0, 12.0


def log_trials(event: Event, span_days: float) -> float:
    """The log of the number of distinct events of its shape that the search tries."""
    if event.shape == "annual":
        return 1.0
    return float(np.log(10 * span_days / (5.0 if event.shape == "dip" else 30.0)))


def scan(probe: Probe, avoid: list[Event]) -> tuple[float, Event] | None:
    """The likeliest event on a coarse grid and away from some others, after its gain."""
    mjd, best = probe.likelihood.mjd, None
    for index in _SCAN_INDICES:
        for event, starts, signal, information in _templates(probe, index):
            chi2 = signal**2 / information
            if event.shape == "dip":
                chi2[signal > 0] = 0
            for other in avoid:
                if "annual" not in (event.shape, other.shape):
                    chi2[np.abs(starts - other.mjd) < 30 + other.days] = 0
                elif event.shape == other.shape:
                    chi2[:] = 0
            gain = chi2.max() / 2 - log_trials(event, np.ptp(mjd) + _BIN_DAYS)
            if chi2.max() > _WORTH_A_LOOK and (best is None or gain > best[0]):
                best = float(gain), replace(event, mjd=float(starts[chi2.argmax()]))
    return best


def witness(probe: Probe) -> Witness:
    """What this pulsar can say of achromatic dips in others."""
    _, dates, signal, information = zip(*_templates(probe, 0.0), strict=True)
    return Witness(dates[0], _SCAN_DECAYS, np.array(signal), np.array(information))


def _templates(
    probe: Probe, index: float
) -> Iterator[tuple[Event, np.ndarray, np.ndarray, np.ndarray]]:
    """For each shape of one chromatic index, its dates, and hᵀPr and hᵀPh at each."""
    like, mjd = Event("dip", 1.0, 0.0, chromatic_index=index), probe.likelihood.mjd
    bins = np.unique(mjd // _BIN_DAYS, return_inverse=True)[1]
    dates = np.bincount(bins, mjd) / np.bincount(bins)
    scale = probe.likelihood.block(like, np.empty((0, 0))).scale
    signal, weight, explained = probe.binned(scale, bins)

    def information(own: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.maximum(own - np.einsum("ij,ij->i", rows, rows), 1e-7 * own + 1e-300)

    # A dip from one bin on is that bin, and the dip from the next.
    decay = np.exp(-np.diff(dates)[:, None] / _SCAN_DECAYS)
    sums = np.column_stack([weight, signal, explained])[:, None].repeat(len(_SCAN_DECAYS), axis=1)
    for i in range(len(dates) - 2, -1, -1):
        later = decay[i, :, None] * sums[i + 1]
        later[:, 0] *= decay[i]
        sums[i] += later
    for days, own in zip(_SCAN_DECAYS.tolist(), sums.swapaxes(0, 1), strict=True):
        yield replace(like, days=days), dates, own[:, 1], information(own[:, 0], own[:, 2:])
    if like.chromatic_index < 2:
        return
    shapes = [(replace(like, shape="gaussian", days=d), d, dates[-1]) for d in _SCAN_WIDTHS]
    if like.chromatic_index == 2:
        shapes.append((replace(like, shape="annual"), 10.0, dates[0] + YEAR_DAYS / 2))
    for event, step, last in shapes:
        centres = np.arange(dates[0], last + step, step)
        h = event.profile(dates - centres[:, None])
        yield event, centres, h @ signal, information(h**2 @ weight, h @ explained)


def sharpen(probe: Probe, event: Event) -> Event:
    """The likeliest date, time scale, chromatic index and amplitude near those of an event."""
    mjd = probe.likelihood.mjd
    if event.shape == "dip":
        days = np.unique(mjd.round(1))
        gaps = np.append(days[0] - 1, (days[1:] + days[:-1]) / 2)
        dates = gaps[np.argsort(np.abs(gaps - event.mjd))[: 2 * _MOST_DATES]]
    else:
        reach = 10.0 if event.shape == "annual" else event.days
        dates = event.mjd + reach * np.linspace(-1, 1, _MOST_DATES)
    event = _likeliest(probe, [replace(event, mjd=date) for date in dates.tolist()])[1]
    if event.shape == "annual":
        return event
    dates = dates[np.argsort(np.abs(dates - event.mjd))[:3]].tolist()
    found = [
        _likeliest(
            probe,
            [Event(event.shape, 1.0, date, days, i) for date in dates for days in _DAYS.tolist()],
        )
        for i in (_INDICES if event.shape == "dip" else _INDICES[1:])
    ]
    return max(found, key=lambda pair: pair[0])[1]


def _likeliest(probe: Probe, events: list[Event]) -> tuple[float, Event]:
    profiles = np.column_stack([event.profile(probe.likelihood.mjd) for event in events])
    information, signal = probe.sums(probe.likelihood.block(events[0], profiles))
    amplitude = signal / np.maximum(information.diagonal(), 1e-12)
    chi2 = amplitude * signal * ((amplitude < 0) | (events[0].shape != "dip"))
    best = int(chi2.argmax())
    return float(chi2[best]), replace(events[best], amplitude_us=float(amplitude[best]))


def lasts(probe: Probe, event: Event) -> bool:
    """Whether an event is more than an outlier, or than the fall of a spike just before it."""
    own, before = _without_best_day(probe, event), (event.mjd - probe.likelihood.mjd) // _SPIKE_DAYS
    spikes = before[:, None] == np.arange(5 if event.shape == "dip" else 0)
    return _stands_out(event, *probe.sums(Block(own.scale, np.hstack([spikes, own.columns]))))


def is_no_clock(probe: Probe, event: Event) -> bool:
    """Whether an event also shows beyond any achromatic delay."""
    mjd = probe.likelihood.mjd
    # The clock's bins cannot follow a step within one of them, so its shapes are allowed too.
    shapes = np.column_stack([event.profile(mjd), mjd > event.mjd])
    clock = probe.likelihood.block(replace(event, chromatic_index=0.0), shapes)
    return _stands_out(event, *probe.beyond_any_clock([clock, _without_best_day(probe, event)]))


def _without_best_day(probe: Probe, event: Event) -> Block:
    """A column for the day that shows an event best, and then the event."""
    likelihood, mjd = probe.likelihood, probe.likelihood.mjd
    profile, scale = event.profile(mjd), likelihood.block(event).scale
    weight = likelihood.by_observation((scale / likelihood.rows.white) ** 2) * profile**2
    best_day = np.abs(mjd - mjd[weight.argmax()]) < 0.5
    return Block(scale, np.column_stack([profile * best_day, profile]))


def _stands_out(event: Event, information: np.ndarray, signal: np.ndarray) -> bool:
    """Whether the last column is needed beside the others, with the event's sign."""
    # This prior is wide, and only keeps shapes that the model holds already from being singular.
    covariance = np.linalg.inv(information + 1e-4 / event.amplitude_us**2 * np.eye(len(signal)))
    amplitude = covariance[-1] @ signal
    same_sign = amplitude * event.amplitude_us > 0
    return bool(same_sign and amplitude**2 > _STANDS_OUT * abs(covariance[-1, -1]))
