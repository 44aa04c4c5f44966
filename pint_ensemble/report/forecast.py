"""The plot of a forecast."""

import textwrap
from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.table import QTable
from matplotlib.figure import Figure

from .axes import BLUE, date_axis, without_tex
from .stability import plot_sigma_z

_WIDTH_INCHES, _AXES_INCHES, _LINE_INCHES, _LINE_CHARACTERS = 9.0, 3.4, 0.14, 150


def plot_forecast(
    stability: QTable, mjd: np.ndarray, uncertainty_ns: np.ndarray, sentences: Sequence[str]
) -> Figure:
    """The sentences go under it, so that no copy of the picture is without them."""
    from matplotlib import pyplot

    lines = [line for text in sentences for line in textwrap.wrap(text, _LINE_CHARACTERS)]
    size = _WIDTH_INCHES, _AXES_INCHES + _LINE_INCHES * len(lines)
    figure, (left, right) = pyplot.subplots(1, 2, figsize=size, layout="constrained")
    for column, label in (("sigma_z", "reached by the pulsars"), ("clock", "of the assumed clock")):
        curve = QTable({"tau": stability["tau"].to(u.day), "sigma_z": stability[column]})
        plot_sigma_z(curve, left, label=label, backgrounds=())
    right.plot(mjd, uncertainty_ns, color=BLUE)
    right.set(ylabel="Uncertainty, for the assumed clock (ns)", ylim=(0, None))
    date_axis(right)
    for ax in (left, right):
        without_tex(ax)
    caption = {"fontsize": 7.5, "usetex": False, "parse_math": False}
    figure.supxlabel("\n".join(lines), x=0.01, ha="left", ma="left", **caption)
    return figure
