"""`Timescale`: a result as users meet it, with units."""

import copy
import re
from collections.abc import Collection, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from threadpoolctl import threadpool_limits

from ..analysis.comparison import anchored, compare
from ..analysis.continuation import FRESH, latest
from ..analysis.offset_basis import OffsetBasis
from ..analysis.prediction import offset_at
from ..analysis.residuals import stored_residuals, why_no_residuals
from ..clocks.given import find_clock, is_name
from ..clocks.span import span_warnings
from ..clocks.superseded import superseded_warnings
from ..clocks.tables import Folders, existing_folders
from ..errors import EnsembleError, printable, warn_of
from ..estimators.optimal.without import without
from ..formats.clockfile import check_name
from ..formats.first_scale import CLOCK_FILE, is_first_scale
from ..formats.outputs import write_outputs
from ..formats.release import is_refitted
from ..formats.store import read_result, result_files
from ..inference.posterior import ClockPosterior
from ..values.clocktable import ClockTable
from ..values.estimate import Estimate
from ..values.merging import row_for_toas
from ..values.namesakes import told_apart
from ..values.quadratic import remove_quadratic
from ..values.remark import Remark, note, sentences, warning
from ..values.residuals import UNNAMED, require_named
from ..values.result import Result
from ..values.series import as_mjd
from ..version import table_meta
from .comparison import Comparison
from .predict import frequencies, with_prediction, without_prediction
from .site_clock import SiteClock, clocks_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pint.models import TimingModel
    from pint.toa import TOAs

