"""The optimal filter again, for any subset of the pulsars, from the sums stored with a result."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...errors import EnsembleError
from ...noise.basis import Basis
from ...noise.family import Evolving, PowerLaws, normalised, wiener
from ...values.estimate import Estimate
from ...values.quadratic import remove_quadratic
from ...values.shares import Shares
from .coefficients import as_estimate, unresolved_rms_us
from .findings import SPECTRUM_QUANTILES
from .terms import clock_family

_FEW_DATES = 200


def shares_of(estimate: Estimate) -> Shares:
    """What the optimal method kept, if the estimate came straight from it."""
    if estimate.shares is None:
        raise EnsembleError(
            "This needs a time scale as built by method='optimal', which keeps each pulsar's "
            "share. Use the scale before smoothing, or build with that method."
        )
    return estimate.shares


def widened(part: Estimate, whole: Estimate, refiltered: Estimate) -> Estimate:
    """Add to a subset's covariance whatever the stored sums lose of the whole array's.

    They hold the red spectra and the optional signals fixed, so ``refiltered``, which is all the
    pulsars again, can be more certain than ``whole``.
    """
    axes, both = np.linalg.qr(np.hstack([whole.root_us, refiltered.root_us]))
    full, lean = np.split(both, [whole.root_us.shape[1]], axis=1)
    excess, directions = np.linalg.eigh(full @ full.T - lean @ lean.T)
    lost = axes @ directions[:, excess > 0] * np.sqrt(excess[excess > 0])
    return replace(part, root_us=np.hstack([part.root_us, lost]))


class StoredSums:
    """Each pulsar's FᵀPF and FᵀPr, with red spectra and optional signals held at their means."""

    def __init__(self, estimate: Estimate) -> None:
        self.mjd, shares = estimate.mjd, shares_of(estimate)
        self.names = shares.pulsars
        self.basis = basis = Basis(self.mjd[0], self.mjd[-1], shares.n_frequencies)

        axes = np.eye(2 * basis.n_frequencies) if shares.axes is None else shares.axes
        turn = basis.from_fourier(axes)
        self._shares, self._turn = shares, turn
        self.data = [block[:, -1] for block in shares.each]
        #: the sums of the whole array, with the other terms integrated out
        self.total = self.of(self.names) if shares.whole is None else self._sums([shares.whole])
        family = clock_family(basis, "powerlaw" if shares.prior == "free" else shares.prior)
        family = family.stationary if isinstance(family, Evolving) else family
        assert isinstance(family, PowerLaws)
        #: the clock's prior, with any trend held at what was found
        self.family = replace(family, trend=shares.trend)

    @cached_property
    def root(self) -> np.ndarray:
        """A factor of the prior covariance, for the clock's median spectrum."""
        median = self._shares.spectrum_us2_day[SPECTRUM_QUANTILES.index(0.5)]
        level = self.family.level(self.basis.dense_mjd)
        return self.basis.root(median / self.basis.period_days, level)

    @cached_property
    def seen(self) -> list[np.ndarray]:
        """Each pulsar's rows, for coefficients of unit prior variance. The clock's come first."""
        n, clock = len(self._turn), self._turn @ self.root
        return [np.hstack([block[:, :n] @ clock, block[:, n:-1]]) for block in self._shares.each]

    @cached_property
    def spread(self) -> np.ndarray:
        """The posterior covariance of those coefficients."""
        rows = np.vstack(self.seen)
        return np.linalg.inv(np.eye(rows.shape[1]) + rows.T @ rows)

    def shapes(self, mjd: np.ndarray) -> np.ndarray:
        """What each of those coefficients adds to the clock's signal."""
        shapes = remove_quadratic(mjd, self.basis.columns(mjd)) @ self.root
        return np.pad(shapes, ((0, 0), (0, self.seen[0].shape[1] - shapes.shape[1])))

    def of(self, names: Collection[str]) -> tuple[np.ndarray, np.ndarray]:
        """FᵀPF and FᵀPr over some of the pulsars, with the other shared signals integrated out."""
        each = zip(self.names, self._shares.each, strict=True)
        return self._sums([block for name, block in each if name in names])

    def _sums(self, blocks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        both, n = np.vstack(blocks, dtype=float), len(self._turn)
        sums = both.T @ both
        others = np.eye(len(sums) - n - 1) + sums[n:-1, n:-1]
        sums = sums[:n] - sums[:n, n:-1] @ np.linalg.solve(others, sums[n:-1])
        return self._turn.T @ sums[:, :n] @ self._turn, sums[:, -1] @ self._turn

    def weights(self, mjd: np.ndarray) -> np.ndarray:
        """Each pulsar's share of the estimate at each date: a row a pulsar, columns summing to 1.

        It is the pulsar's part of the variance that noise gives the estimate. For a plain weighted
        average that equals the usual weight, σ⁻² over the sum of σ⁻².
        """
        gain = self.shapes(mjd) @ self.spread
        shares = np.array([np.sum((gain @ rows.T) ** 2, axis=1) for rows in self.seen])
        return shares / shares.sum(axis=0)

    @property
    def few_mjd(self) -> np.ndarray:
        """Enough dates for an average over the span."""
        return np.linspace(self.mjd[0], self.mjd[-1], min(len(self.mjd), _FEW_DATES))

    def filter(self, names: Collection[str]) -> Estimate:
        """The estimate from these pulsars alone, with the clock's spectrum inferred afresh."""
        family = self.family
        posterior = wiener(family, *self.of(names))
        weights = normalised(posterior.log_likelihood + family.log_prior)
        unresolved = unresolved_rms_us(family.unit_variances, weights @ family.rms_us**2)
        return as_estimate(
            self.basis, self.mjd, posterior.mean, posterior.covariance, unresolved_us=unresolved
        )

    def without(self, names: Collection[str]) -> Estimate:
        """The estimate from all the other pulsars."""
        if unknown := set(names) - set(self.names):
            raise EnsembleError(f"{sorted(unknown)} are not among {', '.join(self.names)}.")
        if not (others := set(self.names) - set(names)):
            raise EnsembleError("At least one pulsar must be left.")
        return self.filter(others)
