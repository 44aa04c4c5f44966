"""A pulsar whose last year of TOAs is repeated, with its timing model and noise carried on."""

from dataclasses import replace

import numpy as np

from ..errors import EnsembleError
from ..signals.bases import fourier_columns
from ..signals.spectra import YEAR_DAYS
from ..values.pulsar import Process, Pulsar, WidebandDM
from ..values.residuals import spin_and_astrometry

#: A parameter that acts for less than this, as a DMX value does, is fitted anew each year.
_BRIEF_DAYS = 0.6 * YEAR_DAYS
#: A column is one of spin or astrometry if their shapes leave less than this of its scatter.
_SMOOTH = 0.05


def carried_forward(pulsar: Pulsar, first_mjd: float, last_mjd: float) -> Pulsar:
    """With more TOAs between these dates. Their residuals mean nothing."""
    # A TOA from a year before the last would be repeated on top of it.
    recent = np.flatnonzero(pulsar.mjd > pulsar.span[1] - YEAR_DAYS + 0.1)
    shifts = np.arange(1, int((last_mjd - pulsar.span[1]) / YEAR_DAYS) + 2)
    source, year = np.tile(recent, len(shifts)), shifts.repeat(len(recent))
    dates = pulsar.mjd[source] + year * YEAR_DAYS
    kept, count = (dates > first_mjd) & (dates <= last_mjd), len(pulsar.mjd)
    if not kept.any():
        return pulsar
    # Each TOA's model among the real ones, and how many years later it is.
    source, year = np.r_[:count, source[kept]], np.r_[np.zeros(count, int), year[kept]]
    mjd, noise, dm = np.r_[pulsar.mjd, dates[kept]], pulsar.noise, pulsar.wideband
    used = pulsar.design if dm is None else (pulsar.design != 0) | (dm.design != 0)
    original, acts = _renewed(used, mjd, source, year)
    design = _with_smooth_columns(pulsar.design[source], mjd, source, count)[:, original] * acts
    if dm is not None:
        dm = WidebandDM(
            dm.residual[source], dm.error[source], dm.design[source][:, original] * acts
        )
    epoch = np.where(noise.epoch[source] < 0, -1, noise.epoch[source] + year * len(noise.ecorr_us))
    noise = replace(
        noise,
        white_us=noise.white_us[source],
        described=noise.described[source],
        epoch=epoch,
        ecorr_us=np.tile(noise.ecorr_us, year.max() + 1),
        processes=tuple(_continued(pulsar, one, mjd, source, year) for one in noise.processes),
    )
    names = "residual_us", "error_us", "frequency_mhz", "backend", "site"
    return replace(
        pulsar,
        mjd=mjd,
        design=design,
        noise=noise,
        wideband=dm,
        # Clocks are taken to be measured from now on.
        unknown_clocks=tuple(
            replace(clock, rows=clock.rows[source] & (year == 0)) for clock in pulsar.unknown_clocks
        ),
        **{name: getattr(pulsar, name)[source] for name in names},
    )


def _renewed(
    columns: np.ndarray, mjd: np.ndarray, source: np.ndarray, year: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The original of each column once the brief ones have a copy a year, and where each acts."""
    used, dates = columns != 0, mjd[: len(columns), None]
    days = np.where(used, dates, -np.inf).max(axis=0) - np.where(used, dates, np.inf).min(axis=0)
    is_brief = days < _BRIEF_DAYS
    original, acts = [np.arange(len(days))], [~is_brief | (year == 0)[:, None]]
    for number in np.unique(year)[1:]:
        original.append(np.flatnonzero(is_brief & used[source[year == number]].any(axis=0)))
        acts.append(np.repeat((year == number)[:, None], len(original[-1]), axis=1))
    return np.concatenate(original), np.hstack(acts)


def _with_smooth_columns(
    repeated: np.ndarray, mjd: np.ndarray, source: np.ndarray, count: int
) -> np.ndarray:
    """Spin and astrometry go on as they went, so that the future stays connected in phase."""
    years = (mjd - mjd[:count].mean()) / YEAR_DAYS
    shapes, past = np.column_stack([spin_and_astrometry(mjd), years**3]), repeated[:count]
    if len(np.unique(mjd[:count].round())) < 2 * shapes.shape[1]:
        shapes = shapes[:, :3]  # So few dates would make any column look smooth.
    fitted = shapes @ np.linalg.lstsq(shapes[:count], past, rcond=None)[0]
    is_smooth = (past - fitted[:count]).std(axis=0) < _SMOOTH * past.std(axis=0)
    return repeated + is_smooth * (fitted - fitted[source])


def _continued(
    pulsar: Pulsar, process: Process, mjd: np.ndarray, source: np.ndarray, year: np.ndarray
) -> Process:
    """A Fourier series gets a longer period, or the future would repeat the past and be known."""
    frequency, dm_basis = _frequencies(process, pulsar.mjd), process.dm_basis
    if frequency is None:
        if process.kind == "red":
            raise EnsembleError(
                f"{pulsar.name}: its red noise is not a Fourier series, and so cannot be carried "
                "forward. Have it fitted, with noise='auto' (--noise auto)."
            )
        original, acts = _renewed(process.basis, mjd, source, year)
        dm_basis = None if dm_basis is None else dm_basis[source][:, original] * acts
        basis = process.basis[source][:, original] * acts
        return Process(process.kind, basis, process.variance_us2[original], dm_basis)
    # The same spectrum, from as much lower a frequency as the span is longer.
    lower = frequency * np.ptp(pulsar.mjd) / np.ptp(mjd)
    spacing = lower[-1] - lower[-2]
    lower = np.r_[lower, np.arange(lower[-1] + spacing, frequency[-1], spacing)]
    known, wanted = np.log(frequency), np.log(lower)
    log_power = np.log(process.variance_us2[::2] / np.diff(frequency, prepend=0))
    slope = (log_power[1] - log_power[0]) / (known[1] - known[0])
    power = np.exp(np.interp(wanted, known, log_power) + slope * (wanted - known[0]).clip(max=0))
    columns = fourier_columns(mjd - mjd.min(), lower)

    def scaled(basis: np.ndarray) -> np.ndarray:
        return np.hypot(basis[source, :1], basis[source, 1:2]) * columns

    variance = (power * np.diff(lower, prepend=0)).repeat(2)
    dm_basis = None if dm_basis is None else scaled(dm_basis)
    return Process(process.kind, scaled(process.basis), variance, dm_basis)


def _frequencies(process: Process, mjd: np.ndarray) -> np.ndarray | None:
    """Per day, if its columns are sines and cosines of rising frequency, times a factor a TOA."""
    if process.basis.shape[1] % 2 or process.basis.shape[1] < 4:
        return None
    rows = np.flatnonzero(process.basis[:, :2].any(axis=1))
    rows = rows[np.unique(mjd[rows].round(), return_index=True)[1]]
    phasors = process.basis[rows, 1::2] + 1j * process.basis[rows, ::2]
    if len(rows) < 3 or not np.allclose(np.abs(phasors), np.abs(phasors[:, :1]), 1e-4, 0):
        return None
    # The beat between neighbouring frequencies turns slowly, so no cadence aliases it.
    beats = np.column_stack([phasors[:, 0], phasors[:, 1:] / phasors[:, :-1]])
    turns = np.angle(beats[1:] / beats[:-1]) / (2 * np.pi)
    spacing = np.median(turns / np.diff(mjd[rows])[:, None], axis=0)
    return np.cumsum(spacing) if np.all(spacing > 0) else None
