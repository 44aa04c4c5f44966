"""Whether the other pulsars saw a dip too, in which case it is the clock's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .terms import Event

#: The χ² by which the others must prefer no delay to the same delay.
_DECISIVE = 12.0


@dataclass(frozen=True, eq=False)
class Witness:
    """hᵀPr and hᵀPh of one pulsar, for achromatic dips h of unit size.

    There is a row for each of ``decay_days``, and a column for each of the dates ``mjd`` on which
    a dip could first be seen. P is that of a noise model without any dips.
    """

    mjd: np.ndarray
    decay_days: np.ndarray
    signal: np.ndarray
    information: np.ndarray

    def of(self, dip: Event) -> tuple[float, float]:
        """The two sums for the dip most like this one."""
        row = np.abs(np.log(self.decay_days / dip.days)).argmin()
        column = np.searchsorted(self.mjd, dip.mjd)
        if column == len(self.mjd):
            return 0.0, 0.0
        left = np.exp((dip.mjd - self.mjd[column]) / self.decay_days[row])
        return left * self.signal[row, column], left**2 * self.information[row, column]


def is_unshared(dip: Event, own: Witness, others: Sequence[Witness]) -> bool:
    """Whether the others could have seen the delay that one pulsar shows, and plainly did not."""
    own_signal, own_information = own.of(dip)
    signal, information = np.sum([(0.0, 0.0), *(other.of(dip) for other in others)], axis=0)
    if not (information > 1e-12 and own_information > 1e-12):
        return False
    size, shared = own_signal / own_information, signal / information
    if_absent = shared**2 * information
    if_same = (size - shared) ** 2 / (1 / own_information + 1 / information)
    # A step or a spike is no dip, and pulsars with other dates and noise see other shares of it.
    is_faint = if_absent < 9 or abs(shared) < abs(size) / 5
    return bool(if_same - if_absent > _DECISIVE and is_faint)
