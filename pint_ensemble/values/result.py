"""A finished time scale as plain values: what is stored, analysed and plotted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import EnsembleError
from .clocktable import ClockTable
from .estimate import Estimate
from .quadratic import remove_quadratic
from .remark import Remark, remarks_from_json, remarks_to_json
from .verdict import Verdict

# TT(TAI) has no table, so a scale built on it is written from the start of TAI to the far future.
_ALL_DATES_MJD = np.array([36204.0, 99998.0])


@dataclass(frozen=True, eq=False)
class Result:
    """An estimate, with its name, its reference and its provenance.

    Attributes
    ----------
    name
        The NAME of TT(NAME).
    summary
        The content of summary.json.
    clock_dirs
        Where other realizations are looked for.
    """

    name: str
    estimate: Estimate
    reference: ClockTable
    summary: Mapping[str, Any]
    clock_dirs: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """However a scale was derived, its summary gives the budget of its own uncertainty."""
        summary = {**self.summary, "uncertainty_budget_us": self.estimate.budget_us}
        object.__setattr__(self, "summary", summary)

    @cached_property
    def table(self) -> ClockTable:
        """(reference - TAI) + offset, on the rows of both, with any stated prediction.

        The end offsets are held.
        """
        predicted = self.summary.get("prediction", {})
        dates = np.r_[self.estimate.mjd, predicted.get("mjd", [])]
        offset_us = np.r_[self.estimate.offset_us, predicted.get("offset_us", [])]
        rows = self.reference.mjd if len(self.reference.mjd) else _ALL_DATES_MJD
        # Files give dates to a millionth of a day, and must not hold one date twice by chance.
        added = np.setdiff1d(dates.round(6), rows.round(6))
        mjd = np.concatenate([rows, added])
        reference = self.reference.offset_us if len(self.reference.mjd) else self.reference(rows)
        values = np.concatenate([reference, self.reference(added)])
        values += np.interp(mjd, dates, offset_us)
        order = np.argsort(mjd, kind="stable")
        return ClockTable(f"TT({self.name})", mjd[order], values[order], self.reference)

    @property
    def remarks(self) -> list[Remark]:
        """The warnings and notes about the whole run."""
        return list(remarks_from_json(self.summary))

    def with_remarks(self, *remarks: Remark) -> "Result":
        return replace(self, summary={**self.summary, **remarks_to_json([*self.remarks, *remarks])})

    def row_of(self, pulsar: str) -> dict[str, Any]:
        """A pulsar's part of the summary, by any of its names."""
        rows = self.summary["pulsars"]
        for row in rows:
            if pulsar in (row["name"], *row.get("aliases", [])):
                return row
        raise EnsembleError(f"{pulsar} is not among {', '.join(row['name'] for row in rows)}.")

    @property
    def pulsar_count(self) -> int:
        """How many pulsars made it. A method that needs a common span may leave some out."""
        return len(self.summary["estimate"].get("weights") or self.summary["pulsars"])

    @property
    def verdict(self) -> str:
        """Whether a clock error was found, or a common signal that need not be one."""
        estimate = self.estimate
        offset_us, beside = estimate.offset_us, ""
        if anchor := self.summary.get("anchor"):
            offset_us = remove_quadratic(estimate.mjd, offset_us)
            beside = f", apart from the quadratic that it takes from {anchor},"
        size = (
            f"The correction to {self.reference.name}{beside} has an rms of "
            f"{1e3 * offset_us.std():.0f} ns, with a median uncertainty of "
            f"{1e3 * np.median(estimate.uncertainty_us):.0f} ns."
        )
        verdict = Verdict.from_json(self.summary["estimate"], self.remarks)
        return f"{verdict} {size}" if verdict else f"{size} It was not tested for significance."
