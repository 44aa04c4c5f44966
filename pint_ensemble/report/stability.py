"""The plot of a stability against τ."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.table import QTable
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ..analysis.background import background_sigma_z
from ..analysis.deviations import KINDS, kind_of
from .axes import COLOURS, plain

_MARKERS = "osD^vP"


def plot_sigma_z(
    table: QTable,
    ax: Axes | None = None,
    *,
    label: str = "σz",
    backgrounds: Sequence[float] = (1e-9, 1e-10),
) -> Axes:
    """Plot a table of σz or of another deviation. A time scale's shows its range or its limit.

    Each call on the same axes takes the next colour. ``backgrounds`` are the values of Ω_g h²
    whose theoretical lines of σz are drawn. ``label`` is shown as plain text.
    """
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    drawn, kind = len(ax.containers), kind_of(table)
    colour, marker = COLOURS[drawn % len(COLOURS)], _MARKERS[drawn % len(_MARKERS)]
    years, label = table["tau"].to_value(u.yr), plain(label)
    if "is_limit" in table.colnames:
        _plot_range(ax, years, table, label, colour, marker)
    else:
        value, bars = table[kind].value, None
        if "lower" in table.colnames:
            bars = [value - table["lower"].value, table["upper"].value - value]
        ax.errorbar(years, value, bars, color=colour, marker=marker, ms=4, capsize=2, label=label)
    ends = ax.dataLim.x1 * np.array([0.25, 1.5])
    for index, omega in enumerate(backgrounds if kind == "sigma_z" else ()):
        line = background_sigma_z((ends * u.yr).to_value(u.day), omega)
        style = ("--", ":", "-.")[index % 3]
        ax.plot(ends, line, style, color="0.4", lw=1, label=rf"$\Omega_g h^2 = {_power(omega)}$")
    name = r"$\sigma_z$" if kind == "sigma_z" else KINDS[kind][0]
    ylabel = f"{name[0].upper()}{name[1:]} ({'s' if kind == 'time' else 's/s'})"
    ax.set(xscale="log", yscale="log", xlabel="τ (yr)", ylabel=ylabel)
    short = ax.dataLim.x1 < 100 * ax.dataLim.x0
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if short else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.legend(fontsize="small", frameon=False, ncols=1 + drawn // 12)
    return ax


def _plot_range(
    ax: Axes, years: np.ndarray, table: QTable, label: str, colour: str, marker: str
) -> None:
    """The filtered series is left out: it is steadier than the clock, and would be misread."""
    limit = np.array(table["is_limit"])
    lower, median, upper = (table[f"posterior_{n}"].value for n in ("lower", "median", "upper"))
    ax.errorbar(
        years[~limit],
        median[~limit],
        np.maximum([median - lower, upper - median], 0)[:, ~limit],
        color=colour,
        marker=marker,
        ms=4,
        capsize=2,
        label=None if limit.all() else f"{label}, 68% range",
    )
    if limit.any():
        text = f"{label}, 95% limit"
        ax.plot(years[limit], upper[limit], "v", color=colour, mfc="none", ms=7, label=text)


def _power(value: float) -> str:
    """A number in mathtext, with its power of ten."""
    digits, exponent = f"{value:.2e}".split("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g} \times "
    return f"{factor}10^{{{int(exponent)}}}"
