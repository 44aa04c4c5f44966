"""Looking for a chromatic dip, a Gaussian or an annual term in what a noise model leaves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..signals.spectra import YEAR_DAYS
from .components import ChromaticEvent
from .matched_filter import MatchedFilter
from .products import Block
from .score_test import ScoreTest

_BIN_DAYS = 10.0
_SCAN_INDICES = (1.0, 2.0, 4.0)
_SCAN_DECAYS = np.array([20.0, 60.0, 180.0])
_SCAN_WIDTHS = (30.0, 90.0)
_INDICES = (0.0, 1.0, 1.5, 2.0, 3.0, 4.0)
_DAYS = np.geomspace(10, 320, 11)
_MAX_DATES = 9
_SPIKE_DAYS = 4.0
#: The χ² that an event must explain in the scan to be looked at, and beside its rivals to be kept.
_MIN_SCAN_CHI2, _MIN_EVENT_CHI2 = 16.0, 12.0


def log_trials(event: ChromaticEvent, span_days: float) -> float:
    """The log of the number of distinct events of its shape that the search tries."""
    if event.shape == "annual":
        return 1.0
    return float(np.log(10 * span_days / (5.0 if event.shape == "dip" else 30.0)))


def scan(score_test: ScoreTest, avoid: list[ChromaticEvent]) -> tuple[float, ChromaticEvent] | None:
    """The likeliest event on a coarse grid and away from some others, after its gain."""
    mjd, best = score_test.likelihood.mjd, None
    for index in _SCAN_INDICES:
        for event, starts, hPr, hPh in _templates(score_test, index):
            chi2 = hPr**2 / hPh
            if event.shape == "dip":
                chi2[hPr > 0] = 0
            for other in avoid:
                if "annual" not in (event.shape, other.shape):
                    chi2[np.abs(starts - other.mjd) < 30 + other.days] = 0
                elif event.shape == other.shape:
                    chi2[:] = 0
            gain = chi2.max() / 2 - log_trials(event, np.ptp(mjd) + _BIN_DAYS)
            if chi2.max() > _MIN_SCAN_CHI2 and (best is None or gain > best[0]):
                best = float(gain), replace(event, mjd=float(starts[chi2.argmax()]))
    return best


def dip_filter(score_test: ScoreTest) -> MatchedFilter:
    """What this pulsar can say of achromatic dips in others."""
    _, dates, hPr, hPh = zip(*_templates(score_test, 0.0), strict=True)
    return MatchedFilter(dates[0], _SCAN_DECAYS, np.array(hPr), np.array(hPh))


def _templates(
    score_test: ScoreTest, index: float
) -> Iterator[tuple[ChromaticEvent, np.ndarray, np.ndarray, np.ndarray]]:
    """For each shape of one chromatic index, its dates, and hᵀPr and hᵀPh at each."""
    template, mjd = (
        ChromaticEvent("dip", 1.0, 0.0, chromatic_index=index),
        score_test.likelihood.mjd,
    )
    bins = np.unique(mjd // _BIN_DAYS, return_inverse=True)[1]
    dates = np.bincount(bins, mjd) / np.bincount(bins)
    scale = score_test.likelihood.block(template, np.empty((0, 0))).scale
    hPr, weight, explained = score_test.binned(scale, bins)

    def hPh(white: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.maximum(white - np.einsum("ij,ij->i", rows, rows), 1e-7 * white + 1e-300)

    # A dip from one bin on is that bin, and the dip from the next.
    decay = np.exp(-np.diff(dates)[:, None] / _SCAN_DECAYS)
    products = np.column_stack([weight, hPr, explained])[:, None].repeat(len(_SCAN_DECAYS), axis=1)
    for i in range(len(dates) - 2, -1, -1):
        later = decay[i, :, None] * products[i + 1]
        later[:, 0] *= decay[i]
        products[i] += later
    for days, table in zip(_SCAN_DECAYS.tolist(), products.swapaxes(0, 1), strict=True):
        yield replace(template, days=days), dates, table[:, 1], hPh(table[:, 0], table[:, 2:])
    if template.chromatic_index < 2:
        return
    shapes = [(replace(template, shape="gaussian", days=d), d, dates[-1]) for d in _SCAN_WIDTHS]
    if template.chromatic_index == 2:
        shapes.append((replace(template, shape="annual"), 10.0, dates[0] + YEAR_DAYS / 2))
    for event, step, last in shapes:
        centres = np.arange(dates[0], last + step, step)
        h = event.profile(dates - centres[:, None])
        yield event, centres, h @ hPr, hPh(h**2 @ weight, h @ explained)


def refine_event(score_test: ScoreTest, event: ChromaticEvent) -> ChromaticEvent:
    """The likeliest date, time scale, chromatic index and amplitude near those of an event."""
    mjd = score_test.likelihood.mjd
    if event.shape == "dip":
        days = np.unique(mjd.round(1))
        gaps = np.append(days[0] - 1, (days[1:] + days[:-1]) / 2)
        dates = gaps[np.argsort(np.abs(gaps - event.mjd))[: 2 * _MAX_DATES]]
    else:
        reach = 10.0 if event.shape == "annual" else event.days
        dates = event.mjd + reach * np.linspace(-1, 1, _MAX_DATES)
    event = _likeliest(score_test, [replace(event, mjd=date) for date in dates.tolist()])[1]
    if event.shape == "annual":
        return event
    dates = dates[np.argsort(np.abs(dates - event.mjd))[:3]].tolist()
    found = [
        _likeliest(
            score_test,
            [
                ChromaticEvent(event.shape, 1.0, date, days, i)
                for date in dates
                for days in _DAYS.tolist()
            ],
        )
        for i in (_INDICES if event.shape == "dip" else _INDICES[1:])
    ]
    return max(found, key=lambda pair: pair[0])[1]


def _likeliest(score_test: ScoreTest, events: list[ChromaticEvent]) -> tuple[float, ChromaticEvent]:
    profiles = np.column_stack([event.profile(score_test.likelihood.mjd) for event in events])
    FPF, FPr = score_test.products(score_test.likelihood.block(events[0], profiles))
    amplitude = FPr / np.maximum(FPF.diagonal(), 1e-12)
    chi2 = amplitude * FPr * ((amplitude < 0) | (events[0].shape != "dip"))
    best = int(chi2.argmax())
    return float(chi2[best]), replace(events[best], amplitude_us=float(amplitude[best]))


def lasts(score_test: ScoreTest, event: ChromaticEvent) -> bool:
    """Whether an event is more than an outlier, or than the fall of a spike just before it."""
    block = _without_best_day(score_test, event)
    before = (event.mjd - score_test.likelihood.mjd) // _SPIKE_DAYS
    spikes = before[:, None] == np.arange(5 if event.shape == "dip" else 0)
    return _stands_out(
        event, *score_test.products(Block(block.scale, np.hstack([spikes, block.columns])))
    )


def is_chromatic(score_test: ScoreTest, event: ChromaticEvent) -> bool:
    """Whether an event also shows beyond any achromatic delay."""
    mjd = score_test.likelihood.mjd
    # The clock's bins cannot follow a step within one of them, so its shapes are allowed too.
    shapes = np.column_stack([event.profile(mjd), mjd > event.mjd])
    clock = score_test.likelihood.block(replace(event, chromatic_index=0.0), shapes)
    return _stands_out(
        event, *score_test.beyond_any_clock([clock, _without_best_day(score_test, event)])
    )


def _without_best_day(score_test: ScoreTest, event: ChromaticEvent) -> Block:
    """A column for the day that shows an event best, and then the event."""
    likelihood, mjd = score_test.likelihood, score_test.likelihood.mjd
    profile, scale = event.profile(mjd), likelihood.block(event).scale
    weight = likelihood.by_observation((scale / likelihood.rows.white) ** 2) * profile**2
    best_day = np.abs(mjd - mjd[weight.argmax()]) < 0.5
    return Block(scale, np.column_stack([profile * best_day, profile]))


def _stands_out(event: ChromaticEvent, FPF: np.ndarray, FPr: np.ndarray) -> bool:
    """Whether the last column is needed beside the others, with the event's sign."""
    # This prior is wide, and only keeps shapes that the model holds already from being singular.
    covariance = np.linalg.inv(FPF + 1e-4 / event.amplitude_us**2 * np.eye(len(FPr)))
    amplitude = covariance[-1] @ FPr
    same_sign = amplitude * event.amplitude_us > 0
    return bool(same_sign and amplitude**2 > _MIN_EVENT_CHI2 * abs(covariance[-1, -1]))
