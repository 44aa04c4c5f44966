"""One table between two clocks: what it gives on each date, and whether that was measured."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from ..values.clocktable import ClockTable

UTC, GPS, NIST = "UTC", "UTC(GPS)", "UTC(NIST)"
#: Rows outside these dates only make a table seem to cover everything.
_REAL_MJD = (30000, 90000)
_GAP_DAYS, _GAP_SPACINGS = (30.0, 200.0), 5
#: This close to a row inside a table, a clock counts as measured.
_NEAR_DAYS = 1.0
# Clock corrections move a TOA by far less than this, but can move it past an end row.
_MARGIN_DAYS = 1e-6


class Cover(IntEnum):
    """What stands behind a link's value on some date."""

    MEASURED = 0
    #: Interpolated across a long stretch with no rows.
    GAP = 1
    #: Beyond the first or last real row, whose value is held.
    HELD = 2
    #: A zero that a table, or the lack of one, only assumes.
    ASSUMED = 3


@dataclass(frozen=True, eq=False)
class Link:
    """A table of one clock against another, with its placeholders told from its measurements.

    ``in_house`` says that both clocks are at one observatory. Such a table may list the steps in
    a cable's or a back end's delay, which hold until the next one however long that takes.
    """

    table: ClockTable
    in_house: bool = False

    @cached_property
    def is_steps(self) -> bool:
        days, flat = np.diff(self.table.mjd), np.diff(self.table.offset_us) == 0
        return self.in_house and days[flat].sum() >= 0.9 * days.sum()

    @cached_property
    def rows(self) -> ClockTable:
        """The table without its placeholders. One that holds only a constant is left whole."""
        mjd, value = self.table.mjd, self.table.offset_us
        if self.is_steps or not np.ptp(value):
            return self.table
        real = (mjd > _REAL_MJD[0]) & (mjd < _REAL_MJD[1])
        mjd, value = (mjd[real], value[real]) if real.any() else (mjd, value)
        keep = np.ones(len(mjd), bool)
        # Others pad a table with a round date, far from a run of real rows.
        for end, inner, next_inner in ((0, 1, 2), (-1, -2, -3)) if len(mjd) > 2 else ():
            far, run = np.abs(np.diff(mjd[[end, inner, next_inner]])) > _GAP_DAYS[1]
            keep[end] = not (far and not run and mjd[end] % 1000 == 0)
        return ClockTable(self.table.name, mjd[keep], value[keep])

    @cached_property
    def gaps(self) -> np.ndarray:
        """For each pair of neighbouring rows, whether they are too far apart to interpolate."""
        days, value = np.diff(self.rows.mjd), self.rows.offset_us
        stated_constant = value[0] != 0 and not np.ptp(value)
        if self.is_steps or stated_constant or not len(days):
            return np.zeros(len(days), bool)
        return days > np.clip(_GAP_SPACINGS * np.median(days), *_GAP_DAYS)

    @cached_property
    def is_assumed(self) -> bool:
        """Whether it holds nothing but a few zeros."""
        return not self.is_steps and not self.rows.offset_us.any() and bool(self.gaps.any())

    def beyond_days(self, mjd: np.ndarray) -> np.ndarray:
        """How far each date lies outside the real rows."""
        first, last = self.rows.span
        return np.maximum(0, np.maximum(first - mjd, mjd - last) - _MARGIN_DAYS)

    def interval(self, mjd: np.ndarray) -> np.ndarray:
        """The row before each date, for dates inside the table."""
        return np.clip(np.searchsorted(self.rows.mjd, mjd, "right") - 1, 0, len(self.gaps) - 1)

    def cover(self, mjd: np.ndarray) -> np.ndarray:
        """A `Cover` for each date."""
        if self.is_assumed:
            return np.full(len(mjd), Cover.ASSUMED)
        cover = np.full(len(mjd), Cover.MEASURED)
        if self.gaps.any():
            row, dates, value = self.interval(mjd), self.rows.mjd, self.rows.offset_us
            apart = np.minimum(mjd - dates[row], dates[row + 1] - mjd) > _NEAR_DAYS
            zeros = (value[row] == 0) & (value[row + 1] == 0)
            cover[self.gaps[row] & apart] = Cover.GAP
            cover[self.gaps[row] & zeros] = Cover.ASSUMED
        if not self.is_steps:
            cover[self.beyond_days(mjd) > 0] = Cover.HELD
        return cover

    def measured_us(self, mjd: np.ndarray) -> np.ndarray:
        """The values, with NaN wherever they were not measured."""
        return np.where(self.cover(mjd) == Cover.MEASURED, self.rows(mjd), np.nan)
