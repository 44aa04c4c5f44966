"""`Timescale`: a result as users meet it, with units."""

import copy
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..analysis.comparison import Comparison, anchored, compare
from ..analysis.diagnostics import weights
from ..analysis.residuals import stored_residuals
from ..arguments import require_path
from ..clocks.tables import Folders, existing_folders, find_realization
from ..errors import EnsembleError, printable, warn_of
from ..estimators.optimal.reuse import StoredSums, shares_of, widened
from ..formats.atomic import write_files
from ..formats.clockfile import check_name, read_realization
from ..formats.release import is_refitted
from ..formats.store import read_result, result_files
from ..values.clocktable import ClockTable
from ..values.estimate import Estimate
from ..values.quadratic import remove_quadratic
from ..values.remark import Remark, note, sentences, warning
from ..values.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pint.models import TimingModel
    from pint.toa import TOAs


class Timescale:
    """A pulsar-based realization of TT. Get one from `build_timescale` or `Timescale.read`."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def name(self) -> str:
        """The NAME of TT(NAME)."""
        return self._result.name

    @property
    def reference(self) -> str:
        """The realization that this one corrects."""
        return self._result.reference.name

    @property
    def mjd(self) -> np.ndarray:
        """A uniform grid over the data span. The offset is linear between its points."""
        return self._result.estimate.mjd.copy()

    @property
    def offset(self) -> u.Quantity:
        """TT(name) - reference. It has no quadratic, unless an anchor gave it one."""
        return _seconds(self._result.estimate.offset_us)

    @property
    def uncertainty(self) -> u.Quantity:
        """The standard deviation of the offset."""
        return _seconds(self._result.estimate.uncertainty_us)

    @property
    def covariance(self) -> u.Quantity:
        """The covariance of the offset between the grid points."""
        return 1e-12 * self._result.estimate.covariance_us2 << u.s**2

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json: provenance, warnings, evidence, checks and pulsars."""
        return copy.deepcopy(dict(self._result.summary))

    @property
    def remarks(self) -> list[Remark]:
        """The summary's warnings and notes, each with its code, its pulsars and its places."""
        return self._result.remarks

    @property
    def parts(self) -> dict[str, "Timescale"]:
        """Each site's scale from the term "sites", or each pulsar's from the other methods."""
        parts = self._result.estimate.parts
        return {
            key: self._derived(part, f"the part {key}", None, key) for key, part in parts.items()
        }

    def write(self, directory: str | Path, *, report: bool = True) -> None:
        """Write the clock files, timescale.ecsv, summary.json and report.html, all or none."""
        write_files(directory, output_files(self._result, directory, report=report))

    @classmethod
    def read(cls, directory: str | Path) -> "Timescale":
        """Read what `write` wrote."""
        return cls(read_result(directory))

    def apply(self, toas: "TOAs") -> "TOAs":
        """New TOAs on this time scale, whatever realization of TT they were on."""
        from ..timing.change_clock import apply_table

        return apply_table(toas, self._result.table)

    def with_noise(self, model: "TimingModel", toas: "TOAs") -> "TimingModel":
        """A copy of one pulsar's model, holding the noise that was fitted or read for it."""
        from ..timing.extract import as_pair
        from ..timing.noise_parameters import with_used_noise

        model, toas = as_pair((model, toas))
        row = self._result.row_of(str(model.PSR.value))
        return with_used_noise(model, toas, row, self._result.summary["noise"])

    def compare(
        self,
        other: "str | Path | Timescale",
        mjd_range: tuple[float, float] | None = None,
        *,
        clock_dirs: Folders = (),
    ) -> Comparison:
        """Compare with a named realization, a clock file, an output folder or another scale."""
        return compare(self._result, self._find(other, clock_dirs), mjd_range)

    def without(self, *pulsars: str, name: str | None = None) -> "Timescale":
        """The scale from all the other pulsars, against which these can be timed fairly.

        It is named after the first of them, such as PT_NO_J1909_3744, unless a name is given.
        """
        pulsars = tuple(self._result.row_of(pulsar)["name"] for pulsar in pulsars)
        if not pulsars:
            raise EnsembleError("Name at least one pulsar to leave out.")
        whole = self._result.estimate
        sums = StoredSums(whole)
        estimate = widened(sums.without(pulsars), whole, sums.filter(sums.names))
        rows = [row for row in self._result.summary["pulsars"] if row["name"] not in pulsars]
        estimate = anchored(estimate, self._result.reference, self._result.table)
        return self._derived(
            estimate, f"without {', '.join(pulsars)}", name, f"NO_{pulsars[0]}", rows
        )

    def smooth(self, *, name: str | None = None, **options: Any) -> "Timescale":
        """Rodin's smoother: Burg extension at both ends, then a Kaiser low-pass filter."""
        from ..analysis.smoothing import smooth

        whole = self._result.estimate
        bare = replace(whole, offset_us=remove_quadratic(whole.mjd, whole.offset_us))
        estimate = replace(smooth(bare, **options), shares=None, residuals={})
        estimate = anchored(estimate, self._result.reference, self._result.table)
        return self._derived(estimate, "smoothed", name, "SMOOTH")

    def sigma_z(self) -> QTable:
        """The stability σz of the offset, with its interval and its range over the posterior."""
        from ..analysis.stability import estimate_sigma_z

        return estimate_sigma_z(self._result.estimate)

    def spectrum(self) -> QTable:
        """The posterior of the clock's one-sided power spectrum: its median, 68% and 95% bounds."""
        frequency = StoredSums(self._result.estimate).basis.frequency_per_day
        power = (shares_of(self._result.estimate).spectrum_us2_day * u.us**2 * u.day).to(u.s**3)
        columns = zip(("lower_95", "lower", "power", "upper", "upper_95"), power, strict=True)
        return QTable({"frequency": (frequency / u.day).to(u.nHz), **dict(columns)})

    def weights(self) -> QTable:
        """Each pulsar's share of the estimate at each date."""
        sums = StoredSums(self._result.estimate)
        return QTable({"mjd": self.mjd, **dict(zip(sums.names, weights(sums), strict=True))})

    def residuals(self, pulsar: str) -> QTable:
        """One pulsar's residuals before and after the correction, plain and whitened."""
        columns = stored_residuals(self._result.estimate, self._result.row_of(pulsar)["name"])
        if columns is None:
            raise EnsembleError("Residuals are kept only with the scale as it was built.")
        return QTable(
            {
                name.removesuffix("_us"): _seconds(values) if name.endswith("_us") else values
                for name, values in columns.items()
            }
        )

    def to_table(self) -> QTable:
        """The columns mjd, offset and uncertainty."""
        return QTable({"mjd": self.mjd, "offset": self.offset, "uncertainty": self.uncertainty})

    def plot(self, kind: str = "offset", ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw "offset", "sigma_z", "spectrum", "weights", "residuals" or "leave_one_out"."""
        from ..report.plots import plot

        if not isinstance(overlay := options.get("overlay", True), bool):
            options["overlay"] = overlay is not None and self._find(overlay, ())
        return plot(self._result, kind, ax, **options)

    def __repr__(self) -> str:
        summary, mjd = self._result.summary, self._result.estimate.mjd
        headline = (
            f"TT({self.name}) from {self._result.pulsar_count} pulsars by the {summary['method']} "
            f"method, MJD {mjd[0]:.0f}-{mjd[-1]:.0f}. {self._result.verdict}"
        )
        return printable("\nWarning: ".join([headline, *sentences(self.remarks, "warning")]))

    def _repr_html_(self) -> str:
        from ..report.page import notebook_summary

        return notebook_summary(self._result)

    def _derived(
        self, estimate: Estimate, how: str, name: str | None, suffix: str, rows: list | None = None
    ) -> "Timescale":
        """It gets a name of its own, or par files fitted on it would reload on this scale."""
        name = check_name(name or re.sub(r"[^A-Za-z0-9]+", "_", f"{self.name}_{suffix}")[:32])
        summary = {**self._result.summary, "name": f"TT({name})", "estimate": {}, "checks": {}}
        summary["derived"] = f"{summary.get('derived', f'TT({self.name})')}, {how}"
        summary["pulsars"] = rows or summary["pulsars"]
        summary["span_mjd"] = estimate.mjd[[0, -1]].round(3).tolist()
        result = replace(self._result, name=name, estimate=estimate, summary=summary)
        return Timescale(result.with_remarks(note("derived", f"This is {summary['derived']}.")))

    def _find(self, other: "str | Path | Timescale", clock_dirs: Folders) -> ClockTable:
        if not isinstance(other, Timescale):
            require_path(other, "The other realization", "Or give another Timescale.")
            other = Timescale.read(other) if Path(other).is_dir() else other
        if isinstance(other, Timescale):
            # Beyond its own data a pulsar scale is only its reference, so cut it there.
            table, (first, last) = other._result.table, other.mjd[[0, -1]]
            inside = (table.mjd >= first - 1e-6) & (table.mjd <= last + 1e-6)
            return ClockTable(table.name, table.mjd[inside], table.offset_us[inside])
        if isinstance(other, Path) or other.lower().endswith(".clk"):
            return read_realization(other)
        if other.upper() in (self.reference, self.reference[3:-1]) and not clock_dirs:
            return self._result.reference
        return find_realization(other, [*existing_folders(clock_dirs), *self._result.clock_dirs])


def output_files(
    result: Result,
    directory: str | Path,
    *,
    report: bool,
    cache: bool = False,
    rewritten: Collection[str] = (),
) -> dict[str, Any]:
    """Everything for an output folder. An earlier report is removed if it is not replaced."""
    stale = [p for p in Path(directory).glob("par/*.par") if f"par/{p.name}" not in rewritten]
    if Path(directory, f"tai2tt_{result.name.lower()}.clk").exists() and any(
        map(is_refitted, stale)
    ):
        text = (
            f"{Path(directory, 'par')} holds models from an earlier run. They were not fitted on "
            f"this TT({result.name}): remove them, or refit them (--iterate)."
        )
        warn_of([warning("stale-models", text)], stacklevel=3)
    page = None
    if report:
        from ..report.page import render

        page = render(result, directory, cache=cache)
    return {**result_files(result), "report.html": page}


def _seconds(values_us: np.ndarray) -> u.Quantity:
    return 1e-6 * values_us << u.s
