"""One pulsar as plain arrays: what the estimators know of a timing model and its TOAs."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import EnsembleError
from .clocktable import TT_TAI, ClockTable
from .dates import mjd_span
from .info import Info
from .merging import Merger, SharedModel
from .names import j_names
from .remark import Remark
from .residuals import pulsar_fields


@dataclass(frozen=True, eq=False)
class Process:
    """Correlated noise ``basis @ c``, with independent coefficients c.

    Attributes
    ----------
    kind
        ``"red"``, ``"dm"``, ``"chromatic"``, ``"solar wind"``, or ``"ecorr"`` for epochs that
        overlap and so do not fit in ``Noise.epoch``.
    basis
        One row a TOA, without unit.
    variance_us2
        The variance of each coefficient.
    dm_basis
        For wideband data, the effect on the measured DMs, in pc/cm³ per µs.
    """

    kind: str
    basis: np.ndarray
    variance_us2: np.ndarray
    dm_basis: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Noise:
    """A pulsar's own noise.

    Attributes
    ----------
    white_us
        Each TOA's uncertainty after EFAC and EQUAD.
    described
        True for the TOAs that some EFAC or EQUAD selects.
    epoch, ecorr_us
        Each TOA's ECORR epoch (-1 for none), and the ECORR of each epoch.
    processes
        Everything else that is correlated.
    """

    white_us: np.ndarray
    described: np.ndarray
    epoch: np.ndarray
    ecorr_us: np.ndarray
    processes: tuple[Process, ...] = ()

    @classmethod
    def undescribed(cls, error_us: np.ndarray) -> "Noise":
        """The TOA uncertainties as they stand, and nothing more."""
        n = len(error_us)
        return cls(error_us, np.zeros(n, bool), np.full(n, -1), np.empty(0))


@dataclass(frozen=True, eq=False)
class WidebandDM:
    """The DMs measured with wideband TOAs, in pc/cm³: one row a TOA.

    ``error`` includes DMEFAC and DMEQUAD, and ``raw_error`` does not. ``design`` has the columns
    of ``Pulsar.design``, so one parameter step explains both the DM and the timing residuals.
    """

    residual: np.ndarray
    error: np.ndarray
    design: np.ndarray
    raw_error: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class UnknownClock:
    """A link of the clock chain that was not measured on the dates of some TOAs.

    Attributes
    ----------
    link
        Its name. All TOAs that name one link, in any pulsar, share one unknown function of time.
    rows
        True for the TOAs that depend on it.
    size_us
        How far the correction that they were given may plausibly be wrong, as an rms.
    """

    link: str
    rows: np.ndarray
    size_us: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pulsar:
    """One pulsar's residuals, linearised timing model and noise. Arrays have one row a TOA.

    Attributes
    ----------
    name
        As in the par file.
    mjd
        The arrival times at the observatory.
    residual_us
        Observed minus predicted arrival time, against ``clock``.
    error_us
        The uncertainties before EFAC and EQUAD.
    design
        The design matrix of the fitted parameters and the phase offset, in µs per unit of each.
    frequency_mhz
        The observing frequency at the barycentre. It is infinite if it is not known.
    backend, site
        Labels: the group that shares white-noise parameters, and PINT's name of the observatory.
        A site that is not known is "unknown".
    noise
        What the model says of the noise.
    position
        The ICRS unit vector to the pulsar, if known.
    clock
        The realization of TT against which the residuals are formed.
    ephemeris
        The solar-system ephemeris.
    wideband
        The measured DMs, if there are any.
    unknown_clocks
        The links from its sites to TT that were not measured on some of its dates.
    clock_dirs
        Where its clock tables were looked for. Other references are looked for there too.
    shared_model, merger
        What `merge` needs of its timing model, and what it was merged from.
    info
        What loading found, as a dictionary of JSON values. ``notes`` and ``warnings`` are lists
        of sentences.
    """

    name: str
    mjd: np.ndarray
    residual_us: np.ndarray
    error_us: np.ndarray
    design: np.ndarray
    frequency_mhz: np.ndarray
    backend: np.ndarray
    site: np.ndarray
    noise: Noise
    position: np.ndarray | None = None
    clock: ClockTable = TT_TAI
    ephemeris: str = "none"
    wideband: WidebandDM | None = None
    unknown_clocks: tuple[UnknownClock, ...] = ()
    clock_dirs: tuple[str, ...] = ()
    shared_model: SharedModel | None = None
    merger: Merger | None = None
    info: Info = field(default_factory=Info)

    def __post_init__(self) -> None:
        object.__setattr__(self, "info", Info.of(self.info))
        if not isinstance(self.noise, Noise):
            raise EnsembleError("To make a Pulsar from arrays, use Pulsar.from_residuals.")
        if not len(self.mjd):
            raise EnsembleError(f"{self.name} has no TOAs: leave it out, or widen the MJD range.")
        for label in ("residual_us", "error_us", "design", "frequency_mhz", "backend", "site"):
            if len(getattr(self, label)) != len(self.mjd):
                raise EnsembleError(f"{self.name}: {label} must have one row for each TOA.")
        self._require(np.isfinite(self.mjd), "an MJD that is not finite")
        for error in (self.error_us, self.noise.white_us):
            self._require(np.isfinite(error) & (error > 0), "a NaN or non-positive uncertainty")
        self._require(np.isfinite(self.residual_us), "a residual that is not finite")
        self._require(np.isfinite(self.design).all(axis=1), "a derivative that is not finite")
        if self.wideband is not None:
            dm = self.wideband
            usable = np.isfinite(dm.residual) & np.isfinite(dm.error) & (dm.error > 0)
            self._require(usable, "a NaN wideband DM, or a non-positive DM uncertainty")

    @classmethod
    def from_residuals(
        cls,
        name: str,
        mjd: Any,
        residual: Any,
        error: Any,
        *,
        position: Any = None,
        site: Any = None,
        backend: Any = None,
        frequency: Any = None,
        design: Any = None,
        clock: Any = None,
    ) -> "Pulsar":
        """A pulsar from its post-fit residuals. Bare numbers are MJDs, seconds and MHz.

        Parameters
        ----------
        name
            The pulsar's name.
        mjd
            The dates of the TOAs, as MJDs or a Time.
        residual, error
            Observed minus predicted arrival time, and its uncertainty.
        position
            A SkyCoord, an ICRS unit vector, or a right ascension and a declination. The
            background and the ephemeris need it.
        site, backend, frequency
            The observatory by any of its usual names, the group that shares white-noise
            parameters, and the observing frequency: one value, or one for each TOA.
        design
            The design matrix of the fit, with a row for each TOA, in any units. By default only
            spin, position and proper motion are allowed for.
        clock
            The realization of TT against which the residuals were formed, such as
            "TT(BIPM2023)", or a `Clock`. Without one, no clock file can be written.

        Examples
        --------
        >>> Pulsar.from_residuals("A", [55000, 55100], [2e-7, -1e-7], 1e-7, clock="TT(TAI)")
        <Pulsar A: 2 TOAs, MJD 55000-55100, TT(TAI), unknown>
        """
        if not isinstance(name, str) or not name.strip():
            raise EnsembleError(f"The first argument must be the pulsar's name, not {name!r:.40}.")
        try:
            fields = pulsar_fields(
                mjd,
                residual,
                error,
                position=position,
                site=site,
                backend=backend,
                frequency=frequency,
                design=design,
                clock=clock,
            )
        except EnsembleError as fault:
            raise EnsembleError(f"{name}: {fault}") from None
        if fields["position"] is not None:
            aliases = tuple(j_names(name, fields["position"]))
            fields["info"] = replace(fields["info"], aliases=aliases)
        return cls(name=str(name).strip(), noise=Noise.undescribed(fields["error_us"]), **fields)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of earlier releases hold ``info`` as a plain dictionary."""
        vars(self).update(state, info=Info.of(state["info"]))

    def _require(self, good: np.ndarray, fault: str) -> None:
        if not good.all():
            first = int(np.argmin(good))
            raise EnsembleError(
                f"{self.name}: {np.count_nonzero(~good)} of its TOAs have {fault}; the first is "
                f"number {first + 1}, at MJD {self.mjd[first]:.5f}. Correct or remove them."
            )

    @property
    def span(self) -> tuple[float, float]:
        """The first and last MJD."""
        return float(self.mjd.min()), float(self.mjd.max())

    @property
    def remarks(self) -> list[Remark]:
        """The notes and warnings of ``info``, with their codes."""
        return [remark.about(self.name) for remark in self.info.remarks]

    def __repr__(self) -> str:
        first, last = self.span
        return (
            f"<Pulsar {self.name}: {len(self.mjd)} TOAs, {mjd_span(first, last)}, "
            f"{self.clock.name}, {self.ephemeris}>"
        )
