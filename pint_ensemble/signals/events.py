"""Steps and excursions, which any clock may have: their shapes, and their prior."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse

from ..values.epochs import Epochs
from .signal import AllTOAs, EventPrior, OnMeasuredClocks
from .spectra import DAY_US, YEAR_DAYS

KINDS = ("phase step", "frequency step", "excursion")
PHASE_STEP, FREQUENCY_STEP, EXCURSION = range(3)
#: An excursion is a Gaussian with one of these deviations, cut off at so many of them.
_WIDTHS_DAYS, _CUT_OFF = 3 * np.sqrt(2) ** np.arange(9), 4.0
_DATES_A_WIDTH, _FREQUENCY_STEP_DAYS = 3, 3.0
#: Beside an event that was found, each cell of dates and widths is cut at these fractions.
_SUBDIVISIONS = np.linspace(-0.4, 0.4, 5)
#: An event's size is Gaussian, with one of these deviations: in µs, or in µs a day. The last three
#: are rare, and reach a turn of a millisecond pulsar.
_SIZES_US = 0.1 * 300 ** (np.arange(8) / 4)
_RATES = 2e-14 * DAY_US * _SIZES_US
LOG_SIZE_PRIOR = np.log([0.19] * 5 + [0.025, 0.015, 0.01])
#: The chance that one step in a site's table was wrongly recorded.
_WRONG_IN_TABLE = 0.05
#: The other pulsars must have this fraction of the best one's weight, within these days of a step.
_COINCIDENT_WEIGHT, _COINCIDENT_DAYS = 0.03, 120.0
#: The best one's weight counts up to this, in µs⁻², so that it cannot drown out good pulsars.
_AMPLE_WEIGHT = 1000.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidates:
    """Events that may have happened. Arrays have one row a candidate.

    Attributes
    ----------
    priors, clock
        The clocks' priors, and the number among them of each candidate's.
    kind, mjd, width_days
        Its shape. A phase step lies anywhere within ``width_days`` of its date, which is the middle
        of the gap between two epochs.
    backward
        Whether it is a step that ends an error, and so moves the dates before it.
    log_odds
        The prior odds that it happened.
    """

    priors: tuple[EventPrior, ...]
    clock: np.ndarray
    kind: np.ndarray
    mjd: np.ndarray
    width_days: np.ndarray
    backward: np.ndarray
    log_odds: np.ndarray

    @classmethod
    def none(cls) -> "Candidates":
        return cls.of([], [])

    @classmethod
    def of(cls, priors: Sequence[EventPrior], array: Sequence[Epochs]) -> "Candidates":
        """Every event of these clocks that the epochs could show, in order of date."""
        priors, tables = list(priors), [np.empty((6, 0))]
        for clock, prior in enumerate(priors.copy()):
            kind, mjd, width, expected = _every_event(prior, array)
            clocks, backward = np.full(len(mjd), clock), np.zeros(len(mjd))
            nearby = _Nearby(kind, mjd, width)
            if prior.hidden_rate and len(mjd):
                # Either way fits alike, so the shorter side is taken to be the wrong one.
                backward[(kind == FREQUENCY_STEP) & (mjd < (mjd.min() + mjd.max()) / 2)] = 1
            if prior.both_ways:
                expected[kind == PHASE_STEP] /= 2
            if prior.response == AllTOAs() and (blind := _rests_on_unmeasured(array, nearby)).any():
                # The unmeasured clock then has an event of its own whoever has this one, and so
                # speaks neither for TT nor against it.
                clocks[blind] = len(priors)
                priors.append(replace(prior, response=OnMeasuredClocks()))
            table = np.array([clocks, kind, mjd, width, backward, np.log(expected)])
            table = table[:, _has_coincidence(prior, array, nearby)]
            tables.append(table)
            if prior.both_ways:
                tables.append(table[:, table[1] == PHASE_STEP] + np.eye(6)[:, [4]])
        table = np.hstack(tables)
        clocks, kind, mjd, width, backward, log_odds = table[:, np.argsort(table[2], kind="stable")]
        return cls(
            priors=tuple(priors),
            clock=clocks.astype(int),
            kind=kind.astype(int),
            mjd=mjd,
            width_days=width,
            backward=backward > 0,
            log_odds=log_odds,
        )

    @classmethod
    def shaped(cls, kind: np.ndarray, mjd: np.ndarray, width_days: np.ndarray) -> "Candidates":
        """Only for their `shapes`."""
        zeros = np.zeros(len(mjd), int)
        return cls(
            priors=(),
            clock=zeros,
            kind=kind,
            mjd=mjd,
            width_days=width_days,
            backward=zeros > 0,
            log_odds=zeros,
        )

    def __len__(self) -> int:
        return len(self.mjd)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Candidates":
        arrays = {f.name: getattr(self, f.name)[chosen] for f in fields(self) if f.name != "priors"}
        return replace(self, **arrays)

    @property
    def variances(self) -> np.ndarray:
        """The prior variances of a size: one row a candidate, one column a `LOG_SIZE_PRIOR`."""
        return np.where((self.kind == FREQUENCY_STEP)[:, None], _RATES, _SIZES_US) ** 2

    @property
    def ramp_days(self) -> np.ndarray:
        """Half of the time in which a phase step may lie: its gap, less the hours of an epoch."""
        return self.width_days - np.minimum(self.width_days / 2, 0.25)

    def refined(self, found: "Candidates") -> "Candidates":
        """With the same prior on a finer grid near these events, which data may place closely."""
        near = np.zeros(len(self), bool)
        for kind, mjd, width in zip(found.kind, found.mjd, found.width_days, strict=True):
            reach = {PHASE_STEP: -1, FREQUENCY_STEP: 3 * _FREQUENCY_STEP_DAYS, EXCURSION: width}
            alike = (self.kind == kind) & (np.abs(np.log(self.width_days / width)) < 0.55)
            near |= alike & (np.abs(self.mjd - mjd) < reach[kind])
        is_excursion, cuts = self.kind == EXCURSION, len(_SUBDIVISIONS)
        counts = np.where(near, np.where(is_excursion, cuts**2, cuts), 1)
        cell = np.repeat(np.arange(len(self)), counts)
        part = np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
        spacing = np.where(is_excursion, self.width_days / _DATES_A_WIDTH, _FREQUENCY_STEP_DAYS)
        ratio = np.where(near & is_excursion, _WIDTHS_DAYS[1] / _WIDTHS_DAYS[0], 1.0)
        fine = replace(
            self[cell],
            mjd=self.mjd[cell] + (near * spacing)[cell] * _SUBDIVISIONS[part % cuts],
            width_days=self.width_days[cell] * ratio[cell] ** _SUBDIVISIONS[part // cuts],
            log_odds=(self.log_odds - np.log(counts))[cell],
        )
        return fine[np.argsort(fine.mjd, kind="stable")]

    def of_clock(self, name: str) -> np.ndarray:
        """True for the candidates of the clock with this name."""
        return np.array([prior.clock == name for prior in self.priors], bool)[self.clock]

    def shapes(self, mjd: np.ndarray) -> np.ndarray:
        """Each at unit size, as a column. A phase step is averaged over its possible dates."""
        days = mjd[:, None] - self.mjd
        step = np.clip((days / self.ramp_days + 1) / 2, 0, 1) - self.backward
        sharp = np.where(self.kind == PHASE_STEP, step, days.clip(0) - days * self.backward)
        return np.where(self.kind == EXCURSION, _gaussian(days / self.width_days), sharp)

    def design(self, epochs: Epochs) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the candidates that one pulsar sees, and their columns at its epochs."""
        columns = self.shapes(epochs.mjd)
        for clock in set(self.clock.tolist()):
            columns[np.ix_(self.priors[clock].response(epochs) <= 0, self.clock == clock)] = 0
        numbers = np.flatnonzero(np.ptp(columns, axis=0))
        return numbers, columns[:, numbers]

    def delay(self, epochs: Epochs, sizes: np.ndarray) -> np.ndarray:
        """At one pulsar's epochs, if all the candidates happened with these sizes."""
        numbers, columns = self.design(epochs)
        return columns @ sizes[numbers]


