"""The offset's uncertainty as a basis with independent unit coefficients, for timing fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.interpolation import interpolation
from ..values.estimate import Estimate
from ..values.quadratic import remove_quadratic
from .prediction import offset_at

#: A mode with less than this part of the largest one's variance is rounding, or as good as that.
_NEGLIGIBLE_VARIANCE = 1e-12
#: TOAs this close in days see the same clock.
_SAME_EPOCH_DAYS = 0.01
_MAX_FAST_MODES = 1500


@dataclass(frozen=True, eq=False)
class OffsetBasis:
    """B, with BBᵀ the covariance of an estimate's offset, in µs²."""

    estimate: Estimate

    def __deepcopy__(self, memo: dict) -> "OffsetBasis":
        """PINT copies a model at every step of a fit."""
        return self

    @cached_property
    def _root_us(self) -> np.ndarray:
        estimate, count = self.estimate, len(self.estimate.mjd)
        # On a grid that a sharp step has made very fine, runs of points share their fast error.
        run = np.arange(count) * min(count, _MAX_FAST_MODES) // count
        fast = remove_quadratic(estimate.mjd, 1.0 * (run[:, None] == np.unique(run)))
        root = np.hstack([estimate.root_us, estimate.unresolved_us * fast])
        variance, mixtures = np.linalg.eigh(root.T @ root)
        kept = np.flatnonzero(variance > _NEGLIGIBLE_VARIANCE * variance[-1])[::-1]
        return root @ mixtures[:, kept]

    def at(self, mjd: np.ndarray) -> np.ndarray:
        """Each column is one function of time, whatever the dates that are asked for."""
        return np.hstack([self._within(mjd, self._root_us), self._beyond(mjd, held=False)])

    def for_toas(self, mjd: np.ndarray) -> np.ndarray:
        """In as few columns as these dates need. Beyond the span, the offset may have been held."""
        epochs = np.unique(np.round(mjd / _SAME_EPOCH_DAYS), return_index=True)[1]
        at_epochs = self._within(mjd[epochs], self._root_us)
        _, sizes, rotation = np.linalg.svd(at_epochs, full_matrices=False)
        kept = sizes**2 > _NEGLIGIBLE_VARIANCE * sizes[0] ** 2
        within = self._within(mjd, self._root_us @ rotation[kept].T)
        beyond = self._beyond(mjd, held=True)
        return np.hstack([within, beyond[:, beyond.any(axis=0)]])

    def _within(self, mjd: np.ndarray, columns: np.ndarray) -> np.ndarray:
        grid = self.estimate.mjd
        return interpolation(grid, mjd) @ columns

    def _beyond(self, mjd: np.ndarray, *, held: bool) -> np.ndarray:
        """A column for each end, with the variance that a prediction adds to that of the end.

        The error of a steep process's prediction is nearly all in one growing mode.
        """
        estimate, columns = self.estimate, np.zeros((len(mjd), 2))
        for column, (end, way) in enumerate(((0, -1), (-1, 1))):
            rows = way * (mjd - estimate.mjd[end]) > 1e-3
            if rows.any():
                predicted_us, uncertainty_us = offset_at(estimate, mjd[rows])
                added = np.maximum(uncertainty_us**2 - estimate.uncertainty_us[end] ** 2, 0)
                lag_us = predicted_us - estimate.offset_us[end] if held else 0.0
                columns[rows, column] = np.sqrt(added + lag_us**2)
        return columns
