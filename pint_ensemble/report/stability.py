"""The plot of σz against τ."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.table import QTable
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ..analysis.background import background_sigma_z
from .axes import COLOURS, plain

_MARKERS = "osD^vP"


def plot_sigma_z(
    table: QTable,
    ax: Axes | None = None,
    *,
    label: str = "σz",
    backgrounds: Sequence[float] = (1e-9, 1e-10),
) -> Axes:
    """Plot a table of σz with its 68% intervals, and its posterior range if it has one.

    Each call on the same axes takes the next colour. ``backgrounds`` are the values of Ω_g h²
    whose theoretical lines are drawn. ``label`` is shown as plain text.
    """
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    drawn = len(ax.containers)
    colour, marker = COLOURS[drawn % len(COLOURS)], _MARKERS[drawn % len(_MARKERS)]
    years, label = table["tau"].to_value(u.yr), plain(label)
    sigma, lower, upper = (table[name].value for name in ("sigma_z", "lower", "upper"))
    bars = [sigma - lower, upper - sigma]
    ax.errorbar(years, sigma, bars, color=colour, marker=marker, ms=4, capsize=2, label=label)
    if "posterior_lower" in table.colnames:
        band = table["posterior_lower"].value, table["posterior_upper"].value
        ax.fill_between(years, *band, color=colour, alpha=0.2, lw=0, label="68% of its posterior")
    ends = ax.dataLim.x1 * np.array([0.25, 1.5])
    for index, omega in enumerate(backgrounds):
        line = background_sigma_z((ends * u.yr).to_value(u.day), omega)
        style = ("--", ":", "-.")[index % 3]
        ax.plot(ends, line, style, color="0.4", lw=1, label=rf"$\Omega_g h^2 = {_power(omega)}$")
    ax.set(xscale="log", yscale="log", xlabel="τ (yr)", ylabel=r"$\sigma_z$ (s/s)")
    short = ax.dataLim.x1 < 100 * ax.dataLim.x0
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if short else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.legend(fontsize="small", frameon=False, ncols=1 + drawn // 12)
    return ax


def _power(value: float) -> str:
    """A number in mathtext, with its power of ten."""
    digits, exponent = f"{value:.2e}".split("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g} \times "
    return f"{factor}10^{{{int(exponent)}}}"