class Projector:
    """Hᵀu for the columns H of very many candidates, at a cost that is linear in their number."""

    def __init__(self, candidates: Candidates, array: Sequence[Epochs]) -> None:
        self._candidates, self._clocks = candidates, []
        mjd = np.concatenate([epochs.mjd for epochs in array])
        for clock, prior in enumerate(candidates.priors):
            rows = np.flatnonzero(np.concatenate([prior.response(epochs) for epochs in array]))
            rows = rows[np.argsort(mjd[rows], kind="stable")]
            is_excursion = candidates.kind == EXCURSION
            steps = np.flatnonzero((candidates.clock == clock) & ~is_excursion)
            excursions = np.flatnonzero((candidates.clock == clock) & is_excursion)
            matrix = _excursion_matrix(candidates[excursions], mjd[rows])
            if len(steps) or len(excursions):
                self._clocks.append((rows, mjd[rows], steps, excursions, matrix))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """``values`` has a row for every epoch of every pulsar, in their order."""
        candidates = self._candidates
        projected = np.empty((len(candidates), values.shape[1]))
        for rows, mjd, steps, excursions, matrix in self._clocks:
            chosen, dates = values[rows], candidates.mjd[steps]
            projected[excursions] = matrix @ chosen
            first, backward = np.searchsorted(mjd, dates), candidates.backward[steps, None]
            # A step may lie after the last of these epochs.
            chosen, mjd = np.pad(chosen, ((0, 1), (0, 0))), np.append(mjd, mjd[-1])
            sums = np.cumsum(chosen[::-1], axis=0)[::-1]
            total = sums[first] - backward * sums[0]
            ramps = np.flatnonzero(candidates.kind[steps] == FREQUENCY_STEP)
            moments = np.cumsum((chosen * (mjd - mjd[-1])[:, None])[::-1], axis=0)[::-1]
            moments = moments[first[ramps]] - backward[ramps] * moments[0]
            total[ramps] = moments + (mjd[-1] - dates[ramps, None]) * total[ramps]
            projected[steps] = total
        return projected


