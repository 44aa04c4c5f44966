"""A realization of TT as a table."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class ClockTable:
    """TT(name) - TAI - 32.184 s, linear between its rows.

    Attributes
    ----------
    name
        In upper case, such as ``"TT(BIPM2023)"``.
    mjd, offset_us
        The rows, in order. TT(TAI) has none, and is zero at every date.
    corrects
        For a pulsar time scale, the reference that it was built on, or only its name if the
        table was read from a file.
    """

    name: str
    mjd: np.ndarray
    offset_us: np.ndarray
    corrects: "ClockTable | str | None" = None

    def __call__(self, mjd: np.ndarray) -> np.ndarray:
        """Interpolate, in microseconds. The end values are held, as PINT holds them."""
        if not len(self.mjd):
            return np.zeros(np.shape(mjd))
        return np.interp(mjd, self.mjd, self.offset_us)

    def in_gaps(self, mjd: np.ndarray) -> np.ndarray:
        """Which dates lie between rows that are over a month, and five usual steps, apart."""
        if len(self.mjd) < 3:
            return np.zeros(np.shape(mjd), bool)
        steps = np.diff(self.mjd)
        wide = np.r_[False, steps > max(31, 5 * np.median(steps)), False]
        return wide[np.searchsorted(self.mjd, mjd - 1)] & wide[np.searchsorted(self.mjd, mjd + 1)]

    @property
    def span(self) -> tuple[float, float]:
        """The first and last MJD covered."""
        return (float(self.mjd[0]), float(self.mjd[-1])) if len(self.mjd) else (-np.inf, np.inf)


TT_TAI = ClockTable("TT(TAI)", np.empty(0), np.empty(0))
