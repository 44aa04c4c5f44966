"""Plots of the time scale itself: its offset, its stability and its spectrum."""

from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np
from matplotlib.axes import Axes

from ..analysis.stability import estimate_sigma_z
from ..errors import EnsembleError
from ..estimators.optimal.terms import SITE_PREFIX
from ..noise.spectra import YEAR_DAYS
from ..values.clocktable import ClockTable
from ..values.estimate import Estimate
from ..values.result import Result
from .axes import BLUE, COLOURS, date_axis, legend_above, plain
from .overlay import aligned, newest_local_bipm
from .stability import plot_sigma_z

_BACKGROUNDS = (1e-9, 1e-10)


def offset(result: Result, ax: Axes, *, overlay: ClockTable | bool = True) -> None:
    """The offset in µs with its 1σ and 2σ bands, another realization, and any site's clock.

    A further scale on the same axes takes the next colour.
    """
    estimate = result.estimate
    other = newest_local_bipm(result) if overlay is True else overlay
    curve = aligned(result, other) if other else None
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
    if estimate.shares is None:
        raise EnsembleError(
            "Only a scale as built by method='optimal' has a posterior spectrum: not a part, a "
            "subset or a smoothed one. Plot 'sigma_z' instead."
        )
    lowest, lower, median, upper, highest = estimate.shares.spectrum_us2_day * 1e-12 * 86400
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