_WARNINGS_SHOWN = 10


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
        """Each site's scale from the term "sites", or each pulsar's from the other methods.

        An updated or replayed scale has one part, "fresh", which is its last ordinary build.
        """
        parts = self._result.estimate.parts
        return {
            key: self._derived(part, f"the part {key}", None, key) for key, part in parts.items()
        }

    @property
    def sites(self) -> dict[str, SiteClock]:
        """The error of each observatory's clock against this scale, by the observatory's name.

        An updated or replayed scale gives those of its last ordinary build. There are none with
        one observatory, whose clock cannot be told from TT, nor for another method, nor for a
        scale derived from another. `site_clocks` needs only one observatory.
        """
        return clocks_of(self._result, f"TT({self.name})")

    def at(self, dates: Any) -> tuple[u.Quantity, u.Quantity]:
        """The offset and its uncertainty at any MJDs or Times. Beyond the span, a prediction.

        Parameters
        ----------
        dates
            MJDs or a Time, of any shape. The two Quantities that are returned have that shape.
        """
        mjd = as_mjd(dates)
        offset_us, uncertainty_us = offset_at(self._result.estimate, mjd.ravel())
        return _seconds(offset_us.reshape(mjd.shape)), _seconds(uncertainty_us.reshape(mjd.shape))

    def basis(self, mjd: Any) -> np.ndarray:
        """B, in seconds, such that ``B @ B.T`` is the offset's covariance at these dates.

        The columns are the same functions of time in every call, and their coefficients are
        independent with unit variance. Beyond the span the variance is that of `at`, and the
        correlation is approximate.

        Parameters
        ----------
        mjd
            MJDs or a Time. B has a row for each.
        """
        return 1e-6 * self._offset_basis.at(as_mjd(mjd).ravel())

    @cached_property
    def _offset_basis(self) -> OffsetBasis:
        return OffsetBasis(self._result.estimate)

    def update(
        self,
        items: Iterable[Any],
        *,
        reference: Any = None,
        noise_files: Folders = (),
        clock_dirs: Folders = (),
        jobs: int | None = None,
        executor: Executor | None = None,
        cache: bool = False,
    ) -> "Timescale":
        """The next edition, which repeats this one's choices. Published dates do not move.

        Parameters
        ----------
        items
            The pulsars with all their TOAs, old and new, in any form that `build_timescale` takes.
        reference
            A longer series of the same clock, if the stored one ends too early.
        noise_files, clock_dirs, jobs, executor, cache
            As for `build_timescale`.
        """
        from .update import update

        running: dict[str, Any] = {"jobs": jobs, "executor": executor, "use_cache": cache}
        result = update(self._result, items, reference, noise_files, clock_dirs, **running)
        warn_of(result.remarks)
        return Timescale(result)

    def write(
        self, directory: str | Path, *, report: bool = True, predict_days: float | None = None
    ) -> None:
        """Write the clock files, the tables, summary.json and report.html, all or none.

        Parameters
        ----------
        directory
            The output folder. Other files in it are left alone. One that is in the way, and is
            not as we last wrote it, is kept as NAME.~1~, with a warning.
        report
            Whether to write report.html. If not, an earlier one is deleted.
        predict_days
            For how long the clock files go on with the prediction. By default they hold the last
            offset.
        """
        require_named(self._result.reference, "no clock file can be written")
        result = with_prediction(self._result, predict_days)
        write_outputs(directory, output_files(result, directory, report=report))

    @classmethod
    def read(cls, directory: str | Path) -> "Timescale":
        """Read what `write` wrote.

        Parameters
        ----------
        directory
            The output folder, from this release or an earlier one.
        """
        return cls(read_result(directory))

    def apply(self, toas: "TOAs", *, predict_days: float | None = None) -> "TOAs":
        """New TOAs on this time scale, whatever realization of TT they were on.

        They get what `write` puts in the clock files, with a warning if any lie outside the span.

        Parameters
        ----------
        toas
            PINT's TOAs, which are not changed.
        predict_days
            As for `write`.
        """
        from ..timing.change_clock import apply_table
        from ..timing.members import warnings_for_toas

        require_named(self._result.reference, "TOAs cannot be put on it")
        result = with_prediction(self._result, predict_days)
        moved = apply_table(toas, result.table)
        span, until = (self.mjd[0], self.mjd[-1]), result.summary.get("predicted_to_mjd")
        mjd, clock = moved.get_mjds().value, result.table.name
        warn_of(span_warnings(clock, span, until, mjd))
        warn_of(warnings_for_toas(mjd, clock, result.summary["pulsars"]))
        return moved

    def with_uncertainty(self, model: "TimingModel") -> "TimingModel":
        """A copy of a model on this scale, with its uncertainty as a noise component.

        PINT's GLS, wideband and downhill fitters and its χ² then allow for it; a WLS fitter does
        not. F0 and F1 are relative to the anchor, whose own rate and drift count as exact.

        Parameters
        ----------
        model
            The timing model of a pulsar that is not in the scale. It is not changed.
        """
        from ..timing.change_clock import model_on_clock
        from ..timing.clock_uncertainty import add_uncertainty
        from ..timing.members import warnings_for_model

        require_named(self._result.reference, "no model can be put on it")
        model = model_on_clock(model, f"TT(BIPM_{self.name})")
        add_uncertainty(model, self.name, self._offset_basis)
        warn_of(warnings_for_model(model, f"TT({self.name})", self._result.summary["pulsars"]))
        return model

    def with_noise(self, model: "TimingModel", toas: "TOAs") -> "TimingModel":
        """A copy of one pulsar's model, holding the noise that was fitted or read for it.

        Parameters
        ----------
        model, toas
            The pulsar's PINT objects, which are not changed.
        """
        from ..timing.clock_uncertainty import keep_uncertainty
        from ..timing.extract import as_pair
        from ..timing.noise_parameters import with_used_noise

        model, toas = as_pair((model, toas))
        row = row_for_toas(self._result.row_of(str(model.PSR.value)), toas.get_mjds().value)
        noisy = with_used_noise(model, toas, row, self._result.summary["noise"])
        keep_uncertainty(model, noisy)
        return noisy

    def compare(
        self,
        other: Any,
        mjd_range: tuple[float, float] | None = None,
        *,
        clock_dirs: Folders = (),
    ) -> Comparison:
        """Compare with another realization, which is taken as exact.

        Parameters
        ----------
        other
            A name such as "TT(BIPM2023)", a `Clock` or its file, or a scale or its folder.
        mjd_range
            The first and last MJD to compare. By default, the whole of the common span.
        clock_dirs
            Folders of clock tables, searched before those with which this scale was built.
        """
        other = _opened(other)
        found = compare(self._result, self._find(other, clock_dirs), mjd_range)
        name = self._beside(other)[0] if isinstance(other, Timescale) else found.name
        return replace(Comparison(**vars(found)), name=name)

    def without(self, *pulsars: str, name: str | None = None) -> "Timescale":
        """The scale from all the other pulsars, against which these can be timed fairly.

        Nothing is reloaded. If they have little weight, the spectra and events stay as they were
        inferred. Otherwise the scale is inferred anew, or a warning says that it could not be.

        Parameters
        ----------
        *pulsars
            The names of the pulsars to leave out.
        name
            The new scale's name. By default it is like PT_NO_J1909_3744, after the first pulsar.
        """
        pulsars = tuple(self._result.row_of(pulsar)["name"] for pulsar in pulsars)
        if not pulsars:
            raise EnsembleError("Name at least one pulsar to leave out.")
        with threadpool_limits(1):
            estimate = without(latest(self._result.estimate), pulsars)
        rows = [row for row in self._result.summary["pulsars"] if row["name"] not in pulsars]
        estimate = anchored(estimate, self._result.reference, self._result.table)
        how = f"without {', '.join(pulsars)}"
        scale = self._derived(estimate, how, name, f"NO_{pulsars[0]}", rows)
        warn_of(estimate.remarks)
        return Timescale(scale._result.with_remarks(*estimate.remarks))

    def smooth(self, *, name: str | None = None, **options: Any) -> "Timescale":
        """Rodin's smoother: Burg extension at both ends, then a Kaiser low-pass filter.

        Parameters
        ----------
        name
            The new scale's name. By default it is like PT_SMOOTH.
        **options
            ``period_days``, the shortest period that is kept. The default is the paper's 640.
        """
        from ..analysis.smoothing import smooth

        whole = self._result.estimate
        parts = {key: part for key, part in whole.parts.items() if key != FRESH}
        bare = replace(whole, offset_us=remove_quadratic(whole.mjd, whole.offset_us), parts=parts)
        estimate = replace(smooth(bare, **options), posterior=None, residuals={})
        estimate = anchored(estimate, self._result.reference, self._result.table)
        return self._derived(estimate, "smoothed", name, "SMOOTH")

    def stability(self, kind: str = "sigma_z") -> QTable:
        """How stable the reference is, at each averaging time ``tau``.

        The true value lies between ``posterior_lower`` and ``posterior_upper`` at 68%, or where
        ``is_limit``, below the second at 95%. The column named after the kind is for the filtered
        offset, which is too steady. ``error`` is the instability of this scale itself.

        Parameters
        ----------
        kind
            "sigma_z", or the "allan", "modified", "hadamard" or "time" deviation.
        """
        from ..analysis.deviations import result_stability

        return result_stability(self._result, kind)

    def sigma_z(self) -> QTable:
        """σz of the filtered offset, with its interval. To quote the clock's, use `stability`."""
        from ..analysis.stability import estimate_sigma_z

        return estimate_sigma_z(self._result.estimate)

    def spectrum(self) -> QTable:
        """The posterior of the clock's one-sided power spectrum: its median, 68% and 95% bounds."""
        posterior = ClockPosterior(latest(self._result.estimate))
        frequency = posterior.basis.frequency_per_day
        power = (posterior.stored.spectrum_us2_day * u.us**2 * u.day).to(u.s**3)
        columns = zip(("lower_95", "lower", "power", "upper", "upper_95"), power, strict=True)
        return QTable(
            {"frequency": (frequency / u.day).to(u.nHz), **dict(columns)}, meta=table_meta()
        )

    def weights(self) -> QTable:
        """Each pulsar's share of the estimate at each date."""
        posterior = ClockPosterior(latest(self._result.estimate))
        weights = zip(posterior.names, posterior.weights(posterior.mjd), strict=True)
        return QTable({"mjd": posterior.mjd, **dict(weights)}, meta=table_meta())

    def residuals(self, pulsar: str) -> QTable:
        """One pulsar's residuals before and after the correction, plain and whitened.

        Parameters
        ----------
        pulsar
            Its name.
        """
        name = self._result.row_of(pulsar)["name"]
        columns = stored_residuals(latest(self._result.estimate), name)
        if columns is None:
            raise why_no_residuals(self._result.summary)
        return QTable(
            {
                name.removesuffix("_us"): _seconds(values) if name.endswith("_us") else values
                for name, values in columns.items()
            },
            meta=table_meta(),
        )

    def to_table(self) -> QTable:
        """The columns mjd, offset and uncertainty, and for a replay the frequency corrections."""
        columns = {"mjd": self.mjd, "offset": self.offset, "uncertainty": self.uncertainty}
        table = QTable(columns, meta=table_meta())
        if "replay" in self._result.summary:
            table["frequency"] = frequencies(self.mjd, self._result.estimate.offset_us)
        return table

    def plot(self, kind: str = "offset", ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the scale, or one of its checks.

        Parameters
        ----------
        kind
            "offset", "sigma_z", "spectrum", "weights", "residuals" or "leave_one_out".
        ax
            The matplotlib axes to draw on, by default those of a new figure. They are returned.
        **options
            ``label``, ``color`` and the like, for the main curve. "offset" also takes ``overlay``,
            which is False or whatever `compare` takes. "sigma_z" takes ``backgrounds``, the values
            of Ω_g h² to draw. "residuals" takes one ``pulsar`` and ``whitened``, and
            "leave_one_out" takes the ``pulsars`` to leave out.
        """
        from ..report.plots import plot

        if not isinstance(overlay := options.get("overlay", True), bool):
            options["overlay"] = overlay is not None and self._find(overlay, ())
        elif kind == "offset" and self.reference == UNNAMED.name:
            options["overlay"] = False
        shown = self._result.estimate if kind == "offset" else latest(self._result.estimate)
        return plot(replace(self._result, estimate=shown), kind, ax, **options)

    def __repr__(self) -> str:
        summary, mjd = self._result.summary, self._result.estimate.mjd
        headline = (
            f"TT({self.name}) from {self._result.pulsar_count} pulsars by the {summary['method']} "
            f"method, MJD {mjd[0]:.0f}-{mjd[-1]:.0f}. {self._result.verdict}"
        )
        # Those on the result come before those on lines of the user's files.
        said = sentences(sorted(self.remarks, key=lambda remark: bool(remark.places)), "warning")
        if (more := len(said) - _WARNINGS_SHOWN) > 1:
            said[_WARNINGS_SHOWN:] = [f"{more} more are in summary['warnings']."]
        return printable("\nWarning: ".join([headline, *said]))

    def _repr_html_(self) -> str:
        from ..report.page import notebook_summary

        return notebook_summary(self._result)

    def _derived(
        self, estimate: Estimate, how: str, name: str | None, suffix: str, rows: list | None = None
    ) -> "Timescale":
        """It gets a name of its own, or par files fitted on it would reload on this scale."""
        name = check_name(name or re.sub(r"[^A-Za-z0-9]+", "_", f"{self.name}_{suffix}")[:32])
        summary = without_prediction(self._result.summary)
        summary.pop("replay", None)
        summary |= {"name": f"TT({name})", "estimate": {}, "checks": {}}
        summary["derived"] = f"{summary.get('derived', f'TT({self.name})')}, {how}"
        summary["pulsars"] = rows or summary["pulsars"]
        summary["span_mjd"] = estimate.mjd[[0, -1]].round(3).tolist()
        estimate = replace(estimate, sites={})  # They were estimated beside the whole scale.
        result = replace(self._result, name=name, estimate=estimate, summary=summary)
        return Timescale(result.with_remarks(note("derived", f"This is {summary['derived']}.")))

    def _beside(self, other: "Timescale") -> list[str]:
        """The two scales' names, made different if they are alike."""
        return [" ".join(name).strip() for name in told_apart([self._result, other._result])]

    def _find(self, other: Any, clock_dirs: Folders) -> ClockTable:
        require_named(self._result.reference, "it cannot be compared with another clock")
        if isinstance(other := _opened(other), Timescale):
            require_named(other._result.reference, "it cannot be compared with another clock")
            # Beyond its own data a pulsar scale is only its reference, so cut it there.
            table, (first, last) = other._result.table, other.mjd[[0, -1]]
            inside = (table.mjd >= first - 1e-6) & (table.mjd <= last + 1e-6)
            return ClockTable(self._beside(other)[1], table.mjd[inside], table.offset_us[inside])
        if (
            is_name(other)
            and self.reference in (other.upper(), f"TT({other.upper()})")
            and not clock_dirs
        ):
            return self._result.reference
        table = find_clock(other, [*existing_folders(clock_dirs), *self._result.clock_dirs])
        warn_of(superseded_warnings([table]), stacklevel=3)
        return table


def output_files(
    result: Result,
    directory: str | Path,
    *,
    report: bool,
    cache: bool = False,
    rewritten: Collection[str] = (),
) -> dict[str, Any]:
    """Everything for an output folder. An earlier report is removed if it is not replaced."""
    if result.reference.name == UNNAMED.name:
        # The clock files and the report would take the reference for TT(TAI).
        files = {**result_files(result), "report.html": ""}
        return {name: None if name.endswith((".clk", ".html")) else files[name] for name in files}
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


def _opened(other: Any) -> Any:
    """The scale in an output folder, and anything else as it is."""
    if isinstance(other, str | Path) and is_first_scale(other):
        return Path(other, CLOCK_FILE)
    stored = isinstance(other, str | Path) and (
        Path(other).is_dir() or Path(other).name == "timescale.ecsv"
    )
    return Timescale.read(other) if stored else other


def _seconds(values_us: np.ndarray) -> u.Quantity:
    return 1e-6 * values_us << u.s
