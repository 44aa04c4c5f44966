"""The clock's posterior as it is stored: all that the analyses may ask of the optimal method."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..algebra.equations import Conditional, NormalEquations, PhiInverse
from ..algebra.lapack import solve_lower, solve_upper
from ..errors import EnsembleError
from ..signals.bases import FourierBasis
from ..signals.clocks import tt_prior
from ..signals.events import Candidates
from ..values.estimate import Estimate
from ..values.posterior import SPECTRUM_QUANTILES
from ..values.quadratic import remove_quadratic
from .leave_out import contributions
from .mixture import GridPosterior
from .series import as_estimate, snapped

_FEW_DATES = 200


class ClockPosterior:
    """It has two views of the data.

    `equations` and `by_spectrum` are the likelihood of the clock's smooth part, averaged over all
    else that was sampled. `weights` and `without` use one linear filter with typical spectra, and
    only to tell how the estimate would change.
    """

    def __init__(self, estimate: Estimate) -> None:
        if estimate.posterior is None:
            raise EnsembleError(
                "This needs a time scale as built by method='optimal', which keeps each pulsar's "
                "likelihood. Use the scale before smoothing, or build with that method."
            )
        self.estimate, self.stored, self.mjd = estimate, estimate.posterior, estimate.mjd
        self.names = self.stored.pulsars
        self.basis = FourierBasis(self.mjd[0], self.mjd[-1], self.stored.n_frequencies)
        grid = tt_prior(self.basis, self.stored.prior).stationary
        #: the clock's prior, with any trend held at what was inferred
        self.grid = replace(grid, log_amplitude_drop=self.stored.log_amplitude_drop)
        table = np.empty((5, 0)) if self.stored.events is None else self.stored.events
        self._events, (self._event_rms, self._event_means) = (
            Candidates.shaped(*table[:3]),
            table[3:],
        )

    @cached_property
    def equations(self) -> NormalEquations:
        combined = self.stored.combined
        rows = self._contributions[0] if combined is None else combined
        return NormalEquations.of(rows).transformed(self._to_stored)

    @cached_property
    def by_spectrum(self) -> GridPosterior:
        return GridPosterior(self.grid, self.equations)

    def events_us(self, mjd: np.ndarray) -> np.ndarray:
        """The events' part of the offset at any dates, less its quadratic over the span."""
        on_grid = snapped(self._events, self.mjd)
        quadratic = np.polynomial.Polynomial.fit(
            self.mjd, on_grid.shapes(self.mjd) @ self._event_means, 2
        )
        return quadratic(mjd) - on_grid.shapes(mjd) @ self._event_means

    @cached_property
    def prior_root(self) -> np.ndarray:
        """A factor of the prior covariance of the stored columns, for the median spectrum."""
        return linalg.block_diag(self._to_stored @ self._smooth_root, np.diag(self._event_rms))

    @property
    def few_mjd(self) -> np.ndarray:
        """Enough dates for an average over the span."""
        return np.linspace(self.mjd[0], self.mjd[-1], min(len(self.mjd), _FEW_DATES))

    def weights(self, mjd: np.ndarray) -> np.ndarray:
        """Each pulsar's weight at each date: a row a pulsar, with columns that sum to 1.

        It is the pulsar's part of the variance that noise gives the estimate. For a plain weighted
        average that equals the usual weight, σ⁻² over the sum of σ⁻².
        """
        gain = self._standard_columns(mjd) @ self._filter.covariance
        parts = np.array([np.sum((gain @ r[:, :-1].T) ** 2, axis=1) for r in self._per_pulsar])
        return parts / np.maximum(parts.sum(axis=0), 1e-300)

    def change_without(self, names: Collection[str]) -> tuple[np.ndarray, np.ndarray]:
        """What leaving pulsars out adds to the offset, and a factor of what to its covariance."""
        rows = np.vstack([self._per_pulsar[self.names.index(name)] for name in names])
        design, factor = rows[:, :-1], self._filter.factor
        axes, sizes, mixtures = np.linalg.svd(solve_lower(factor, design.T), full_matrices=False)
        directions = solve_upper(factor, axes)
        # No loss of data can leave less than the prior knew.
        gain = sizes / np.maximum(1 - sizes**2, np.sum(directions**2, axis=0))
        residual = mixtures @ (rows[:, -1] - design @ self._filter.mean())
        felt = sizes > 1e-3
        columns = self._columns_on_grid @ directions[:, felt]
        return columns @ (gain * residual)[felt], columns * np.sqrt(gain * sizes)[felt]

    def without(self, names: Collection[str]) -> Estimate:
        """The estimate less these pulsars, were every spectrum to stay as it was inferred."""
        shift_us, root_us = self.change_without(names)
        whole = self.estimate
        offset_us = remove_quadratic(self.mjd, whole.offset_us) + shift_us
        root_us = np.hstack([root_us, whole.root_us])
        return Estimate(
            self.mjd, offset_us, root_us, whole.unresolved_us, systematics=whole.systematics
        )

    def draw_errors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Offsets less their posterior mean, one a column, each with a spectrum of its own.

        Whatever covariance the estimate has beyond theirs, as from events, is drawn too.
        """
        columns, by_spectrum = self.basis.columns(self.mjd), self.by_spectrum
        errors = by_spectrum.draw(count, rng) - by_spectrum.mean
        lean = as_estimate(self.mjd, columns, by_spectrum.mean, by_spectrum.covariance).root_us
        axes, both = np.linalg.qr(np.hstack([self.estimate.root_us, lean]))
        full, lean = np.split(both, [self.estimate.root_us.shape[1]], axis=1)
        excess, directions = np.linalg.eigh(full @ full.T - lean @ lean.T)
        root = axes @ directions[:, excess > 0] * np.sqrt(excess[excess > 0])
        return root @ rng.standard_normal((root.shape[1], count)) - columns @ errors.T

    @cached_property
    def _to_stored(self) -> np.ndarray:
        """From coefficients of the basis to those of the stored columns."""
        axes = self.stored.axes
        return self.basis.from_fourier(
            np.eye(2 * self.basis.n_frequencies) if axes is None else axes
        )

    @cached_property
    def _smooth_root(self) -> np.ndarray:
        median = self.stored.spectrum_us2_day[SPECTRUM_QUANTILES.index(0.5)]
        level = self.grid.level(self.basis.dense_mjd)
        return self.basis.root(median / self.basis.period_days, level)

    @cached_property
    def _contributions(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Earlier formats hold each pulsar's own rows, with the other signals' columns."""
        stored = self.stored
        if stored.total is not None:
            return stored.total, stored.per_pulsar
        equations = NormalEquations.of(np.vstack(stored.per_pulsar, dtype=float))
        places, wanted = np.arange(equations.size), np.arange(len(self._to_stored))
        unit = PhiInverse.of_variances(np.ones(equations.size))
        return contributions(
            equations, unit, wanted, lambda i: (places, stored.per_pulsar[i]), len(self.names)
        )

    def _standardised(self, rows: np.ndarray) -> np.ndarray:
        """For coefficients of unit prior variance."""
        return np.column_stack([rows[:, :-1] @ self.prior_root, rows[:, -1]])

    @cached_property
    def _per_pulsar(self) -> list[np.ndarray]:
        return list(map(self._standardised, self._contributions[1]))

    @cached_property
    def _filter(self) -> Conditional:
        equations = NormalEquations.of(self._standardised(self._contributions[0]))
        return equations.condition(PhiInverse.of_variances(np.ones(equations.size)))

    def _standard_columns(self, mjd: np.ndarray) -> np.ndarray:
        """What each of those coefficients adds to the clock's signal."""
        events = snapped(self._events, self.mjd).shapes(mjd) * self._event_rms
        return remove_quadratic(
            mjd, np.hstack([self.basis.columns(mjd) @ self._smooth_root, events])
        )

    @cached_property
    def _columns_on_grid(self) -> np.ndarray:
        return self._standard_columns(self.mjd)
