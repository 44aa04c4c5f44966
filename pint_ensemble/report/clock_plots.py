"""Plots of the time scale itself: its offset, its stability and its spectrum."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..analysis.deviations import result_stability
from ..errors import EnsembleError
from ..signals.spectra import YEAR_DAYS
from ..values.clocktable import ClockTable
from ..values.estimate import SITE_PREFIX
from ..values.result import Result
from .axes import bands, date_axis, legend_above, plain
from .overlay import aligned, newest_local_bipm
from .stability import plot_sigma_z
from .style import name_curve, unused_colour

_BACKGROUNDS = (1e-9, 1e-10)
_OVERLAY = "overlay"


def offset(result: Result, ax: Axes, *, overlay: ClockTable | bool = True, **style: Any) -> None:
    """The offset in µs with its 1σ and 2σ bands, another realization, and any site's clock.

    A further scale on the same axes takes the next colour, and repeats no overlay.
    """
    estimate = result.estimate
    overlaid = [line.get_label() for line in ax.lines if line.get_gid() == _OVERLAY]
    other = overlay if overlay is not True else None if overlaid else newest_local_bipm(result)
    curve = aligned(result, other) if other and plain(other.name) not in overlaid else None
    ylabel = offset_label(result)
    if ax.lines and ax.get_ylabel() != ylabel and ax.get_ylabel().startswith("Offset from"):
        raise EnsembleError(
            f"These axes show the {ax.get_ylabel()}, but this scale corrects "
            f"{result.reference.name}. Pass it as overlay=, or build both on one reference."
        )
    style = {"color": unused_colour(ax), **style}
    ax.axhline(0, color="0.6", lw=0.6)
    bands(ax, estimate.mjd, estimate.offset_us, estimate.uncertainty_us, style["color"])
    (line,) = ax.plot(estimate.mjd, estimate.offset_us, **style)
    if "label" not in style:
        name_curve(ax, line, result, [(line, ", ±1σ and ±2σ")])
    if other and curve:
        dashes = ("--", ":", "-.")[len(overlaid) % 3]
        ax.plot(*curve, dashes, color="black", lw=1.3, label=plain(other.name), gid=_OVERLAY)
    for key, part in estimate.parts.items():
        if key.startswith(SITE_PREFIX):
            colour, centre, width = unused_colour(ax), part.offset_us, part.uncertainty_us
            ax.fill_between(part.mjd, centre - width, centre + width, fc=colour, alpha=0.12, lw=0)
            ax.plot(part.mjd, centre, color=colour, lw=0.9, label=plain(key))
    date_axis(ax)
    ax.set_ylabel(ylabel)
    legend_above(ax)


def offset_label(result: Result) -> str:
    return f"Offset from {plain(result.reference.name)} (µs)"


def sigma_z(
    result: Result, ax: Axes, *, backgrounds: Sequence[float] | None = None, **style: Any
) -> None:
    """σz of the offset, with the lines of backgrounds that have these values of Ω_g h²."""
    if backgrounds is None:
        backgrounds = () if ax.containers else _BACKGROUNDS
    colour, earlier = style.get("color", unused_colour(ax)), set(ax.get_children())
    plot_sigma_z(result_stability(result, "sigma_z"), ax, label="", backgrounds=backgrounds)
    points: Any = ax.containers[-1]
    line, caps, bars = points.lines
    new = [artist for artist in (points, *ax.lines) if artist is points or artist not in earlier]
    # With no name given, these labels are left with only their endings.
    labels = [(artist, str(artist.get_label())) for artist in new]
    endings = [(artist, label) for artist, label in labels if label[0] == ","]
    for mark in (line, *caps, *(artist for artist, _ in endings if artist is not points)):
        mark.set(color=colour, markeredgecolor=colour)
    bars[0].set(color=colour)
    if (name := style.pop("label", None)) is None:
        name_curve(ax, line, result, endings)
    for artist, ending in [] if name is None else endings:
        artist.set_label(name if artist is points else f"{name}{ending}")
    line.set(**style)
    legend_above(ax)


def spectrum(result: Result, ax: Axes, **style: Any) -> None:
    """The posterior of the clock's one-sided power spectrum, in s³ against cycles a year."""
    estimate = result.estimate
    if estimate.posterior is None:
        raise EnsembleError(
            "Only a scale as built by method='optimal' has a posterior spectrum: not a part, a "
            "subset or a smoothed one. Plot 'sigma_z' instead."
        )
    lowest, lower, median, upper, highest = estimate.posterior.spectrum_us2_day * 1e-12 * 86400
    frequency = np.arange(1, len(median) + 1) * YEAR_DAYS / (2 * np.ptp(estimate.mjd))
    first, colour = not ax.collections, style.setdefault("color", unused_colour(ax))
    (line,) = ax.plot(frequency, median, **style)
    if "label" not in style:
        name_curve(ax, line, result, [(line, ", median")])
    for edges, alpha, label in (((lower, upper), 0.3, "68%"), ((lowest, highest), 0.12, "95%")):
        ax.fill_between(frequency, *edges, fc=colour, alpha=alpha, lw=0, label=label * first)
    if first:
        ax.axvline(1, color="0.4", lw=1, ls=":", label="1/yr: position fits")
    ax.set(xscale="log", yscale="log", xlabel="Frequency (1/yr)", ylabel="Clock power (s³)")
    ax.xaxis.set_major_formatter("{x:g}")
    legend_above(ax)
