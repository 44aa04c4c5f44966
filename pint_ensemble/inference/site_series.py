"""From the posterior of the coefficients to the error of each observatory's clock."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.lapack import qr_r
from ..signals.bases import NodeBasis
from ..signals.clocks import unresolved_variance
from ..signals.events import EXCURSION, FREQUENCY_STEP, PHASE_STEP
from ..signals.signal import AtSite, OnLink
from ..values.estimate import Estimate
from ..values.event import ClockEvent, SiteSeries
from ..values.quadratic import quadratic_columns
from .listing import Listing, is_listed
from .model import ArrayModel
from .samples import Samples
from .series import dating_root

_STEP_DAYS = 5.0
#: A wander counts if its rms is above this size. Its peak has so many sigmas, if any date has.
_WANDER_US, _PEAK_SIGMAS = 0.015, 3.0


@dataclass(frozen=True, eq=False)
class SitePosterior:
    """One observatory's wander and events, with those of its clocks that were not measured."""

    model: ArrayModel
    site: str

    def columns(self, mjd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places of the coefficients of its signal, and their columns at any dates."""
        model, candidates = self.model, self.model.shortlist.candidates
        places, columns = [np.empty(0, int)], [np.empty((len(mjd), 0))]
        for signal, block in zip(model.signals, model.blocks, strict=True):
            if signal.response not in self._responses:
                continue
            response = np.interp(mjd, self._dates, self._responses[signal.response])[:, None]
            places.append(np.r_[block])
            columns.append(response * signal.basis.columns(mjd))
            if signal.events:
                numbers = np.flatnonzero(candidates.of_clock(signal.events.clock))
                seen = np.interp(mjd, self._dates, self._responses[signal.response] > 0)
                places.append(model.event_block.start + numbers)
                columns.append(seen[:, None] * candidates[numbers].shapes(mjd))
        return np.concatenate(places), np.hstack(columns)

    def less_quadratic(self, mjd: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The quadratic is fitted where the site observed."""
        observed = np.unique(np.searchsorted(mjd, self._dates).clip(max=len(mjd) - 1))
        quadratic = quadratic_columns(mjd)
        return values - quadratic @ (np.linalg.pinv(quadratic[observed]) @ values[observed])

    def watched(self, count: int) -> np.ndarray:
        """Its signal at some of its dates, as rows over all the coefficients."""
        mjd = np.unique(np.quantile(self._dates, np.linspace(0, 1, count + 3), method="nearest"))
        places, columns = self.columns(mjd)
        rows = np.zeros((len(mjd), self.model.size))
        rows[:, places] = self.less_quadratic(mjd, columns) if len(mjd) > 4 else columns
        return rows

    def series(self, samples: Samples, listing: Listing) -> SiteSeries:
        model, mjd = self.model, self._grid(samples)
        places, columns = self.columns(mjd)
        mean = samples.means[:, places].mean(axis=0)
        post_fit, drawn = self.less_quadratic(mjd, columns), samples.drawn[:, :, places]
        errors = (drawn - mean).reshape(-1, len(places))
        variance = np.sum(post_fit @ (errors.T @ errors / len(errors)) * post_fit, axis=1)
        is_event = places >= model.event_block.start
        events = model.shortlist.candidates[places[is_event] - model.event_block.start]
        rms_us = np.sqrt(np.mean(drawn[:, :, is_event] ** 2, axis=(0, 1)))
        variance += np.sum(dating_root(events, events, rms_us, mjd) ** 2, axis=1)
        unlisted = drawn[:, 0].copy()
        unlisted[:, is_event] -= listing.sizes[:, places[is_event] - model.event_block.start]
        return SiteSeries(
            mjd=mjd,
            offset_us=-columns @ mean,
            uncertainty_us=np.sqrt(variance + self._unresolved_variance(samples, mjd)),
            events=tuple(
                event for event in listing.events if self.site in event.owner.split(" or ")
            ),
            wander=self._wander(mjd, -unlisted @ post_fit.T),
            links=tuple(r.link for r in self._responses if isinstance(r, OnLink)),
        )

    def on_grid(self, samples: Samples, grid: np.ndarray) -> Estimate:
        """As a scale of its own, on the part of a uniform grid over which the site observed."""
        first, last = np.searchsorted(grid, self._dates[[0, -1]])
        mjd = grid[max(min(first - 1, last - 7), 0) : max(last + 1, 8)]
        places, columns = self.columns(mjd)
        mean = samples.means[:, places].mean(axis=0)
        errors = (samples.drawn[:, :, places] - mean).reshape(-1, len(places))
        root = qr_r(errors / np.sqrt(len(errors))).T
        return Estimate.from_signal(mjd, columns @ mean, columns @ root)

    @cached_property
    def _order(self) -> np.ndarray:
        """The site's epochs among all the pulsars', by date."""
        array = self.model.array
        rows = np.flatnonzero(np.concatenate([AtSite(self.site)(epochs) for epochs in array]))
        return rows[np.argsort(np.concatenate([epochs.mjd for epochs in array])[rows])]

    @cached_property
    def _dates(self) -> np.ndarray:
        return np.concatenate([epochs.mjd for epochs in self.model.array])[self._order]

    @cached_property
    def _responses(self) -> dict[object, np.ndarray]:
        """At those epochs: the site's own, and that of each link that its TOAs then share.

        A link is shared if most of the epochs in its time depend on it, and no other was measured.
        """
        responses: dict[object, np.ndarray] = {AtSite(self.site): np.ones(len(self._dates))}
        sizes_us = {
            link: np.concatenate(list(map(link, self.model.array)))[self._order]
            for link in (signal.response for signal in self.model.signals)
            if isinstance(link, OnLink)
        }
        for link, size_us in sizes_us.items():
            if len(rows := np.flatnonzero(size_us)):
                during = np.arange(rows[0], rows[-1] + 1)
                is_unmeasured = np.any([other[during] for other in sizes_us.values()], axis=0)
                if 2 * len(rows) > len(during) and is_unmeasured.all():
                    responses[link] = np.zeros(len(size_us))
                    responses[link][during] = np.interp(during, rows, size_us[rows])
        return responses

    def _grid(self, samples: Samples) -> np.ndarray:
        """Even dates, with more wherever the series may turn sharply."""
        first, last = self._dates[0] - 0.5, self._dates[-1] + 0.5
        dates = [np.linspace(first, last, 2 + int((last - first) / _STEP_DAYS))]
        places = self.columns(self._dates[:1])[0]
        places = places[places >= self.model.event_block.start]
        probable = places[np.count_nonzero(samples.means[:, places], axis=0) > 0]
        events = self.model.shortlist.candidates[probable - self.model.event_block.start]
        steps = events[events.kind == PHASE_STEP]
        dates += [steps.mjd - steps.ramp_days, steps.mjd + steps.ramp_days]
        dates.append(events.mjd[events.kind == FREQUENCY_STEP])
        if np.any(brief := (events.kind == EXCURSION) & (events.width_days < 4 * _STEP_DAYS)):
            widths = np.outer(events.width_days[brief], np.arange(-3.5, 3.6, 1 / 3))
            dates.append(np.round(2 * (events.mjd[brief, None] + widths).ravel()) / 2)
        for response in self._responses.values():
            ends = np.flatnonzero(np.diff(response))
            margin = np.minimum(np.diff(self._dates)[ends] / 4, 0.25)
            dates += [self._dates[ends] + margin, self._dates[ends + 1] - margin]
        return np.unique(np.concatenate(dates).clip(first, last).round(5))

    def _unresolved_variance(self, samples: Samples, mjd: np.ndarray) -> np.ndarray:
        """Of the wander between its nodes, at the level of each date's era."""
        eras = [
            (number, signal.basis)
            for number, signal in enumerate(self.model.signals)
            if signal.response == AtSite(self.site) and isinstance(signal.basis, NodeBasis)
        ]
        if not eras:
            return np.zeros(len(mjd))
        seen = np.concatenate([basis.seen_mjd for _, basis in eras])
        levels = []
        for number, basis in eras:
            prior = self.model.signals[number].prior
            levels += [prior.summarise(samples.thetas_of(number), samples.weights).rms_us] * len(
                basis.seen_mjd
            )
        return np.interp(mjd, seen, levels) ** 2 * unresolved_variance(seen, eras[0][1].nodes, mjd)

    def _wander(self, mjd: np.ndarray, drawn_us: np.ndarray) -> ClockEvent | None:
        """The peak of what the listed events leave, from draws of it."""
        observed = np.unique(np.searchsorted(mjd, self._dates))
        mjd, drawn_us = mjd[observed], drawn_us[:, observed]
        mean, error = drawn_us.mean(axis=0), np.maximum(drawn_us.std(axis=0), 1e-9)
        probability, sigmas = float(np.mean(drawn_us.std(axis=1) > _WANDER_US)), abs(mean) / error
        peak = int(np.argmax(np.abs(mean) * (sigmas >= min(_PEAK_SIGMAS, sigmas.max()))))
        if not is_listed(probability, mean[peak], error[peak]):
            return None
        return ClockEvent(
            kind="wander",
            mjd=float(mjd[peak]),
            mjd_error=self.model.basis.period_days / self.model.basis.n_frequencies / 2,
            size=float(mean[peak]),
            size_error=float(error[peak]),
            unit="us",
            width_days=None,
            probability=probability,
            owners={self.site: 1.0},
        )
