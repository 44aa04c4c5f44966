"""`SiteClock`: the error of one observatory's clock as users meet it, with units."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..clocks.corrected_tables import DATE_DECIMALS, CorrectedTables, corrected_tables
from ..clocks.site_record import SiteRecord
from ..errors import EnsembleError, printable, warn_of
from ..formats.outputs import write_outputs
from ..values.dates import mjd_span
from ..values.event import ClockEvent
from ..values.remark import warning
from ..values.result import Result
from ..values.series import as_mjd
from ..version import table_meta

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A TOA may lie this far from the date of its epoch.
_EPOCH_DAYS = 1.0


class SiteClock:
    """The error of one observatory's clock. Get one from `site_clocks` or `Timescale.sites`."""

    def __init__(self, _result: Result, _name: str, _reference: str) -> None:
        self._result, self._name, self._reference = _result, _name, _reference
        self._record = SiteRecord(_name, _result.summary["pulsars"])
        series = _result.estimate.sites[_name]
        # On dates that every format of table can hold, a sharp step is written exactly.
        mjd, rows = np.unique(series.mjd.round(DATE_DECIMALS), return_index=True)
        self._series = replace(
            series,
            mjd=mjd,
            offset_us=series.offset_us[rows],
            uncertainty_us=series.uncertainty_us[rows],
        )

    @property
    def name(self) -> str:
        """PINT's name for the observatory. All of PINT's sites at that place share the clock."""
        return self._name

    @property
    def mjd(self) -> np.ndarray:
        """Dates over the site's span, closer at events. The offset is linear between them."""
        return self._series.mjd.copy()

    @property
    def offset(self) -> u.Quantity:
        """What to add to this site's TOAs, on top of the tables with which they were loaded."""
        return 1e-6 * self._series.offset_us << u.s

    @property
    def uncertainty(self) -> u.Quantity:
        """The standard deviation of the offset less a quadratic, which pulsars can hardly see."""
        return 1e-6 * self._series.uncertainty_us << u.s

    @property
    def events(self) -> list[ClockEvent]:
        """Its probable steps and excursions, by date.

        Each has a ``kind``, an ``mjd`` and ``mjd_error``, a ``size`` and ``size_error`` in its
        ``unit``, a ``probability``, and an ``owner``, which names two clocks if the data cannot
        tell whose it is.
        """
        return sorted(self._series.events, key=lambda event: event.mjd)

    @property
    def wander(self) -> ClockEvent | None:
        """The peak of what the events leave, in the same form, if that is significant."""
        return self._series.wander

    def at(self, mjd: Any) -> tuple[u.Quantity, u.Quantity]:
        """The offset and its uncertainty at any dates.

        Outside the span the end offset is held, as in the tables, and its uncertainty is infinite.

        Parameters
        ----------
        mjd
            MJDs or a Time, of any shape. The two Quantities that are returned have that shape.
        """
        dates, series = as_mjd(mjd), self._series
        offset_us = np.interp(dates, series.mjd, series.offset_us)
        outside = np.abs(dates - dates.clip(*series.mjd[[0, -1]])) > _EPOCH_DAYS
        uncertainty_us = np.interp(dates, series.mjd, series.uncertainty_us)
        if outside.any():
            text = (
                f"{{count}} dates lie outside {mjd_span(*series.mjd[[0, -1]])}, when "
                f"{self.name} observed. They got the offset at the nearest end."
            )
            warn_of([warning("outside-span", text, count=int(outside.sum()))])
        return 1e-6 * offset_us * u.s, 1e-6 * np.where(outside, np.inf, uncertainty_us) * u.s

    def to_table(self) -> QTable:
        """The columns mjd, offset and uncertainty."""
        columns = {"mjd": self.mjd, "offset": self.offset, "uncertainty": self.uncertainty}
        return QTable(columns, meta=table_meta(site=self.name, reference=self._reference))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the offset with its bands and events, and mark the steps and gaps of its table.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on, by default those of a new figure. They are returned.
        **style
            ``label``, ``color`` and the like, for the curve.
        """
        from ..report.site_plot import plot_site

        return plot_site(self._series, self._record, ax, **style)

    def write(self, folder: str | Path) -> list[Path]:
        """Write the observatory's own clock tables with the offset added, and return their paths.

        They keep their names and formats, so ``clock_dirs`` and PINT's ``$PINT_CLOCK_OVERRIDE``
        load them. One in tempo's format is written in tempo2's as well.

        Parameters
        ----------
        folder
            The output folder, which must not be the one that holds the original tables.
        """
        files = table_files([self], folder)
        write_outputs(folder, files)
        return [Path(folder, name) for name in files]

    def __repr__(self) -> str:
        series, count = self._series, len(self._record.pulsar_names)
        rms_ns, uncertainty_ns = self._sizes_ns()
        headline = (
            f"The clock of {self.name} against {self._reference}, from {count} "
            f"pulsar{'s' * (count != 1)}, {mjd_span(*series.mjd[[0, -1]])}. Its offset "
            f"has an rms of {rms_ns:.0f} ns, with a median uncertainty of {uncertainty_ns:.0f} ns."
        )
        return printable("\n  ".join([headline, *self._findings()]))

    def _sizes_ns(self) -> tuple[float, float]:
        """The rms and the median uncertainty. The series' own dates crowd together at events."""
        offset, uncertainty = self.at(np.linspace(self.mjd[0], self.mjd[-1], 2001))
        return offset.to_value("ns").std(), np.median(uncertainty.to_value("ns"))

    def _findings(self) -> list[str]:
        found = [str(event) for event in (*self.events, self.wander) if event]
        return found or ["No event or significant wander is found."]

    def _corrected(self) -> CorrectedTables:
        summary, (first, last) = self._result.summary, self._series.mjd[[0, -1]]
        comments = [
            f"Corrected by pint-ensemble {summary['versions']['pint-ensemble']}: the error that "
            f"pulsars show in the clock of {self.name} has been added to the original's rows.",
            f"reference: {self._reference}",
            f"ephemerides: {' '.join(summary['ephemerides'])}",
            f"span_mjd: {first:.3f} {last:.3f}; outside it the offset at the nearest end is held",
            f"median uncertainty: {self._sizes_ns()[1]:.0f} ns",
            f"pulsars: {' '.join(self._record.pulsar_names)}",
            *(line.replace("±", "+-").replace("µ", "u") for line in self._findings()),
            *(f"Only pulsars measure {link}." for link in self._series.links),
        ]
        folders = list(self._result.clock_dirs)
        if summary.get("abridged"):  # It was built on another machine.
            from ..arrays.world import fetched_clock_dirs

            folders += fetched_clock_dirs()
        return corrected_tables(self._record, self._series, folders, comments)


def clocks_of(result: Result, reference: str) -> dict[str, SiteClock]:
    """``reference`` names the time scale against which the sites' clocks were estimated."""
    return {name: SiteClock(result, name, reference) for name in result.estimate.sites}


def table_files(clocks: Iterable[SiteClock], folder: str | Path) -> dict[str, str]:
    """The corrected tables for an output folder, by name."""
    files: dict[str, str] = {}
    for clock in clocks:
        made = clock._corrected()
        require_no_tables(folder, made.sources)
        warn_of(made.remarks, stacklevel=3)
        files |= made.files
    return files


def require_no_tables(folder: str | Path, tables: Iterable[str | Path]) -> None:
    """Refuse an output folder that holds any of the tables that were read."""
    for path in map(Path, tables):
        if Path(folder).resolve() in (path.parent.resolve(), path.resolve().parent):
            raise EnsembleError(
                f"{folder} holds the input {path.name}, and the corrected tables would take the "
                "place of the originals. Choose another folder."
            )
