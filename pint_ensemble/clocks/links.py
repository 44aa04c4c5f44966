"""One table between two clocks: what it gives on each date, and whether that was measured."""

import hashlib
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from ..values.clocktable import ClockTable

UTC, GPS, NIST = "UTC", "UTC(GPS)", "UTC(NIST)"
#: Rows outside these dates only make a table seem to cover everything.
_REAL_MJD = (30000, 90000)
_GAP_DAYS, _GAP_SPACINGS = (30.0, 200.0), 5
#: This close to a row inside a table, a clock counts as measured.
_NEAR_DAYS = 1.0
#: A clock this far from zero did not read exactly zero in the next three rows.
_FAR_FROM_ZERO_US, _MIN_ZEROS = 0.5, 3
#: A TOA is in doubt if interpolation gave it more of a step than this.
_SHARE_OF_STEP_US = 0.5
#: A reset is a step of at least this much, and this many times the usual one.
_RESET_US, _RESET_TIMES = 1.0, 10
# Clock corrections move a TOA by far less than this, but can move it past an end row.
_MARGIN_DAYS = 1e-6


class Cover(IntEnum):
    """What stands behind a link's value on some date."""

    MEASURED = 0
    #: Interpolated across a long stretch with no rows, or across a step whose date is unknown.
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
        keep = ~_filled_with_zeros(value)
        # Others pad a table with a round date, far from a run of real rows.
        for end, inner, next_inner in ((0, 1, 2), (-1, -2, -3)) if len(mjd) > 2 else ():
            far, run = np.abs(np.diff(mjd[[end, inner, next_inner]])) > _GAP_DAYS[1]
            keep[end] &= not (far and not run and mjd[end] % 1000 == 0)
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
    def steps_us(self) -> np.ndarray:
        """Between each two rows, the change that the clock's drift does not explain."""
        days, change = np.diff(self.rows.mjd), np.diff(self.rows.offset_us)
        if self.is_steps or not len(days):
            return np.zeros(len(days))
        drift = days * median_filter(change / days.clip(1e-9), 7, mode="mirror")
        # The rate between close rows is noisy, and must not invent a step between distant ones.
        return np.where(np.abs(change - drift) < np.abs(change), change - drift, change)

    @cached_property
    def is_reset(self) -> np.ndarray:
        """For each pair of neighbouring rows, whether the clock was reset between them."""
        size = np.abs(self.steps_us)
        usual = median_filter(size, 31, mode="mirror") if len(size) else size
        return size > np.maximum(_RESET_US, _RESET_TIMES * usual)

    @property
    def reset_dates(self) -> np.ndarray:
        """The dates of the two rows beside each reset."""
        return np.c_[self.rows.mjd[:-1], self.rows.mjd[1:]][self.is_reset]

    @cached_property
    def digest(self) -> str:
        """Of the rows, and the same whether PINT or we read them."""
        rows = np.c_[1e2 * self.table.mjd, 1e4 * self.table.offset_us][self.table.mjd != 0]
        # The odd fraction keeps a decimal number from lying where rounding could go either way.
        return hashlib.sha256(np.floor(rows + np.pi / 7).astype("<i8").tobytes()).hexdigest()[:16]

    @cached_property
    def without_resets(self) -> ClockTable:
        """The rows as they would be had the clock been left to run."""
        resets = np.cumsum(np.where(self.is_reset, self.steps_us, 0))
        return replace(self.rows, offset_us=self.rows.offset_us - np.append(0, resets))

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
        if len(self.gaps):
            row, dates, value = self.interval(mjd), self.rows.mjd, self.rows.offset_us
            away = np.minimum(mjd - dates[row], dates[row + 1] - mjd)
            share_us = np.abs(self.steps_us[row]) * away / (dates[row + 1] - dates[row]).clip(1e-9)
            zeros = (value[row] == 0) & (value[row + 1] == 0)
            cover[(self.gaps[row] & (away > _NEAR_DAYS)) | (share_us > _SHARE_OF_STEP_US)] = (
                Cover.GAP
            )
            cover[self.gaps[row] & zeros] = Cover.ASSUMED
        if not self.is_steps:
            cover[self.beyond_days(mjd) > 0] = Cover.HELD
        return cover

    def in_doubt(self, mjd: np.ndarray) -> np.ndarray:
        """Whether each date lies between two rows across a gap or a step, however near to one."""
        if not len(self.gaps):
            return np.zeros(len(mjd), bool)
        doubtful = self.gaps | (np.abs(self.steps_us) > 2 * _SHARE_OF_STEP_US)
        return doubtful[self.interval(mjd)] & (self.beyond_days(mjd) == 0)

    def measured_us(self, mjd: np.ndarray, *, resets: bool = True) -> np.ndarray:
        """The values, with NaN wherever they were not measured."""
        table = self.rows if resets else self.without_resets
        return np.where(self.cover(mjd) == Cover.MEASURED, table(mjd), np.nan)


def _filled_with_zeros(value_us: np.ndarray) -> np.ndarray:
    """The rows in runs of zeros that the clock neither approaches nor leaves gradually.

    A table that is mostly zeros vouches for its clock.
    """
    filled = np.zeros(len(value_us), bool)
    edges = np.flatnonzero(np.diff(value_us == 0, prepend=False, append=False))
    for start, end in edges.reshape(-1, 2):
        beside = np.r_[value_us[:start][-1:], value_us[end : end + 1]]
        if _MIN_ZEROS <= end - start < len(value_us) / 2:
            filled[start:end] = np.abs(beside).min() > _FAR_FROM_ZERO_US
    return filled
