"""The clock's posterior as it is stored: all that the analyses may ask of the optimal method."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..algebra.equations import NormalEquations, PhiInverse
from ..errors import EnsembleError
from ..signals.bases import FourierBasis
from ..signals.clocks import tt_prior
from ..signals.spectral_priors import FreeSpectrum
from ..values.estimate import Estimate
from ..values.posterior import SPECTRUM_QUANTILES
from ..values.quadratic import remove_quadratic
from .mixture import GridPosterior
from .series import as_estimate, unresolved_rms_us

_FEW_DATES = 200


class ClockPosterior:
    """The filter again, with the red noise and the other signals' spectra held fixed."""

    def __init__(self, estimate: Estimate) -> None:
        if estimate.posterior is None:
            raise EnsembleError(
                "This needs a time scale as built by method='optimal', which keeps each pulsar's "
                "likelihood. Use the scale before smoothing, or build with that method."
            )
        self.estimate, self.stored, self.mjd = estimate, estimate.posterior, estimate.mjd
        self.names = self.stored.pulsars
        self.basis = FourierBasis(self.mjd[0], self.mjd[-1], self.stored.n_frequencies)
        prior = tt_prior(self.basis, self.stored.prior)
        prior = tt_prior(self.basis, "powerlaw") if isinstance(prior, FreeSpectrum) else prior
        assert not isinstance(prior, FreeSpectrum)
        #: the clock's prior, with any trend held at what was inferred
        self.grid = replace(prior.stationary, log_amplitude_drop=self.stored.log_amplitude_drop)

    @cached_property
    def _to_stored(self) -> np.ndarray:
        """From coefficients of the basis to those of the stored columns."""
        axes = self.stored.axes
        return self.basis.from_fourier(
            np.eye(2 * self.basis.n_frequencies) if axes is None else axes
        )

    @cached_property
    def equations(self) -> NormalEquations:
        """Of the clock in the whole array, with the other signals integrated out."""
        combined = self.stored.combined
        return self._equations(self.stored.per_pulsar if combined is None else [combined])

    @cached_property
    def by_spectrum(self) -> GridPosterior:
        return GridPosterior(self.grid, self.equations)

    @cached_property
    def root(self) -> np.ndarray:
        """A factor of the prior covariance, for the clock's median spectrum."""
        median = self.stored.spectrum_us2_day[SPECTRUM_QUANTILES.index(0.5)]
        level = self.grid.level(self.basis.dense_mjd)
        return self.basis.root(median / self.basis.period_days, level)

    @cached_property
    def standardised(self) -> list[np.ndarray]:
        """Each pulsar's rows [F r], for coefficients of unit prior variance."""
        n, clock = len(self._to_stored), self._to_stored @ self.root
        return [np.hstack([rows[:, :n] @ clock, rows[:, n:]]) for rows in self.stored.per_pulsar]

    def standard_posterior(self, numbers: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of those coefficients, from some of the pulsars."""
        equations = NormalEquations.of(np.vstack([self.standardised[i] for i in numbers]))
        conditional = equations.condition(PhiInverse.of_variances(np.ones(equations.size)))
        return conditional.mean(), conditional.covariance

    def standard_columns(self, mjd: np.ndarray) -> np.ndarray:
        """What each of those coefficients adds to the clock's signal."""
        columns = remove_quadratic(mjd, self.basis.columns(mjd)) @ self.root
        return np.pad(columns, ((0, 0), (0, self.standardised[0].shape[1] - 1 - len(self.root))))

    @property
    def few_mjd(self) -> np.ndarray:
        """Enough dates for an average over the span."""
        return np.linspace(self.mjd[0], self.mjd[-1], min(len(self.mjd), _FEW_DATES))

    def weights(self, mjd: np.ndarray) -> np.ndarray:
        """Each pulsar's weight at each date: a row a pulsar, with columns that sum to 1.

        It is the pulsar's part of the variance that noise gives the estimate. For a plain weighted
        average that equals the usual weight, σ⁻² over the sum of σ⁻².
        """
        gain = self.standard_columns(mjd) @ self.standard_posterior(range(len(self.names)))[1]
        parts = np.array([np.sum((gain @ r[:, :-1].T) ** 2, axis=1) for r in self.standardised])
        return parts / parts.sum(axis=0)

    def filter(self, names: Collection[str]) -> Estimate:
        """The estimate from these pulsars alone, with the clock's spectrum inferred afresh."""
        rows = zip(self.names, self.stored.per_pulsar, strict=True)
        posterior = GridPosterior(self.grid, self._equations([r for n, r in rows if n in names]))
        power = posterior.probability @ self.grid.rms_us**2
        unresolved = unresolved_rms_us(self.grid.unit_variances, power)
        moments = posterior.mean, posterior.covariance
        return as_estimate(self.basis, self.mjd, *moments, unresolved_us=unresolved)

    def without(self, names: Collection[str]) -> Estimate:
        """The estimate from all the other pulsars."""
        if unknown := set(names) - set(self.names):
            raise EnsembleError(f"{sorted(unknown)} are not among {', '.join(self.names)}.")
        others = set(self.names) - set(names)
        if not others:
            raise EnsembleError("At least one pulsar must be left.")
        return self.filter(others).with_systematic("fixed noise", self._lost_us)

    def draw_errors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Offsets less their posterior mean, one a column, each with a spectrum of its own."""
        errors = self.by_spectrum.draw(count, rng) - self.by_spectrum.mean
        lost = self._lost_us @ rng.standard_normal((self._lost_us.shape[1], count))
        return lost - self.basis.columns(self.mjd) @ errors.T

    @cached_property
    def _lost_us(self) -> np.ndarray:
        """A factor of whatever covariance the estimate has beyond that of this filter."""
        full, lean = self.estimate.root_us, self.filter(self.names).root_us
        axes, both = np.linalg.qr(np.hstack([full, lean]))
        full, lean = np.split(both, [full.shape[1]], axis=1)
        excess, directions = np.linalg.eigh(full @ full.T - lean @ lean.T)
        return axes @ directions[:, excess > 0] * np.sqrt(excess[excess > 0])

    def _equations(self, per_pulsar: list[np.ndarray]) -> NormalEquations:
        equations = NormalEquations.of(np.vstack(per_pulsar, dtype=float))
        others = slice(len(self._to_stored), equations.size)
        unit = PhiInverse.of_variances(np.ones(others.stop - others.start))
        return equations.marginalise(others, unit)[0].transformed(self._to_stored)
