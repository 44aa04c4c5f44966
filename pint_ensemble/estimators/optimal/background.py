"""A gravitational-wave background: a series in each pulsar, with Hellings-Downs correlations.

The correlation matrix is split into a few patterns across the sky, chosen to be exact for the
most sensitive pulsars, and a remainder that is each pulsar's own. That keeps the cost linear in
the pulsars.
"""

from collections.abc import Sequence

import numpy as np

from ...noise.basis import Basis
from ...noise.lapack import backward, factorised, forward
from ...noise.spectra import YEAR_DAYS, hellings_downs, power_law
from ...values.pulsar import Pulsar
from .sums import PulsarSums

#: The strain at 1/yr and index 13/3. The arrays measured 2.0 to 2.5e-15 in 2023.
MEASURED_STRAIN, STRAIN_LOG_WIDTH = 2.3e-15, 0.3
_INDEX = 13 / 3
#: A pulsar's own part is left out of the sums where it takes less than this of a mode's weight.
_NEGLIGIBLE_SHARE = 1e-3
_MOST_PATTERNS, _FEWEST_SHAPES, _MOST_SHAPES = 12, 12, 26


class Background:
    """The model. A state is the number of the amplitude, as a multiple of the measured one."""

    scales = np.exp(0.15 * np.arange(-20, 50))
    start = 20
    #: Student's t, so that data with a very different background can overrule the measurement.
    log_prior = -2.5 * np.log1p((np.log(scales) / STRAIN_LOG_WIDTH) ** 2 / 4)

    def __init__(self, pulsars: Sequence[Pulsar], sums: Sequence[PulsarSums], basis: Basis) -> None:
        power = power_law(basis.frequency_per_day, np.log10(MEASURED_STRAIN), _INDEX)
        root = basis.root(power / basis.period_days)
        _, sizes, mixtures = np.linalg.svd(basis.visible @ root)
        count = int(np.clip(basis.period_days / 2 / YEAR_DAYS, _FEWEST_SHAPES, _MOST_SHAPES))
        #: the clock's coefficients of the strongest shapes in time, each with unit prior variance
        self.shapes = root @ mixtures[:count].T
        self.rms_us = float(np.linalg.norm(sizes[:count]))
        #: those shapes in each pulsar's rows
        self.rows = [own.rows[:, : basis.size] @ self.shapes for own in sums]
        positions = [np.zeros(3) if p.position is None else p.position for p in pulsars]
        placed = np.any(positions, axis=1)
        earth = hellings_downs(np.array(positions)) - np.eye(len(pulsars)) / 2
        earth *= np.outer(placed, placed)
        strength = np.array([np.sum(rows**2, axis=0) for rows in self.rows])
        weight = np.sqrt(1e-6 + np.sum(strength / (1 + strength), axis=1))
        values, vectors = np.linalg.eigh(earth * np.outer(weight, weight))
        kept = np.flatnonzero(values > 1e-9 * values[-1])[-_MOST_PATTERNS:]
        patterns = earth @ (weight[:, None] * vectors[:, kept]) / np.sqrt(values[kept])
        self.patterns = patterns * np.where(
            np.sqrt(np.arange(1, len(weight) + 1)) @ patterns < 0, -1, 1
        )
        #: the variance that is each pulsar's own
        self.own = 1 - np.sum(patterns**2, axis=1)


class BackgroundSums:
    """The background's part of the likelihood, under given red noise.

    ``sums[p]`` holds pulsar p's products of the background's shapes with the shared columns, with
    the data and with those shapes, in that order.
    """

    def __init__(self, model: Background, sums: np.ndarray) -> None:
        self._model, count = model, model.shapes.shape[1]
        strength, self._modes = np.linalg.eigh(sums[:, :, -count:])
        self._strength = np.maximum(strength, 0)
        self._cross = sums[:, :, :-count]
        self._solved: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def left_by(self, shared: np.ndarray) -> np.ndarray:
        """The signal in each pulsar's modes, once the shared signals are taken out."""
        return ((self._cross @ np.append(-shared, 1))[:, None] @ self._modes)[:, 0]

    def log_posterior(self, state: int, left: np.ndarray) -> float:
        """Of an amplitude, given `left_by`, with every series integrated out."""
        kept, factor = self._solve(state)
        white = self._whitened(state, left)
        scale = self._model.scales[state]
        own = np.sum(self._own(state) * kept * left**2) + np.log(kept).sum()
        occam = np.log(scale * factor.diagonal()).sum()
        return self._model.log_prior[state] + (own + white @ white) / 2 - occam

    def explained(self, state: int) -> np.ndarray:
        """E such that the background takes EᵀE from the sums over the shared columns and data."""
        (kept, factor), turn = self._solve(state), self._modes.transpose(0, 2, 1)
        earth = self._to_earth(self._modes * kept[:, None] @ turn @ self._cross)
        felt = kept < 1 - _NEGLIGIBLE_SHARE
        turn = np.sqrt(self._own(state) * kept)[:, :, None] * turn
        own = [turn[p, felt[p]] @ self._cross[p] for p in np.flatnonzero(felt.any(axis=1))]
        return np.vstack([forward(factor, earth), *own])

    def draw(
        self, state: int, shared: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each pulsar's coefficients from the patterns, and its own. With no ``rng``, the means."""
        (kept, factor), left = self._solve(state), self.left_by(shared)
        white = self._whitened(state, left)
        white += rng.standard_normal(len(white)) if rng else 0
        earth = self._model.patterns @ backward(factor, white).reshape(-1, left.shape[1])
        variance = self._own(state) * kept
        own = variance * (left - self._strength * (earth[:, None] @ self._modes)[:, 0])
        if rng:
            normal = rng.standard_normal(own.shape)[:, None] @ self._modes
            own += np.sqrt(variance) * normal[:, 0]
        return earth, (self._modes @ own[:, :, None])[:, :, 0]

    def _own(self, state: int) -> np.ndarray:
        return self._model.scales[state] ** 2 * self._model.own[:, None]

    def _whitened(self, state: int, left: np.ndarray) -> np.ndarray:
        """R⁻ᵀ of the patterns' signal, given `left_by`."""
        kept, factor = self._solve(state)
        return forward(factor, self._to_earth(self._modes @ (kept * left)[:, :, None]))[:, 0]

    def _to_earth(self, values: np.ndarray) -> np.ndarray:
        """From an array over pulsar, shape and column, to a row for each pattern and shape."""
        return (self._model.patterns.T @ values.reshape(len(values), -1)).reshape(
            -1, values.shape[2]
        )

    def _solve(self, state: int) -> tuple[np.ndarray, np.ndarray]:
        """The weight that each mode keeps beside its own part, and the patterns' factor."""
        if state not in self._solved:
            patterns, modes = self._model.patterns, self._modes
            (n, rank), count = patterns.shape, modes.shape[1]
            kept = 1 / (1 + self._own(state) * self._strength)
            blocks = (modes * (kept * self._strength)[:, None]) @ modes.transpose(0, 2, 1)
            pairs = (patterns[:, :, None] * patterns[:, None]).reshape(n, -1)
            matrix = (pairs.T @ blocks.reshape(n, -1)).reshape(rank, rank, count, count)
            matrix = matrix.transpose(0, 2, 1, 3).reshape(rank * count, -1)
            prior = np.diag(np.full(len(matrix), self._model.scales[state] ** -2))
            self._solved[state] = kept, factorised(matrix, prior)
        return self._solved[state]
