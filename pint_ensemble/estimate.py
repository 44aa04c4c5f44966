"""What an estimator returns: a clock correction and its covariance, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .quadratic import quadratic_columns, remove_quadratic


@dataclass(frozen=True, eq=False)
class Estimate:
    """TT(pulsars) - reference on a uniform grid, linear between its points.

    Attributes
    ----------
    mjd, offset_us
        The grid and the values on it.
    root_us
        A factor of the covariance, which is ``root_us @ root_us.T``; one row a grid point.
    unresolved_us
        The rms of variations too fast for the estimator. It adds to the covariance as an error
        that is independent from point to point.
    details
        What the method found, as JSON values. ``notes`` and ``warnings`` are lists of sentences.
    arrays
        The method's other numbers, stored with the time scale.
    parts
        Related series by name, such as one pulsar's own scale or one observatory's clock.
    """

    mjd: np.ndarray
    offset_us: np.ndarray
    root_us: np.ndarray
    unresolved_us: float = 0.0
    details: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    parts: Mapping[str, "Estimate"] = field(default_factory=dict)

    @classmethod
    def from_signal(
        cls, mjd: np.ndarray, signal_us: np.ndarray, root_us: np.ndarray, **others: Any
    ) -> "Estimate":
        """Turn the signal common to the residuals into an offset without a quadratic.

        A reference that runs ahead makes every pulse late, so the common signal is
        s = reference - PT, and the offset PT - reference is -s.
        """
        return cls(mjd, -remove_quadratic(mjd, signal_us), remove_quadratic(mjd, root_us), **others)

    @property
    def uncertainty_us(self) -> np.ndarray:
        """The standard deviation at each grid point."""
        leverage = np.sum(np.linalg.qr(quadratic_columns(self.mjd))[0] ** 2, axis=1)
        return np.sqrt(np.sum(self.root_us**2, axis=1) + (1 - leverage) * self.unresolved_us**2)

    @property
    def covariance_us2(self) -> np.ndarray:
        """The covariance between the grid points."""
        unresolved = remove_quadratic(self.mjd, np.eye(len(self.mjd))) * self.unresolved_us**2
        return self.root_us @ self.root_us.T + unresolved

    def with_doubt(self, columns_us: np.ndarray) -> "Estimate":
        """With each column, less its quadratic, as a further independent error."""
        added = remove_quadratic(self.mjd, columns_us)
        return replace(self, root_us=np.hstack([self.root_us, added]))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw offsets from the posterior, one a column."""
        smooth = self.root_us @ rng.standard_normal((self.root_us.shape[1], count))
        fast = self.unresolved_us * rng.standard_normal((len(self.mjd), count))
        return self.offset_us[:, None] + smooth + remove_quadratic(self.mjd, fast)
