"""Plots of the time scale itself: its offset, its stability and its spectrum."""

from collections.abc import Sequence
from datetime import date
from itertools import cycle, islice

import numpy as np
from matplotlib.axes import Axes

from ..analysis.stability import estimate_sigma_z
from ..clocktable import ClockTable
from ..errors import EnsembleError
from ..estimate import Estimate
from ..estimators.terms import SITE_PREFIX
from ..noise.spectra import YEAR_DAYS
from ..quadratic import remove_quadratic
from ..result import Result
from ..timing.clocks import find_realization, local_table, realization_file
from .axes import BLUE, COLOURS, date_axis, legend_above, plain
from .stability import plot_sigma_z

_BACKGROUNDS = (1e-9, 1e-10)
_FEWEST_DATES = 5
_FIRST_BIPM_YEAR = 2010


def offset(result: Result, ax: Axes, *, overlay: str | ClockTable | bool = True) -> None:
    """The offset in µs with its 1σ and 2σ bands, another realization, and any site's clock.

    A further scale on the same axes takes the next colour.
    """
    estimate = result.estimate
    other = _overlay(result, overlay)
    curve = None if other is None else _aligned(result, other)
    ylabel = offset_label(result)
    taken = [line.get_color() for line in ax.lines if line.get_color() in COLOURS]
    if taken and ax.get_ylabel() != ylabel and ax.get_ylabel().startswith("Offset from"):
        raise EnsembleError(
            f"These axes show the {ax.get_ylabel()}, but this scale corrects "
            f"{result.reference.name}. Pass it as overlay=, or build both on one reference."
        )
    colours = islice(cycle(COLOURS), len(taken), None)
    colour = next(colours)
    ax.axhline(0, color="0.6", lw=0.6)
    _band(ax, estimate, 2, colour, 0.12)
    _band(ax, estimate, 1, colour, 0.25)
    name = plain(f"TT({result.name})")
    ax.plot(estimate.mjd, estimate.offset_us, color=colour, label=f"{name}, ±1σ and ±2σ")
    if other and curve:
        ax.plot(*curve, "--", color="black", lw=1.3, label=plain(other.name))
    sites = {key: part for key, part in estimate.parts.items() if key.startswith(SITE_PREFIX)}
    for (key, part), colour in zip(sites.items(), colours, strict=False):
        _band(ax, part, 1, colour, 0.12)
        ax.plot(part.mjd, part.offset_us, color=colour, lw=0.9, label=plain(key))
    date_axis(ax)
    ax.set_ylabel(ylabel)
    legend_above(ax)


def offset_label(result: Result) -> str:
    return f"Offset from {plain(result.reference.name)} (µs)"


def sigma_z(result: Result, ax: Axes, *, backgrounds: Sequence[float] | None = None) -> None:
    """σz of the offset, with the lines of backgrounds that have these values of Ω_g h²."""
    if backgrounds is None:
        backgrounds = () if ax.containers else _BACKGROUNDS
    table = estimate_sigma_z(result.estimate)
    plot_sigma_z(table, ax, label=f"TT({result.name})", backgrounds=backgrounds)
    legend_above(ax)


def spectrum(result: Result, ax: Axes) -> None:
    """The posterior of the clock's one-sided power spectrum, in s³ against cycles a year."""
    estimate = result.estimate
    if "spectrum_us2_day" not in estimate.arrays:
        raise EnsembleError(
            "Only a scale as built by method='optimal' has a posterior spectrum: not a part, a "
            "subset or a smoothed one. Plot 'sigma_z' instead."
        )
    lowest, lower, median, upper, highest = estimate.arrays["spectrum_us2_day"] * 1e-12 * 86400
    frequency = np.arange(1, len(median) + 1) * YEAR_DAYS / (2 * np.ptp(estimate.mjd))
    ax.plot(frequency, median, color=BLUE, label="median")
    ax.fill_between(frequency, lower, upper, color=BLUE, alpha=0.3, lw=0, label="68%")
    ax.fill_between(frequency, lowest, highest, color=BLUE, alpha=0.12, lw=0, label="95%")
    ax.axvline(1, color="0.4", lw=1, ls=":", label="1/yr: position fits")
    ax.set(xscale="log", yscale="log", xlabel="Frequency (1/yr)", ylabel="Clock power (s³)")
    ax.xaxis.set_major_formatter("{x:g}")
    legend_above(ax)


def _band(ax: Axes, series: Estimate, sigmas: int, colour: str, alpha: float) -> None:
    centre, width = series.offset_us, sigmas * series.uncertainty_us
    ax.fill_between(series.mjd, centre - width, centre + width, color=colour, alpha=alpha, lw=0)


def _overlay(result: Result, overlay: str | ClockTable | bool) -> ClockTable | None:
    if isinstance(overlay, ClockTable):
        return overlay
    if isinstance(overlay, str):
        return find_realization(overlay, result.clock_dirs)
    if overlay is True:
        return _newest_local_bipm(result)
    if overlay:
        raise EnsembleError("overlay must be a name such as 'TT(BIPM2023)', True or False.")
    return None


def _newest_local_bipm(result: Result) -> ClockTable | None:
    """The newest TT(BIPM), other than the reference, that needs no download."""
    for year in range(date.today().year, _FIRST_BIPM_YEAR - 1, -1):
        name = f"TT(BIPM{year})"
        if name != result.reference.name and local_table(realization_file(name), result.clock_dirs):
            try:
                table = find_realization(name, result.clock_dirs)
                _aligned(result, table)
            except EnsembleError:
                # Nobody asked for this table, so a fault in it must not cost them their result.
                continue
            return table
    return None


def _aligned(result: Result, other: ClockTable) -> tuple[np.ndarray, np.ndarray]:
    """other - reference over the common span, with the quadratic that the offset has there."""
    estimate = result.estimate
    inside = (estimate.mjd >= other.span[0] - 1e-6) & (estimate.mjd <= other.span[1] + 1e-6)
    if np.count_nonzero(inside) < _FEWEST_DATES:
        raise EnsembleError(
            f"{other.name} covers too little of MJD {estimate.mjd[0]:.0f}-{estimate.mjd[-1]:.0f} "
            "to be drawn. Choose another overlay."
        )
    mjd, own = estimate.mjd[inside], estimate.offset_us[inside]
    return mjd, own + remove_quadratic(mjd, other(mjd) - result.reference(mjd) - own)
