"""One pulsar's share of the array's likelihood: FᵀPF and FᵀPr, for any red noise."""

from collections.abc import Sequence

import numpy as np

from ...noise.family import Modes, PowerLaws
from ...noise.precision import Precision
from ...values.pulsar import Pulsar
from .terms import Term


class PulsarSums:
    """The sums over the columns of all terms, the clock's first.

    If ``red`` is given, the pulsar has red noise of unknown spectrum in that family. It uses the
    clock's columns, so adding it needs no further pass over the TOAs.
    """

    def __init__(self, pulsar: Pulsar, terms: Sequence[Term], red: PowerLaws | None) -> None:
        starts = np.cumsum([0, *(term.size for term in terms)])
        columns, numbers = zip(*(term.columns(pulsar) for term in terms), strict=True)
        #: where this pulsar's columns stand among all the terms' coefficients
        self.place = np.concatenate([n + start for n, start in zip(numbers, starts, strict=False)])
        self.information, self.signal = Precision(pulsar).sums(np.hstack(columns))
        self.red, self._clock = red, slice(terms[0].size)
        if red is not None:
            self._modes = Modes(red, self.information[self._clock, self._clock])
            self._reach = self.information[:, self._clock] @ self._modes.vectors
            self._projected = self.signal[self._clock] @ self._modes.vectors
            del self._modes.vectors  # the largest part, and not needed again

    def red_log_likelihood(self, coefficients: np.ndarray) -> np.ndarray:
        """Each red spectrum's log likelihood, up to a constant, given the shared signals."""
        projected = self._projected - coefficients[self.place] @ self._reach
        return self._modes.log_likelihood(projected)

    def given_red(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums with one red spectrum included in P, by the Woodbury identity."""
        if self.red is None:
            return self.information, self.signal
        spread = np.sqrt(self._modes.variance[state[0], state[1]])
        reach = self._reach[state[0]] * spread
        explained = reach @ (spread * self._projected[state[0]])
        return self.information - reach @ reach.T, self.signal - explained

    def with_red(self, root: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The sums with red noise of the covariance ``root @ root.T``, on the grid or not."""
        if root is None:
            return self.information, self.signal
        reach = self.information[:, self._clock] @ root
        gain = np.linalg.solve(np.eye(len(root)) + root.T @ reach[self._clock], reach.T).T
        explained = gain @ (root.T @ self.signal[self._clock])
        return self.information - gain @ reach.T, self.signal - explained