def _gaussian(widths: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * np.minimum(widths**2, _CUT_OFF**2)) - np.exp(-0.5 * _CUT_OFF**2)


def _excursion_matrix(excursions: Candidates, mjd: np.ndarray) -> sparse.csr_array:
    """One row an excursion, and one column for each of these sorted dates."""
    reach = _CUT_OFF * excursions.width_days
    first, last = np.searchsorted(mjd, [excursions.mjd - reach, excursions.mjd + reach])
    starts = np.append(0, np.cumsum(last - first))
    rows = np.repeat(np.arange(len(first)), last - first)
    columns = np.arange(starts[-1]) + (first - starts[:-1])[rows]
    values = _gaussian((mjd[columns] - excursions.mjd[rows]) / excursions.width_days[rows])
    return sparse.csr_array((values, columns, starts), shape=(len(first), len(mjd)))


def _every_event(prior: EventPrior, array: Sequence[Epochs]) -> np.ndarray:
    """The rows kind, date, width and expected number."""
    dates = np.unique(np.concatenate([e.mjd[prior.response(e) > 0] for e in array]))
    gaps, a_day = np.diff(dates), 1 / (prior.years_apart * YEAR_DAYS)
    # A reset that a table records may have been recorded wrongly. Such resets may double the
    # number of steps that are expected, but no more.
    expected = a_day * gaps
    for first, last in prior.table_steps:
        overlap = np.diff(dates.clip(first, last + 1e-6))
        chance = min(_WRONG_IN_TABLE, a_day * gaps.sum() / len(prior.table_steps))
        expected += chance * overlap / (last + 1e-6 - first)
    steps = np.array([np.full(len(gaps), PHASE_STEP), dates[:-1] + gaps / 2, gaps / 2, expected])
    tables = [steps[:, gaps > 1e-6]]
    forms = [(FREQUENCY_STEP, 1.0, _FREQUENCY_STEP_DAYS, 1)]
    forms += [(EXCURSION, w, w / _DATES_A_WIDTH, len(_WIDTHS_DAYS)) for w in _WIDTHS_DAYS]
    for kind, width, spacing, count in forms:
        mjd = spacing * np.arange(dates[0] // spacing + 1, dates[-1] // spacing)
        tables.append(np.array(np.broadcast_arrays(kind, mjd, width, a_day * spacing / count)))
    return np.hstack(tables)


class _Nearby:
    """The weight that some epochs have for each event: on its weaker side, if it is a step."""

    def __init__(self, kind: np.ndarray, mjd: np.ndarray, width_days: np.ndarray) -> None:
        self._is_excursion = kind == EXCURSION
        reach = np.where(self._is_excursion, 1.5 * width_days, _COINCIDENT_DAYS + width_days)
        self._edges = mjd + np.outer([-1, 0, 1], reach)

    def __call__(self, mjd: np.ndarray, weight: np.ndarray) -> np.ndarray:
        order = np.argsort(mjd)
        cumulative = np.append(0, np.cumsum(weight[order]))
        before, after = np.diff(cumulative[np.searchsorted(mjd[order], self._edges)], axis=0)
        return np.where(self._is_excursion, before + after, np.minimum(before, after))


def _has_coincidence(prior: EventPrior, array: Sequence[Epochs], nearby: _Nearby) -> np.ndarray:
    """What one pulsar alone could see may be its own glitch, unless other clocks timed it too.

    A clock that has most of the array's weight may have any event that TT may have. Otherwise TT
    would take its faults for want of a rival.
    """
    best = total = elsewhere = best_of_all = whole = np.zeros(1)
    for epochs in array:
        seen, everywhere = prior.response(epochs) > 0, nearby(epochs.mjd, epochs.weight)
        best_of_all, whole = np.maximum(best_of_all, everywhere), whole + everywhere
        if not seen.any():
            continue
        weight = nearby(epochs.mjd, epochs.weight * seen)
        best, total = np.maximum(best, weight), total + weight
        if not seen.all():
            elsewhere = elsewhere + np.minimum(weight, nearby(epochs.mjd, epochs.weight * ~seen))

    def suffices(others: np.ndarray, best: np.ndarray) -> np.ndarray:
        return others > _COINCIDENT_WEIGHT * np.minimum(best, _AMPLE_WEIGHT)

    rivals_tt = (2 * total > whole) & suffices(whole - best_of_all, best_of_all)
    return suffices(total - best + elsewhere, best) | rivals_tt


def _rests_on_unmeasured(array: Sequence[Epochs], nearby: _Nearby) -> np.ndarray:
    """Where several sites observed, but a second one only on a clock that was not measured."""
    mjd, site, weight = (
        np.concatenate([getattr(epochs, name) for epochs in array])
        for name in ("mjd", "site", "weight")
    )
    is_measured = np.concatenate([OnMeasuredClocks()(epochs) for epochs in array])

    def has_two_sites(weight: np.ndarray) -> np.ndarray:
        by_site = [nearby(mjd, weight * (site == name)) for name in np.unique(site)]
        second, best = np.sort([0 * by_site[0], *by_site], axis=0)[-2:]
        return second > _COINCIDENT_WEIGHT * best

    return has_two_sites(weight) & ~has_two_sites(weight * is_measured)
