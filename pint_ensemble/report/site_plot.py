"""The plot of one observatory's clock."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..clocks.site_record import SiteRecord
from ..values.event import SiteSeries
from .axes import RED, bands, date_axis, legend_above, plain, without_tex
from .style import line_style, unused_colour

_SIZE = (7.0, 3.8)


def plot_site(series: SiteSeries, record: SiteRecord, ax: Axes | None, **options: Any) -> Axes:
    """The offset in µs with its bands and events, and the resets and gaps of the site's tables."""
    style = line_style("site", options, [])
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=_SIZE, layout="constrained")[1]
    style = {"color": unused_colour(ax), "label": f"{plain(record.observatory)}, ±1σ, ±2σ"} | style
    ax.axhline(0, color="0.6", lw=0.6)
    bands(ax, series.mjd, series.offset_us, series.uncertainty_us, style["color"])
    ax.plot(series.mjd, series.offset_us, **style)
    shown = set(ax.get_legend_handles_labels()[1])

    def once(label: str) -> str:
        is_new = label not in shown
        shown.add(label)
        return label * is_new

    if dates := [event.mjd for event in series.events]:
        offset_us = np.interp(dates, series.mjd, series.offset_us)
        ax.plot(dates, offset_us, "o", ms=7, mfc="none", mec=RED, label=once("event"))
    if resets := record.resets_mjd:
        marks: dict[str, Any] = {"color": "black", "ms": 8, "transform": ax.get_xaxis_transform()}
        ax.plot(resets, np.full(len(resets), 0.025), "|", label=once("step in table"), **marks)
    for first, last in record.unmeasured_mjd:
        ax.axvspan(first, last, color="0.85", lw=0.8, zorder=0, label=once("gap in table"))
    date_axis(ax)
    ax.set_ylabel("To add to the site's TOAs (µs)")
    legend_above(ax)
    without_tex(ax)
    return ax
