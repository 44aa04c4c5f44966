"""What all the plots share: colours, the axis of dates, and labels that stay text."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from ..signals.spectra import YEAR_DAYS
from .years import mjd_of, year_of

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442")
BLUE, RED = COLOURS[:2]
GREY = "#BBBBBB"
_LONGEST_LABEL = 28


def date_axis(ax: Axes) -> None:
    """Mark calendar years on an x axis whose data stay in MJD, so that users can add to it."""
    ax.xaxis.set_major_locator(_Years("auto", steps=[1, 2, 5, 10], integer=True))
    ax.xaxis.set_minor_locator(MultipleLocator(YEAR_DAYS, mjd_of(2000) % YEAR_DAYS))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{year_of(value):.7g}"))
    ax.set(xlabel="Year", xmargin=0.01)


def plain(text: str) -> str:
    """A name as a label: short, on one line, never mathtext and never hidden from a legend."""
    text = "".join(character if character.isprintable() else " " for character in text)
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def bands(ax: Axes, mjd: np.ndarray, centre: np.ndarray, sigma: np.ndarray, colour: Any) -> None:
    """Shade 2σ and 1σ on either side of a curve."""
    for width, alpha in ((2 * sigma, 0.12), (sigma, 0.25)):
        ax.fill_between(mjd, centre - width, centre + width, color=colour, alpha=alpha, lw=0)


def legend_above(ax: Axes, title: str | None = None) -> None:
    """Put the legend where it covers no data, in as many columns as the axis has room for."""
    entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
    if not entries:
        return
    # matplotlib lists points with error bars last, after what explains them.
    handles, labels = zip(*sorted(entries, key=lambda e: e[0] not in ax.containers), strict=True)
    em = FontProperties(size="small").get_size_in_points()
    # Estimated, since measuring text costs as much as drawing it.
    widths = [
        em * (3.3 + 0.55 * len(re.sub(r"\\[a-zA-Z]*|[${}^_]", "", label))) for label in labels
    ]
    room = ax.bbox.width * 72 / ax.figure.dpi + 1.2 * em
    columns = len(labels)
    while columns > 1 and sum(map(max, np.array_split(widths, columns))) > room:
        columns -= 1
    ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1 + 0.025 * ax.figure.dpi / ax.bbox.height),
        ncols=columns,
        title=title,
        alignment="left",
        fontsize="small",
        frameon=False,
        borderaxespad=0,
        borderpad=0.1,
        columnspacing=1.2,
        handlelength=1.6,
        handletextpad=0.5,
        labelspacing=0.3,
    )


def without_tex(ax: Axes) -> None:
    """Labels hold Greek letters and users' names, on which LaTeX would stop or act."""
    legend = ax.get_legend()
    for text in (
        ax.xaxis.label,
        ax.yaxis.label,
        *ax.texts,
        *(legend.get_texts() if legend else ()),
    ):
        text.set(usetex=False, parse_math=True)


class _Years(MaxNLocator):
    def tick_values(self, vmin: float, vmax: float) -> Any:
        return mjd_of(np.asarray(super().tick_values(year_of(vmin), year_of(vmax))))
