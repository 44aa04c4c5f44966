"""The plots of report.html, as PNG files."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..analysis.continuation import latest
from ..clocks.site_record import SiteRecord
from ..errors import EnsembleError
from ..values.clocktable import ClockTable
from ..values.result import Result
from .plots import figure_size, plot
from .site_plot import plot_site

_DPI = 150
#: In inches: small, so that the letters stay legible on a phone.
_SIZE = (5.2, 3.3)
#: Each curve costs a new filter, so the page draws only those that move the result most.
_CURVES_LEFT_OUT = 3


def draw_pictures(result: Result, overlay: ClockTable | None) -> dict[str, str]:
    """Each plot that this scale has, as a PNG in base 64."""
    influence = result.summary["checks"].get("influence", [])
    ranked = [row["name"] for row in sorted(influence, key=lambda row: -row["shift_us"])]
    kinds: dict[str, dict[str, Any]] = {
        "offset": {"overlay": overlay or False},
        "sigma_z": {},
        "spectrum": {},
        "weights": {},
        "leave_one_out": {"pulsars": ranked[:_CURVES_LEFT_OUT]},
        "residuals": {},
    }
    pictures, built = {}, replace(result, estimate=latest(result.estimate))
    with _drawing():
        for kind, options in tqdm(kinds.items(), "report", disable=None, leave=False, delay=1):
            size = figure_size(result, stacked=True) if kind == "residuals" else _SIZE
            figure = _figure(size, 0.2 if kind == "sigma_z" else 0.16)  # It has long tick labels.
            with suppress(EnsembleError):  # Not every scale has every plot.
                ax = plot(
                    result if kind == "offset" else built, kind, figure.add_subplot(), **options
                )
                pictures[kind] = base64.b64encode(_png(figure, ax)).decode()
    return pictures | draw_sites(result)


def draw_sites(result: Result) -> dict[str, str]:
    """The same for each observatory's clock."""
    pictures = {}
    with _drawing():
        for name, series in result.estimate.sites.items():
            figure = _figure(_SIZE, 0.16)
            ax = plot_site(
                series, SiteRecord(name, result.summary["pulsars"]), figure.add_subplot()
            )
            pictures[f"site {name}"] = base64.b64encode(_png(figure, ax)).decode()
    return pictures


@contextmanager
def _drawing() -> Iterator[None]:
    # The page is white whatever the user's style, and its text shows any letter that a font lacks.
    # BLAS threads that wait for work would slow the drawing more than they speed the filters.
    with style.context("default"), warnings.catch_warnings(), threadpool_limits(1):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _figure(size: tuple[float, float], left: float) -> Figure:
    figure = Figure(size, dpi=_DPI)
    figure.subplots_adjust(left=left, right=0.97, bottom=0.52 / size[1])
    return figure


def _png(figure: Figure, ax: Axes) -> bytes:
    """Draw once, in margins that fit the labels: a layout engine would draw three times."""
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    renderer, (width, height), gap = canvas.get_renderer(), figure.bbox.size, 0.08 * _DPI
    above = ax.get_legend().get_window_extent(renderer).height  # type: ignore[union-attr]
    figure.subplots_adjust(top=1 - (above + gap) / height)
    if ax.texts:  # the names of the rows
        longest = max(text.get_window_extent(renderer).width for text in ax.texts)
        figure.subplots_adjust(left=min((longest + gap) / width, 0.5), right=0.87)
    canvas.print_png(file, metadata={"Software": None}, pil_kwargs={"compress_level": 2})
    return file.getvalue()
