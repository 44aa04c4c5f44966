"""A tim file as columns, with every command applied as tempo2 applies it."""

import os
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from ...errors import FileFormatError
from ...values.remark import Remark, note, warning
from .commands import TimReader

# Site codes of TOAs that are already on UTC, and the observatory that each stands for.
_SITES_ON_UTC = {"aoutc": "ao"}
# About 10 ns: the last digit of a date with 13 decimals, which is as few as programs write.
_SAME_DAYS = 1e-13
_SAME_MHZ = 1e-3


@dataclass(frozen=True, eq=False)
class TimFile:
    """TOAs in the order of the file, one row each.

    Attributes
    ----------
    name, site
        As written, except that a site on UTC is given its observatory's plain code.
    mjd_day, mjd_fraction
        The arrival time as written, before the offset in the ``to`` flag.
    frequency_mhz
        As written: 0 means an infinite frequency.
    error_us
        After the file's EFAC, EQUAD, T2EFAC, T2EQUAD and like commands.
    flags
        In PINT's conventions: lower-case names with no dash, time offsets summed in ``to``,
        phase offsets in ``padd`` and ``phase``, and JUMP blocks in ``tim_jump``.
    on_utc
        True where the site and GPS clock corrections must not be applied.
    origin
        Each TOA's ``file:line``.
    files
        Every file read, the main one first.
    remarks
        What was converted or ignored, and what could not be honoured.
    unlike_pint
        Where PINT would obey a command differently: warnings, unless the par file is tempo2's.
    jump_lines
        How many JUMP lines come before each TOA.
    turns_by_date
        What the ``phase`` flag lacks if PHASE lines go by date, as they do in tempo2.
    after_valueless
        The flags, with their values, that somewhere follow a flag with no value.
    """

    name: np.ndarray
    site: np.ndarray
    mjd_day: np.ndarray
    mjd_fraction: np.ndarray
    frequency_mhz: np.ndarray
    error_us: np.ndarray
    flags: list[dict[str, str]]
    on_utc: np.ndarray
    origin: list[str]
    files: tuple[Path, ...]
    remarks: list[Remark]
    unlike_pint: list[Remark]
    jump_lines: np.ndarray
    turns_by_date: np.ndarray
    after_valueless: frozenset[tuple[str, str]]

    def __len__(self) -> int:
        return len(self.mjd_day)

    @property
    def mjd(self) -> np.ndarray:
        """The arrival times in double precision, for selecting."""
        return self.mjd_day + self.mjd_fraction.astype(float)

    def place(self, row: int) -> str:
        """A TOA's ``file:line``, without the folders."""
        return Path(self.origin[row]).name

    def select(self, mask: np.ndarray) -> "TimFile":
        """The TOAs for which a boolean mask is true."""
        return replace(
            self,
            name=self.name[mask],
            site=self.site[mask],
            mjd_day=self.mjd_day[mask],
            mjd_fraction=self.mjd_fraction[mask],
            frequency_mhz=self.frequency_mhz[mask],
            error_us=self.error_us[mask],
            flags=list(compress(self.flags, mask)),
            on_utc=self.on_utc[mask],
            jump_lines=self.jump_lines[mask],
            turns_by_date=self.turns_by_date[mask],
            origin=list(compress(self.origin, mask)),
        )


def observatory_code(code: str) -> str:
    """A site's code as PINT knows it."""
    return _SITES_ON_UTC.get(code.lower(), code)


