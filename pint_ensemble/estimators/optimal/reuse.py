"""The optimal filter again, for any subset of the pulsars, from the sums stored with a result."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...errors import EnsembleError
from ...noise.basis import Basis
from ...noise.family import PowerLaws, normalised, wiener
from ...values.estimate import Estimate
from ...values.shares import Shares
from .coefficients import as_estimate, unresolved_rms_us
from .findings import SPECTRUM_QUANTILES
from .terms import clock_family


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

        def restored(information: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            half = basis.from_fourier(information).swapaxes(-1, -2)
            return basis.from_fourier(half), basis.from_fourier(signal)

        self.information, self.signal = restored(shares.information, shares.signal)
        #: the sums of the whole array, with the optional terms integrated out
        self.total = self.of(self.names)
        if shares.array_information is not None and shares.array_signal is not None:
            self.total = restored(shares.array_information, shares.array_signal)
        #: a factor of the prior covariance, for the clock's median spectrum
        median = shares.spectrum_us2_day[SPECTRUM_QUANTILES.index(0.5)]
        self.root = basis.root(median / basis.period_days)
        family = clock_family(basis, "powerlaw" if shares.prior == "free" else shares.prior)
        assert isinstance(family, PowerLaws)
        self.family = family

    def of(self, names: Collection[str]) -> tuple[np.ndarray, np.ndarray]:
        """The sums over some of the pulsars."""
        chosen = np.isin(self.names, list(names)).astype(float)
        return np.tensordot(chosen, self.information, 1), chosen @ self.signal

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
