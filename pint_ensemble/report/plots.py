"""The plots by name, and the figure that suits each."""

import inspect
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from ..errors import EnsembleError
from ..values.result import Result
from . import clock_plots, pulsar_plots
from .axes import without_tex
from .style import line_style

_KINDS: dict[str, Callable[..., None]] = {
    "offset": clock_plots.offset,
    "sigma_z": clock_plots.sigma_z,
    "spectrum": clock_plots.spectrum,
    "weights": pulsar_plots.weights,
    "residuals": pulsar_plots.residuals,
    "leave_one_out": pulsar_plots.leave_one_out,
}


def plot(result: Result, kind: str, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw on ``ax``, or on a new pyplot figure. Dates are in MJD and offsets in µs."""
    if kind not in _KINDS:
        raise EnsembleError(f"Unknown plot {kind!r}: choose from {', '.join(_KINDS)}.")
    options = line_style(kind, options, inspect.getfullargspec(_KINDS[kind]).kwonlyargs)
    if ax is not None:
        _KINDS[kind](result, ax, **options)
        without_tex(ax)
        return ax
    from matplotlib import pyplot

    stacked = kind == "residuals" and options.get("pulsar") is None
    figure, ax = pyplot.subplots(figsize=figure_size(result, stacked), layout="constrained")
    try:
        return plot(result, kind, ax, **options)
    except EnsembleError:
        pyplot.close(figure)
        raise


def figure_size(result: Result, stacked: bool) -> tuple[float, float]:
    """Width and height in inches. A stacked figure has a row for each pulsar."""
    return 6.0, max(3.6, 0.8 + 0.24 * len(result.summary["pulsars"]) * stacked)