def read_tim(path: str | os.PathLike[str]) -> TimFile:
    """Read a tim file and all that it INCLUDEs."""
    reader = TimReader()
    reader.read(Path(path))
    if not reader.toas:
        raise FileFormatError(
            f"{path}: there are no TOAs in it. Check that it is a tim file, and that its lines "
            "are not commented out (tempo2 takes any line that starts with C for a comment)."
        )
    name, frequency_mhz, day, fraction, _, site, flags, _ = zip(*reader.toas, strict=True)
    on_utc = np.isin(np.char.lower(site), list(_SITES_ON_UTC))
    on_utc |= [entry.pop("on_utc", "n").lower() == "y" for entry in flags]
    error_us = reader.scaled_errors_us()
    remarks = list(reader.remarks)
    if on_utc.any():
        site = tuple(map(observatory_code, site))
        text = (
            "{count} TOAs have a site code or a flag that puts them on UTC, so no observatory or "
            "GPS clock correction is applied to them."
        )
        remarks.append(note("site-on-utc", text, count=int(on_utc.sum())))
    tim = TimFile(
        name=np.array(name),
        site=np.array(site),
        mjd_day=np.array(day, np.int64),
        mjd_fraction=np.array([f"0.{digits}" for digits in fraction], np.longdouble),
        frequency_mhz=np.array(frequency_mhz),
        error_us=error_us,
        flags=list(flags),
        on_utc=on_utc,
        origin=reader.origins,
        files=tuple(reader.files),
        remarks=remarks,
        unlike_pint=list(reader.unlike_pint),
        jump_lines=np.searchsorted(reader.jumps, np.arange(len(name)), "right"),
        turns_by_date=np.zeros(len(name)),
        after_valueless=frozenset(reader.after_valueless),
    )
    _require(tim, np.isfinite(error_us) & (error_us > 0), "a NaN or non-positive uncertainty")
    _require(tim, tim.frequency_mhz >= 0, "a NaN or negative frequency")
    _require(tim, (tim.mjd_day > 30000) & (tim.mjd_day < 100000), "an MJD outside 30000-100000")
    _require(tim, (error_us >= 1e-6) & (error_us <= 1e9), "an uncertainty outside 1e-6 to 1e9 µs")
    _require(tim, ~((tim.frequency_mhz > 0) & (tim.frequency_mhz < 1)), "a frequency under 1 MHz")
    mjd = tim.mjd
    for before, turns in reader.phases:
        tim.turns_by_date[before:] -= turns
        tim.turns_by_date[mjd > (mjd[before - 1] if before else 0)] += int(turns)
    repeated = repeated_rows(tim, np.char.lower(tim.site))
    return replace(tim, remarks=[*remarks, *repeat_warnings(tim, repeated)])


def lone_dates(tim: TimFile) -> list[Remark]:
    """A warning of one or two days far beyond the rest, as from a mistyped date."""
    days, remarks = np.unique(tim.mjd_day), []
    for outward in (days, days[::-1]) if len(days) >= 10 else ():
        for count in (2, 1):
            rest, lone = outward[:-count], outward[-count:]
            gap = abs(lone[0] - rest[-1])
            rows = np.flatnonzero(np.isin(tim.mjd_day, lone)).tolist()
            # A slip of the hand changes one line. Two TOAs together are seldom wrong.
            share = 1 / 3 if len(rows) == 1 else 1
            if gap > max(730, share * np.ptp(rest), 2 * np.abs(np.diff(rest)).max()):
                text = (
                    f"MJD {lone[0]} is {gap / 365.25:.1f} years beyond the other TOAs, and "
                    "stretches the time scale. Check the date, or leave it out with --mjd-range."
                )
                remarks.append(warning("lone-date", text, *map(tim.place, rows)))
                break
    return remarks


def repeated_rows(tim: TimFile, site: np.ndarray) -> set[int]:
    """TOAs with the instant, frequency and site of another, to whatever digits they are given."""
    order = np.lexsort((tim.mjd_fraction, tim.mjd_day, site))
    apart = np.diff(tim.mjd_day[order]) + np.diff(tim.mjd_fraction[order]) > _SAME_DAYS
    instant = np.cumsum(np.r_[False, apart | (site[order][1:] != site[order][:-1])])
    mhz = np.minimum(tim.frequency_mhz[order], 1e99)
    within = np.lexsort((mhz, instant))
    same = (np.diff(instant[within]) == 0) & (np.diff(mhz[within]) < _SAME_MHZ)
    return set(np.maximum(order[within][1:], order[within][:-1])[same].tolist())


def repeat_warnings(tim: TimFile, rows: set[int]) -> list[Remark]:
    text = "the same as an earlier TOA, so it counts twice. Remove one."
    return [warning("toa-repeated", text, *map(tim.place, sorted(rows)))] if rows else []


def _require(tim: TimFile, good: np.ndarray, fault: str) -> None:
    if not good.all():
        others = np.count_nonzero(~good) - 1
        raise FileFormatError(
            f"{tim.origin[int(np.argmin(good))]}: the TOA has {fault}"
            f"{f', and so have {others} more' if others else ''}. Correct it or comment it out."
        )
