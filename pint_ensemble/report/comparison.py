"""The plot of a time scale against another realization."""

from itertools import chain, count
from typing import Any

import astropy.units as u
from matplotlib.axes import Axes

from ..analysis.comparison import Comparison
from .axes import bands, date_axis, legend_above, plain, without_tex
from .style import line_style, unused_colour


def plot_comparison(
    comparison: Comparison, ax: Axes | None, difference: bool, **style: Any
) -> Axes:
    """Both corrections to the reference, or their difference, in µs with the 1σ and 2σ bands."""
    style = line_style("comparison", style, ["difference"])
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.0, 3.6), layout="constrained")[1]
    name, other = plain(comparison.name), plain(comparison.other)
    centre = (comparison.difference if difference else comparison.offset).to_value(u.us)
    label = f"{name} − {other}" if difference else name
    ending, shown = ", ±1σ and ±2σ", {line.get_label() for line in ax.lines}
    labels = chain([label + ending], (f"{label} no. {n}{ending}" for n in count(2)))
    unused = next(each for each in labels if each not in shown)
    style = {"color": unused_colour(ax), "label": unused, **style}
    ax.axhline(0, color="0.6", lw=0.6)
    bands(ax, comparison.mjd, centre, comparison.uncertainty.to_value(u.us), style["color"])
    ax.plot(comparison.mjd, centre, **style)
    if not difference and other not in [line.get_label() for line in ax.lines]:
        known = comparison.known.to_value(u.us)
        ax.plot(comparison.mjd, known, "--", color="black", lw=1.3, label=other)
    date_axis(ax)
    what = "Difference" if difference else f"Offset from {plain(comparison.reference)}"
    ax.set_ylabel(f"{what} (µs)")
    legend_above(ax)
    without_tex(ax)
    return ax
