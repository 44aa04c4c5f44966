"""Whether the other pulsars saw a dip too, in which case it is the clock's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .components import ChromaticEvent

#: The χ² by which the others must prefer no delay to the same delay.
_DECISIVE = 12.0


@dataclass(frozen=True, eq=False)
class MatchedFilter:
    """hᵀPr and hᵀPh of one pulsar, for achromatic dips h of unit size.

    There is a row for each of ``decay_days``, and a column for each of the dates ``mjd`` on which
    a dip could first be seen. P is that of a noise model without any dips.
    """

    mjd: np.ndarray
    decay_days: np.ndarray
    hPr: np.ndarray
    hPh: np.ndarray

    def of(self, dip: ChromaticEvent) -> tuple[float, float]:
        """hᵀPr and hᵀPh for the dip most like this one."""
        row = np.abs(np.log(self.decay_days / dip.days)).argmin()
        column = np.searchsorted(self.mjd, dip.mjd)
        if column == len(self.mjd):
            return 0.0, 0.0
        decayed = np.exp((dip.mjd - self.mjd[column]) / self.decay_days[row])
        return decayed * self.hPr[row, column], decayed**2 * self.hPh[row, column]


def is_unshared(dip: ChromaticEvent, own: MatchedFilter, others: Sequence[MatchedFilter]) -> bool:
    """Whether the others could have seen the delay that one pulsar shows, and plainly did not."""
    own_hPr, own_hPh = own.of(dip)
    hPr, hPh = np.sum([(0.0, 0.0), *(other.of(dip) for other in others)], axis=0)
    if not (hPh > 1e-12 and own_hPh > 1e-12):
        return False
    size, shared = own_hPr / own_hPh, hPr / hPh
    if_absent = shared**2 * hPh
    if_same = (size - shared) ** 2 / (1 / own_hPh + 1 / hPh)
    # A step or a spike is no dip, and pulsars with other dates and noise see other parts of it.
    is_faint = if_absent < 9 or abs(shared) < abs(size) / 5
    return bool(if_same - if_absent > _DECISIVE and is_faint)
