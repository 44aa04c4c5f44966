"""What the optimal method keeps, so that it can filter again without the TOAs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

#: A name, a fixed (log10 amplitude, index), or several such that add up.
Prior = str | tuple[float, float] | tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Shares:
    """Each pulsar's share of the clock's likelihood, and the spectra that were found.

    A share is a matrix ``[rows, data]``, with FᵀPF = rowsᵀ rows and FᵀPr = rowsᵀ data.

    Attributes
    ----------
    pulsars, prior, n_frequencies
        The pulsars in the order of the arrays, and the clock's prior and basis.
    each
        Each pulsar's share, with its red noise at the posterior mean. Any columns between the
        clock's and the data belong to other shared signals, and have unit prior variance.
    whole
        The array's share with the other terms integrated out, if those do not give it.
    axes
        The columns F as mixtures of the sines and cosines, one a row. None means those themselves.
    spectrum_us2_day
        Quantiles of the clock's one-sided power at each frequency, averaged over the span.
    trend
        How far the logarithm of the clock's noise amplitude falls over each half of the span.
    red_variance_us2
        The posterior mean variance of each pulsar's fitted red noise at each frequency.
    other_terms_us
        The most probable signal of the other terms at each pulsar's TOAs. It is not stored.
    events
        The posterior mean of the clock's events, in the columns F. It is not stored either.
    """

    pulsars: list[str]
    prior: Prior
    n_frequencies: int
    each: list[np.ndarray]
    spectrum_us2_day: np.ndarray
    red_variance_us2: np.ndarray
    whole: np.ndarray | None = None
    axes: np.ndarray | None = None
    trend: tuple[float, float] = (0.0, 0.0)
    other_terms_us: Mapping[str, np.ndarray] = field(default_factory=dict)
    events: np.ndarray | None = None

    def less_events(self) -> "Shares":
        """Each pulsar's share of the smooth part of the clock alone."""
        if self.events is None:
            return self
        each = [block.astype(float) for block in self.each]
        for block in each:
            block[:, -1] -= block[:, : len(self.events)] @ self.events
        return replace(self, each=each, whole=None, events=None)


def square_root(information: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fewest rows and data that give these sums, by a pivoted Cholesky decomposition."""
    negligible = 1e-14 * information.diagonal().max()
    factor, pivots, rank, _ = linalg.lapack.dpstrf(information, tol=negligible, lower=True)
    lower = np.tril(factor)[:, :rank]
    if not rank:
        return lower.T, signal[:0]
    data = linalg.solve_triangular(lower[:rank], signal[pivots[:rank] - 1], lower=True)
    return np.ascontiguousarray(lower[np.argsort(pivots)].T), data
